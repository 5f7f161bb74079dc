package history

import (
	"slices"
	"strings"
	"time"

	"pppq/pppd/control"
)

const (
	maxText = 400 // bytes of an event's text
	// Past this many buckets, a Timeline no longer starts one for each change of
	// state, and past this many outages it forgets the short and old ones. So a
	// peer that flaps cannot fill the memory.
	exactBuckets = 2000
	maxOutages   = 20_000
)

// A Timeline makes a History from what happens to a link, told in order of time.
// It starts as Unrecorded.
type Timeline struct {
	History
	// Width is the most time that a bucket covers.
	Width time.Duration

	// Held keeps a link down although LCP is open, for a call that carries no IP yet.
	Held bool

	now   time.Time
	state State
	// undated is set while the clock is known to be wrong.
	undated bool
}

// Now is how far the Timeline has come.
func (t *Timeline) Now() time.Time { return t.now }

// State is the present state.
func (t *Timeline) State() State { return t.state }

// Advance lets the present state last until to.
func (t *Timeline) Advance(to time.Time) {
	to = to.Truncate(time.Millisecond)
	if t.state == Unrecorded && to.After(t.now) {
		t.now = to
	}
	for t.now.Before(to) {
		end := t.now.Truncate(t.Width).Add(t.Width)
		if to.Before(end) {
			end = to
		}
		b, millis := t.openBucket(), end.Sub(t.now).Milliseconds()
		b.End, b.Last, t.now = end, t.state, end
		b.Sums[t.state.counter()] += millis
		if t.undated {
			b.Sums[UndatedMillis] += millis
		}
	}
	if t.state.IsOutage() {
		t.Outages[len(t.Outages)-1].End = t.now
	}
}

// openBucket returns the bucket for the time just after now.
func (t *Timeline) openBucket() *Bucket {
	if len(t.Buckets) > 0 {
		last := &t.Buckets[len(t.Buckets)-1]
		unbroken := last.End.Equal(t.now) && last.Time(t.state) == last.End.Sub(last.Start)
		if last.Start.Truncate(t.Width).Equal(t.now.Truncate(t.Width)) && (unbroken || len(t.Buckets) >= exactBuckets) {
			return last
		}
	}
	t.Buckets = append(t.Buckets, Bucket{Start: t.now, End: t.now})
	return &t.Buckets[len(t.Buckets)-1]
}

// latestBucket returns the bucket that ends now.
func (t *Timeline) latestBucket() *Bucket {
	if !t.End().Equal(t.now) || len(t.Buckets) == 0 {
		t.Buckets = append(t.Buckets, Bucket{Start: t.now, End: t.now})
	}
	return &t.Buckets[len(t.Buckets)-1]
}

// Enter changes the state. From bad to down and back is all one outage.
func (t *Timeline) Enter(s State) {
	switch {
	case s.IsOutage() && !t.state.IsOutage():
		t.Outages = addOutage(t.Outages, Outage{Start: t.now, End: t.now, resumed: t.state == Unrecorded})
	case !s.IsOutage() && t.state.IsOutage():
		t.Outages[len(t.Outages)-1].Ended = s != Unrecorded
	}
	t.state = s
	if s != Unrecorded {
		t.latestBucket().Last = s
	}
	if len(t.Outages) > maxOutages {
		t.forgetOutages()
	}
}

func (t *Timeline) forgetOutages() {
	var forgotten []time.Time
	t.Outages, forgotten = forget(t.Outages, maxOutages/2, func(*Outage) int { return 1 })
	for _, start := range forgotten {
		after, _ := slices.BinarySearchFunc(t.Buckets, start.Add(1), func(b Bucket, at time.Time) int { return b.Start.Compare(at) })
		t.Buckets[max(after-1, 0)].Sums[ForgottenOutages]++
	}
}

// Note takes a record that came just now.
func (t *Timeline) Note(r control.Record) {
	state := StateAfter(r.Kind, r.Quality)
	tellsState := r.Kind == control.KindUp || r.Kind == control.KindDown || r.Kind == control.KindPeriod || r.Kind == control.KindQuality && t.state != Down
	if !tellsState && t.state != Unrecorded {
		state = t.state
	}
	if t.Held {
		state = Down
	}
	t.Enter(state)
	if r.Kind == control.KindPeriod {
		if r.Period != nil {
			t.latestBucket().Count(r.Period)
		}
		return
	}
	once := Repeats{Text: shorten(r.Text), First: t.now, Last: t.now, Count: 1}
	t.Events = addEvent(t.Events, Event{r.Kind, once})
	if r.Kind == control.KindDown || r.Kind == control.KindQuality && r.Quality == control.QualityBad && state.IsOutage() {
		t.Outages[len(t.Outages)-1].blame(once)
	}
}

func shorten(text string) string {
	if len(text) <= maxText {
		return text
	}
	return strings.ToValidUTF8(text[:maxText], "") + "..."
}

// drain appends all that has been gathered to a file's records, and forgets it.
func (t *Timeline) drain(records []byte) []byte {
	for i := range t.Buckets {
		records = appendBucket(records, &t.Buckets[i])
	}
	for i := range t.Outages {
		records = appendOutage(records, &t.Outages[i])
	}
	for _, e := range t.Events {
		records = appendEvent(records, e)
	}
	t.Buckets, t.Outages, t.Events = nil, nil, nil
	if t.state.IsOutage() {
		t.Outages = []Outage{{Start: t.now, End: t.now, resumed: true}}
	}
	return records
}
