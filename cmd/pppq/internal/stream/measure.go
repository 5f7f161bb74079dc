package stream

import (
	"fmt"
	"math"
	"net/netip"
	"slices"
	"time"

	"pppq/cmd/pppq/internal/figure"
	"pppq/cmd/pppq/internal/record"
	"pppq/lqm/ippm"
	"pppq/lqm/stamp"
)

// Measure reports on a stream, joined with the reflector's record unless that is
// nil. OnForward may be nil too.
func Measure(s *record.Stream, reflections []stamp.Reflection, onForward func(ippm.Singleton)) (Report, error) {
	session := s.Session
	if session.Threshold <= 0 {
		session.Threshold = math.MaxInt64
	}
	m, err := session.Measure(reflections, onForward)
	if err != nil {
		return Report{}, err
	}
	c := conditions(s, m)
	c.OwnDrops.ReflectorSocket = dropsDuring(reflections, func(r stamp.Reflection) bool { return r.SSID == s.SSID })
	back, round := c, c
	back.TypeP.Source, back.TypeP.Destination = c.TypeP.Destination, c.TypeP.Source
	back.TypeP.DSCP, back.Schedule = nil, Schedule{Kind: new("replies")}
	if c.Threshold != nil {
		round.ThresholdOn = new("round-trip")
	}
	r := Report{
		Forward: newResult(m.Forward, c), Reverse: newResult(m.Reverse, back), RoundTrip: newResult(m.RoundTrip, round),
		Basis: &m.Basis, Session: figure.Known(s.SSID),
	}
	if s.Link.QueueDrops != nil {
		r.Link = &s.Link
	}
	r.mayBeStateless = !slices.ContainsFunc(s.Replies, func(r stamp.Reply) bool { return r.Number != r.Seq }) && m.Basis == stamp.BasisCount
	if s.ICMP {
		r.keepRoundTrip(s.Destination.Addr())
	} else {
		r.Notes = slices.Concat(blame(r), caveats(r))
	}
	r.Notes = append([]string{}, slices.Concat(r.Notes, shortfalls(s))...)
	r.judge()
	return r, nil
}

// keepRoundTrip drops all that ICMP cannot tell.
func (r *Report) keepRoundTrip(host netip.Addr) {
	r.Forward, r.Reverse, r.Basis, r.Session = nil, nil, nil, nil
	c := &r.RoundTrip.Conditions
	c.TypeP.Protocol, c.TypeP.Authenticated, c.Clock = new("ICMPv6"), nil, Clock{}
	if host.Is4() {
		c.TypeP.Protocol = new("ICMP")
	}
	r.Notes = []string{`ICMP tells only the round trip, and some hosts limit how often they answer it. For each direction, run "pppq reflect" at the far end.`}
}

func conditions(s *record.Stream, m stamp.Metrics) Conditions {
	c := Conditions{
		TypeP:    TypeP{udp(s.Destination), figure.Known(s.Source), figure.Known(s.Destination), figure.Known(s.Size), s.DSCP, nil},
		Schedule: Schedule{Kind: figure.Known(s.Schedule), Rate: figure.Known(s.Rate)},
		Order:    "message", FirstLink: figure.Known(s.FirstLink),
		Clock:    Clock{Synchronised: &m.Synchronised, Offset: seconds(m.Offset), OffsetError: seconds(m.OffsetError), Stepped: &m.Stepped},
		OwnDrops: OwnDrops{SenderSocket: s.Drops},
	}
	if s.Duration > 0 { // else the record has lost its notes
		c.span(s.Start, 0, s.Duration)
		c.TypeP.Authenticated, c.Schedule.Lag = &s.Authenticated, seconds(s.Lag)
		c.OwnDrops.Unsent, c.OwnDrops.Pending, c.OwnDrops.Invalid = &s.Unsent, &s.Pending, &s.Invalid
	}
	if s.Schedule == record.Poisson {
		c.Schedule.Check = ippm.CheckPoisson(s.Sent, s.Rate)
	}
	on := "round-trip"
	if m.Synchronised {
		on, c.Clock.Error = "one-way", seconds(s.Local.Error+s.Remote.Error)
	}
	if s.Threshold > 0 {
		c.Threshold, c.ThresholdOn = seconds(s.Threshold), &on
	}
	return c
}

// dropsDuring sums what a reflector's socket dropped, of any session, from just
// before a session's first packet to its last.
func dropsDuring(all []stamp.Reflection, inSession func(stamp.Reflection) bool) (sum *int64) {
	var times []time.Time
	for _, r := range all {
		if inSession(r) {
			times = append(times, r.Received)
		}
	}
	if times == nil {
		return nil
	}
	first, last := slices.MinFunc(times, time.Time.Compare), slices.MaxFunc(times, time.Time.Compare)
	for _, r := range all {
		if r.Drops != nil && !r.Received.Before(first) && !r.Received.After(last) {
			if sum == nil {
				sum = new(int64)
			}
			*sum += *r.Drops
		}
	}
	return sum
}

// blame says whether the line, the queue or the path beyond lost the packets.
// The link counts all its traffic, so its figures are upper bounds.
func blame(r Report) (notes []string) {
	if r.Link == nil {
		return nil
	}
	if r.Link.OutLost == nil || r.Link.InLost == nil {
		return []string{"The first link had no Link-Quality-Reports that span the stream, so what its line lost is not known."}
	}
	type place struct {
		name string
		most *int64
	}
	tell := func(direction string, result *Result, rest string, lineLost *int64, places ...place) {
		missing := result.LostAtLeast - result.Late
		if missing <= 0 {
			return
		}
		text, left := "", missing
		for _, p := range append([]place{{"the line", lineLost}}, places...) {
			if p.most != nil && *p.most > 0 {
				text += fmt.Sprintf("%s can account for up to %s; ", p.name, figure.Grouped(min(*p.most, missing)))
				left -= *p.most
			}
		}
		if *lineLost > 0 {
			// Reports count a frame as received before it fails to decompress.
			rest += ", or, with Deflate, in the resets that follow each line loss"
		}
		switch {
		case left == missing:
			text = "the line lost none; they went missing " + rest
		case left > 0:
			text += fmt.Sprintf("at least %s went missing %s", figure.Grouped(left), rest)
		default:
			text += "that is enough to explain them"
		}
		notes = append(notes, fmt.Sprintf("Of %s lost %s, %s.", figure.Plural(missing, "packet"), direction, text))
	}
	drops := r.Forward.OwnDrops
	tell("forward", r.Forward, "beyond the first link", r.Link.OutLost,
		place{"our queue", r.Link.QueueDrops}, place{"the reflector's socket", drops.ReflectorSocket})
	tell("in reverse", r.Reverse, "in the peer's queue or beyond it", r.Link.InLost, place{"our socket", drops.SenderSocket})
	return notes
}

// caveats say what limits the figures, and what would lift the limit.
func caveats(r Report) (notes []string) {
	const join = ` To name each packet, give --record to both ends and join the files with "pppq analyze".`
	switch basis := *r.Basis; {
	case basis == stamp.BasisInconsistent:
		notes = append(notes, "The reflector's numbers are not a count of this stream: it restarted, keeps one count for all "+
			"senders, or got copies. Only round-trip loss is known.")
	case basis == stamp.BasisStateless && r.Forward.Undetermined > 0:
		notes = append(notes, "A stateless reflector cannot tell in which direction a packet was lost.")
	case basis != stamp.BasisCount:
	case r.Forward.Undetermined > 0:
		notes = append(notes, fmt.Sprintf("Of the last packets, %s may have been lost in either direction.%s", figure.Grouped(r.Forward.Undetermined), join))
	case r.Forward.LossPattern == nil:
		notes = append(notes, "The totals are exact, but replies do not say which packets were lost forward, and forward delay "+
			"and reordering cover only those that were answered."+join)
	case r.mayBeStateless && r.Reverse.LostAtLeast > r.Reverse.Late:
		notes = append(notes, "If the reflector is stateless, as pppq's is not, any loss looks like reverse loss: give --stateless.")
	}
	if *r.Forward.Clock.Stepped {
		notes = append(notes, "The reflector's clock was set during the stream, so one-way delays are not known. Run it again to get them.")
	}
	return notes
}

// shortfalls say why the sample is smaller than was asked for.
func shortfalls(s *record.Stream) (notes []string) {
	if len(s.Sent) == 0 && s.Pending == 0 {
		notes = append(notes, "No packet was due in that time. Raise --rate or --duration.")
	}
	if s.Pending > 0 {
		notes = append(notes, fmt.Sprintf("The stream was stopped early. The sample leaves out %s still on the way.", figure.Plural(s.Pending, "packet")))
	}
	return notes
}
