package pppd

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"pppq/hdlc"
	"pppq/pppd/control"
	"pppq/testbench/line"
)

type tally struct{ frames, octets int64 }

func (a tally) minus(b tally) tally { return tally{a.frames - b.frames, a.octets - b.octets} }

// ledger is the line's own account of one direction, at each report that came
// out of it. It reads the reports by the offsets of RFC 1333 §2.6.
type ledger struct {
	sent, lost  map[uint32]tally // by the report's PeerOutLQRs
	first, last uint32
	// The first and last reports of the other direction that these name.
	firstNamed, lastNamed uint32
}

type ledgers struct {
	mu sync.Mutex
	of [2]ledger
	// forged means that a damaged frame has passed the FCS, as one in 65,536 does.
	// Then not even the line knows what was lost.
	forged bool
	seen   map[uint32]bool // the CRC-32 of each frame sent
}

func (ls *ledgers) tap(f line.Frame) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	if sum := crc32.ChecksumIEEE(f.Data); !f.Arrived {
		ls.seen[sum] = true
	} else if !ls.seen[sum] {
		ls.forged = true
	}
	report, ok := bytes.CutPrefix(bytes.TrimPrefix(f.Data, []byte{0xff, 0x03}), []byte{0xc0, 0x25})
	if !ok || len(report) != 48+2 {
		return
	}
	l, be := &ls.of[f.Direction], binary.BigEndian
	lastOutLQRs, peerInLQRs, peerOutLQRs := be.Uint32(report[4:]), be.Uint32(report[16:]), be.Uint32(report[36:])
	if l.sent == nil {
		l.sent, l.lost = map[uint32]tally{}, map[uint32]tally{}
	}
	if !f.Arrived {
		l.sent[peerOutLQRs] = tally{f.Frames, f.Octets}
		return
	}
	l.lost[peerOutLQRs] = l.sent[peerOutLQRs].minus(tally{f.Frames, f.Octets})
	if l.last = peerOutLQRs; l.first == 0 {
		l.first = peerOutLQRs
	}
	if peerInLQRs != 0 {
		if l.lastNamed = lastOutLQRs; l.firstNamed == 0 {
			l.firstNamed = lastOutLQRs
		}
	}
}

func (l *ledger) check(t *testing.T, name string, got control.Direction, from, to uint32) {
	t.Helper()
	if got.PacketsLost == nil {
		t.Fatalf("%s: no figures, though reports %d to %d arrived", name, from, to)
	}
	lost, sent := l.lost[to].minus(l.lost[from]), l.sent[to].minus(l.sent[from])
	if g := (tally{*got.PacketsLost, *got.OctetsLost}); g != lost {
		t.Errorf("%s: measured %+v lost, but the line lost %+v", name, g, lost)
	}
	if g := (tally{*got.PacketsSent, *got.OctetsSent}); g != sent {
		t.Errorf("%s: measured %+v sent, but the line took %+v", name, g, sent)
	}
	var reportsLost int64
	for n := from; n < to; n++ {
		if _, arrived := l.lost[n]; !arrived {
			reportsLost++
		}
	}
	if *got.ReportsLost != reportsLost {
		t.Errorf("%s: measured %d reports lost, but the line lost %d", name, *got.ReportsLost, reportsLost)
	}
}

func pick[T any](r *rand.Rand, from ...T) T { return from[r.IntN(len(from))] }

func randomFaults(r *rand.Rand) func(*line.Settings) {
	return func(s *line.Settings) {
		s.DropFrame = pick(r, 0, 0, 0.02, 0.3)
		s.BitErrorRate = pick(r, 0, 0, 1e-5, 2e-4)
		s.DropByte, s.InsertByte = pick(r, 0, 0, 3e-4), pick(r, 0, 0, 3e-4)
		s.Burst = pick(r, line.Burst{}, line.Burst{Good: 3 * time.Second, Bad: 200 * time.Millisecond, BitErrorRate: 0.02})
		s.Cut = r.IntN(12) == 0
	}
}

func TestMeasuredLossEqualsTheLinesAccount(t *testing.T) {
	heavy(t)
	var lossy, forged atomic.Int64
	t.Run("seeds", func(t *testing.T) {
		for seed := range uint64(500) {
			t.Run(fmt.Sprint(seed), func(t *testing.T) {
				t.Parallel()
				lost, ok := measureRandomLine(t, seed)
				for other := seed + 1000; !ok && forged.Add(1) < 20; other += 1000 {
					lost, ok = measureRandomLine(t, other)
				}
				if lost > 0 {
					lossy.Add(1)
				}
			})
		}
	})
	t.Logf("%d lines were replaced, as they forged a frame", forged.Load())
	if lossy.Load() < 450 || forged.Load() >= 20 {
		t.Errorf("only %d of the lines lost anything", lossy.Load())
	}
}

// measureRandomLine checks nothing, and returns false, if the line forged a frame.
func measureRandomLine(t *testing.T, seed uint64) (lost int64, ok bool) {
	r := rand.New(rand.NewPCG(seed, 0))
	accm := pick[hdlc.ACCM](r, 0, 0, 0x000a0000, hdlc.DefaultACCM)
	settings := line.Settings{
		Baud: pick(r, 1200, 9600, 38400, 115200, 921600), Buffer: pick(r, 0, 4096, 20000), Ignore: uint32(accm),
		Delay: pick(r, 0, time.Millisecond, 300*time.Millisecond, time.Second),
	}
	frameTime := 15000 * time.Second / time.Duration(settings.Baud)
	simulate(t, settings, func(s *sim) {
		truth := ledgers{seen: map[uint32]bool{}}
		s.config.Seed, s.config.Tap = seed, truth.tap
		for _, e := range []*simEnd{s.a, s.b} {
			if seed%2 == 1 {
				e.cfg.Compression = compressAll
			}
			c := &e.cfg.LCP
			c.ACCM, c.NoPFC, c.NoACFC = accm, r.IntN(4) == 0, r.IntN(4) == 0
			c.LQRPeriod = pick[time.Duration](r, 0, 2, 3, 10, 25) * max(frameTime, 100*time.Millisecond)
		}
		if seed%5 == 4 { // each fragment is then a frame
			s.a.cfg.Repair = RepairAsk
		}
		s.prepare = func(m *manager) { // every counter is about to wrap
			m.wire.Tx.Packets, m.wire.Tx.Octets = math.MaxUint32-r.Uint64N(100), math.MaxUint32-r.Uint64N(50000)
			m.wire.Rx.Packets, m.wire.Rx.Octets = math.MaxUint32-r.Uint64N(100), math.MaxUint32-r.Uint64N(50000)
			m.wire.Rx.Errors = math.MaxUint32 - r.Uint64N(3)
		}
		s.connect()
		s.load(s.a, pick(r, 0.1, 0.6, 1.5), 1500, 40, 576)
		s.load(s.b, pick(r, 0.1, 0.6, 1.5), 52, 1500)
		for range 3 {
			s.fault(randomFaults(r), bothWays...)
			time.Sleep(max(40*frameTime, 2*time.Second))
		}
		// Compare while the line is still at fault, unless that leaves nothing to compare.
		if a, b := s.a.link.Status(), s.b.link.Status(); a.Out.PacketsLost == nil || b.Out.PacketsLost == nil {
			s.mend()
			time.Sleep(max(100*frameTime, 15*time.Second))
		}
		s.fault(cut, bothWays...) // and let what is in flight land
		time.Sleep(settings.Delay + frameTime)
		synctest.Wait()

		a, b := s.a.link.Status(), s.b.link.Status()
		truth.mu.Lock()
		defer truth.mu.Unlock()
		if ok = !truth.forged; !ok {
			return
		}
		ab, ba := &truth.of[line.AtoB], &truth.of[line.BtoA]
		ab.check(s.t, "B's inbound", b.In, ab.first, ab.last)
		ba.check(s.t, "A's inbound", a.In, ba.first, ba.last)
		ab.check(s.t, "A's outbound", a.Out, ba.firstNamed, ba.lastNamed)
		ba.check(s.t, "B's outbound", b.Out, ab.firstNamed, ab.lastNamed)
		lost = *a.In.PacketsLost + *b.In.PacketsLost
	})
	return lost, ok
}

func TestOutboundLossCountsFromTheFirstReport(t *testing.T) {
	simulate(t, line.Settings{Baud: 115200, Delay: 20 * time.Millisecond}, func(s *sim) {
		s.b.cfg.LCP.LQRPeriod = time.Second // A's reports come faster than B names them
		s.connect()
		s.fault(dropping(0.5), line.AtoB)
		s.load(s.a, 0.5, 200)
		time.Sleep(900 * time.Millisecond)
		s.mend()
		time.Sleep(time.Minute)

		out, truth := s.a.link.Status().Out, s.line.Account(line.AtoB)
		if truth.FramesLost == 0 || *out.PacketsLost != truth.FramesLost || *out.OctetsLost != truth.OctetsLost {
			t.Errorf("measured %d packets and %d octets lost; the line says %+v", *out.PacketsLost, *out.OctetsLost, truth)
		}
	})
}

func TestPerfectLineUnderFullLoad(t *testing.T) {
	const frameTime = 1520 * time.Second / 960
	simulate(t, line.Settings{Baud: 9600}, func(s *sim) {
		var last time.Time
		var longest time.Duration
		s.config.Tap = func(f line.Frame) {
			if f.Direction == line.AtoB && f.Arrived && bytes.HasPrefix(f.Data, []byte{0xc0, 0x25}) {
				if !last.IsZero() {
					longest = max(longest, time.Since(last))
				}
				last = time.Now()
			}
		}
		s.connect()
		s.saturate()
		time.Sleep(time.Hour)
		synctest.Wait()

		for _, st := range []control.Status{s.a.link.Status(), s.b.link.Status()} {
			if *st.In.PacketsLost != 0 || *st.In.OctetsLost != 0 || *st.Out.PacketsLost != 0 || *st.Out.OctetsLost != 0 {
				t.Errorf("lost %d packets in and %d out", *st.In.PacketsLost, *st.Out.PacketsLost)
			}
			if st.QueueDrops == 0 {
				t.Error("the queue was never full")
			}
			if share := float64(st.In.WireOctets) / (3600 * 960); share < 0.99 {
				t.Errorf("the line was only %.1f%% full", 100*share)
			}
		}
		// The full queue takes 100 s. A report waits only for the frame being sent.
		_ = s.line.Close()
		if longest < defaultPeriod || longest > defaultPeriod+frameTime+100*time.Millisecond {
			t.Errorf("the longest gap between reports was %v", longest)
		}
	})
}
