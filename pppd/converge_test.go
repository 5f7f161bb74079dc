package pppd

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"testing/cryptotest"
	"time"

	"pppq/hdlc"
	"pppq/lcp/fsm"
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
		seeds = 1000
	}
	var agreed atomic.Uint64
	t.Run("seeds", func(t *testing.T) {
		for seed := range seeds {
			t.Run(fmt.Sprint(seed), func(t *testing.T) {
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
	// Random challenges and identifiers would be escaped differently in each run,
	// and so shift its times.
	if with.method() == AuthCHAP || with.method() == AuthMSCHAPv2 {
		cryptotest.SetGlobalRandom(t, seed)
	} else {
		t.Parallel()
	}
	simulate(t, line.Settings{}, func(s *sim) {
		with.apply(&s.a.cfg, &s.b.cfg)
		s.b.cfg.LCP.MRU, s.a.cfg.LCP.ACCM = 1400, 0x000a0000
		s.a.cfg.IPV6CP.Local, s.b.cfg.IPV6CP.Local = netip.MustParseAddr("fe80::a"), netip.MustParseAddr("fe80::b")
		dice := [...]*rand.Rand{rand.New(rand.NewPCG(seed, 1)), rand.New(rand.NewPCG(seed, 2))}
		var order [2]time.Duration // of frames that are due together
		var mended atomic.Bool
		s.meddle(with&withShim != 0, func(m *meddler, c caught) {
			r, h := dice[c.to], h
			if mended.Load() {
				h = hazards{delay: h.delay}
			}
			for copies := 1 + btoi(r.Float64() < h.duplication); copies > 0; copies-- {
				if order[c.to]++; r.Float64() >= h.loss {
					time.AfterFunc(h.delay+time.Duration(r.Float64()*float64(h.jitter))+order[c.to], func() { m.deliver(c) })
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
			mended.Store(true)
			time.Sleep(3 * time.Minute)
			if agreed = !s.a.hasEnded(); agreed {
				if !agree(s.a, s.b) || !carriesText(s.a, s.b) || !carriesText(s.b, s.a) {
					s.t.Errorf("%+v, features %#x: the line has mended, but carries nothing", h, with)
				}
				return
			}
			s.await("end", time.Minute, s.b.hasEnded)
		}
		wantCause(s.t, s.a)
		wantCause(s.t, s.b)
		if h.loss == 0 && h.jitter == 0 {
			s.t.Errorf("%+v, features %#x: all arrived in order, yet A stopped with %q and B with %q", h, with, s.a.cause, s.b.cause)
		}
	})
	return agreed
}

// An end is open once it has sent an Ack and got one. If its own are all lost,
// the other gives up, and RFC 1661 leaves them so for good.
func TestAProtocolThatIsOpenAtOneEndOnlyStartsAgain(t *testing.T) {
	for _, protocol := range []hdlc.Protocol{hdlc.IPCP, hdlc.IPV6CP, 0x80fd} {
		simulate(t, line.Settings{}, func(s *sim) {
			(withIPv6 | withCompression).apply(&s.a.cfg, &s.b.cfg)
			mendAt, acked := time.Now().Add(40*time.Second), false
			s.meddle(false, func(m *meddler, c caught) {
				if c.protocol == protocol && time.Now().Before(mendAt) {
					// B hears A's first request, and A all up to B's Ack.
					if c.to == 1 && fsm.Code(c.info[0]) != fsm.ConfigureRequest || acked {
						return
					}
					acked = fsm.Code(c.info[0]) == fsm.ConfigureAck
				}
				m.deliver(c)
			})
			time.Sleep(2 * time.Minute)
			if len(s.a.upNetworks()) != 2 || !agree(s.a, s.b) || !carriesText(s.a, s.b) || !carriesText(s.b, s.a) {
				s.t.Errorf("protocol %#x: A has %v and B has %v", protocol, s.a.upNetworks(), s.b.upNetworks())
			}
		})
	}
}

// carriesText reports whether packets that Deflate would shrink get through, in the end.
func carriesText(from, to *simEnd) bool {
	if !from.upNetworks()[0].Local.Is4() {
		return false
	}
	before := to.received()
	for n := 0; n < 20 && to.received() == before; n++ {
		from.iface.Send(textPacket(n))
		time.Sleep(10 * time.Second)
	}
	return to.received() > before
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
	for end, other := range map[*simEnd]*simEnd{a: b, b: a} {
		ours, _ := end.options()
		_, theirs := other.options()
		theirs.LQR, theirs.Period = ours.LQR, ours.Period // a shim hides these from the end above it
		if ours != theirs {
			return false
		}
	}
	return true
}
