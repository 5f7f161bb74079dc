package stream

import (
	"fmt"
	"strings"

	"pppq/cmd/pppq/internal/figure"
)

// A Verdict sums up a stream by its round-trip loss.
type Verdict string

// The verdicts.
const (
	Clean     Verdict = "clean"
	LightLoss Verdict = "light-loss"
	Lossy     Verdict = "lossy"
	HeavyLoss Verdict = "heavy-loss"
	NoPackets Verdict = "no-packets"
)

// TCP hardly notices a loss below the first of these, and stalls at the second.
const noticeableLoss, heavyLoss = 0.01, 0.1

// judge sets the verdict, and says it in plain words.
func (r *Report) judge() {
	trip := r.RoundTrip
	if trip.LossRatio == nil {
		r.Verdict, r.Summary = new(NoPackets), new("No packet was measured.")
		return
	}
	lost := fmt.Sprintf("%s of %s (%s) did not come back in time", figure.Grouped(trip.LostAtLeast), figure.Plural(trip.Sent, "packet"), figure.Percent(*trip.LossRatio))
	verdict, text := HeavyLoss, "The path loses so much that connections will stall: "+lost+"."
	switch {
	case trip.LostAtLeast == 0:
		verdict, text = Clean, fmt.Sprintf("The path is clean: none of %s was lost.", figure.Plural(trip.Sent, "packet"))
		if trip.LossInterval != nil && trip.LossInterval[1] > noticeableLoss {
			text += fmt.Sprintf(" So few rule out only a loss above %s.", figure.Percent(trip.LossInterval[1]))
		}
	case *trip.LossRatio < noticeableLoss:
		verdict, text = LightLoss, "The path loses a little, which most programs will not notice: "+lost+"."
	case *trip.LossRatio < heavyLoss:
		verdict, text = Lossy, "The path loses enough to slow transfers: "+lost+"."
	}
	sentences := []string{text, r.whichWay()}
	if d := trip.Delay; d != nil {
		sentences = append(sentences, fmt.Sprintf("A round trip usually takes %s, and at worst took %s.", span(*d.Median), span(d.Max)))
	}
	if trip.Reordered > 0 {
		sentences = append(sentences, figure.Plural(trip.Reordered, "packet")+" came back out of order.")
	}
	r.Verdict, r.Summary = &verdict, new(strings.Join(strings.Fields(strings.Join(sentences, " ")), " "))
}

func (r *Report) whichWay() string {
	switch {
	case r.RoundTrip.LostAtLeast == 0 || r.Forward == nil:
		return ""
	case r.Forward.Lost == nil || r.Reverse.Lost == nil || *r.Forward.Lost+*r.Reverse.Lost == 0:
		return "It is not known which way each was lost."
	case *r.Reverse.Lost == 0:
		return "All of that was on the way there."
	case *r.Forward.Lost == 0 && r.mayBeStateless:
		return "All of that was on the way back, unless the reflector is stateless."
	case *r.Forward.Lost == 0:
		return "All of that was on the way back."
	}
	return fmt.Sprintf("The way there lost %s, and the way back %s.", figure.Grouped(*r.Forward.Lost), figure.Grouped(*r.Reverse.Lost))
}
