package pppd

import (
	"bytes"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"pppq/hdlc"
	"pppq/lcp"
	"pppq/lqm"
	"pppq/pppd/control"
	"pppq/testbench/line"
)

// passes reports whether IP gets from one end to the other.
func passes(from, to *simEnd) bool {
	before, r := to.received(), rand.New(rand.NewPCG(1, 1))
	for range 20 {
		from.iface.Send(ipPacket(r, 100))
	}
	time.Sleep(2 * time.Second)
	return to.received() > before
}

func TestActions(t *testing.T) {
	for action, want := range map[Action]struct{ up, passes bool }{
		ActionLog: {true, true}, ActionDemote: {true, true}, ActionSuspend: {true, false}, ActionClose: {false, false},
	} {
		for _, source := range []control.Source{control.SourceLQR, control.SourceEcho} {
			t.Run(string(action)+"/"+string(source), func(t *testing.T) {
				simulate(t, standard, func(s *sim) {
					s.a.cfg.Quality.Action = action
					s.establish(setting{source: source}, 1)
					s.fault(dropping(0.3), line.BtoA)
					s.awaitQuality(bad, 10*time.Minute)
					time.Sleep(time.Minute)
					if s.a.isUp() != want.up || passes(s.a, s.b) != want.passes || passes(s.b, s.a) != want.passes {
						s.t.Errorf("while bad, want %+v", want)
					}
					s.mend()
					s.awaitQuality(good, 3*time.Minute)
					time.Sleep(5 * time.Second)
					if !passes(s.a, s.b) || !passes(s.b, s.a) {
						s.t.Error("IP did not come back")
					}
					s.wantVerdicts(s.a, good, bad, good)
				})
			})
		}
	}
}

func TestBothEndsCloseAndReopen(t *testing.T) {
	for seed := range uint64(10) {
		simulate(t, standard, func(s *sim) {
			s.a.cfg.Quality.Action, s.b.cfg.Quality.Action = ActionClose, ActionClose
			s.establish(setting{source: control.SourceLQR}, seed)
			s.fault(dropping(0.4), bothWays...)
			time.Sleep(5 * time.Minute)
			s.mend()
			s.await("IP", 4*time.Minute, func() bool { return s.a.isUp() && s.b.isUp() })
		})
	}
}

func TestHangupEndsTheCallAndJudgesTheNextAfresh(t *testing.T) {
	simulate(t, standard, func(s *sim) {
		s.a.cfg.Quality.Action = ActionHangup
		s.establish(setting{source: control.SourceLQR}, 1)
		s.fault(cut, line.BtoA)
		s.await("end", time.Minute, func() bool { return s.a.hasEnded() && s.b.hasEnded() })
		if s.a.cause.Reason != ReasonQuality {
			t.Errorf("the cause is %v", s.a.cause)
		}
		s.connect()
		if q := s.a.quality(); q != control.QualityUnknown {
			t.Errorf("the next call starts %s", q)
		}
		s.awaitQuality(good, 20*time.Second)
	})
}

func TestBadOutlastsARedial(t *testing.T) {
	simulate(t, standard, func(s *sim) {
		s.a.cfg.Quality.Action = ActionSuspend
		s.a.cfg.Echo.Forbidden = true // which suspend overrules for its probes
		s.establish(setting{source: control.SourceLQR}, 1)
		s.fault(cut, bothWays...)
		s.awaitQuality(bad, time.Minute)
		s.close()
		s.connect()
		if s.a.quality() != bad || passes(s.a, s.b) {
			t.Error("a redial lifted the suspension")
		}
		s.awaitQuality(good, 3*time.Minute)
	})
}

// count counts the frames that an end sends and that match.
func count(e *simEnd, match func(Frame) bool) *atomic.Int64 {
	n := new(atomic.Int64)
	e.cfg.OnFrame = func(f Frame) {
		if f.Outbound && match(f) {
			n.Add(1)
		}
	}
	return n
}

func isEcho(f Frame) bool   { return f.Protocol == hdlc.LCP && f.Info[0] == byte(lcp.EchoRequest) }
func isReport(f Frame) bool { return f.Protocol == hdlc.LQR }

// during returns how much a counter grows in the given time.
func during(d time.Duration, n *atomic.Int64) int64 {
	before := n.Load()
	time.Sleep(d)
	return n.Load() - before
}

func TestEchoesKeepToTheConfiguration(t *testing.T) {
	for name, c := range map[string]struct {
		echo    EchoConfig
		traffic bool
		want    int64 // in five minutes
	}{
		"default":                  {EchoConfig{}, false, 60},
		"interval":                 {EchoConfig{Interval: 30 * time.Second}, false, 10},
		"period":                   {EchoConfig{Period: 2 * time.Second}, false, 150},
		"forbidden":                {EchoConfig{Forbidden: true}, true, 0},
		"forbidden but for period": {EchoConfig{Forbidden: true, Period: 10 * time.Second}, false, 30},
		"adaptive and quiet":       {EchoConfig{Interval: 10 * time.Second, Adaptive: true}, false, 30},
		"adaptive with traffic":    {EchoConfig{Interval: 10 * time.Second, Adaptive: true}, true, 0},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, standard, func(s *sim) {
				s.a.cfg.Echo, s.b.cfg.LCP.NoLQR = c.echo, true
				echoes := count(s.a, isEcho)
				s.connect()
				if c.traffic {
					s.load(s.b, 0.5, 1000)
				}
				time.Sleep(time.Second)
				if got := during(5*time.Minute, echoes); got != c.want {
					s.t.Errorf("sent %d echoes, want %d", got, c.want)
				}
			})
		})
	}
}

func TestEchoFailureKeepsItsMeaning(t *testing.T) {
	simulate(t, standard, func(s *sim) {
		s.a.cfg.Echo = EchoConfig{Interval: 30 * time.Second, Failure: 4, Period: time.Second}
		s.connect()
		time.Sleep(29 * time.Second)
		s.fault(cut, bothWays...)
		// Echoes at 30, 60, 90 and 120 s go unanswered, among hundreds of probes.
		took := s.await("hang-up", time.Hour, func() bool { return s.a.link.Status().Phase == control.PhaseTerminate })
		if took.Round(time.Second) != 121*time.Second {
			t.Errorf("gave up after %v", took)
		}
		if <-s.a.ended; s.a.cause.Reason != ReasonPeerDead {
			t.Errorf("the cause is %v", s.a.cause)
		}
	})
}

func TestEchoGivesRoundTripFiguresOnly(t *testing.T) {
	simulate(t, line.Settings{Baud: 115200, Delay: 100 * time.Millisecond}, func(s *sim) {
		s.establish(setting{source: control.SourceEcho}, 1)
		s.fault(dropping(0.05), bothWays...)
		time.Sleep(time.Hour)
		s.mend()
		time.Sleep(time.Minute)
		st := s.a.link.Status()
		if want := s.line.Account(line.AtoB).FramesLost + s.line.Account(line.BtoA).FramesLost; st.RoundTrip.Lost != want {
			t.Errorf("%d echoes lost, but the line lost %d frames", st.RoundTrip.Lost, want)
		}
		if d := *st.RoundTrip.MinDelay; d < 0.2 || d > 0.205 || *st.RoundTrip.Jitter > 0.01 {
			t.Errorf("delay %v, jitter %v", d, *st.RoundTrip.Jitter)
		}
		if st.In.PacketsLost != nil || st.Out.OctetsLost != nil || st.In.LossRatio != nil {
			t.Error("echoes cannot tell which direction lost a frame")
		}
	})
}

func TestAnOutageShowsAsOverdueEchoes(t *testing.T) {
	simulate(t, standard, func(s *sim) {
		s.establish(setting{source: control.SourceEcho}, 1)
		s.fault(cut, line.AtoB)
		time.Sleep(2 * time.Minute)
		s.mend()
		swallowed := s.line.Account(line.AtoB).FramesLost
		if rt := s.a.link.Status().RoundTrip; rt.Lost != 0 || int64(rt.Overdue) != swallowed {
			t.Errorf("the line swallowed %d: %+v", swallowed, rt)
		}
		time.Sleep(time.Minute)
		if rt := s.a.link.Status().RoundTrip; rt.Lost != swallowed || rt.Overdue != 0 {
			t.Errorf("after it has mended: %+v", rt)
		}
	})
}

func TestReportsAloneFindACut(t *testing.T) {
	for name, directions := range directionSets {
		simulate(t, standard, func(s *sim) {
			s.a.cfg.Echo.Forbidden, s.b.cfg.Echo.Forbidden = true, true
			echoes := count(s.a, isEcho)
			s.establish(setting{source: control.SourceLQR, busy: true}, 1)
			s.fault(cut, directions...)
			if took := s.awaitQuality(bad, time.Minute); took > 30*time.Second || echoes.Load() > 0 {
				t.Errorf("a cut %s took %v and %d echoes", name, took, echoes.Load())
			}
		})
	}
}

// RFC 1333 §2.9: faster reports help only while outbound still works.
func TestReportsAreFasterWhileOnlyInboundIsBad(t *testing.T) {
	sent := map[line.Direction]int64{}
	for _, d := range bothWays {
		simulate(t, standard, func(s *sim) {
			s.b.cfg.Quality.Policy = fixedPolicy(lqm.Bad) // so that B does not hurry in doubt
			reports := count(s.a, isReport)
			s.connect()
			s.awaitQuality(good, time.Minute)
			s.fault(cut, d)
			time.Sleep(5 * time.Minute)
			sent[d] = during(5*time.Minute, reports)
		})
	}
	// With outbound cut, B is the end that hurries, and §2.7 has A answer it.
	if got := sent[line.BtoA]; got < 4*60 {
		t.Errorf("with inbound cut, A sent %d reports in 60 periods", got)
	}
	if got := sent[line.AtoB]; got < 60 {
		t.Errorf("with outbound cut, A sent %d reports in 60 periods", got)
	}
}

type fixedPolicy lqm.Quality

func (p fixedPolicy) Judge(lqm.Quality, lqm.Period) lqm.Quality { return lqm.Quality(p) }

// holdGood is for tests of a link in use. At 5% loss a rare alarm is to be
// expected, and a bad link rightly gives much of an idle line to probes.
func (s *sim) holdGood() {
	s.a.cfg.Quality.Policy, s.b.cfg.Quality.Policy = fixedPolicy(lqm.Good), fixedPolicy(lqm.Good)
}

func TestRecoveryProbesLeaveMuchOfAnIdleLineFree(t *testing.T) {
	simulate(t, line.Settings{Baud: 9600}, func(s *sim) {
		s.establish(setting{source: control.SourceLQR}, 1)
		s.fault(noise(5e-5), bothWays...)
		s.awaitQuality(bad, time.Hour)
		s.mend()
		before := s.line.Account(line.AtoB).BytesSent
		time.Sleep(100 * time.Second)
		if share := float64(s.line.Account(line.AtoB).BytesSent-before) / (100 * 960); share < 0.3 || share > 0.75 {
			t.Errorf("probes took %.0f%% of the line", 100*share)
		}
	})
}

var pingHost = netip.MustParseAddr("198.51.100.7")

// answerPings makes B's host answer each ICMP echo that reaches, after a delay.
func answerPings(s *sim, reaches func() bool, delay func() time.Duration) *atomic.Int64 {
	pings := new(atomic.Int64)
	s.a.cfg.Quality.Ping = pingHost
	s.b.onPacket = func(p []byte) {
		if len(p) != 28 || !bytes.Equal(p[16:20], pingHost.AsSlice()) || onesSum(p[:20]) != 0xffff || onesSum(p[20:]) != 0xffff {
			return
		}
		if pings.Add(1); reaches() {
			reply := pingReply(p)
			time.AfterFunc(delay(), func() { s.b.iface.Send(reply) })
		}
	}
	return pings
}

func pingReply(p []byte) []byte { return slices.Concat(p[:12], p[16:20], p[12:16], []byte{0}, p[21:]) }

func onesSum(p []byte) (sum int) {
	for i := 0; i < len(p); i += 2 {
		if sum += int(p[i])<<8 | int(p[i+1]); sum > 0xffff {
			sum -= 0xffff
		}
	}
	return sum
}

func TestPingJudgesTheWayBeyondThePeer(t *testing.T) {
	for _, percentLost := range []int64{100, 50} {
		simulate(t, standard, func(s *sim) {
			var loss atomic.Int64
			r := rand.New(rand.NewPCG(1, 1))
			pings := answerPings(s, func() bool { return r.Int64N(100) >= loss.Load() },
				func() time.Duration { return time.Duration(50+r.IntN(400)) * time.Millisecond }) // which reorders them
			s.a.cfg.Quality.Action = ActionSuspend
			s.establish(setting{source: control.SourceEcho}, 1)
			if got := during(5*time.Minute, pings); got != 60 || s.a.received() != 0 {
				t.Errorf("a good link sent %d pings in 60 periods, and passed on %d replies", got, s.a.received())
			}

			loss.Store(percentLost)
			took := s.awaitQuality(bad, 2*time.Minute)
			if f := s.lastChange().Period.Fault; f.Direction != "beyond" || percentLost == 100 && took > 25*time.Second {
				t.Errorf("after %v, the fault is %+v", took, f)
			}
			if got := during(time.Hour, pings); got > 4*720 {
				t.Errorf("a bad link sent %d pings in 720 periods", got)
			}
			loss.Store(0)
			s.awaitQuality(good, 3*time.Minute)
			s.wantVerdicts(s.a, good, bad, good)
			s.close()
			time.Sleep(time.Second)
		})
	}
}

func TestProbesDoNotCrowdASlowLossyLine(t *testing.T) {
	simulate(t, line.Settings{Baud: 9600}, func(s *sim) {
		s.holdGood()
		s.establish(setting{source: control.SourceLQR}, 1)
		s.fault(dropping(0.05), bothWays...)
		for range 60 {
			before := s.line.Account(line.AtoB).BytesSent
			time.Sleep(30 * time.Second)
			if share := float64(s.line.Account(line.AtoB).BytesSent-before) / (30 * 960); share > 0.6 {
				s.t.Fatalf("probes and reports took %.0f%% of the line", 100*share)
			}
		}
	})
}

func TestAStuckTransmitterIsADeadOutboundLine(t *testing.T) {
	eachSetting(t, func(t *testing.T, with setting) {
		simulate(t, standard, func(s *sim) {
			s.establish(with, 1)
			s.stuck.Store(true)
			if s.awaitQuality(bad, 5*defaultPeriod); s.lastChange().Period.Fault.Direction != "out" {
				s.t.Errorf("the change says %q", s.lastChange().Text)
			}
		})
	})
}

func TestRealTrafficSparesTheProbes(t *testing.T) {
	simulate(t, standard, func(s *sim) {
		isPadded := func(f Frame) bool { return isEcho(f) && len(f.Info) > 1000 }
		a, b := count(s.a, isPadded), count(s.b, isPadded)
		s.establish(setting{source: control.SourceLQR}, 1)
		s.load(s.a, 1.3, 1500)
		time.Sleep(2 * defaultPeriod)
		s.fault(func(s *line.Settings) { s.BitErrorRate = 3e-6 }, line.AtoB)
		if time.Sleep(20 * time.Minute); a.Load()+b.Load() > 20 {
			t.Errorf("A sent %d full-size probes and B %d, on a line full of such frames", a.Load(), b.Load())
		}
	})
}

func TestEachCallHasItsOwnVerdictAndRules(t *testing.T) {
	simulate(t, standard, func(s *sim) {
		s.establish(setting{source: control.SourceLQR}, 1)
		s.fault(cut, bothWays...)
		s.awaitQuality(bad, time.Minute)
		s.close()
		first := s.a.link
		s.a.cfg.Quality.Stay, s.a.cfg.Quality.Recover = lqm.Rule{K: 1, N: 2}, lqm.Rule{K: 1, N: 1}
		s.connect()
		s.awaitQuality(good, 3*time.Minute)
		if st := first.Status(); st.Quality != bad || st.Policy.N != 5 {
			t.Errorf("the call that ended bad is now %s, by %+v", st.Quality, st.Policy)
		}
		if st := s.a.link.Status(); st.Policy.N != 2 || st.Policy.RecoverN != 1 {
			t.Errorf("the second call is judged by %+v", st.Policy)
		}
	})
}

// setQuality applies A's configuration to its running link.
func (s *sim) setQuality() {
	s.t.Helper()
	if err := s.a.iface.SetQuality(s.a.cfg.Quality); err != nil {
		s.t.Fatal(err)
	}
}

func TestANewActionAppliesToALinkThatIsAlreadyBad(t *testing.T) {
	simulate(t, standard, func(s *sim) {
		s.establish(setting{source: control.SourceLQR}, 1)
		s.fault(dropping(0.5), bothWays...)
		s.awaitQuality(bad, time.Minute)
		s.a.cfg.Quality.Action = ActionHangup
		s.setQuality()
		s.await("end", time.Minute, s.a.hasEnded)
		if s.a.cause.Reason != ReasonQuality {
			t.Errorf("the cause is %v", s.a.cause)
		}
	})
}
