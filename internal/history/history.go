// Package history keeps what a link has been through: sums over time, outages
// with their causes, and events. A Recorder writes it for the daemon, and Parse
// reads it for the toolbox. format.go gives the format of the file.
package history

import (
	"slices"
	"sort"
	"time"

	"pppq/pppd/control"
)

// A History is all that is kept of one link. Each list is in order of time.
type History struct {
	Interface, Device string
	Buckets           []Bucket
	Outages           []Outage
	Events            []Event
	// Damaged counts the places in the file that could not be read.
	Damaged int
}

// IsDated is false for a time from before the first record was ever written. A
// gateway with no battery starts at such a time, until it learns the date.
func IsDated(t time.Time) bool { return t.Year() >= 2020 }

// End is the end of the record, or zero if there is none.
func (h *History) End() time.Time {
	if len(h.Buckets) == 0 {
		return time.Time{}
	}
	return h.Buckets[len(h.Buckets)-1].End
}

// Cut returns the part that overlaps a span. Buckets are not divided, so the part
// may reach further than the span. A zero time is no bound.
func (h *History) Cut(from, to time.Time) *History {
	part := &History{Interface: h.Interface, Device: h.Device, Damaged: h.Damaged}
	for _, b := range h.Buckets {
		if b.End.After(from) && (to.IsZero() || b.Start.Before(to)) {
			part.Buckets = append(part.Buckets, b)
		}
	}
	if len(part.Buckets) == 0 {
		return part
	}
	from, to = part.Buckets[0].Start, part.End()
	for _, o := range h.Outages {
		startsInside := !o.Start.Before(from) && (o.Start.Before(to) || to.Equal(h.End()))
		if startsInside || o.Start.Before(from) && o.End.After(from) {
			part.Outages = append(part.Outages, o)
		}
	}
	for _, e := range h.Events {
		if !e.Last.Before(from) && !e.First.After(to) {
			part.Events = append(part.Events, e)
		}
	}
	return part
}

// Repeats is a text that came Count times, from First to Last.
type Repeats struct {
	Text        string
	First, Last time.Time
	Count       int
}

// An Event is a record other than a period, with its repeats.
type Event struct {
	Kind control.Kind
	Repeats
}

const (
	// A failing call repeats a few events in turn, such as "LCP is open" and its
	// cause. So a repeat is looked for among this many.
	eventCycle = 3
	// repeatGap is the longest pause between the repeats of one event.
	repeatGap  = 15 * time.Minute
	keptEvents = 200
)

// addEvent merges e with an earlier event that it repeats. A change of quality
// is never a repeat, and ends the run of them.
func addEvent(events []Event, e Event) []Event {
	for i := len(events) - 1; i >= max(len(events)-eventCycle, 0); i-- {
		old := events[i]
		if old.Kind == control.KindQuality || e.First.Sub(old.Last) > repeatGap {
			break
		}
		if old.Kind == e.Kind && old.Text == e.Text {
			e.First, e.Count = old.First, old.Count+e.Count
			events = slices.Delete(events, i, i+1)
			break
		}
	}
	if len(events) >= keptEvents {
		events = slices.Delete(events, 0, 1)
	}
	return append(events, e)
}

// An Outage is a time in which a link was down or bad.
type Outage struct {
	Start, End time.Time
	// Ended is false if the record stops before the outage does.
	Ended bool
	// Causes are in the order of their first coming. OtherCauses counts the events
	// whose texts there was no room for.
	Causes      []Repeats
	OtherCauses int
	// Unrecorded is the part of it that lay between two runs of the daemon.
	Unrecorded time.Duration

	// resumed marks an outage that was under way when its record began.
	resumed bool
}

const (
	// An outage keeps its first causes, which tell how it began, and its latest.
	firstCauses, keptCauses = 3, 8
	// restartGap is the longest hole that an outage can span. It is to cover a
	// daemon that exits at each failure, and is started again by its supervisor.
	restartGap = 5 * time.Minute
)

func (o *Outage) blame(cause Repeats) {
	i := slices.IndexFunc(o.Causes, func(c Repeats) bool { return c.Text == cause.Text })
	if i >= 0 {
		o.Causes[i].Last = cause.Last
		o.Causes[i].Count += cause.Count
		return
	}
	if len(o.Causes) >= keptCauses {
		stalest := firstCauses
		for i := firstCauses; i < len(o.Causes); i++ {
			if o.Causes[i].Last.Before(o.Causes[stalest].Last) {
				stalest = i
			}
		}
		o.OtherCauses += o.Causes[stalest].Count
		o.Causes = slices.Delete(o.Causes, stalest, stalest+1)
	}
	o.Causes = append(o.Causes, cause)
}

// addOutage joins o to the outage that it continues, if there is one.
func addOutage(outages []Outage, o Outage) []Outage {
	if len(outages) == 0 {
		return append(outages, o)
	}
	last := &outages[len(outages)-1]
	hole := o.Start.Sub(last.End)
	if !o.resumed || last.Ended || hole > restartGap || hole < 0 {
		return append(outages, o)
	}
	last.End, last.Ended = o.End, o.Ended
	last.Unrecorded += hole + o.Unrecorded
	last.OtherCauses += o.OtherCauses
	for _, cause := range o.Causes {
		last.blame(cause)
	}
	return outages
}

// forget keeps as many outages as fit in room: the latest in one half of it, and
// the longest in the other. It returns the starts of the rest, in order.
func forget(outages []Outage, room int, size func(*Outage) int) (kept []Outage, forgotten []time.Time) {
	keep := make([]bool, len(outages))
	older := len(outages)
	for half := room / 2; older > 0 && room > half; older-- {
		keep[older-1] = true
		room -= size(&outages[older-1])
	}
	lengths := make([]int, older) // in seconds
	for i := range lengths {
		lengths[i] = int(outages[i].End.Sub(outages[i].Start) / time.Second)
	}
	byLength := make([]int, older)
	for i := range byLength {
		byLength[i] = older - 1 - i
	}
	sort.SliceStable(byLength, func(a, b int) bool { return lengths[byLength[a]] > lengths[byLength[b]] })
	for _, i := range byLength {
		room -= size(&outages[i])
		keep[i] = room >= 0
	}
	for i, o := range outages {
		if keep[i] {
			kept = append(kept, o)
		} else {
			forgotten = append(forgotten, o.Start)
		}
	}
	return kept, forgotten
}
