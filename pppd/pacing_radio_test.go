package pppd

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sirupsen/logrus"
	"github.com/sirupsen/logrus/hooks/test"

	"pppq/testbench/line"
)

var (
	telemetryRadio = line.Settings{Baud: 57600, AirBaud: 32000, Buffer: 1024, Overflow: true, HalfDuplex: true, Turn: 5 * time.Millisecond}
	smallRadio     = line.Settings{Baud: 57600, AirBaud: 19200, Buffer: 256, Overflow: true}
)

// acknowledge has B answer each large packet with a small one, as TCP would.
func (s *sim) acknowledge() {
	ack := make([]byte, 52)
	ack[0] = 0x45
	s.b.onPacket = func([]byte) { s.b.iface.Send(ack) }
}

// carried is the share of the air that an end's packets of one size take, over a minute.
func (s *sim) carried(to *simEnd, size, airBaud int) float64 {
	before := to.received()
	time.Sleep(time.Minute)
	return float64((to.received()-before)*size) / 60 / (float64(airBaud) / 10)
}

func TestPacingFindsTheRateOfABufferThatDrops(t *testing.T) {
	with := func(s line.Settings, change func(*line.Settings)) line.Settings {
		change(&s)
		return s
	}
	for name, c := range map[string]struct {
		settings line.Settings
		mtu      int
		// share is the least of the air that data must have. On half duplex the
		// acknowledgements take the rest.
		share float64
	}{
		"half duplex":               {telemetryRadio, 1500, 0.88},
		"half duplex, small frames": {telemetryRadio, 296, 0.70},
		"small buffer":              {smallRadio, 296, 0.90},
		"slow air":                  {with(smallRadio, func(s *line.Settings) { s.AirBaud, s.Buffer = 2400, 512 }), 296, 0.85},
		"long way":                  {with(smallRadio, func(s *line.Settings) { s.Buffer, s.Delay = 1400, 200*time.Millisecond }), 1500, 0.92},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			simulate(t, c.settings, func(s *sim) {
				s.a.cfg.LCP.MRU, s.b.cfg.LCP.MRU, s.b.cfg.LCP.NoLQR = c.mtu, c.mtu, true
				s.acknowledge()
				s.connect()
				s.load(s.a, 1, c.mtu)
				time.Sleep(10 * time.Second)
				before := s.line.Account(line.AtoB)
				share := s.carried(s.b, c.mtu, c.settings.AirBaud)
				after := s.line.Account(line.AtoB)
				lost, sent := after.FramesLost-before.FramesLost, after.FramesSent-before.FramesSent
				if share < c.share || lost > sent/100 {
					s.t.Errorf("data had %.1f%% of the air, and %d of %d frames were lost", 100*share, lost, sent)
				}
			})
		})
	}
}

func TestPacingFollowsARadioThatSlowsDown(t *testing.T) {
	for _, settings := range []line.Settings{telemetryRadio, smallRadio} {
		simulate(t, settings, func(s *sim) {
			s.a.cfg.LCP.MRU, s.b.cfg.LCP.MRU = 256, 256
			s.a.cfg.Quality.MaxLoss, s.b.cfg.Quality.MaxLoss = 1, 1
			s.connect()
			s.load(s.a, 1, 256)
			for _, air := range []int{32000, 9600, 19200} {
				s.fault(func(l *line.Settings) { l.AirBaud = air }, bothWays...)
				time.Sleep(20 * time.Second)
				share := s.carried(s.b, 256, air)
				if share < 0.75 {
					s.t.Errorf("at %d baud on the air, data had %.1f%% of it", air, 100*share)
				}
			}
		})
	}
}

func TestPacingSharesHalfDuplex(t *testing.T) {
	simulate(t, telemetryRadio, func(s *sim) {
		s.a.cfg.LCP.MRU, s.b.cfg.LCP.MRU = 576, 576
		s.connect()
		s.load(s.a, 1, 576)
		time.Sleep(20 * time.Second)
		s.load(s.b, 1, 576)
		time.Sleep(20 * time.Second)
		out, in := s.carried(s.b, 576, telemetryRadio.AirBaud), s.carried(s.a, 576, telemetryRadio.AirBaud)
		// Turning takes a ninth of the air, and echoes and framing nearly as much.
		if min(out, in) < 0.3 || out+in < 0.65 {
			s.t.Errorf("the two ends had %.1f%% and %.1f%% of the air", 100*out, 100*in)
		}
	})
}

// Echoes that noise takes say nothing against the rate.
func TestPacingTellsNoiseFromOverflow(t *testing.T) {
	for _, drop := range []float64{0.05, 0.3} {
		t.Run(fmt.Sprint(drop), func(t *testing.T) {
			t.Parallel()
			simulate(t, deep, func(s *sim) {
				s.a.cfg.Quality.MaxLoss, s.b.cfg.Quality.MaxLoss = 1, 1
				s.connect()
				s.fault(dropping(drop), bothWays...)
				s.load(s.a, 1.5, 1500)
				time.Sleep(time.Minute)
				before := s.line.Account(line.AtoB).BytesSent
				time.Sleep(2 * time.Minute)
				share := float64(s.line.Account(line.AtoB).BytesSent-before) / 120 / 11520
				if share < 0.95 {
					s.t.Errorf("the line was busy %.1f%% of the time", 100*share)
				}
			})
		})
	}
}

// A busy host, or a USB adapter, answers each echo a little late.
func TestPacingRidesOutJitter(t *testing.T) {
	for _, baud := range []int{115200, 921600} {
		for _, jitter := range []time.Duration{16 * time.Millisecond, 80 * time.Millisecond} {
			t.Run(fmt.Sprint(baud, jitter), func(t *testing.T) {
				t.Parallel()
				simulate(t, line.Settings{Baud: baud, Buffer: 20000}, func(s *sim) {
					s.connect()
					time.Sleep(time.Second)
					s.load(s.a, 1.5, 1500)
					r, before := rand.New(rand.NewPCG(1, 1)), s.b.received()
					for range 1000 {
						s.fault(func(l *line.Settings) { l.Delay = time.Duration(r.Int64N(int64(jitter))) }, line.BtoA)
						time.Sleep(20 * time.Millisecond)
					}
					if share := float64(s.b.received()-before) * 1500 / 20 / float64(baud/10); share < 0.94 {
						s.t.Errorf("data had %.1f%% of the line", 100*share)
					}
				})
			})
		}
	}
}

func TestTheLogSaysWhenTheMTUCannotFitTheBuffer(t *testing.T) {
	for _, c := range []struct {
		settings line.Settings
		warns    bool
	}{{smallRadio, true}, {telemetryRadio, false}, {line.Settings{Baud: 57600, DropFrame: 0.2}, false}} {
		simulate(t, c.settings, func(s *sim) {
			log, entries := test.NewNullLogger()
			s.a.cfg.Log = log
			s.connect()
			s.load(s.a, 0.2, 1500)
			time.Sleep(2 * time.Minute)
			warned := slices.ContainsFunc(entries.AllEntries(), func(e *logrus.Entry) bool { return strings.Contains(e.Message, "overflow a buffer") })
			if warned != c.warns {
				s.t.Errorf("on %+v, warned: %v", c.settings, warned)
			}
		})
	}
}

// A full way back says nothing of the way out, which may be slower or faster.
func TestPacingOfAnUnevenLine(t *testing.T) {
	for _, c := range []struct{ out, in int }{{38400, 4800}, {9600, 96000}} {
		settings := line.Settings{Baud: c.out, Buffer: 20000}
		simulate(t, settings, func(s *sim) {
			s.portSpeed, s.config.BtoA.Baud = 115200, c.in
			s.likePppd()
			s.connect()
			s.load(s.a, 1.3, 1500)
			time.Sleep(30 * time.Second)
			s.load(s.b, 1.1*float64(c.in)/float64(c.out), 1500)
			time.Sleep(time.Minute)
			if got := s.measureLoad(settings); got.share < 0.9 || got.p95 > 4 {
				s.t.Errorf("%+v: %+v", c, got)
			}
		})
	}
}
