package pppd

import (
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"pppq/pppd/control"
	"pppq/testbench/line"
)

// TestSoak runs one pair of Interfaces for 30 days, in eight calls. The line
// fades four times a day, and each call's counters wrap in a fade. Unless long,
// a day has 20 minutes and one fade.
func TestSoak(t *testing.T) {
	heavy(t)
	fadesADay := 1
	if long {
		fadesADay = 4
	}
	simulate(t, line.Settings{Baud: 115200, Delay: 20 * time.Millisecond}, func(s *sim) {
		r := rand.New(rand.NewPCG(1, 0))
		var alarms atomic.Int64
		s.a.cfg.Compression, s.b.cfg.Compression, s.a.cfg.Quality.Action = compressAll, compressAll, ActionSuspend
		s.a.cfg.OnRecord, s.b.cfg.OnRecord = func(r control.Record) {
			if r.Kind == control.KindQuality && r.Quality == bad {
				alarms.Add(1)
			}
		}, nil
		s.prepare = func(m *manager) {
			m.wire.Tx.Packets, m.wire.Rx.Packets = math.MaxUint32-100-r.Uint64N(500), math.MaxUint32-100-r.Uint64N(500)
			m.wire.Tx.Octets, m.wire.Rx.Octets = math.MaxUint32-3e3-r.Uint64N(1e4), math.MaxUint32-3e3-r.Uint64N(1e4)
			m.wire.Rx.Errors = math.MaxUint32 - r.Uint64N(20)
		}

		var heaps []uint64
		var fades, lost int64
		for _, days := range []int{1, 1, 2, 1, 20, 1, 3, 1} {
			s.config.Seed++
			s.connect()
			time.Sleep(time.Minute)
			for range days {
				for range fadesADay {
					next := time.Now().Add(day() / time.Duration(fadesADay))
					s.fade(r)
					time.Sleep(time.Until(next))
					lost, fades = s.wantExactLoss(), fades+1
				}
				heaps = append(heaps, liveHeap())
			}
			if st := s.a.link.Status(); lost == 0 || min(st.In.Packets, st.In.Octets, st.Out.Packets, st.Out.Octets) <= math.MaxUint32 {
				s.t.Errorf("a call lost %d packets, and its counters stand at %+v and %+v", lost, st.In, st.Out)
			}
			_ = s.line.Close() // carrier is lost
			s.close()
		}

		// A leak of one word a period would be 4 MB in 30 days.
		early, late := slices.Max(heaps[1:10]), slices.Max(heaps[10:])
		s.t.Logf("%d fades, %d alarms; the heap was at most %d KiB in the first third, and %d KiB after", fades, alarms.Load(), early>>10, late>>10)
		if alarms.Load() != fades || late > early+128<<10 {
			s.t.Error("each fade must raise one alarm, and the heap must not grow")
		}
	})
}

// fade spoils a busy line for some minutes, and mends it.
func (s *sim) fade(r *rand.Rand) {
	s.load(s.a, 0.2, 1500, 40, 576)
	s.load(s.b, 0.2, 52, 1500)
	noise := func(l *line.Settings) { l.BitErrorRate = 1e-4 }
	s.fault(pick(r, cut, dropping(0.4), noise), pick(r, bothWays, bothWays[:1], bothWays[1:])...)
	time.Sleep(3*time.Minute + time.Duration(r.Int64N(int64(2*time.Minute))))
	s.mend()
	s.unload()
}

// wantExactLoss compares both ends' totals for the call with the line's, and
// returns the packets lost.
func (s *sim) wantExactLoss() int64 {
	s.t.Helper()
	synctest.Wait()
	a, b := s.a.link.Status(), s.b.link.Status()
	ab, ba := s.line.Account(line.AtoB), s.line.Account(line.BtoA)
	for name, d := range map[string]struct {
		control.Direction
		truth line.Account
	}{"A out": {a.Out, ab}, "B in": {b.In, ab}, "B out": {b.Out, ba}, "A in": {a.In, ba}} {
		if got, want := (tally{*d.PacketsLost, *d.OctetsLost}), (tally{d.truth.FramesLost, d.truth.OctetsLost}); got != want {
			s.t.Fatalf("%v, %s: measured %+v lost, but the line lost %+v", time.Now().UTC(), name, got, want)
		}
	}
	if a.Quality != good || b.Quality != good {
		s.t.Fatalf("%v: after a fade A is %s and B is %s", time.Now().UTC(), a.Quality, b.Quality)
	}
	return ab.FramesLost + ba.FramesLost
}

func liveHeap() uint64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return m.HeapAlloc
}
