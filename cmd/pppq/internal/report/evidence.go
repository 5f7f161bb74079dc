// Package report makes one self-contained HTML page of a link's history.
package report

import (
	"slices"
	"time"

	"pppq/cmd/pppq/internal/series"
	"pppq/pppd/control"
)

// Evidence gathers what a report is made from.
type Evidence struct {
	// Since and Until, unless zero, leave out the records beyond them.
	Since, Until time.Time
	// Problems says what could not be read.
	Problems []string

	sources []string
	links   []*history
	records int
}

// history is one link's records.
type history struct {
	name, device string
	live         *control.Status
	records      []record
}

// record is a control.Record in less room, as a month has half a million.
type record struct {
	time    time.Time
	kind    control.Kind
	quality control.Quality
	text    string
	period  *period
}

type period struct {
	series.Sample
	duration     time.Duration
	source       control.Source
	outcome      control.Outcome
	fault        *control.Fault
	queueDrops   uint64
	inconsistent bool
}

func (r record) start() time.Time {
	if r.period == nil {
		return r.time
	}
	return r.time.Add(-r.period.duration)
}

func (e *Evidence) add(h *history, r control.Record) {
	if r.Time.Before(e.Since) || !e.Until.IsZero() && r.Time.After(e.Until) {
		return
	}
	kept := record{time: r.Time, kind: r.Kind, quality: r.Quality, text: r.Text}
	if p := r.Period; r.Kind == control.KindPeriod && p != nil {
		kept.period = &period{
			series.Of(p), time.Duration(min(max(p.Duration, 0), 1e6) * float64(time.Second)),
			p.Source, p.Outcome, p.Fault, p.QueueDrops, p.In.Inconsistent || p.Out.Inconsistent,
		}
	}
	h.records = append(h.records, kept)
	e.records++
}

// AddLive adds a running link.
func (e *Evidence) AddLive(s control.Status) {
	h := &history{name: s.Interface, device: s.Device, live: &s}
	for _, r := range s.History {
		e.add(h, r)
	}
	e.links, e.sources = append(e.links, h), []string{"the running daemon"}
}

func (e *Evidence) link(name, device string) *history {
	i := slices.IndexFunc(e.links, func(h *history) bool { return h.name == name && h.device == device })
	if i < 0 {
		i, e.links = len(e.links), append(e.links, &history{name: name, device: device})
	}
	return e.links[i]
}

// sort puts rotated logs in order, and drops the records that two of them share.
func (h *history) sort() {
	slices.SortStableFunc(h.records, func(a, b record) int { return a.time.Compare(b.time) })
	kept := h.records[:0]
	for _, r := range h.records {
		repeated := false
		for i := len(kept) - 1; i >= 0 && kept[i].time.Equal(r.time); i-- {
			repeated = repeated || kept[i].kind == r.kind
		}
		if !repeated {
			kept = append(kept, r)
		}
	}
	h.records = kept
}

// clockSet is before the first record was ever written. A gateway with no battery
// starts earlier than this, until it learns the time.
var clockSet = time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)

// redate moves the records from before the clock was set, so that they lead up
// to the next one from after it, or to end. It needs them in the order written.
func (h *history) redate(end time.Time) {
	var shift time.Duration
	var later time.Time // the start of the record after this one, as it was stamped
	for i := len(h.records) - 1; i >= 0; i-- {
		r := &h.records[i]
		stamped := r.start()
		if r.time.Before(clockSet) && end.After(clockSet) {
			if later.IsZero() || later.After(clockSet) || later.Before(stamped) { // a step, or a restart
				shift = end.Sub(r.time) - time.Millisecond
			}
			r.time = r.time.Add(shift)
		}
		later, end = stamped, r.start()
	}
}
