// Package report tells what links have been through, and what a visit found: as
// one self-contained HTML page, as JSON, or as text.
package report

import (
	"slices"
	"time"

	"pppq/internal/history"
	"pppq/pppd/control"
)

// usualSpan is how much of a lasting history is shown, unless a start is given.
const usualSpan = 24 * time.Hour

// Evidence gathers what a report is made from.
type Evidence struct {
	// Since and Until, unless zero, leave out what lies beyond them.
	Since, Until time.Time
	// Problems says what could not be read.
	Problems []string

	sources []string
	tests   []Test
	lasting []*account
	ledgers []*ledger
}

// An account is what is known of one link, within the span.
type account struct {
	*history.History
	// periods holds the sums of the periods. In a lasting history those are the
	// History's own buckets, and then this is nil.
	periods []history.Bucket
	live    *control.Status
	// earliest is the start of all that is kept, if that is before the span.
	earliest time.Time
	// stopped is set if no daemon is keeping this history.
	stopped bool
	// repeated counts the periods of a log that were left out, as their time had been counted.
	repeated int
}

func (e *Evidence) addSource(name string) {
	if !slices.Contains(e.sources, name) {
		e.sources = append(e.sources, name)
	}
}

// AddHistory adds a lasting history. live is the status of the daemon that is
// keeping it, or nil.
func (e *Evidence) AddHistory(source string, h *history.History, live *control.Status) {
	if len(h.Buckets) == 0 {
		return
	}
	since := e.Since
	if since.IsZero() {
		end := h.End()
		if !e.Until.IsZero() && e.Until.Before(end) {
			end = e.Until
		}
		since = end.Add(-usualSpan)
	}
	a := &account{History: h.Cut(since, e.Until), live: live, stopped: live == nil}
	if len(a.Buckets) == 0 {
		return
	}
	if h.Buckets[0].Start.Before(a.Buckets[0].Start) {
		a.earliest = h.Buckets[0].Start
	}
	if live != nil {
		a.Interface, a.Device = live.Interface, live.Device
	}
	if h.Damaged > 0 {
		e.Problems = append(e.Problems, "the history of "+h.Interface+" is damaged; what could not be read is shown as not recorded")
	}
	e.lasting = append(e.lasting, a)
	e.addSource(source)
}

// AddLive adds a running link whose daemon keeps no lasting history. Its status has
// fewer periods than events, so the span starts with the periods.
func (e *Evidence) AddLive(s control.Status) {
	since := e.Since
	first := slices.IndexFunc(s.History, func(r control.Record) bool { return r.Kind == control.KindPeriod })
	if first > 0 && s.History[first-1].Quality != control.QualityUnknown && s.History[first].Time.After(since) {
		since = s.History[first].Time
	}
	l := newLedger(s.Interface, s.Device, since, e.Until)
	l.live = &s
	for _, r := range s.History {
		l.add(r)
	}
	e.ledgers = append(e.ledgers, l)
	e.addSource("the running daemon")
}

func (e *Evidence) ledger(name, device string) *ledger {
	i := slices.IndexFunc(e.ledgers, func(l *ledger) bool { return l.name == name && l.device == device })
	if i < 0 {
		i, e.ledgers = len(e.ledgers), append(e.ledgers, newLedger(name, device, e.Since, e.Until))
	}
	return e.ledgers[i]
}
