package pppd

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"pppq/hdlc"
	"pppq/lcp"
	"pppq/pppd/control"
	"pppq/testbench/line"
)

// shimOn runs a shim on one end of the line. It returns the shim, and the pty
// on which its pppd is to speak.
func (s *sim) shimOn(end *line.End, configure func(*Config)) (*simEnd, *line.End) {
	pty := line.New(line.Config{AtoB: line.Settings{Buffer: 4096}, BtoA: line.Settings{Buffer: 4096}})
	e := newSimEnd("0.0.0.0", "0.0.0.0")
	configure(&e.cfg)
	link, err := NewShim(s.port(end), pty.B(), e.cfg)
	if err != nil {
		s.t.Fatal(err)
	}
	ctx, stop := context.WithCancel(context.Background())
	e.link, e.stop, e.ended = link, stop, make(chan struct{})
	go func() {
		e.cause = link.Run(ctx)
		close(e.ended)
	}()
	s.t.Cleanup(func() {
		stop()
		<-e.ended
	})
	return e, pty.A()
}

// likePppd makes an end that has no LQR, and sends only its keep-alive echoes.
func likePppd(e *simEnd) {
	e.cfg.LCP.NoLQR, e.cfg.Compression = true, compressAll
	e.cfg.Echo = EchoConfig{Interval: 3 * time.Second, Forbidden: true}
}

func defaults(*Config) {}

// startShimmed starts a call with a shim under A, and under B too if asked.
func (s *sim) startShimmed(both bool, configure func(*Config)) (a, b *simEnd) {
	s.line = line.New(s.config)
	likePppd(s.a)
	a, ptyA := s.shimOn(s.line.A(), configure)
	b, endB := s.b, s.line.B()
	if both {
		likePppd(s.b)
		b, endB = s.shimOn(endB, configure)
	}
	s.run(s.a, ptyA)
	s.run(s.b, endB)
	return a, b
}

func (s *sim) awaitIP() {
	s.t.Helper()
	s.await("IP at both ends", time.Minute, func() bool { return s.a.isUp() && s.b.isUp() })
}

func TestAShimMeasuresLossExactly(t *testing.T) {
	for seed := range uint64(20) {
		simulate(t, deep, func(s *sim) {
			s.config.Seed, s.b.cfg.Compression = seed, compressAll
			var leaked atomic.Int64
			asked := map[byte]bool{}
			s.a.cfg.OnFrame = func(f Frame) {
				switch {
				case f.Outbound && isEcho(f):
					asked[f.Info[1]] = true
				case f.Protocol == hdlc.LQR, f.Protocol == hdlc.LCP && !f.Outbound && f.Info[0] == byte(lcp.EchoReply) && !asked[f.Info[1]]:
					leaked.Add(1)
				}
			}
			a, b := s.startShimmed(seed%2 == 0, func(c *Config) { c.LCP.LQRPeriod = time.Duration(seed%3) * time.Second })
			s.awaitIP()
			time.Sleep(time.Second) // outbound loss counts from the first report that the peer names
			s.saturate()
			s.fault(func(s *line.Settings) { s.DropFrame, s.BitErrorRate = 0.03, 1e-5 }, bothWays...)
			time.Sleep(30 * time.Second)
			s.mend()
			s.unload()
			time.Sleep(time.Minute)

			sa, sb := a.link.Status(), b.link.Status()
			for d, views := range [...][2]control.Direction{line.AtoB: {sa.Out, sb.In}, line.BtoA: {sa.In, sb.Out}} {
				truth := s.line.Account(line.Direction(d))
				for _, got := range views {
					if *got.PacketsLost != truth.FramesLost || *got.OctetsLost != truth.OctetsLost || truth.FramesLost == 0 {
						t.Errorf("seed %d: measured %d and %d lost; the line says %+v", seed, *got.PacketsLost, *got.OctetsLost, truth)
					}
				}
			}
			if leaked.Load() > 0 || *sa.Local != s.a.cfg.IPCP.Local || !flows(s.a, s.b) || !flows(s.b, s.a) {
				t.Errorf("seed %d: pppd saw %d frames of the shim's; the shim has the address %v", seed, leaked.Load(), sa.Local)
			}
		})
	}
}

func TestAShimJudgesAPlainPeerByEchoAndHangsUp(t *testing.T) {
	simulate(t, standard, func(s *sim) {
		likePppd(s.b)
		shim, _ := s.startShimmed(false, func(c *Config) { c.Quality.Action = ActionHangup })
		s.awaitIP()
		time.Sleep(time.Minute)
		if st := shim.link.Status(); st.Source != control.SourceEcho || st.Quality != good || st.RoundTrip.Lost != 0 {
			t.Errorf("the source is %s and quality is %s", st.Source, st.Quality)
		}
		s.fault(cut, line.BtoA)
		s.await("end", 30*time.Second, func() bool { return shim.hasEnded() && s.a.hasEnded() && s.b.hasEnded() })
		if shim.cause.Reason != ReasonQuality || s.a.cause.Reason != ReasonHangup || s.b.cause.Reason != ReasonPeerRequested {
			t.Errorf("the shim ended with %q, pppd with %q and the peer with %q", shim.cause, s.a.cause, s.b.cause)
		}
	})
}

// flows is passes for a long line, on which Deflate may first need a reset.
func flows(from, to *simEnd) bool {
	for range 5 {
		if passes(from, to) {
			return true
		}
	}
	return false
}

// Each seed loses a share of the frames while the ends negotiate, and then
// makes them negotiate again.
func TestNegotiationEndsAsItWouldWithoutAShim(t *testing.T) {
	heavy(t)
	type outcome struct {
		networks [2]string
		options  [2]lcp.Options
	}
	negotiate := func(seed uint64, shims int) (o outcome) {
		r := rand.New(rand.NewPCG(seed, 1))
		settings := line.Settings{Baud: 38400, Delay: pick(r, 0, 200*time.Millisecond, 2*time.Second)}
		simulate(t, settings, func(s *sim) {
			s.config.Seed = seed
			s.config.AtoB.DropFrame, s.config.BtoA.DropFrame = 0.3, 0.3
			for _, e := range []*simEnd{s.a, s.b} {
				c := &e.cfg.LCP
				c.MRU, c.ACCM, c.NoPFC, c.NoACFC = pick(r, 1500, 296, 2000), pick[hdlc.ACCM](r, 0, 0xa0000), r.IntN(3) == 0, r.IntN(3) == 0
				c.Limits.MaxConfigure, e.cfg.IPCP.Limits.MaxConfigure = 100, 100
			}
			s.b.cfg.LCP.NoLQR, s.b.cfg.LCP.LQRPeriod = r.IntN(2) == 0, pick(r, 0, time.Second)
			period := pick(r, 0, 10*time.Millisecond, time.Second)
			if likePppd(s.a); shims == 0 {
				s.start()
			} else {
				s.startShimmed(shims == 2, func(c *Config) { c.LCP.LQRPeriod = period })
			}
			s.config.AtoB = settings
			for _, e := range []*simEnd{s.a, s.b, s.a} {
				s.fault(dropping(0.3), bothWays...)
				time.Sleep(20 * time.Second)
				s.mend()
				time.Sleep(time.Minute)
				if !flows(s.a, s.b) || !flows(s.b, s.a) {
					t.Fatalf("seed %d, %d shims: no IP:%s%s", seed, shims, changes(s.a), changes(s.b))
				}
				for i, e := range []*simEnd{s.a, s.b} {
					o.networks[i] = fmt.Sprint(e.upNetworks())
					_, o.options[i] = e.options()
					o.options[i].Magic, o.options[i].LQR, o.options[i].Period = 0, false, 0
				}
				e.inject(hdlc.LCP, []byte{6, 1, 0, 4}) // restarts the other end's LCP
			}
		})
		return o
	}
	seeds := uint64(15)
	if long {
		seeds = 100
	}
	for seed := range seeds {
		want := negotiate(seed, 0)
		for shims := 1; shims <= 2; shims++ {
			if got := negotiate(seed, shims); got != want {
				t.Errorf("seed %d, %d shims:\n got %+v\nwant %+v", seed, shims, got, want)
			}
		}
	}
}

func TestAShimPassesTheModemsDialogue(t *testing.T) {
	simulate(t, standard, func(s *sim) {
		s.line = line.New(s.config)
		_, pty := s.shimOn(s.line.A(), defaults)
		relay := func(from, to *line.End, text string) {
			for piece := range slices.Chunk([]byte(text), 3) {
				_, _ = from.Write(piece)
				synctest.Wait()
			}
			got := make([]byte, len(text))
			if _, _ = io.ReadFull(to, got); string(got) != text {
				t.Errorf("%q became %q", text, got)
			}
		}
		relay(pty, s.line.B(), "ATD*99#\rpass~word\xff}#\r+++")
		relay(s.line.B(), pty, "\r\nNO CARRIER\r\n\xff\xff\x03\r\nCONNECT\r\n~")
		likePppd(s.a)
		s.run(s.a, pty)
		s.run(s.b, s.line.B())
		s.awaitIP()
	})
}

func TestAShimMakesPppdWaitAndLosesNothing(t *testing.T) {
	simulate(t, standard, func(s *sim) {
		var got [][]byte
		s.b.onPacket = func(p []byte) { got = append(got, bytes.Clone(p)) }
		shim, _ := s.startShimmed(false, defaults)
		s.awaitIP()
		r, sent := rand.New(rand.NewPCG(1, 1)), make([][]byte, 40)
		for i := range sent {
			sent[i] = ipPacket(r, 1500)
			s.a.iface.Send(sent[i])
		}
		time.Sleep(time.Second)
		if st := shim.link.Status(); st.Out.Octets > 20000 {
			t.Errorf("the shim gave %d octets to a line that carries 11520 a second", st.Out.Octets)
		}
		time.Sleep(time.Minute)
		if s.b.received(); !slices.EqualFunc(got, sent, bytes.Equal) {
			t.Errorf("%d of %d packets arrived", len(got), len(sent))
		}
		s.a.stop()
		s.await("end", 5*time.Second, func() bool { return shim.hasEnded() && s.b.hasEnded() })
		if shim.cause.Reason != ReasonRequested || s.b.cause.Reason != ReasonPeerRequested {
			t.Errorf("the shim ended with %q and the peer with %q", shim.cause, s.b.cause)
		}
	})
}

func TestAShimEndsWhenTheLineIsStuckOrGone(t *testing.T) {
	for name, fail := range map[string]func(*sim){
		"stuck": func(s *sim) { s.stuck.Store(true) },
		"no carrier": func(s *sim) {
			_, _ = s.line.B().Write([]byte("\r\nNO CARRIER\r\n"))
		},
	} {
		simulate(t, standard, func(s *sim) {
			shim, _ := s.startShimmed(false, defaults)
			s.awaitIP()
			time.Sleep(2 * time.Second)
			fail(s)
			time.Sleep(200 * time.Millisecond)
			s.load(s.a, 0.5, 1500)
			if s.await("end", 3*time.Minute, shim.hasEnded); shim.cause.Reason != ReasonHangup {
				t.Errorf("%s: the cause is %q", name, shim.cause)
			}
			if strings.Contains(shim.cause.Text, "address") {
				t.Errorf("%s: IP was up, yet the cause is %q", name, shim.cause)
			}
		})
	}
}

func TestAShimRefusesWhatItCannotDo(t *testing.T) {
	for _, action := range []Action{ActionDemote, ActionSuspend, ActionClose} {
		cfg := DefaultConfig()
		cfg.Quality.Action = action
		if _, err := NewShim(nil, nil, cfg); err == nil {
			t.Errorf("%s was accepted", action)
		}
	}
}

func TestAShimEndsWhenTheLineTakesNothingFromTheStart(t *testing.T) {
	simulate(t, standard, func(s *sim) {
		s.line = line.New(s.config)
		s.stuck.Store(true)
		shim, pty := s.shimOn(s.line.A(), defaults)
		s.run(s.a, pty)
		if took := s.await("end", time.Hour, shim.hasEnded); shim.cause.Reason != ReasonHangup || took > 70*time.Second {
			t.Errorf("after %v the cause is %q", took, shim.cause)
		}
	})
}
