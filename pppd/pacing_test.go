package pppd

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"pppq/testbench/line"
)

// underLoad is what A's outbound direction gave while data filled it.
type underLoad struct {
	share float64 // of the line, that A's data had
	p95   float64 // the delay of small packets beyond the line's own, in frame times
}

// measureLoad sends a small packet of another flow now and then, as ping would.
func (s *sim) measureLoad(settings line.Settings) underLoad {
	frameTime := 15000 * time.Second / time.Duration(settings.Baud)
	var delays []time.Duration
	var octets int
	s.b.mu.Lock()
	s.b.onPacket = func(p []byte) {
		if octets += len(p); len(p) == 28 {
			delays = append(delays, time.Duration(time.Now().UnixNano()-int64(binary.BigEndian.Uint64(p[20:])))-settings.Delay)
		}
	}
	s.b.mu.Unlock()

	start, r := time.Now(), rand.New(rand.NewPCG(1, 1))
	for range 100 {
		header := []byte{0x45, 0, 0, 28, 9: 1, 19: 0}
		s.a.iface.Send(binary.BigEndian.AppendUint64(header, uint64(time.Now().UnixNano())))
		time.Sleep(2*frameTime + time.Duration(r.Int64N(int64(frameTime))))
	}
	s.b.mu.Lock()
	defer s.b.mu.Unlock()
	s.b.onPacket = nil
	slices.Sort(delays)
	return underLoad{
		share: float64(octets) / time.Since(start).Seconds() / (float64(settings.Baud) / 10),
		p95:   float64(delays[len(delays)*95/100]) / float64(frameTime),
	}
}

func TestAFullLineStaysResponsive(t *testing.T) {
	for _, c := range []struct {
		baud, port int
		delay      time.Duration
		drop       float64
		frames     float64
	}{
		{115200, 115200, 0, 0, 2},
		{9600, 9600, 0, 0, 2},
		{921600, 921600, 0, 0, 4}, // 30 ms of slack is two frames here
		{115200, 0, 0, 0, 2},
		{9600, 115200, 0, 0, 2},
		{1200, 115200, 0, 0, 2},
		{460800, 9600, 2 * time.Millisecond, 0, 3},
		{115200, 115200, 300 * time.Millisecond, 0, 3},
		{115200, 9600, 300 * time.Millisecond, 0, 3},
		{115200, 115200, 0, 0.1, 3},
	} {
		t.Run(fmt.Sprintf("%+v", c), func(t *testing.T) {
			t.Parallel()
			settings := line.Settings{Baud: c.baud, Delay: c.delay, Buffer: 20000}
			simulate(t, settings, func(s *sim) {
				s.portSpeed, s.b.cfg.LCP.NoLQR = c.port, true
				s.connect()
				time.Sleep(time.Minute)
				s.fault(dropping(c.drop), line.BtoA) // answers only
				s.load(s.a, 1.5, 1500)
				// Loss calls for a check of full-size frames, which must be over.
				time.Sleep(max(10*time.Second+time.Duration(c.drop*500)*time.Second, 600000*time.Second/time.Duration(c.baud)))
				got := s.measureLoad(settings)
				s.t.Logf("%+v", got)
				if got.share < 0.95 && c.baud > 1200 || got.share < 0.9 || got.p95 > c.frames {
					s.t.Errorf("data had %.1f%% of the line, and small packets waited %.1f frames", 100*got.share, got.p95)
				}
				if rate := s.a.link.Status().Rate; rate == nil || *rate < c.baud*98/100 || *rate > c.baud*102/100 {
					s.t.Errorf("learnt a rate of %v", rate)
				}
			})
		})
	}
}

func TestPacingWhileThePeerSendsToo(t *testing.T) {
	for name, c := range map[string]struct {
		peerPaces bool
		port      int
	}{"our kind": {true, 115200}, "like pppd": {false, 115200}, "slow port": {false, 9600}, "fast port": {true, 921600}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			simulate(t, deep, func(s *sim) {
				s.portSpeed, s.b.cfg.Echo.Forbidden = c.port, !c.peerPaces
				s.connect()
				s.saturate()
				time.Sleep(2 * time.Minute)
				got := s.measureLoad(deep)
				s.t.Logf("%+v", got)
				if got.share < 0.92 || got.p95 > 4 {
					s.t.Errorf("data had %.1f%% of the line, and small packets waited %.1f frames", 100*got.share, got.p95)
				}
			})
		})
	}
}

func TestPacingFollowsAChangeOfRate(t *testing.T) {
	simulate(t, deep, func(s *sim) {
		s.connect()
		s.load(s.a, 3, 1500)
		for _, baud := range []int{115200, 19200, 230400} {
			settings := deep
			settings.Baud = baud
			s.line.Set(line.AtoB, settings)
			time.Sleep(time.Minute)
			if got := s.measureLoad(settings); got.share < 0.95 || got.p95 > 2.5 {
				t.Errorf("at %d baud: %+v", baud, got)
			}
		}
		s.wantVerdicts(s.a, good)
	})
}

func TestAGivenRateServesWithoutEchoes(t *testing.T) {
	simulate(t, deep, func(s *sim) {
		s.portSpeed, s.a.cfg.LineRate, s.a.cfg.Echo.Forbidden = 921600, 115200, true
		echoes := count(s.a, isEcho)
		s.connect()
		s.load(s.a, 1.5, 1500)
		time.Sleep(time.Minute)
		if got := s.measureLoad(deep); got.share < 0.97 || got.p95 > 1.5 || echoes.Load() > 0 {
			t.Errorf("got %+v with %d echoes", got, echoes.Load())
		}
	})
}

func TestAFastLineIsNotHeldToItsPortsSpeed(t *testing.T) {
	settings := line.Settings{Baud: 100_000_000, Delay: 500 * time.Microsecond, Buffer: 20000}
	simulate(t, settings, func(s *sim) {
		s.portSpeed = 9600
		s.connect()
		s.load(s.a, 1.2, 1500)
		time.Sleep(500 * time.Millisecond)
		before := s.b.received()
		time.Sleep(100 * time.Millisecond)
		if share := float64(s.b.received()-before) * 1500 / 1e6; share < 0.95 {
			t.Errorf("after half a second, data has %.0f%% of the line", 100*share)
		}
	})
}

// Traffic that does not fill the line says nothing against the line's rate.
func TestPacingSparesLightTraffic(t *testing.T) {
	for _, c := range []struct{ size, burst int }{{328, 1}, {60, 1}, {60, 20}, {150, 8}, {1280, 3}} {
		for _, noLQR := range []bool{false, true} {
			t.Run(fmt.Sprintf("%+v,nolqr=%v", c, noLQR), func(t *testing.T) {
				t.Parallel()
				simulate(t, deep, func(s *sim) {
					s.b.cfg.LCP.NoLQR = noLQR
					s.connect()
					burstTime := time.Duration(c.burst*(c.size+8)) * time.Second / 11520
					packet := ipPacket(rand.New(rand.NewPCG(1, 1)), c.size)
					for _, pause := range []time.Duration{7 * time.Second, time.Minute} {
						time.Sleep(pause)
						for i := range 200 {
							before := s.b.received()
							for range c.burst {
								s.a.iface.Send(packet)
							}
							time.Sleep(burstTime*3/2 + 20*time.Millisecond)
							if got := s.b.received() - before; got != c.burst {
								s.t.Fatalf("%d packets of burst %d came in time", got, i)
							}
							time.Sleep(2 * burstTime)
						}
					}
					if rate := s.a.link.Status().Rate; rate != nil {
						s.t.Errorf("learnt a rate of %d from a line that was never full", *rate)
					}
				})
			})
		}
	}
}

func TestPacingOfSmallPackets(t *testing.T) {
	for _, c := range []struct{ baud, port int }{{115200, 115200}, {9600, 115200}, {460800, 9600}} {
		t.Run(fmt.Sprintf("%+v", c), func(t *testing.T) {
			t.Parallel()
			settings := line.Settings{Baud: c.baud, Buffer: 20000}
			simulate(t, settings, func(s *sim) {
				s.portSpeed = c.port
				s.connect()
				time.Sleep(7 * time.Second)
				s.load(s.a, 1.5, 100)
				time.Sleep(max(10*time.Second, 600000*time.Second/time.Duration(c.baud)))
				// Framing takes 5% of packets so small.
				if got := s.measureLoad(settings); got.share < 0.9 || got.p95 > 2 {
					s.t.Errorf("data had %.1f%% of the line, and small packets waited %.1f frames", 100*got.share, got.p95)
				}
			})
		})
	}
}

// A busy host answers late now and then. That must not pass for a slow line.
func TestPacingRecoversFromLateAnswers(t *testing.T) {
	for _, size := range []int{100, 328, 1500} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			t.Parallel()
			simulate(t, deep, func(s *sim) {
				s.connect()
				time.Sleep(7 * time.Second)
				s.fault(func(l *line.Settings) { l.Delay = 700 * time.Millisecond }, line.BtoA)
				s.load(s.a, 0.5, size)
				time.Sleep(time.Second)
				s.mend()
				time.Sleep(5 * time.Second)
				drops := s.a.iface.queue.Drops()
				if got := s.measureLoad(deep); got.share < 0.49 || s.a.iface.queue.Drops() > drops {
					s.t.Errorf("data had %.1f%% of the line, and %d packets were dropped", 100*got.share, s.a.iface.queue.Drops()-drops)
				}
			})
		})
	}
}

// Frequent reports on a long line look like a steady inbound stream, but a slow one.
func TestThePeersReportsAreNotTakenForTheLinesRate(t *testing.T) {
	simulate(t, line.Settings{Baud: 38400, Delay: 2 * time.Second}, func(s *sim) {
		s.a.cfg.LCP.LQRPeriod, s.b.cfg.LCP.LQRPeriod = 200*time.Millisecond, 200*time.Millisecond
		s.connect()
		time.Sleep(2 * time.Minute)
		s.a.inspect(func(m *manager) {
			if rate := m.wire.Pacer.SendingRate(); rate < 0.9*3840 {
				t.Errorf("the pace is %.0f octets a second", rate)
			}
		})
	})
}

func TestALightInboundStreamDoesNotSlowAnUpload(t *testing.T) {
	for _, delay := range []time.Duration{300 * time.Millisecond, time.Second} {
		simulate(t, line.Settings{Baud: 115200, Delay: delay}, func(s *sim) {
			s.connect()
			s.trickle(s.b, 25*time.Millisecond, randomPackets(100)) // 37% of the line
			time.Sleep(time.Minute)
			s.load(s.a, 1.2, 1500)
			time.Sleep(20 * time.Second)
			before := s.line.Account(line.AtoB).BytesSent
			time.Sleep(time.Minute)
			if share := float64(s.line.Account(line.AtoB).BytesSent-before) / (60 * 11520); share < 0.95 {
				t.Errorf("at %v each way, the upload has %.0f%% of the line", delay, 100*share)
			}
		})
	}
}
