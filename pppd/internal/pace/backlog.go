package pace

import (
	"slices"
	"time"

	"pppq/pppd/internal/instant"
)

// maxWrites bounds the record of writes, which is thinned when it is full.
const maxWrites = 512

// departure is when an echo left the queue, and all before it had gone.
type departure struct {
	offset, size             int64
	earliest, likely, latest time.Time
}

// backlog is what the model's queue is run on: all that no reply has yet proven to have left.
type backlog struct {
	known  departure // of the last answered echo
	writes []reading // the start of each since then
}

// add notes a write that starts at offset.
func (b *backlog) add(now time.Time, offset int64) {
	if len(b.writes) == maxWrites {
		for i := range maxWrites / 2 {
			b.writes[i] = b.writes[2*i]
		}
		b.writes = b.writes[:maxWrites/2]
	}
	if last := len(b.writes) - 1; last < 0 || !b.writes[last].at.Equal(now) {
		b.writes = append(b.writes, reading{now, offset})
	}
}

// prove forgets the writes that have left by d.
func (b *backlog) prove(d departure) {
	b.known = d
	b.writes = slices.DeleteFunc(b.writes, func(w reading) bool { return w.count <= d.offset })
}

// drained runs the model from the last known departure, and returns when all
// before offset will have left.
func (b *backlog) drained(offset int64, rate float64) time.Time {
	at := b.known.likely.Add(timeFor(offset-b.known.offset, rate))
	for _, w := range b.writes {
		if w.count > offset {
			break
		}
		at = instant.Later(at, w.at.Add(timeFor(offset-w.count, rate)))
	}
	return at
}

// rateToLeaveBy returns the least rate at which all before offset leaves by t, if
// the last answered echo left at previous. Every write gives a lower bound, and the
// one that last found the line idle gives the rate itself. Each bound is passed
// through believe.
func (b *backlog) rateToLeaveBy(t time.Time, offset int64, previous time.Time, believe func(rate float64, start reading) float64) (rate float64) {
	bound := func(start reading) {
		if !start.at.IsZero() && start.count < offset {
			rate = max(rate, believe(rateOf(offset-start.count, t.Sub(start.at)), start))
		}
	}
	bound(reading{previous, b.known.offset})
	for _, w := range b.writes {
		if w.count >= offset {
			break
		}
		bound(w)
	}
	return rate
}
