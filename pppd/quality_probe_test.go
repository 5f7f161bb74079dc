package pppd

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"pppq/hdlc"
	"pppq/lcp"
	"pppq/pppd/control"
	"pppq/testbench/line"
)

// probeLog is an end's own record of what it sends in order to measure.
type probeLog struct {
	mu sync.Mutex
	probeUse
	peerInLQRs uint32
}

// probeUse is in octets on the line, but for the largest echo.
type probeUse struct{ echoes, replies, reports, largest int }

const reportOctets = 57

func logProbes(e *simEnd) *probeLog {
	l := new(probeLog)
	e.cfg.OnFrame = func(f Frame) {
		l.mu.Lock()
		defer l.mu.Unlock()
		switch {
		case !f.Outbound && f.Protocol == hdlc.LQR:
			// A report that repeats PeerInLQRs must be answered (RFC 1333 §2.7).
			peerInLQRs := binary.BigEndian.Uint32(f.Info[16:])
			if peerInLQRs == l.peerInLQRs {
				l.reports -= reportOctets
			}
			l.peerInLQRs = peerInLQRs
		case !f.Outbound:
		case f.Protocol == hdlc.LQR:
			l.reports += f.Wire
		case isEcho(f):
			l.largest = max(l.largest, len(f.Info))
			l.echoes += f.Wire
		case f.Protocol == hdlc.LCP && f.Info[0] == byte(lcp.EchoReply):
			l.replies += f.Wire
		}
	}
	return l
}

// during returns the share of the line that probes took, leaving out the reports that
// RFC 1333 requires; the share of replies to the peer's; and the largest echo.
func (l *probeLog) during(s *sim, span time.Duration) (share, replies float64, largest int) {
	l.mu.Lock()
	l.probeUse = probeUse{}
	l.mu.Unlock()
	time.Sleep(span)
	l.mu.Lock()
	defer l.mu.Unlock()
	extraReports, capacity := max(0, l.reports-reportOctets*int(span/defaultPeriod+1)), span.Seconds()*float64(s.config.AtoB.Baud)/10
	return float64(l.echoes+extraReports) / capacity, float64(l.replies) / capacity, l.largest
}

// trickle sends an end one packet each gap.
func (s *sim) trickle(e *simEnd, gap time.Duration, packet func(n int) []byte) {
	quiet := s.quiet
	s.loads.Go(func() {
		for n := 0; ; n++ {
			e.iface.Send(packet(n))
			select {
			case <-quiet:
				return
			case <-time.After(gap):
			}
		}
	})
}

func randomPackets(size int) func(int) []byte {
	r := rand.New(rand.NewPCG(1, 1))
	return func(int) []byte { return ipPacket(r, size) }
}

func noise(rate float64) func(*line.Settings) {
	return func(s *line.Settings) { s.BitErrorRate = rate }
}

// runs is how many seeds a test of a median or a property takes.
func runs(quick, full int) uint64 {
	if long {
		return uint64(full)
	}
	return uint64(quick)
}

// probeResult is what probes took in one random case.
type probeResult struct {
	name                        string
	allowed, share, withReplies float64
	waiting                     bool // data was, all the time
	size, largest               int  // of the traffic, and of the probes
}

// probeCase runs a random load over a random faulty line, with either kind of peer.
func probeCase(t *testing.T, seed uint64) (c probeResult) {
	r := rand.New(rand.NewPCG(seed, 15))
	settings := line.Settings{
		Baud: pick(r, 1200, 9600, 19200, 115200, 921600), Buffer: pick(r, 0, 4096), Delay: pick[time.Duration](r, 0, 5, 300) * time.Millisecond,
	}
	simulate(t, settings, func(s *sim) {
		c.allowed = pick(r, 0.1, 0.1, 0.04)
		s.a.cfg.Quality.ProbeShare, s.b.cfg.Quality.ProbeShare = c.allowed, c.allowed
		s.a.cfg.Quality.Action = pick(r, ActionLog, ActionDemote)
		probes, with := logProbes(s.a), setting{source: pick(r, control.SourceLQR, control.SourceEcho)}
		s.establish(with, seed)

		c.size = pick(r, 84, 576, 1500)
		load := pick(r, 0.02, 0.3, 1.5)
		c.waiting, c.name = load > 1, fmt.Sprintf("%d baud, %v, packets of %d at %v", settings.Baud, with.source, c.size, load)
		gap := min(time.Duration(float64(c.size)/(load*float64(settings.Baud)/10)*float64(time.Second)), 25*time.Second)
		s.trickle(s.a, gap, randomPackets(c.size))
		if r.IntN(2) == 0 {
			s.trickle(s.b, gap, randomPackets(c.size))
		}
		s.fault(pick(r, dropping(0.02), dropping(0.1), dropping(0.4), noise(1e-5), noise(1e-4), cut), pick(r, bothWays, bothWays[:1], bothWays[1:])...)
		time.Sleep(3 * s.period())
		// The span holds several probes' worth of the budget.
		span := max(30*time.Second, 4_000_000*time.Second/time.Duration(settings.Baud))
		for range 2 {
			share, replies, largest := probes.during(s, span)
			c.withReplies = max(c.withReplies, share+replies)
			c.share, c.largest = max(c.share, share), max(c.largest, largest)
		}
	})
	return c
}

func TestProbesKeepToTheirBudget(t *testing.T) {
	heavy(t)
	for seed := range runs(25, 200) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			// Replies to the peer's probes are held to our share too, but two pacers can pass 2%.
			if c := probeCase(t, seed); c.withReplies > c.allowed || c.waiting && c.share > 0.02 || c.largest > c.size {
				t.Errorf("%+v", c)
			}
		})
	}
}

func TestProbeSizeIsALimit(t *testing.T) {
	simulate(t, standard, func(s *sim) {
		s.a.cfg.Quality.ProbeSize = 300
		probes := logProbes(s.a)
		s.establish(setting{source: control.SourceEcho}, 1)
		s.fault(dropping(0.05), bothWays...)
		if _, _, largest := probes.during(s, 10*time.Minute); largest != 300 {
			t.Errorf("the largest echo had %d octets", largest)
		}
	})
}

func TestStatusSaysWhatMeasuringCosts(t *testing.T) {
	simulate(t, standard, func(s *sim) {
		probes := logProbes(s.a)
		s.establish(setting{source: control.SourceEcho}, 1)
		s.trickle(s.a, time.Second, randomPackets(700))
		s.fault(noise(1e-4), line.AtoB)
		time.Sleep(5 * time.Minute)
		s.a.inspect(func(m *manager) {
			probes.mu.Lock()
			defer probes.mu.Unlock()
			got := m.status().Measuring
			if got.Octets != uint64(probes.echoes+probes.replies) || *got.ProbeSize != 700 || *got.Share <= 0 || *got.Share > 0.12 {
				t.Errorf("%d octets, of size %d, are %v of the line; %d were sent", got.Octets, *got.ProbeSize, *got.Share, probes.echoes)
			}
		})
	})
}

// largeLossDetection returns the sorted times to a bad verdict, without reports, when noise
// takes 46% of large outbound packets.
func largeLossDetection(t *testing.T, seeds uint64, packets func(int) []byte) (times []time.Duration) {
	for seed := range seeds {
		simulate(t, standard, func(s *sim) {
			s.establish(setting{source: control.SourceEcho}, seed)
			s.trickle(s.a, 400*time.Millisecond, packets)
			time.Sleep(time.Minute + time.Duration(seed)*time.Second)
			s.fault(noise(5.5e-5), line.AtoB)
			times = append(times, s.awaitQuality(bad, time.Hour))
		})
	}
	slices.Sort(times)
	return times
}

// repeatingTCP is a transfer in which every third segment is a repeat.
func repeatingTCP(n int) []byte {
	data := binary.BigEndian.AppendUint64(ipPacket(rand.New(rand.NewPCG(1, 1)), 1352), uint64(n))
	return tcpPacket(n-(n+1)/3, data)
}

func TestLargeFramesLostOutboundAreFoundWithoutReports(t *testing.T) {
	heavy(t)
	for name, packets := range map[string]func(int) []byte{"datagrams": randomPackets(1400), "TCP": repeatingTCP} {
		times := largeLossDetection(t, runs(21, 61), packets)
		median := times[len(times)/2]
		t.Logf("%s: median %v, worst %v", name, median, times[len(times)-1])
		if median > time.Minute {
			t.Errorf("%s: the median is %v", name, median)
		}
	}
}

func TestATransferWithoutRepeatsDrawsNoPaddedEchoes(t *testing.T) {
	simulate(t, standard, func(s *sim) {
		probes := logProbes(s.a)
		s.establish(setting{source: control.SourceEcho}, 1)
		s.trickle(s.a, 200*time.Millisecond, func(n int) []byte { return tcpPacket(n, make([]byte, 1400)) })
		if _, _, largest := probes.during(s, 10*time.Minute); largest != 8 {
			t.Errorf("an echo had %d octets", largest)
		}
	})
}

// recovery returns the sorted times that a mended line takes to be called good.
func recovery(t *testing.T, baud int, with setting, seeds uint64, fault func(*line.Settings)) (times []time.Duration) {
	for seed := range seeds {
		simulate(t, line.Settings{Baud: baud, Delay: 5 * time.Millisecond}, func(s *sim) {
			s.establish(with, seed)
			s.fault(fault, bothWays...)
			s.awaitQuality(bad, 2*time.Hour)
			time.Sleep(3*time.Minute + time.Duration(seed)*1700*time.Millisecond)
			s.mend()
			times = append(times, s.awaitQuality(good, time.Hour))
			s.wantVerdicts(s.a, good, bad, good)
		})
	}
	slices.Sort(times)
	return times
}

var recoveryFaults = map[string]func(*line.Settings){"a cut": cut, "30% loss": dropping(0.3), "noise": noise(5e-5)}

func TestAMendedLineRecoversSoon(t *testing.T) {
	heavy(t)
	eachSetting(t, func(t *testing.T, with setting) {
		for baud, limit := range map[int]time.Duration{115200: 45 * time.Second, 9600: 3 * time.Minute} {
			for name, fault := range recoveryFaults {
				times := recovery(t, baud, with, runs(3, 11), fault)
				worst := times[len(times)-1]
				t.Logf("%+v, %d baud, %s: median %v, worst %v", with, baud, name, times[len(times)/2], worst)
				if worst > limit {
					t.Errorf("%d baud, %s: recovery took %v", baud, name, worst)
				}
			}
		}
	})
}

// deflateLoss returns the share of JSON datagrams that is lost, at 40 a second.
func deflateLoss(t *testing.T, seed uint64, loss float64, delay time.Duration) (lost float64) {
	simulate(t, line.Settings{Baud: 115200, Delay: delay}, func(s *sim) {
		s.config.Seed, s.a.cfg.Compression, s.b.cfg.Compression = seed, compressAll, compressAll
		s.connect()
		time.Sleep(5 * time.Second)
		s.fault(dropping(loss), bothWays...)
		const count = 40 * 180
		for n := range count {
			s.a.iface.Send(fmt.Appendf([]byte{0x45, 19: 0}, `{"meter":"hill-%d","sequence":%d,"volts":230.%d,"state":"normal","unit":"kWh"}`, n%7, n, n%10))
			time.Sleep(time.Second / 40)
		}
		time.Sleep(2 * time.Second)
		lost = 1 - float64(s.b.received())/count
	})
	return lost
}

func TestDeflateAtMostDoublesLoss(t *testing.T) {
	heavy(t)
	for _, loss := range []float64{0.01, 0.03, 0.07} {
		for _, delay := range []time.Duration{5 * time.Millisecond, 300 * time.Millisecond} {
			for seed := range runs(1, 4) {
				got := deflateLoss(t, seed, loss, delay)
				t.Logf("%v at %v: %.2f%%", loss, delay, 100*got)
				if got > 2*loss {
					t.Errorf("the line lost %v%% with a delay of %v, and the user %.1f%%", 100*loss, delay, 100*got)
				}
			}
		}
	}
}

func TestTheSmallestProbeShareLeavesOnlyEachPeriodsEcho(t *testing.T) {
	simulate(t, standard, func(s *sim) {
		s.holdGood()
		s.a.cfg.Quality.ProbeShare = math.SmallestNonzeroFloat32
		echoes := count(s.a, isEcho)
		s.establish(setting{source: control.SourceEcho}, 1)
		s.trickle(s.a, 10*time.Second, randomPackets(40)) // too little to earn echoes for pacing
		s.fault(dropping(0.2), bothWays...)
		time.Sleep(time.Minute)
		const periods = 120
		if got := during(periods*defaultPeriod, echoes); got > periods*11/10 {
			t.Errorf("%d echoes were sent in %d periods", got, periods)
		}
	})
}

// A cut may come just as the first large echo leaves, and then looks like a crash.
func TestACutDoesNotLeaveProbesSmall(t *testing.T) {
	unlucky := 0
	for seed := range uint64(10) {
		simulate(t, standard, func(s *sim) {
			var repeating atomic.Bool
			probes := logProbes(s.a)
			s.establish(setting{source: control.SourceEcho}, seed)
			s.trickle(s.a, 200*time.Millisecond, func(n int) []byte {
				if repeating.Load() {
					return repeatingTCP(n)
				}
				return tcpPacket(n+1e6, make([]byte, 1360))
			})
			time.Sleep(time.Minute)
			s.fault(cut, bothWays...)
			repeating.Store(true)
			if _, _, largest := probes.during(s, 30*time.Second); largest < 1000 {
				return
			}
			unlucky++
			s.mend()
			if _, _, largest := probes.during(s, 5*time.Minute); largest < 1000 {
				t.Errorf("seed %d: the largest echo after the cut had %d octets", seed, largest)
			}
		})
	}
	if unlucky == 0 {
		t.Error("no large echo was sent into the cut")
	}
}
