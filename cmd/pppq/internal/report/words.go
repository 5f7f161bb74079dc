package report

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"pppq/cmd/pppq/internal/figure"
	"pppq/internal/history"
)

var (
	places = map[string]string{
		"in": "inbound", "out": "outbound", "both": "in both directions",
		"round-trip": "on round trips", "beyond": "beyond the peer", "host": "on this machine",
	}
	symptoms = map[string]string{
		"silence": "silence", "damage": "damaged frames", "congestion": "a congested receiver", "loss": "lost frames", "overflow": "an overflowing buffer",
		"decompression": "packets that could not be expanded", "repeats": "too many repeats", "unregistered": "the loss of the network", "unusable": "an unusable interface",
	}
	cures = map[string]string{
		"silence":       "Check the cable, the connectors, the power at the far end, and flow control.",
		"damage":        "Look for noise, a poor connector or a speed too high for the cable; \"pppq bert\" measures the bit errors. A smaller MTU loses less.",
		"congestion":    "The receiver has no room for what arrives: turn on flow control, or lower the rate.",
		"overflow":      "A buffer on the line overflows: turn on RTS/CTS flow control, or lower the MTU or the speed.",
		"decompression": "Each lost frame costs the compressed packets behind it: give noccp and novj, and cure the loss.",
		"repeats":       "Repair can hardly keep up. Look for noise or a weak radio signal, or lower the speed.",
		"unusable":      "Find the program that takes the interface down, or removes its address or routes.",
		"loss":          "Frames vanish whole, so look at radios, modems and converters on the way, and at their buffers.",
	}
)

func describe(f history.Fault) string {
	return cmp.Or(symptoms[f.Kind], f.Kind) + " " + cmp.Or(places[f.Direction], f.Direction)
}

// commonFaults lists the faults, the most frequent first.
func (l *Link) commonFaults() []history.Fault {
	return slices.SortedFunc(slices.Values(l.total.Faults), func(a, b history.Fault) int {
		return cmp.Or(cmp.Compare(b.Periods, a.Periods), cmp.Compare(describe(a), describe(b)))
	})
}

// advice deals first with what is wrong at the end, and then with what was wrong before.
func (l *Link) advice() string {
	var steps []string
	if l.Verdict == Down && !l.endedWell() {
		steps = append(steps, "If the link was not stopped on purpose, \"pppq diagnose\" tests the line, and \"pppq capture --failures\" has the last frames.")
	}
	faults := l.commonFaults()
	if len(faults) == 0 {
		return strings.Join(steps, " ")
	}
	cure := cures[faults[0].Kind]
	if faults[0].Direction == "beyond" {
		cure = "The serial line is not the cause. Check the signal, the antenna and the provider, and that the lqm-ping host answers."
	}
	if cure != "" && l.Verdict != Bad {
		cure = "As for the periods that failed: " + strings.ToLower(cure[:1]) + cure[1:]
	}
	return strings.TrimSpace(strings.Join(append(steps, cure), " "))
}

// Headline is the verdict in a few words.
func (l *Link) Headline() string {
	text := map[State]string{Good: "The line is good", Bad: "The line is bad", Unjudged: "The line has not been judged", Down: "The link is down"}[l.Verdict]
	outages := figure.Plural(l.outageCount(), "outage")
	switch {
	case l.endedWell():
		return "The line was good until the link ended"
	case l.past && (l.Verdict != Down || l.known.live != nil):
		text = strings.NewReplacer(" is ", " was ", " has ", " had ").Replace(text) + " at the end of this record"
		if l.Verdict != Bad && l.Verdict != Down && l.outageCount() > 0 {
			text += ", after " + outages
		}
	case l.Verdict == Down && l.Seconds[Bad] > 0:
		text += ", and the line has been bad"
	case l.Verdict == Good && l.outageCount() > 0:
		text += " now, after " + outages
	case l.Verdict == Unjudged && l.outageCount() > 0:
		text = "The link is up again after " + outages + ", and not yet judged"
	}
	return text
}

// endedWell is true of the record of a test that passed and was then stopped.
func (l *Link) endedWell() bool {
	const exiting = 10 // seconds from the end of the call to the end of the daemon
	return l.Verdict == Down && l.known.live == nil && l.outageCount() == 1 && len(l.Outages) == 1 &&
		l.Outages[0].Duration < exiting && l.Seconds[Good] > 0 && l.FailedPeriods == 0
}

// Tone is the verdict's class on the page.
func (l *Link) Tone() string {
	if !l.Verdict.isOutage() && l.outageCount() > 0 || l.endedWell() {
		return "mixed"
	}
	return string(l.Verdict)
}

func seconds(s float64) string { return figure.Duration(time.Duration(s * float64(time.Second))) }

func (l *Link) when(t time.Time) string { return t.In(l.zone).Format(time.DateTime) }

// sentence is a cause without its advice, which the table of outages has.
func sentence(cause string) string {
	cause, _, _ = strings.Cut(cause, "; check ")
	return strings.TrimSuffix(cause, ".") + "."
}

// Account is the paragraphs under the headline.
func (l *Link) Account() []string {
	var paragraphs []string
	if len(l.Outages) > 0 {
		last := l.Outages[len(l.Outages)-1]
		longest := slices.MaxFunc(l.Outages, func(a, b *Outage) int { return cmp.Compare(a.Duration, b.Duration) })
		if l.Verdict.isOutage() {
			paragraphs = append(paragraphs, l.story(last, true))
		}
		if !l.Verdict.isOutage() || longest != last {
			paragraphs = append(paragraphs, l.story(longest, false))
		}
	}
	return append(paragraphs, l.times()+" "+l.failures())
}

// story tells of the outage that is under way at the end, or of the longest.
func (l *Link) story(o *Outage, underWay bool) string {
	text := "The outage"
	switch {
	case l.endedWell():
		text = "It ended at " + l.when(o.Start)
	case underWay && l.outageCount() > 1:
		text = "The latest outage began at " + l.when(o.whole.Start)
	case underWay:
		text += " began at " + l.when(o.whole.Start)
	case l.outageCount() > 1:
		text = fmt.Sprintf("The longest outage lasted %s from %s", o.Length(), l.when(o.Start))
	default:
		text += fmt.Sprintf(" lasted %s from %s", o.Length(), l.when(o.Start))
	}
	if len(o.Causes) == 0 {
		return text + "."
	}
	text += ": " + sentence(o.Causes[0].Text)
	latest := o.Causes[0]
	for _, c := range o.Causes {
		if !c.Last.Before(latest.Last) {
			latest = c
		}
	}
	if latest.Text != o.Causes[0].Text {
		text += " Its last cause: " + sentence(latest.Text)
	}
	return text
}

func (l *Link) times() string {
	var parts []string
	for _, s := range []struct {
		state State
		name  string
	}{{Good, "good"}, {Bad, "bad"}, {Down, "down"}, {Unjudged, "not yet judged"}} {
		if l.Seconds[s.state] >= 0.05 {
			parts = append(parts, s.name+" for "+seconds(l.Seconds[s.state]))
		}
	}
	if len(parts) == 0 {
		return "The record covers no time."
	}
	list := parts[len(parts)-1]
	if len(parts) > 1 {
		list = strings.Join(parts[:len(parts)-1], ", ") + " and " + list
	}
	text := fmt.Sprintf("In %s, the link was %s.", figure.Duration(l.To.Sub(l.From)), list)
	if up, out := l.Seconds[Good]+l.Seconds[Unjudged], l.Seconds[Bad]+l.Seconds[Down]; up > 0 && out >= 0.5 {
		text += fmt.Sprintf(" So it was in service for %.2f%% of the recorded time.", math.Floor(10_000*up/(up+out))/100)
	}
	if l.Seconds[Unrecorded] >= 0.5 {
		text += " There is no record of " + seconds(l.Seconds[Unrecorded]) + "."
	}
	return text
}

func (l *Link) failures() string {
	periods := figure.Plural(l.Periods, "period")
	switch faults := l.commonFaults(); {
	case len(faults) > 0:
		return fmt.Sprintf("%s of %s failed, most often through %s.", figure.Grouped(l.FailedPeriods), periods, describe(faults[0]))
	case l.FailedPeriods > 0:
		return figure.Grouped(l.FailedPeriods) + " of " + periods + " failed."
	case l.Periods > 0 && l.outageCount() > 0:
		return "While it was up, none of " + periods + " failed."
	case l.Periods > 0:
		return "None of " + periods + " failed."
	}
	return "No period was measured."
}

// Bounds says what lies beyond the span, and why the span is not the one asked for.
func (l *Link) Bounds() (notes []string) {
	if !l.asked.IsZero() && l.From.Sub(l.asked) > time.Minute {
		notes = append(notes, "Nothing was recorded from "+l.when(l.asked)+" until this span starts.")
	}
	if l.asked.IsZero() && !l.known.earliest.IsZero() {
		notes = append(notes, "The history goes back to "+l.when(l.known.earliest)+"; \"pppq report --since\" shows more.")
	}
	if l.known.stopped {
		notes = append(notes, "No daemon is recording this link now.")
	}
	if undated := l.total.Sums[history.UndatedMillis]; undated > 0 {
		notes = append(notes, "For "+seconds(float64(undated)/1000)+" the clock was not set, or was behind the record, so times in that part are estimates.")
	}
	return notes
}

// Length says how long an outage lasted.
func (o *Outage) Length() string {
	switch {
	case o.Ended && !o.cut:
		return seconds(o.Duration)
	case o.Duration < 0.05:
		return "the record ends here"
	}
	return "at least " + seconds(o.Duration)
}

// Details are the lines that explain an outage.
func (l *Link) Details(o *Outage) (lines []string) {
	for _, c := range o.Causes {
		lines = append(lines, l.repeats(history.Repeats{Text: c.Text, Count: c.Count, Last: c.Last}))
	}
	if n := o.whole.OtherCauses; n > 0 {
		lines = append(lines, figure.Plural(n, "more event")+" had other causes.")
	}
	if len(lines) == 0 {
		lines = append(lines, "No cause was recorded.")
	}
	if o.cut {
		lines = append(lines, fmt.Sprintf("It reaches beyond this span, from %s to %s. The counts are for all of it.", l.when(o.whole.Start), l.when(o.whole.End)))
	}
	if hole := o.whole.Unrecorded; hole >= time.Second {
		lines = append(lines, "For "+figure.Duration(hole)+" of it, the daemon was not running.")
	}
	return lines
}

func (l *Link) repeats(r history.Repeats) string {
	if r.Count <= 1 {
		return r.Text
	}
	return fmt.Sprintf("%s (%s times, until %s)", r.Text, figure.Grouped(r.Count), l.when(r.Last))
}
