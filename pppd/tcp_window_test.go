package pppd

import (
	"encoding/binary"
	"slices"
	"testing"
	"time"

	"pppq/testbench/line"
)

// bloated is a line whose ends hide six seconds of data.
var bloated = line.Settings{Baud: 115200, Buffer: 70_000}

// likePppd makes B a peer that sends whatever it has, as fast as its port takes it.
func (s *sim) likePppd() {
	s.b.cfg.Echo.Forbidden, s.b.cfg.LCP.NoLQR, s.b.cfg.NoIngressControl = true, true, true
	s.a.cfg.Compression.VJSlots, s.b.cfg.Compression.VJSlots = 16, 16
}

// watchTransfers returns the share of the line that some transfers have over a
// minute, and the 95th percentile of the delay of small packets from B to A.
func (s *sim) watchTransfers(transfers ...*transfer) (share float64, delay time.Duration) {
	var delays []time.Duration
	s.a.mu.Lock()
	earlier := s.a.onPacket
	s.a.onPacket = func(p []byte) {
		if len(p) == 28 {
			delays = append(delays, time.Duration(time.Now().UnixNano()-int64(binary.BigEndian.Uint64(p[20:]))))
		}
		earlier(p)
	}
	s.a.mu.Unlock()
	total := func() (sum int) {
		for _, c := range transfers {
			octets, _ := c.progress()
			sum += octets
		}
		return sum
	}
	before := total()
	for range 100 {
		s.b.iface.Send(binary.BigEndian.AppendUint64([]byte{0x45, 0, 0, 28, 9: 1, 19: 0}, uint64(time.Now().UnixNano())))
		time.Sleep(600 * time.Millisecond)
	}
	s.a.mu.Lock()
	defer s.a.mu.Unlock()
	s.a.onPacket = earlier
	slices.Sort(delays)
	return float64(total()-before) / 60 / (float64(s.config.AtoB.Baud) / 10), delays[len(delays)*95/100]
}

func TestIngressControlKeepsThePeersQueueShort(t *testing.T) {
	for name, c := range map[string]struct {
		baud, mss int
		beyond    []time.Duration // for each sender
		share     float64
		delay     time.Duration
	}{
		"next door":      {115200, 1460, []time.Duration{0}, 0.95, 600 * time.Millisecond},
		"far away":       {115200, 1460, []time.Duration{400 * time.Millisecond}, 0.93, 800 * time.Millisecond},
		"near and far":   {115200, 1460, []time.Duration{0, 50 * time.Millisecond, 300 * time.Millisecond}, 0.93, time.Second},
		"small segments": {115200, 256, []time.Duration{0}, 0.89, 600 * time.Millisecond},
		"fast":           {921600, 1460, []time.Duration{20 * time.Millisecond}, 0.95, 300 * time.Millisecond},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			settings := bloated
			settings.Baud = c.baud
			simulate(t, settings, func(s *sim) {
				s.likePppd()
				s.connect()
				time.Sleep(time.Second)
				var transfers []*transfer
				for i, beyond := range c.beyond {
					transfers = append(transfers, &transfer{from: s.b, to: s.a, port: uint16(1000 + i), mss: c.mss, beyond: beyond})
					transfers[i].start(s)
				}
				time.Sleep(10 * time.Second)
				share, delay := s.watchTransfers(transfers...)
				s.t.Logf("%.1f%%, %v", 100*share, delay)
				if share < c.share || delay > c.delay {
					s.t.Errorf("TCP had %.1f%% of the line, and small packets took %v", 100*share, delay)
				}
			})
		})
	}
}

func TestIngressControlLeavesAlone(t *testing.T) {
	for name, prepare := range map[string]func(*sim, *transfer){
		"when turned off":           func(s *sim, _ *transfer) { s.a.cfg.NoIngressControl = true },
		"a bottleneck elsewhere":    func(_ *sim, c *transfer) { c.perSegment = 160 * time.Millisecond },
		"a peer that paces":         func(s *sim, _ *transfer) { s.b.cfg.Echo.Forbidden = false },
		"a signed connection":       func(_ *sim, c *transfer) { c.extraOption = []byte{29, 4, 1, 1} },
		"an unseen handshake":       func(_ *sim, c *transfer) { c.noHandshake = true },
		"a queue that others cause": func(s *sim, c *transfer) { c.perSegment = time.Second; s.load(s.b, 0.95, 1500) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			simulate(t, bloated, func(s *sim) {
				c := &transfer{from: s.b, to: s.a, port: 1000, mss: 1460}
				s.likePppd()
				prepare(s, c)
				s.connect()
				time.Sleep(time.Second)
				c.start(s)
				time.Sleep(time.Minute)
				if octets, changed := c.progress(); changed > 0 || octets < 50_000 {
					s.t.Errorf("%d windows were changed, and %d octets came", changed, octets)
				}
			})
		})
	}
}

func TestIngressControlEndsWhenTheBottleneckMoves(t *testing.T) {
	simulate(t, bloated, func(s *sim) {
		s.likePppd()
		s.connect()
		c := &transfer{from: s.b, to: s.a, port: 1000, mss: 1460, perSegment: 20 * time.Millisecond, beyond: 100 * time.Millisecond}
		c.start(s)
		time.Sleep(30 * time.Second)
		s.fault(func(l *line.Settings) { l.Baud = 2_000_000 }, bothWays...)
		time.Sleep(10 * time.Second)
		before, slowed := c.progress()
		time.Sleep(10 * time.Second)
		if after, changed := c.progress(); slowed == 0 || changed > slowed || after-before < 495*1448 {
			s.t.Errorf("%d windows were changed, and then %d more while %d octets came", slowed, changed-slowed, after-before)
		}
	})
}

// Without VJ these segments could have only 244 octets in 301 of the line.
func TestBurstsLetVJApply(t *testing.T) {
	for name, c := range map[string]struct {
		beyond time.Duration
		share  float64
	}{"a local sender": {0, 0.90}, "a distant sender, which they must not starve": {300 * time.Millisecond, 0.78}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			simulate(t, bloated, func(s *sim) {
				s.likePppd()
				s.a.cfg.LCP.MRU, s.b.cfg.LCP.MRU = 296, 296
				s.connect()
				upload := &transfer{from: s.a, to: s.b, port: 1000, mss: 256, beyond: c.beyond}
				upload.start(s)
				time.Sleep(10 * time.Second)
				share, _ := s.watchTransfers(upload)
				if share < c.share {
					s.t.Errorf("TCP had %.1f%% of the line", 100*share)
				}
			})
		})
	}
}
