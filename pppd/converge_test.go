package pppd

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"pppq/testbench/line"
)

// hazards is what may befall each frame. Delays differ, so frames also overtake.
type hazards struct {
	loss, duplication float64
	delay, jitter     time.Duration
}

func TestTwoEndsAgreeOrStopWithACause(t *testing.T) {
	seeds := uint64(200)
	if long {
		seeds = 3000
	}
	var agreed atomic.Uint64
	t.Run("seeds", func(t *testing.T) {
		for seed := range seeds {
			t.Run(fmt.Sprint(seed), func(t *testing.T) {
				t.Parallel()
				if negotiateThroughHazards(t, seed) {
					agreed.Add(1)
				}
			})
		}
	})
	t.Logf("%d of %d calls agreed", agreed.Load(), seeds)
	if agreed.Load() < seeds/2 || agreed.Load() == seeds {
		t.Error("most calls must agree, and the worst lines must defeat some")
	}
}

func negotiateThroughHazards(t *testing.T, seed uint64) (agreed bool) {
	r := rand.New(rand.NewPCG(seed, 0))
	h := hazards{
		loss: pick(r, 0, 0, 0.1, 0.3, 0.6, 0.9), duplication: pick(r, 0, 0.1, 0.5, 1),
		delay:  pick(r, time.Millisecond, 100*time.Millisecond, 2*time.Second, 7*time.Second),
		jitter: pick(r, 0, 0, 50*time.Millisecond, time.Second, 8*time.Second),
	}
	with := features(r.IntN(1<<actionShift)) &^ withPing
	simulate(t, line.Settings{}, func(s *sim) {
		with.apply(&s.a.cfg, &s.b.cfg)
		s.b.cfg.LCP.MRU, s.a.cfg.LCP.ACCM = 1400, 0x000a0000
		dice := [...]*rand.Rand{rand.New(rand.NewPCG(seed, 1)), rand.New(rand.NewPCG(seed, 2))}
		var order time.Duration // of frames that are due together
		s.meddle(with&withShim != 0, func(m *meddler, c caught) {
			r := dice[c.to]
			for copies := 1 + btoi(r.Float64() < h.duplication); copies > 0; copies-- {
				if order++; r.Float64() >= h.loss {
					time.AfterFunc(h.delay+time.Duration(r.Float64()*float64(h.jitter))+order, func() { m.deliver(c) })
				}
			}
		})

		// An agreement must outlast all that was in flight when it was made.
		var since time.Time
		for start := time.Now(); !agreed && (!s.a.hasEnded() || !s.b.hasEnded()); time.Sleep(time.Second) {
			if time.Since(start) > 30*time.Minute {
				s.t.Fatalf("%+v, features %#x: neither agreed nor stopped; A is in %s with %v, and B in %s with %v",
					h, with, s.a.link.Status().Phase, s.a.upNetworks(), s.b.link.Status().Phase, s.b.upNetworks())
			}
			if !agree(s.a, s.b) {
				since = time.Time{}
			} else if since.IsZero() {
				since = time.Now()
			} else {
				agreed = time.Since(since) > 2*(h.delay+h.jitter)
			}
		}
		if agreed {
			return
		}
		wantCause(s.t, s.a)
		wantCause(s.t, s.b)
		if h.loss == 0 && h.jitter == 0 {
			s.t.Errorf("%+v, features %#x: all arrived in order, yet A stopped with %q and B with %q", h, with, s.a.cause, s.b.cause)
		}
	})
	return agreed
}

func btoi(b bool) int {
	if b {
		return 1
	}
	return 0
}

func (e *simEnd) upNetworks() []Network {
	e.mu.Lock()
	defer e.mu.Unlock()
	return slices.SortedFunc(slices.Values(e.networks), func(a, b Network) int { return a.Local.Compare(b.Local) })
}

// agree reports whether both ends carry IP, each with the other's idea of the link.
func agree(a, b *simEnd) bool {
	mirrored := func(a, b Network) bool { return a.Local == b.Remote && a.Remote == b.Local }
	up := a.upNetworks()
	if len(up) == 0 || !slices.EqualFunc(up, b.upNetworks(), mirrored) {
		return false
	}
	a.link.mu.Lock()
	defer a.link.mu.Unlock()
	b.link.mu.Lock()
	defer b.link.mu.Unlock()
	ma, mb := a.link.manager, b.link.manager
	// A shim hides Quality-Protocol from the end above it.
	for _, m := range []*manager{ma, mb} {
		ours, theirs := m.ours, map[*manager]*manager{ma: mb, mb: ma}[m].theirs
		if theirs.LQR, theirs.Period = ours.LQR, ours.Period; ours != theirs {
			return false
		}
	}
	return true
}
