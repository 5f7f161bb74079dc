package pppd

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"pppq/hdlc"
	"pppq/lcp/fsm"
	"pppq/lqm"
	"pppq/pppd/control"
	"pppq/testbench/line"
)

func TestPacketsCrossUnchanged(t *testing.T) {
	for name, configure := range map[string]func(*LCPConfig){
		"defaults":   func(*LCPConfig) {},
		"no options": func(c *LCPConfig) { c.NoACCM, c.NoMagic, c.NoPFC, c.NoACFC, c.NoLQR = true, true, true, true, true },
		"escapes":    func(c *LCPConfig) { c.ACCM, c.Escape = 0x000a0000, []byte{0x91, 0xff} },
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, standard, func(s *sim) {
				configure(&s.b.cfg.LCP)
				var sent, got [][]byte
				s.b.onPacket = func(p []byte) { got = append(got, slices.Clone(p)) }
				s.connect()
				r := rand.New(rand.NewPCG(1, 1))
				for _, size := range []int{1, 20, 576, 1500, 1499, 64} {
					sent = append(sent, ipPacket(r, size))
					s.a.iface.Send(sent[len(sent)-1])
				}
				s.a.iface.Send(ipPacket(r, 1501))  // over the peer's MRU
				s.a.iface.Send([]byte{0x60, 0, 0}) // a version that is not open
				time.Sleep(time.Second)
				if s.b.received(); !slices.EqualFunc(sent, got, bytes.Equal) {
					s.t.Errorf("sent %d packets, and %d other ones arrived", len(sent), len(got))
				}
			})
		})
	}
}

func TestAddressesAreLearntAndTheMTUFollowsThePeer(t *testing.T) {
	simulate(t, standard, func(s *sim) {
		s.b.cfg.IPCP.Local, s.b.cfg.IPCP.Remote = netip.Addr{}, netip.Addr{}
		s.b.cfg.LCP.MRU, s.b.cfg.MTU = 576, 1000
		s.connect()
		a, b := s.a.networks[0], s.b.networks[0]
		if b.Local != s.a.cfg.IPCP.Remote || b.Remote != s.a.cfg.IPCP.Local || a.MTU != 576 || b.MTU != 1000 {
			t.Errorf("A has %+v and B has %+v", a, b)
		}
	})
}

func TestHangingUpIsPolite(t *testing.T) {
	simulate(t, standard, func(s *sim) {
		s.connect()
		s.saturate()
		time.Sleep(10 * time.Second)
		s.a.stop()
		s.await("end", time.Second, func() bool { return s.a.hasEnded() && s.b.hasEnded() })
		if s.a.cause.Reason != ReasonRequested || s.b.cause.Reason != ReasonPeerRequested || s.a.isUp() || s.b.isUp() {
			t.Errorf("A ended with %q and B with %q", s.a.cause, s.b.cause)
		}
		if st := s.b.link.Status(); st.Phase != control.PhaseDead || *st.Cause != "LCP terminated by peer (User request)" {
			t.Errorf("B is %s after %q", st.Phase, *st.Cause)
		}
	})
}

func TestAClosedLineIsAHangup(t *testing.T) {
	simulate(t, standard, func(s *sim) {
		s.connect()
		_ = s.line.B().Close()
		if <-s.a.ended; s.a.cause.Reason != ReasonHangup || s.a.isUp() {
			t.Errorf("the cause is %q", s.a.cause)
		}
	})
}

func TestAStuckLineCannotKeepTheLinkFromEnding(t *testing.T) {
	simulate(t, standard, func(s *sim) {
		s.connect()
		s.saturate()
		s.fault(func(s *line.Settings) { s.Baud = 1 }, line.AtoB)
		time.Sleep(time.Minute)
		s.a.stop()
		s.await("end", 7*time.Second, s.a.hasEnded)
	})
}

func TestALoopedLineIsReported(t *testing.T) {
	simulate(t, standard, func(s *sim) {
		s.line = line.New(s.config)
		s.loads.Go(func() { _, _ = io.Copy(s.line.B(), s.line.B()) })
		s.run(s.a, s.line.A())
		s.await("end", time.Second, s.a.hasEnded)
		if s.a.cause.Reason != ReasonLoopback {
			t.Errorf("the cause is %q", s.a.cause)
		}
	})
}

func TestNegotiationConvergesOnALongLine(t *testing.T) {
	for _, delay := range []time.Duration{1400, 1600, 2000, 4000, 7000} {
		simulate(t, line.Settings{Baud: 9600, Delay: delay * time.Millisecond}, func(s *sim) {
			s.connect()
			time.Sleep(10 * time.Minute)
			if opens := len(s.a.history(control.KindUp)); opens > 2 || !s.a.isUp() || s.a.quality() != good {
				t.Errorf("at %d ms, LCP opened %d times and quality is %s", delay, opens, s.a.quality())
			}
		})
	}
}

func TestALatePeerNeedNotWaitForOurTimer(t *testing.T) {
	simulate(t, standard, func(s *sim) {
		s.line = line.New(s.config)
		s.fault(cut, line.AtoB)
		s.run(s.a, s.line.A())
		time.Sleep(4 * time.Second)
		s.mend()
		s.run(s.b, s.line.B())
		s.await("IP", 150*time.Millisecond, func() bool { return s.a.isUp() && s.b.isUp() })
	})
}

func TestRenegotiationKeepsTheTotals(t *testing.T) {
	simulate(t, standard, func(s *sim) {
		s.connect()
		s.load(s.a, 0.5, 300)
		for range 3 {
			s.fault(dropping(0.05), line.AtoB)
			time.Sleep(10 * time.Second)
			s.mend()
			time.Sleep(15 * time.Second)
			// A stray Terminate-Ack restarts an open LCP (RFC 1661 §4.1).
			s.a.inject(hdlc.LCP, []byte{6, 1, 0, 4})
			time.Sleep(time.Second)
		}
		opens, in := len(s.b.history(control.KindUp)), s.b.link.Status().In
		if lost := s.line.Account(line.AtoB).FramesLost; opens != 4 || *in.PacketsLost != lost || !s.b.isUp() {
			t.Errorf("LCP opened %d times; measured %d lost of the line's %d", opens, *in.PacketsLost, lost)
		}
	})
}

func TestNoiseAndNonsenseDoNotHarmALink(t *testing.T) {
	simulate(t, line.Settings{}, func(s *sim) {
		s.line = line.New(s.config)
		s.a.cfg.LCP.Passive = true
		s.run(s.a, s.line.A())
		r := rand.New(rand.NewPCG(1, 1))
		_, _ = s.line.B().Write(ipPacket(r, 1<<20))
		_, _ = s.line.B().Write(bytes.Repeat([]byte{0x80}, 1<<20))
		synctest.Wait()
		s.run(s.b, s.line.B())
		s.await("IP", time.Minute, func() bool { return s.a.isUp() && s.b.isUp() })

		for range 5000 {
			info := ipPacket(r, 4+r.IntN(60))
			info[0], info[2], info[3] = byte(9+r.IntN(20)), 0, byte(r.IntN(len(info)+2))
			s.b.inject(pick(r, hdlc.LCP, hdlc.IPCP, hdlc.LQR, hdlc.IPv4, 0x80fd, 0x3d), info)
			synctest.Wait()
		}
		if !passes(s.b, s.a) {
			t.Errorf("the link no longer works:%s", changes(s.a))
		}
	})
}

// recorder is a Protocol that keeps what it is told.
type recorder struct {
	number hdlc.Protocol

	mu   sync.Mutex
	send func([]byte) bool
	got  []string
}

func (r *recorder) Number() hdlc.Protocol { return r.number }
func (r *recorder) Receive(info []byte)   { r.note(string(info)) }
func (r *recorder) Down()                 { r.note("down") }

func (r *recorder) Up(send func([]byte) bool) {
	r.send = send
	r.note("up")
}

func (r *recorder) note(s string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.got = append(r.got, s)
}

func TestAddedProtocols(t *testing.T) {
	simulate(t, standard, func(s *sim) {
		a, b, alone := &recorder{number: 0x4001}, &recorder{number: 0x4001}, &recorder{number: 0x4003}
		s.a.cfg.Protocols, s.b.cfg.Protocols = []Protocol{a, alone}, []Protocol{b}
		s.connect()
		if !a.send([]byte("hello")) || !alone.send([]byte("anyone?")) || a.send(make([]byte, 1501)) {
			t.Error("send must take what fits the MRU, and only that")
		}
		time.Sleep(time.Second)
		if alone.send([]byte("again")) {
			t.Error("sent a protocol that the peer has rejected")
		}
		s.close()
		if !slices.Equal(b.got, []string{"up", "hello", "down"}) || !slices.Equal(alone.got, []string{"up", "down"}) {
			t.Errorf("got %q and %q", b.got, alone.got)
		}
	})
}

func TestNewLinkRefusesABadConfig(t *testing.T) {
	for name, spoil := range map[string]func(*Config){
		"empty":             func(c *Config) { *c = Config{} },
		"K above N":         func(c *Config) { c.Quality.Stay.K = 6 },
		"loss above all":    func(c *Config) { c.Quality.MaxLoss = 1.5 },
		"unknown action":    func(c *Config) { c.Quality.Action = "panic" },
		"built-in protocol": func(c *Config) { c.Protocols = []Protocol{&recorder{number: hdlc.LQR}} },
		"even protocol":     func(c *Config) { c.Protocols = []Protocol{&recorder{number: 0x4002}} },
	} {
		cfg := DefaultConfig()
		spoil(&cfg)
		if _, err := NewLink(nil, NewInterface(nil), cfg); err == nil {
			t.Errorf("%s: accepted", name)
		}
	}
}

func TestReportsCannotTakeTheWholeLine(t *testing.T) {
	simulate(t, line.Settings{Baud: 2400}, func(s *sim) {
		s.b.cfg.LCP.LQRPeriod = 200 * time.Millisecond // a report takes 230 ms
		s.connect()
		if !passes(s.a, s.b) {
			t.Error("no data got through")
		}
	})
}

func TestNothingFollowsOurTerminateRequest(t *testing.T) {
	for with := range features(1 << actionShift) {
		if with&(withLearntAddresses|withShim|withPing|withRechallenge) != 0 {
			continue
		}
		simulate(t, standard, func(s *sim) {
			(with | withIPv6).apply(&s.a.cfg, &s.b.cfg)
			s.b.cfg.IPCP.Disabled, s.b.cfg.MTU = true, 576 // which is too small for IPv6
			terminated := false
			s.b.cfg.OnFrame = func(f Frame) {
				isTerminate := f.Protocol == hdlc.LCP && fsm.Code(f.Info[0]) == fsm.TerminateRequest
				if f.Outbound && terminated && f.Protocol != hdlc.LCP {
					t.Errorf("features %#x: protocol %#x followed the Terminate-Request", with, f.Protocol)
				}
				terminated = terminated || f.Outbound && isTerminate
			}
			s.start()
			s.await("end", time.Minute, s.b.hasEnded)
			if !terminated {
				t.Errorf("features %#x: no Terminate-Request was sent", with)
			}
		})
	}
}

func TestEachDropIsCounted(t *testing.T) {
	simulate(t, standard, func(s *sim) {
		r := rand.New(rand.NewPCG(1, 1))
		s.a.cfg.MTU, s.a.cfg.Quality.Action, s.a.cfg.Quality.Policy = 576, ActionSuspend, fixedPolicy(lqm.Bad)
		s.connect()
		s.a.iface.Send(ipPacket(r, 576))
		s.a.iface.Send(ipPacket(r, 577))
		s.a.iface.Send([]byte{0x60, 0, 0, 0}) // IPv6 is off
		s.awaitQuality(bad, time.Minute)
		s.a.iface.Send(ipPacket(r, 100))
		s.b.iface.Send(ipPacket(r, 100))
		time.Sleep(time.Second)
		want := control.Drops{TooBig: 1, NotOpen: 1, Suspended: 2}
		if got := s.a.link.Status().Drops; got != want || s.b.received() != 1 {
			t.Errorf("dropped %+v, want %+v; %d arrived", got, want, s.b.received())
		}

		s.stuck.Store(true)
		for range 200 {
			s.b.inject(hdlc.LCP, []byte{9, 1, 0, 8, 0, 0, 0, 0}) // each draws a reply
			time.Sleep(10 * time.Millisecond)
		}
		if got := s.a.link.Status().Drops.Control; got < 200-64-1 {
			t.Errorf("%d control packets were dropped, of 200 with room for 64", got)
		}
	})
}
