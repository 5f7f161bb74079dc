package inflight

import (
	"slices"
	"testing"
	"time"
)

const grace = 250 * time.Millisecond

// rig is a line of 115200 baud, whose rate the tracker has been shown.
type rig struct {
	Tracker[struct{}]
	now  time.Time
	lost []uint32
}

func newRig(unordered bool) *rig {
	r := &rig{now: time.Unix(1e9, 0)}
	r.Tracker = Tracker[struct{}]{Line: NewLine(115200, 1507, grace), Unordered: unordered, Lost: func(q Request[struct{}]) { r.lost = append(r.lost, q.ID) }}
	r.Line.OutRate, r.Line.InRate = 11520, 11520
	return r
}

func (r *rig) send(id uint32) {
	r.Line.Wrote(r.now, 16)
	r.Sent(r.now, id, 16, struct{}{})
}

// untilOverdue returns how long the first request takes to become overdue, while the
// peer sends so many octets a second.
func (r *rig) untilOverdue(inbound int) time.Duration {
	start := r.now
	for !r.Tick(r.now) {
		r.now = r.now.Add(10 * time.Millisecond)
		r.Line.Received(inbound / 100)
	}
	return r.now.Sub(start)
}

func TestWhenAnAnswerIsOverdue(t *testing.T) {
	const margin = grace + 2*1507*time.Second/11520
	for rule, c := range map[string]struct {
		ahead, inbound int
		from, to       time.Duration
	}{
		"on an idle line, after the grace and two frames": {0, 0, margin, margin + 20*time.Millisecond},
		"our own data ahead of it counts":                 {11520, 0, margin + time.Second, margin + 1020*time.Millisecond},
		"so does the peer's, up to what can hide":         {0, 11520, hiddenLimit * time.Second / 11520, margin + hiddenLimit*time.Second/11520},
		"but not a trickle of it":                         {0, 1000, margin, margin + 20*time.Millisecond},
	} {
		r := newRig(false)
		r.Line.Wrote(r.now, c.ahead)
		r.send(1)
		if got := r.untilOverdue(c.inbound); got < c.from || got > c.to {
			t.Errorf("%s: overdue after %v, want %v to %v", rule, got, c.from, c.to)
		}
	}
}

func TestARequestIsLostOnlyOnceALaterOneIsAnswered(t *testing.T) {
	for _, unordered := range []bool{false, true} {
		r := newRig(unordered)
		r.send(1)
		r.send(2)
		r.Answer(r.now.Add(time.Millisecond), 2)
		if lostAtOnce := len(r.lost) > 0; lostAtOnce == unordered {
			t.Errorf("unordered %v: lost %v at once", unordered, r.lost)
		}
		r.send(3)
		r.Tick(r.now.Add(time.Minute))
		if missed, _ := r.Missed(); missed != 1 || !slices.Equal(r.lost, []uint32{1}) {
			t.Errorf("unordered %v: lost %v, and missed %d", unordered, r.lost, missed)
		}
	}
}
