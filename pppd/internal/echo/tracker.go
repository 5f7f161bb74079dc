package echo

import (
	"slices"
	"time"
)

// maxPending keeps an 8-bit Identifier unambiguous.
const maxPending = 200

// Mark is a frame that calls for an answer.
type Mark struct {
	ID   uint32
	Sent time.Time
	// Count is a figure that the sender wants back with the answer.
	Count uint64
	// Overdue means that no queue can explain the missing answer.
	Overdue bool
	// Charged means that a period has already failed for its silence.
	Charged bool

	size       int
	offset     uint64    // of its end, in what was written
	left       time.Time // by when it will have left the line
	due        time.Time
	looked     time.Time // when overdue last looked at it
	read       int64     // what had been read by then
	passedOver time.Time // when the peer last spoke without having seen it
	readAtSend int64
	ahead      reading // the last frame of data before it
	burst      reading // the first frame of that one's burst
	alone      bool    // next to nothing was in flight before it
	overtaken  bool    // a later mark was answered
}

// Tracker follows the marks of one kind: LCP Echoes, pings or reports.
type Tracker struct {
	Flight *Flight
	// Unordered means that answers can overtake one another, as beyond the peer.
	// A mark is then lost only once it is both overtaken and overdue.
	Unordered bool
	// Lost, if set, is told of each mark that will never be answered.
	Lost func(Mark)

	pending []Mark
}

// Sent adds the frame that was written last.
func (t *Tracker) Sent(now time.Time, id uint32, size int, count uint64) {
	if len(t.pending) == maxPending {
		t.pending[0].overtaken, t.pending[0].Overdue = true, true
		t.sweep()
	}
	m := t.Flight.mark(now, size)
	m.ID, m.Count = id, count
	t.pending = append(t.pending, m)
}

// Full reports whether one more mark would push out one that may yet be answered.
func (t *Tracker) Full() bool { return len(t.pending) >= maxPending-1 && !t.pending[0].Overdue }

// Answer takes an answer that was sent as soon as its mark arrived.
func (t *Tracker) Answer(now time.Time, id uint32) (Mark, bool) {
	m, ok := t.take(id)
	if ok {
		t.Flight.answered(now, m, now.Sub(m.Sent))
		t.Flight.steer(now, m)
	}
	return m, ok
}

// Mention takes a message that the peer sent in its own time, and that names
// the last mark it had seen.
func (t *Tracker) Mention(now time.Time, id uint32) (Mark, bool) {
	m, ok := t.take(id)
	if ok {
		t.Flight.answered(now, m, max(0, m.passedOver.Sub(m.Sent)))
	}
	for i := range t.pending {
		t.pending[i].passedOver = now
	}
	return m, ok
}

func (t *Tracker) take(id uint32) (Mark, bool) {
	i := slices.IndexFunc(t.pending, func(m Mark) bool { return m.ID == id })
	if i < 0 {
		return Mark{}, false
	}
	m := t.pending[i]
	t.pending = slices.Delete(t.pending, i, i+1)
	for j := range i {
		t.pending[j].overtaken = true
	}
	t.sweep()
	return m, true
}

func (t *Tracker) sweep() {
	t.pending = slices.DeleteFunc(t.pending, func(m Mark) bool {
		lost := m.overtaken && (m.Overdue || !t.Unordered)
		if lost && t.Lost != nil {
			t.Lost(m)
		}
		return lost
	})
}

// Deadline is when Tick is next needed, or zero.
func (t *Tracker) Deadline() time.Time {
	for i := range t.pending {
		if m := &t.pending[i]; !m.Overdue {
			return m.due
		}
	}
	return time.Time{}
}

// Tick reports whether another mark has become overdue.
func (t *Tracker) Tick(now time.Time) (more bool) {
	for i := range t.pending {
		if m := &t.pending[i]; !m.Overdue {
			if m.Overdue = t.Flight.overdue(now, m); !m.Overdue {
				break
			}
			more = true
		}
	}
	if more {
		t.sweep()
	}
	return more
}

// Unanswered is the number of marks that are neither answered nor known to be lost.
func (t *Tracker) Unanswered() int { return len(t.pending) }

// Waiting is the number of marks that may still be answered in time.
func (t *Tracker) Waiting() (n int) {
	for i := range t.pending {
		if !t.pending[i].Overdue {
			n++
		}
	}
	return n
}

// Missed returns the number of overdue marks sent since the last one of any
// kind that was answered, and when the first of them was sent.
func (t *Tracker) Missed() (n int, since time.Time) {
	for i := range t.pending {
		if m := &t.pending[i]; m.Overdue && m.offset > t.Flight.proven {
			if n++; n == 1 {
				since = m.Sent
			}
		}
	}
	return n, since
}

// Charge notes that a period has failed for the silence of all pending marks.
func (t *Tracker) Charge() {
	for i := range t.pending {
		t.pending[i].Charged = true
	}
}

// Forget drops all marks, which can no longer be answered.
func (t *Tracker) Forget() { t.pending = nil }
