package pppd

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"pppq/pppd/control"
	"pppq/testbench/line"
)

var compressAll = CompressionConfig{VJSlots: 16, DeflateReceive: 15, DeflateSend: 15}

func textPacket(n int) []byte {
	return fmt.Appendf([]byte{0x45}, "%06d %s", n, bytes.Repeat([]byte("meter reading "), 40))
}

func TestDeflateRecoversAfterLoss(t *testing.T) {
	simulate(t, line.Settings{Baud: 115200, Delay: 100 * time.Millisecond}, func(s *sim) {
		s.a.cfg.Compression, s.b.cfg.Compression = compressAll, compressAll
		s.holdGood()
		s.b.onPacket = func(p []byte) {
			if !bytes.Equal(p[7:], textPacket(0)[7:]) {
				t.Errorf("received %q", p)
			}
		}
		s.connect()
		time.Sleep(time.Second)
		send := func(packets int) (arrived int, wire int64) {
			before, bytesBefore := s.b.received(), s.line.Account(line.AtoB).BytesSent
			for n := range packets {
				s.a.iface.Send(textPacket(n))
				time.Sleep(70 * time.Millisecond)
			}
			time.Sleep(time.Second)
			return s.b.received() - before, s.line.Account(line.AtoB).BytesSent - bytesBefore
		}
		wantClean := func() {
			if arrived, wire := send(1000); arrived != 1000 || wire > 1000*560/10 {
				t.Errorf("on a clean line %d of 1000 arrived, in %d bytes", arrived, wire)
			}
		}
		wantClean()
		// Each loss would cost three more packets, were compression not held off.
		s.fault(dropping(0.05), bothWays...)
		if arrived, _ := send(4000); arrived < 3700 {
			t.Errorf("at 5%% loss, %d of 4000 arrived", arrived)
		}
		s.mend()
		send(5000)
		wantClean()
	})
}

// Plain frames are long, so noise hits them more. That must not keep them plain.
func TestDeflateStaysOnThroughMildNoiseOnAFullLine(t *testing.T) {
	simulate(t, line.Settings{Baud: 115200}, func(s *sim) {
		s.a.cfg.Compression, s.b.cfg.Compression = compressAll, compressAll
		s.connect()
		time.Sleep(time.Second)
		s.fault(func(l *line.Settings) { l.BitErrorRate = 2e-5 }, line.AtoB)
		const seconds, plainRate = 120, 11520 / 567 // packets a second
		for n := range seconds * 500 {
			s.a.iface.Send(textPacket(n))
			time.Sleep(time.Second / 500)
		}
		if arrived := s.b.received(); arrived < 5*seconds*plainRate {
			t.Errorf("%d packets arrived, where %d would without compression", arrived, seconds*plainRate)
		}
	})
}

func TestCompressionIsOnlyUsedByAgreement(t *testing.T) {
	simulate(t, standard, func(s *sim) {
		s.a.cfg.Compression = compressAll
		s.connect()
		time.Sleep(time.Minute)
		before := s.line.Account(line.AtoB).BytesSent
		s.a.iface.Send(textPacket(1))
		time.Sleep(time.Second)
		if sent := s.line.Account(line.AtoB).BytesSent - before; s.b.received() != 1 || sent < 560 {
			t.Errorf("%d packets arrived, in %d bytes", s.b.received(), sent)
		}
	})
}

// tcpPacket is the nth segment of a transfer.
func tcpPacket(n int, data []byte) []byte {
	size, seq := 40+len(data), n*len(data)
	header := []byte{
		0x45, 0, byte(size >> 8), byte(size), byte(n >> 8), byte(n), 0x40, 0, 64, 6, 0, 0, 192, 0, 2, 1, 192, 0, 2, 2,
		0, 80, 4, 0, byte(seq >> 24), byte(seq >> 16), byte(seq >> 8), byte(seq), 0, 0, 0, 1, 0x50, 0x10, 39: 0,
	}
	return append(header, data...)
}

type countingHost struct{ packets int }

func (h *countingHost) Up(Network) error { return nil }
func (h *countingHost) Down(Network)     {}
func (h *countingHost) Deliver([]byte) error {
	h.packets++
	return nil
}

// The two managers are joined directly, so that nothing else can allocate.
func TestForwardingAllocatesNothing(t *testing.T) {
	random := ipPacket(rand.New(rand.NewPCG(1, 1)), 64*1460)
	for name, c := range map[string]struct {
		compression CompressionConfig
		data        []byte
		repair      RepairMode
	}{
		"plain":          {CompressionConfig{}, random, RepairAccept},
		"incompressible": {compressAll, random, RepairAccept},
		"compressible":   {compressAll, bytes.Repeat([]byte("meter reading "), len(random)), RepairAccept},
		"repaired":       {compressAll, random, RepairAsk},
	} {
		host, a, b := new(countingHost), newSimEnd("192.0.2.1", "192.0.2.2"), newSimEnd("192.0.2.2", "192.0.2.1")
		for _, e := range []*simEnd{a, b} {
			e.cfg.Compression, e.cfg.OnRecord, e.cfg.LineRate, e.iface = c.compression, nil, 100_000_000, NewInterface(host)
		}
		a.cfg.Repair = c.repair
		pair := joinByHand(time.Now(), a, b)
		step := func() { pair.step(time.Millisecond, 0, 1) }
		var packets [][]byte
		for n := range 3000 {
			packets = append(packets, tcpPacket(n, c.data[n%64*1460:][:1460]))
		}
		forward := func() {
			for _, p := range packets[:1000] {
				a.iface.Send(p)
				step()
			}
			packets = packets[1000:]
		}
		for range 20 {
			step()
		}
		forward()
		if allocations := testing.AllocsPerRun(1, forward); allocations > 5 || host.packets != 3000 {
			t.Errorf("%s: %v allocations for 1000 packets; %d of 3000 arrived", name, allocations, host.packets)
		}
	}
}

// IPV6CP can open first, and the kernel then sends a Router Solicitation at once.
func TestPacketsSentWhileCCPOpensKeepTheHistoriesInStep(t *testing.T) {
	for seed := range uint64(20) {
		simulate(t, line.Settings{Baud: 115200, Delay: 20 * time.Millisecond}, func(s *sim) {
			s.a.cfg.Compression, s.b.cfg.Compression = compressAll, compressAll
			// If A's request is refused, its Ack goes out a round trip before it opens.
			s.b.cfg.Compression.DeflateSend = []int{0, 15}[seed%2]
			s.connect()
			for n := range 100 {
				s.a.iface.Send(textPacket(n))
				time.Sleep(time.Duration(20+seed) * time.Millisecond)
			}
			if time.Sleep(5 * time.Second); s.b.received() != 100 {
				t.Errorf("seed %d: %d of 100 packets arrived", seed, s.b.received())
			}
		})
	}
}

// A plain packet that is lost leaves no gap that the peer can see.
func TestALossDuringTheHoldOffCostsNoLaterPacket(t *testing.T) {
	for seed := range uint64(20) {
		simulate(t, line.Settings{Baud: 115200}, func(s *sim) {
			s.config.Seed = seed
			s.a.cfg.Compression, s.b.cfg.Compression = compressAll, compressAll
			s.holdGood()
			s.connect()
			send := func(packets int) (arrived int) {
				before := s.b.received()
				for n := range packets {
					s.a.iface.Send(textPacket(n))
					time.Sleep(100 * time.Millisecond)
				}
				time.Sleep(time.Second)
				return s.b.received() - before
			}
			s.fault(dropping(0.2), line.AtoB)
			send(100)
			s.mend()
			send(20) // long enough for a Reset-Request to be repeated
			if arrived := send(600); arrived != 600 {
				t.Errorf("seed %d: %d of 600 arrived on a mended line", seed, arrived)
			}
		})
	}
}

func TestPacketsThatCannotBeExpandedAreCounted(t *testing.T) {
	simulate(t, line.Settings{Baud: 115200, Delay: 100 * time.Millisecond}, func(s *sim) {
		s.a.cfg.Compression, s.b.cfg.Compression = compressAll, compressAll
		s.connect()
		for n := range 50 {
			if time.Sleep(60 * time.Millisecond); n == 20 {
				s.fault(cut, line.AtoB)
			} else {
				s.mend()
			}
			s.a.iface.Send(textPacket(n))
		}
		time.Sleep(time.Second)
		// The line lost one, and the next four left before the Reset-Request came back.
		if drops := s.b.link.Status().DecompressionDrops; s.b.received() != 45 || *drops != 4 {
			t.Errorf("%d of 50 arrived, and %d were counted", s.b.received(), *drops)
		}
	})
}

// A policy sees what decompression drops, at both ends.
func TestWhatDecompressionDropsFailsAPeriodAtBothEnds(t *testing.T) {
	simulate(t, line.Settings{Baud: 115200, Delay: 500 * time.Millisecond}, func(s *sim) {
		s.a.cfg.Compression, s.b.cfg.Compression = compressAll, compressAll
		s.connect()
		s.trickle(s.a, 20*time.Millisecond, textPacket)
		time.Sleep(20 * time.Second)
		s.fault(cut, line.AtoB)
		time.Sleep(30 * time.Millisecond)
		s.mend()
		time.Sleep(15 * time.Second)
		for e, direction := range map[*simEnd]string{s.a: "out", s.b: "in"} {
			if !slices.ContainsFunc(e.history(control.KindPeriod), func(r control.Record) bool {
				return r.Period.Fault != nil && r.Period.Fault.Kind == "decompression" && r.Period.Fault.Direction == direction
			}) {
				t.Errorf("no period failed for decompression %s", direction)
			}
		}
	})
}
