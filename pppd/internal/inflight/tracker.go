package inflight

import (
	"slices"
	"time"
)

// maxPending keeps an 8-bit Identifier unambiguous.
const maxPending = 200

// Request is a frame that calls for an answer.
type Request[T any] struct {
	timing
	ID uint32
	// Note is whatever the sender wants back with the answer.
	Note T
	// Judged means that a period has already failed for its silence.
	Judged bool

	passedOver time.Time // when the peer last spoke without having seen it
	overtaken  bool      // a later request was answered
}

// Tracker follows the requests of one kind: LCP echoes, pings or reports.
type Tracker[T any] struct {
	Line *Line
	// Unordered means that answers can overtake one another, as beyond the peer.
	// A request is then lost only once it is both overtaken and overdue.
	Unordered bool
	// Lost, if set, is told of each request that will never be answered.
	Lost func(Request[T])

	pending []Request[T]
}

// Sent adds the frame that was written last.
func (t *Tracker[T]) Sent(now time.Time, id uint32, size int, note T) {
	if len(t.pending) == maxPending {
		t.pending[0].overtaken, t.pending[0].Overdue = true, true
		t.removeLost()
	}
	t.pending = append(t.pending, Request[T]{timing: t.Line.timeRequest(now, size), ID: id, Note: note})
}

// Full reports whether one more request would push out one that may yet be answered.
func (t *Tracker[T]) Full() bool { return len(t.pending) >= maxPending-1 && !t.pending[0].Overdue }

// Answer takes an answer that the peer sent as soon as the request arrived.
func (t *Tracker[T]) Answer(now time.Time, id uint32) (Request[T], bool) {
	r, ok := t.take(id)
	if ok {
		t.Line.answered(now, r.timing, now.Sub(r.Sent))
	}
	return r, ok
}

// Mention takes a message that the peer sent in its own time, and that names
// the last request that it had seen.
func (t *Tracker[T]) Mention(now time.Time, id uint32) (Request[T], bool) {
	r, ok := t.take(id)
	if ok {
		t.Line.answered(now, r.timing, max(0, r.passedOver.Sub(r.Sent)))
	}
	for i := range t.pending {
		t.pending[i].passedOver = now
	}
	return r, ok
}

func (t *Tracker[T]) take(id uint32) (Request[T], bool) {
	i := slices.IndexFunc(t.pending, func(r Request[T]) bool { return r.ID == id })
	if i < 0 {
		return Request[T]{}, false
	}
	r := t.pending[i]
	t.pending = slices.Delete(t.pending, i, i+1)
	for earlier := range i {
		t.pending[earlier].overtaken = true
	}
	t.removeLost()
	return r, true
}

func (t *Tracker[T]) removeLost() {
	t.pending = slices.DeleteFunc(t.pending, func(r Request[T]) bool {
		lost := r.overtaken && (r.Overdue || !t.Unordered)
		if lost && t.Lost != nil {
			t.Lost(r)
		}
		return lost
	})
}

// Deadline is when Tick is next needed, or zero.
func (t *Tracker[T]) Deadline() time.Time {
	for i := range t.pending {
		if r := &t.pending[i]; !r.Overdue {
			return r.due
		}
	}
	return time.Time{}
}

// Tick reports whether another request has become overdue.
func (t *Tracker[T]) Tick(now time.Time) (more bool) {
	for i := range t.pending {
		r := &t.pending[i]
		if r.Overdue {
			continue
		}
		if !t.Line.overdue(now, &r.timing) {
			break
		}
		r.Overdue, more = true, true
	}
	if more {
		t.removeLost()
	}
	return more
}

// Unanswered is the number of requests that are neither answered nor known to be lost.
func (t *Tracker[T]) Unanswered() int { return len(t.pending) }

// Waiting is the number of requests that may still be answered in time.
func (t *Tracker[T]) Waiting() (n int) {
	for i := range t.pending {
		if !t.pending[i].Overdue {
			n++
		}
	}
	return n
}

// Missed returns the number of overdue requests sent since the last one of any
// kind that was answered, and when the first of them was sent.
func (t *Tracker[T]) Missed() (n int, since time.Time) {
	for i := range t.pending {
		r := &t.pending[i]
		if !r.Overdue || r.offset <= t.Line.Proven {
			continue
		}
		if n == 0 {
			since = r.Sent
		}
		n++
	}
	return n, since
}

// MarkJudged notes that a period has failed for the silence of all pending requests.
func (t *Tracker[T]) MarkJudged() {
	for i := range t.pending {
		t.pending[i].Judged = true
	}
}

// Forget drops all requests, which can no longer be answered.
func (t *Tracker[T]) Forget() { t.pending = nil }
