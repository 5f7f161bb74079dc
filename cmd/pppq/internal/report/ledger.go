package report

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"pppq/internal/history"
	"pppq/pppd/control"
)

const (
	// maxBuckets is several for each step of a plot.
	maxBuckets = 2000
	// Events mostly repeat their texts. Past this many bytes of different ones, the
	// rest are only counted.
	maxTextBytes = 16 << 20
	// maxUndated is how many records can wait for the clock to be set: about a day's.
	maxUndated = 20_000
	// hangUpTime is how long a Terminate-Request is repeated to a dead peer, after the last period.
	hangUpTime = 10 * time.Second
	// firstPace stands for the length of a period, until one has been seen.
	firstPace = 30 * time.Second
)

// A ledger gathers one link's records, in whatever order the logs give them. A
// period is added to a sum and forgotten, so memory does not grow with their number.
type ledger struct {
	name, device string
	live         *control.Status
	since, until time.Time

	width time.Duration // of the buckets, which doubles as the log grows
	sums  map[time.Time]*history.Bucket
	// runs are in order of time, and tell a period that was seen before.
	runs     []run
	repeated int
	previous control.Record // the latest period

	marks     []mark
	texts     []event
	textIndex map[event]int32
	textBytes int

	undated []control.Record
	// before is the last record before since. goesOn says that one came after until.
	before control.Record
	goesOn bool
}

// A run is periods that follow each other without a hole, and leave the same quality.
type run struct {
	start, firstEnd, end time.Time
	pace                 time.Duration // the length of its last period
	quality              control.Quality
}

type event struct {
	kind    control.Kind
	quality control.Quality
	text    string
}

// A mark is a moment at which the state may change, in little room.
type mark struct {
	nanos int64
	index int32 // in texts for an event, and otherwise in runs
	kind  markKind
}

type markKind int8

// Marks of the same moment are taken in this order.
const (
	firstPeriodEnds markKind = iota
	runEnds
	eventComes
	runStarts
)

func newLedger(name, device string, since, until time.Time) *ledger {
	return &ledger{
		name: name, device: device, since: since, until: until,
		width: time.Second / 8, sums: map[time.Time]*history.Bucket{}, textIndex: map[event]int32{},
	}
}

func startOf(r control.Record) time.Time {
	if r.Kind != control.KindPeriod || r.Period == nil {
		return r.Time
	}
	return r.Time.Add(-history.Length(r.Period))
}

func (l *ledger) add(r control.Record) {
	if !history.IsDated(r.Time) && len(l.undated) < maxUndated {
		l.undated = append(l.undated, r)
		return
	}
	l.redate(startOf(r))
	l.take(r)
}

// redate takes the records from before the clock was set, moved so that they lead
// up to end, if that is a true date.
func (l *ledger) redate(end time.Time) {
	var shift time.Duration
	var later time.Time // the start of the record after this one, as it was stamped
	for i := len(l.undated) - 1; i >= 0 && history.IsDated(end); i-- {
		r := &l.undated[i]
		stamped := startOf(*r)
		if later.IsZero() || later.Before(stamped) { // the last of them, or a restart
			shift = end.Sub(r.Time) - time.Millisecond
		}
		r.Time = r.Time.Add(shift)
		later, end = stamped, startOf(*r)
	}
	for _, r := range l.undated {
		l.take(r)
	}
	l.undated = nil
}

func (l *ledger) take(r control.Record) {
	switch {
	case r.Time.Before(l.since):
		if !r.Time.Before(l.before.Time) {
			l.before = r
		}
	case !l.until.IsZero() && r.Time.After(l.until):
		l.goesOn = true
	case r.Kind != control.KindPeriod:
		l.takeEvent(r.Time, event{r.Kind, r.Quality, r.Text})
	case r.Period != nil:
		l.takePeriod(r)
	}
}

func (l *ledger) takeEvent(at time.Time, e event) {
	if _, known := l.textIndex[e]; !known && l.textBytes > maxTextBytes {
		e.text = "(the log has too many different texts to show this one)"
	}
	index, known := l.textIndex[e]
	if !known {
		const overhead = 150 // of an entry in texts and in textIndex
		index = int32(len(l.texts))
		l.texts, l.textIndex[e] = append(l.texts, e), index
		l.textBytes += len(e.text) + overhead
	}
	l.marks = append(l.marks, mark{at.UnixNano(), index, eventComes})
}

func (l *ledger) takePeriod(r control.Record) {
	start, length := startOf(r), history.Length(r.Period)
	// A daemon that was stopped ends one very long period when it wakes. Only the
	// usual length of that was watched.
	if p := l.previous.Period; p != nil && p.Source == r.Period.Source && adjoin(l.previous.Time, start, history.Length(p)) {
		if usual := history.Length(p); length > 3*usual+2*time.Second {
			start, length = r.Time.Add(-usual), usual
		}
	}
	l.previous = r
	if !l.cover(run{start, r.Time, r.Time, length, r.Quality}) {
		l.repeated++
		return
	}
	one := history.Bucket{Start: start, End: r.Time}
	one.Count(r.Period)
	l.sum(&one)
	for len(l.sums) > maxBuckets {
		narrow := l.sums
		l.width, l.sums = 2*l.width, map[time.Time]*history.Bucket{}
		for _, b := range narrow {
			l.sum(b)
		}
	}
}

func (l *ledger) sum(b *history.Bucket) {
	slot := b.End.UTC().Round(0).Truncate(l.width)
	if l.sums[slot] == nil {
		l.sums[slot] = new(history.Bucket)
	}
	l.sums[slot].Add(b)
}

// adjoin reports whether no period of this length can lie between two moments.
func adjoin(end, start time.Time, length time.Duration) bool { return start.Sub(end).Abs() < length/2 }

// cover adds a run of one period, and reports whether it is new.
func (l *ledger) cover(r run) bool {
	i, _ := slices.BinarySearchFunc(l.runs, r.end, func(old run, end time.Time) int { return old.end.Compare(end) })
	if i < len(l.runs) && !l.runs[i].firstEnd.After(r.end) {
		return false
	}
	l.runs = slices.Insert(l.runs, i, r)
	for _, i := range []int{i, i - 1} {
		if i < 0 || i+1 >= len(l.runs) {
			continue
		}
		first, second := &l.runs[i], l.runs[i+1]
		if first.quality == second.quality && adjoin(first.end, second.start, first.pace) {
			first.end, first.pace = second.end, second.pace
			l.runs = slices.Delete(l.runs, i+1, i+2)
		}
	}
	return true
}

// sortMarks puts the marks in order, without the events that two logs share.
func (l *ledger) sortMarks() {
	for i, r := range l.runs {
		index := int32(i)
		l.marks = append(l.marks, mark{r.start.UnixNano(), index, runStarts},
			mark{r.firstEnd.UnixNano(), index, firstPeriodEnds}, mark{r.end.UnixNano(), index, runEnds})
	}
	slices.SortStableFunc(l.marks, func(a, b mark) int { return cmp.Or(cmp.Compare(a.nanos, b.nanos), cmp.Compare(a.kind, b.kind)) })
	kept, moment := l.marks[:0], 0
	for _, m := range l.marks {
		if len(kept) > 0 && kept[len(kept)-1].nanos != m.nanos {
			moment = len(kept)
		}
		if !slices.Contains(kept[max(moment, len(kept)-maxAtOnce):], m) {
			kept = append(kept, m)
		}
	}
	l.marks = kept
}

// maxAtOnce is more marks than a daemon makes at one moment.
const maxAtOnce = 16

// close goes through the records in order of time. It returns nil if there are none.
func (l *ledger) close(now time.Time) *account {
	if l.live != nil {
		l.redate(now)
	}
	l.redate(time.Time{})
	if b := l.before; b.Kind == control.KindDown && (len(l.marks)+len(l.runs) > 0 || l.goesOn || l.live != nil) {
		l.takeEvent(l.since, event{b.Kind, b.Quality, b.Text + " (before this span)"})
	}
	if len(l.marks)+len(l.runs) == 0 {
		if l.live == nil {
			return nil
		}
		kind := control.KindUp
		if l.live.Phase != control.PhaseNetwork {
			kind = control.KindDown
		}
		l.takeEvent(now, event{kind, l.live.Quality, "The daemon has no earlier record"})
	}
	l.sortMarks()

	end := time.Unix(0, l.marks[len(l.marks)-1].nanos)
	if l.goesOn {
		end = l.until
	} else if l.live != nil && now.After(end) {
		end = now
	}
	t := l.replay(end)
	t.Interface, t.Device = l.name, l.device
	a := &account{History: &t.History, live: l.live, repeated: l.repeated, periods: []history.Bucket{}}
	for _, slot := range slices.SortedFunc(maps.Keys(l.sums), time.Time.Compare) {
		a.periods = append(a.periods, *l.sums[slot])
	}
	return a
}

func (l *ledger) replay(end time.Time) *history.Timeline {
	t := &history.Timeline{Width: max(end.Sub(time.Unix(0, l.marks[0].nanos))/maxBuckets, time.Second).Truncate(time.Second)}
	pace := firstPace
	var covered time.Time // by the latest run
	// While a link is up its periods leave no hole, unless the daemon was killed or
	// lines were lost. Nor is a link taken to have been down since 1970.
	isHole := func(at time.Time, slack time.Duration) bool {
		silent := t.State() != history.Down && at.Sub(t.Now()) > 2*pace+slack && at.After(covered)
		return silent || history.IsDated(at) != history.IsDated(t.Now())
	}
	isDown := func(i int) bool {
		return i < len(l.marks) && l.marks[i].kind == eventComes && l.texts[l.marks[i].index].kind == control.KindDown
	}
	for i, m := range l.marks {
		at := time.Unix(0, m.nanos)
		slack := time.Second
		if isDown(i) {
			slack = hangUpTime
		}
		if isHole(at, slack) {
			t.Enter(history.Unrecorded)
		}
		t.Advance(at)
		switch m.kind {
		case eventComes:
			e := l.texts[m.index]
			// A call that ends before its first period, as for a wrong password, has not ended an outage.
			t.Held = t.State() == history.Down && isDown(i+1)
			t.Note(control.Record{Kind: e.kind, Quality: e.quality, Text: e.text})
		case runStarts:
			covered, pace = l.runs[m.index].end, l.runs[m.index].pace
			if t.State() == history.Unrecorded || t.State() == history.Down {
				t.Enter(history.StateAfter(control.KindPeriod, l.runs[m.index].quality))
			}
		case firstPeriodEnds:
			t.Enter(history.StateAfter(control.KindPeriod, l.runs[m.index].quality))
		}
	}
	if !isHole(end, time.Second) {
		t.Advance(end)
	}
	return t
}
