package pppd

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"pppq/internal/inet"
	"pppq/pppd/control"
	"pppq/pppd/internal/instant"
	"pppq/testbench/line"
)

var (
	standard = line.Settings{Baud: 115200, Delay: 5 * time.Millisecond}
	deep     = line.Settings{Baud: 115200, Delay: 5 * time.Millisecond, Buffer: 20000}
)

// day is how long the long simulations run.
func day() time.Duration {
	if long {
		return 24 * time.Hour
	}
	return 20 * time.Minute
}

// heavy skips a simulation under -short, as CI's run with the race detector is.
func heavy(t *testing.T) {
	t.Helper()
	if testing.Short() {
		t.Skip("a long simulation")
	}
}

// setting is one of the four ways in which every outcome must hold.
type setting struct {
	source control.Source
	busy   bool
}

func eachSetting(t *testing.T, f func(*testing.T, setting)) {
	t.Helper()
	for _, source := range []control.Source{control.SourceLQR, control.SourceEcho} {
		for load, busy := range map[string]bool{"idle": false, "busy": true} {
			t.Run(string(source)+"/"+load, func(t *testing.T) {
				t.Parallel()
				f(t, setting{source, busy})
			})
		}
	}
}

// establish brings the link to good quality, and a seeded way into a period.
// With the echo source B is like pppd: it only answers.
func (s *sim) establish(with setting, seed uint64) {
	s.t.Helper()
	s.config.Seed = seed
	if with.source == control.SourceEcho {
		s.b.cfg.LCP.NoLQR, s.b.cfg.Echo.Forbidden = true, true
	}
	s.connect()
	if with.busy {
		s.saturate()
	}
	s.awaitQuality(control.QualityGood, 30*time.Minute)
	if got := s.a.link.Status().Source; got != with.source {
		s.t.Fatalf("the source is %s, want %s", got, with.source)
	}
	time.Sleep(2*s.period() + time.Duration(rand.New(rand.NewPCG(seed, 2)).Int64N(int64(s.period()))))
}

func (s *sim) period() time.Duration {
	return time.Duration(*s.a.link.Status().Period * float64(time.Second))
}

// awaitQuality returns how long A took to reach a verdict.
func (s *sim) awaitQuality(want control.Quality, limit time.Duration) time.Duration {
	s.t.Helper()
	start := time.Now()
	s.await(string(want)+" quality", limit, func() bool { return s.a.quality() == want })
	return s.lastChange().Time.Sub(start)
}

func (s *sim) lastChange() control.Record {
	all := s.a.history(control.KindQuality)
	return all[len(all)-1]
}

// wantVerdicts checks every change of quality at an end so far.
func (s *sim) wantVerdicts(e *simEnd, want ...control.Quality) {
	s.t.Helper()
	var got []control.Quality
	for _, r := range e.history(control.KindQuality) {
		got = append(got, r.Quality)
	}
	if !slices.Equal(got, want) || e.hasEnded() {
		s.t.Errorf("want only %v, got:%s", want, changes(e))
	}
}

const good, bad = control.QualityGood, control.QualityBad

var directionSets = map[string][]line.Direction{"out": {line.AtoB}, "in": {line.BtoA}, "both": bothWays}

func TestACutIsBadWithinFivePeriods(t *testing.T) {
	heavy(t)
	eachSetting(t, func(t *testing.T, with setting) {
		for _, settings := range []line.Settings{standard, deep, {Baud: 9600}, {Baud: 115200, Delay: time.Second}} {
			for name, directions := range directionSets {
				for seed := range uint64(5) {
					simulate(t, settings, func(s *sim) {
						s.establish(with, seed)
						// Until a load has lasted this long, a missing answer may be in a hidden buffer.
						time.Sleep(1e6 * time.Second / time.Duration(settings.Baud))
						s.fault(cut, directions...)
						if took := s.awaitQuality(bad, 10*time.Minute); took > (5-3+3)*defaultPeriod {
							s.t.Errorf("%d baud, buffer %d, delay %v, seed %d: a cut %s took %v",
								settings.Baud, settings.Buffer, settings.Delay, seed, name, took)
						}
						want := map[string]string{"out": "out", "in": "in", "both": "in"}[name]
						if with.source == control.SourceEcho {
							want = "round-trip"
						}
						if f := s.lastChange().Period.Fault; f.Direction != want || f.Kind != "silence" {
							s.t.Errorf("a cut %s was called %s, %s", name, f.Direction, f.Kind)
						}
					})
				}
			}
		}
	})
}

// detection returns the sorted times that A takes to call a fault bad.
func detection(t *testing.T, with setting, runs int, configure func(*Config), fault func(*line.Settings), directions ...line.Direction) []time.Duration {
	t.Helper()
	times := make([]time.Duration, runs)
	for seed := range times {
		simulate(t, standard, func(s *sim) {
			configure(&s.a.cfg)
			configure(&s.b.cfg)
			s.establish(with, uint64(seed))
			s.fault(fault, directions...)
			times[seed] = s.awaitQuality(bad, 12*time.Hour)
		})
	}
	slices.Sort(times)
	return times
}

func TestThirtyPercentLossIsBadInAMedianOfSixPeriods(t *testing.T) {
	heavy(t)
	eachSetting(t, func(t *testing.T, with setting) {
		for name, directions := range directionSets {
			times := detection(t, with, 81, func(*Config) {}, dropping(0.3), directions...)
			median := times[len(times)/2]
			t.Logf("%s: median %v", name, median)
			if median > 6*defaultPeriod {
				t.Errorf("%s: the median is %v", name, median)
			}
		}
	})
}

func TestOnePeriodOfTotalLossRaisesNoAlarm(t *testing.T) {
	heavy(t)
	eachSetting(t, func(t *testing.T, with setting) {
		for _, settings := range []line.Settings{standard, deep} {
			for _, directions := range directionSets {
				for seed := range uint64(10) {
					simulate(t, settings, func(s *sim) {
						s.establish(with, seed)
						s.fault(cut, directions...)
						time.Sleep(defaultPeriod)
						s.mend()
						time.Sleep(time.Minute)
						s.wantVerdicts(s.a, good)
					})
				}
			}
		}
	})
}

func TestADayAtTwoPercentLossRaisesNoAlarm(t *testing.T) {
	heavy(t)
	eachSetting(t, func(t *testing.T, with setting) {
		simulate(t, standard, func(s *sim) {
			s.establish(with, 1)
			s.fault(dropping(0.02), bothWays...)
			time.Sleep(day())
			s.wantVerdicts(s.a, good)
		})
	})
}

func TestADayOnAFullHealthyLineRaisesNoAlarm(t *testing.T) {
	heavy(t)
	lines := map[string]line.Settings{
		"1200 hidden":   {Baud: 1200, Buffer: 20000},
		"1200 far":      {Baud: 1200, Delay: time.Second},
		"115200 hidden": deep,
		"115200 far":    {Baud: 115200, Delay: time.Second},
	}
	for name, settings := range lines {
		for _, source := range []control.Source{control.SourceLQR, control.SourceEcho} {
			t.Run(name+"/"+string(source), func(t *testing.T) {
				t.Parallel()
				simulate(t, settings, func(s *sim) {
					s.establish(setting{source: source}, 1)
					s.saturate()
					time.Sleep(max(day(), 2*time.Hour*1200/time.Duration(settings.Baud)))
					s.wantVerdicts(s.a, good)
				})
			})
		}
	}
}

// A burst fills the hidden buffers at once, and the port's speed may say
// nothing of the radio or the USB device behind it.
func TestBurstsOnAHealthyLineRaiseNoAlarm(t *testing.T) {
	heavy(t)
	for _, speeds := range [][2]int{{1200, 1200}, {9600, 9600}, {115200, 115200}, {9600, 115200}, {9600, 0}, {1000000, 9600}} {
		for _, source := range []control.Source{control.SourceLQR, control.SourceEcho} {
			t.Run(fmt.Sprint(speeds, source), func(t *testing.T) {
				t.Parallel()
				for seed := range uint64(4) {
					simulate(t, line.Settings{Baud: speeds[0], Buffer: 20000, Delay: time.Duration(seed%2) * time.Second}, func(s *sim) {
						s.portSpeed = speeds[1]
						s.establish(setting{source: source}, seed)
						r, drain := rand.New(rand.NewPCG(seed, 3)), 200000*time.Second/time.Duration(speeds[0])
						for range 12 {
							for _, e := range pick(r, []*simEnd{s.a}, []*simEnd{s.b}, []*simEnd{s.a, s.b}) {
								s.load(e, pick(r, 0.3, 1.1, 3, 100), pick(r, 1500, 300))
							}
							time.Sleep(pick(r, drain/10, drain, 3*drain))
							s.unload()
							time.Sleep(pick(r, 0, drain, 8*drain))
						}
						s.wantVerdicts(s.a, good)
					})
				}
			})
		}
	}
}

func TestABadLineTurnsBadOnceAndRecoversWhenMended(t *testing.T) {
	heavy(t)
	faults := map[string]func(*line.Settings){
		"loss":  dropping(0.3),
		"noise": func(s *line.Settings) { s.BitErrorRate = 3e-5 },
	}
	for name, fault := range faults {
		for _, action := range []Action{ActionLog, ActionDemote, ActionSuspend} {
			t.Run(name+"/"+string(action), func(t *testing.T) {
				t.Parallel()
				eachSetting(t, func(t *testing.T, with setting) {
					simulate(t, standard, func(s *sim) {
						s.a.cfg.Quality.Action = action
						s.establish(with, 1)
						s.fault(fault, bothWays...)
						s.awaitQuality(bad, 2*time.Hour)
						if action == ActionDemote {
							s.unload() // the traffic takes another route
						}
						span := day()
						if with.busy && (action != ActionLog || name != "loss") {
							span = min(span, 3*time.Hour) // a busy day takes half a minute to simulate
						}
						time.Sleep(span)
						s.wantVerdicts(s.a, good, bad)
						s.mend()
						s.awaitQuality(good, 3*time.Minute)
					})
				})
			})
		}
	}
}

func TestRecoveryTakesAtMostThreeMinutes(t *testing.T) {
	heavy(t)
	eachSetting(t, func(t *testing.T, with setting) {
		for seed := range uint64(12) {
			simulate(t, []line.Settings{standard, deep}[seed%2], func(s *sim) {
				s.establish(with, seed)
				s.fault([]func(*line.Settings){cut, dropping(0.3), dropping(0.3)}[seed%3], bothWays...)
				time.Sleep(4*time.Minute + time.Duration(seed)*7*time.Second)
				s.mend()
				s.awaitQuality(good, 3*time.Minute)
				s.wantVerdicts(s.a, good, bad, good)
			})
		}
	})
}

func TestNoiseInOneDirectionIsFoundAndMeasured(t *testing.T) {
	heavy(t)
	eachSetting(t, func(t *testing.T, with setting) {
		for _, d := range bothWays {
			simulate(t, standard, func(s *sim) {
				s.establish(with, 1)
				s.fault(func(s *line.Settings) { s.BitErrorRate = 3e-5 }, d)
				s.awaitQuality(bad, 4*time.Hour)
				text := s.lastChange().Text
				time.Sleep(20 * time.Minute)
				s.wantVerdicts(s.a, good, bad)

				st := s.a.link.Status()
				if with.source == control.SourceEcho && d == line.AtoB {
					if st.BitErrorRate != nil || st.Out.PacketsLost != nil || st.Out.Errors != nil {
						s.t.Error("echoes cannot know what happened outbound")
					}
					return
				}
				if !strings.Contains(text, "line damage") {
					s.t.Errorf("the change says %q", text)
				}
				// 3e-5 gives the most payload at an MTU of 460.
				if rate := *st.BitErrorRate; rate < 1.5e-5 || rate > 6e-5 || *st.BestMTU < 330 || *st.BestMTU > 650 {
					s.t.Errorf("%v: estimated a rate of %.2g and an MTU of %d", d, rate, *st.BestMTU)
				}
			})
		}
	})
}

// Lost frames of middle size must not be charged to the few full-size probes.
func TestMildLossOfSmallerPacketsRaisesNoAlarm(t *testing.T) {
	heavy(t)
	for seed := range uint64(5) {
		simulate(t, standard, func(s *sim) {
			s.establish(setting{source: control.SourceLQR}, seed)
			s.load(s.a, 0.7, 570)
			s.fault(dropping(0.04), bothWays...)
			time.Sleep(20 * time.Minute)
			s.wantVerdicts(s.a, good)
		})
	}
}

func TestOurOwnPeriodSetsTheTimeToAnAlarm(t *testing.T) {
	for _, theirs := range []time.Duration{30 * time.Second, time.Hour} {
		for _, directions := range directionSets {
			simulate(t, standard, func(s *sim) {
				s.a.cfg.LCP.LQRPeriod, s.a.cfg.Echo.Period, s.b.cfg.LCP.LQRPeriod = time.Second, time.Second, theirs
				s.establish(setting{source: control.SourceLQR}, 1)
				s.fault(cut, directions...)
				if took := s.awaitQuality(bad, 5*time.Hour); took > 5*time.Second {
					t.Errorf("with the peer asking for %v, a cut took %v", theirs, took)
				}
			})
		}
	}
}

func TestALinkThatIsDownIsNotGood(t *testing.T) {
	simulate(t, standard, func(s *sim) {
		s.establish(setting{source: control.SourceLQR}, 1)
		s.close()
		if st, down := s.a.link.Status(), s.a.history(control.KindDown); st.Quality == good || down[0].Quality == good || st.MIB.Quality == "good" {
			t.Errorf("the link is %s, and its last record says %s", st.Quality, down[0].Quality)
		}
	})
}

func TestAnUnusableHostIsBadUntilItIsMended(t *testing.T) {
	simulate(t, standard, func(s *sim) {
		s.establish(setting{source: control.SourceLQR}, 1)
		s.a.iface.SetUsable(false)
		s.awaitQuality(bad, 11*time.Second)
		if st := s.a.link.Status(); st.Fault.Direction != "host" || !strings.Contains(*st.FaultText, "interface") {
			t.Errorf("the fault is %+v: %s", st.Fault, *st.FaultText)
		}
		s.a.iface.SetUsable(true)
		s.awaitQuality(good, 45*time.Second)
	})
}

func TestALoopIsBadWithoutAMagicNumber(t *testing.T) {
	for _, noLQR := range []bool{false, true} {
		simulate(t, standard, func(s *sim) {
			s.b.cfg.LCP.NoMagic, s.b.cfg.LCP.NoLQR = true, noLQR
			var looped atomic.Bool
			var due time.Time
			s.meddle(false, func(m *meddler, c caught) {
				if looped.Load() {
					c.to = 1 - c.to
				}
				// Timers that are due together fire in any order, but a line keeps order.
				due = instant.Later(due, time.Now().Add(time.Millisecond)).Add(time.Microsecond)
				time.AfterFunc(time.Until(due), func() { m.deliver(c) })
			})
			s.awaitQuality(good, time.Minute)
			looped.Store(true)
			s.awaitQuality(bad, 25*time.Second)
			time.Sleep(5 * time.Minute)
			looped.Store(false)
			s.awaitQuality(good, time.Minute)
			s.wantVerdicts(s.a, good, bad, good)
		})
	}
}

func TestOverflowIsNotCalledNoise(t *testing.T) {
	radio := line.Settings{Baud: 57600, AirBaud: 19200, Buffer: 256, Overflow: true}
	for name, c := range map[string]struct {
		size, burst int
		unpaced     bool
	}{"a frame that cannot fit": {1460, 1, false}, "bursts that nothing paces": {256, 3, true}} {
		simulate(t, radio, func(s *sim) {
			s.a.cfg.Echo.Forbidden = c.unpaced
			s.connect()
			for range c.burst {
				s.trickle(s.a, 1137*time.Millisecond, func(n int) []byte {
					p := tcpPacket(n, bytes.Repeat([]byte("x"), c.size))
					inet.SealIPv4(p[:20])
					return p
				})
			}
			time.Sleep(3 * time.Minute)
			ends := []*simEnd{s.a, s.b}
			if c.unpaced {
				ends = ends[1:] // without echoes, the sender has no way to tell
			}
			for _, e := range ends {
				if st := e.link.Status(); st.Fault == nil || st.Fault.Kind != "overflow" || st.BitErrorRate != nil {
					t.Errorf("%s: the fault is %+v, with a bit error rate of %v:%s", name, st.Fault, st.BitErrorRate, changes(e))
				}
			}
		})
	}
}
