package report

import (
	"bytes"
	"context"
	"math"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"pppq/internal/history"
	"pppq/pppd"
	"pppq/testbench/line"
)

type noHost struct{}

func (noHost) Up(pppd.Network) error { return nil }
func (noHost) Down(pppd.Network)     {}
func (noHost) Deliver([]byte) error  { return nil }

// A minute is the line's own account of the frames that it lost then.
type minute struct {
	start   time.Time
	in, out int64
}

// runDaemon runs a link from one whole minute to another. The line drops frames
// early in each minute, so that reports have told of them by its end.
func runDaemon(t *testing.T, dir string, random *rand.Rand, boot time.Time) (minutes []minute) {
	clock := func() history.Reading { return history.Reading{Wall: time.Now().Round(0), Uptime: time.Since(boot)} }
	recorder, err := history.Open(history.Config{Dir: dir, Interface: "ppp0", Clock: clock})
	if err != nil {
		t.Fatal(err)
	}
	clean := line.Settings{Baud: 115200}
	cable := line.New(line.Config{Seed: random.Uint64(), AtoB: clean, BtoA: clean})
	ctx, stop := context.WithCancel(context.Background())
	var links sync.WaitGroup
	for i, end := range []*line.End{cable.A(), cable.B()} {
		cfg := pppd.DefaultConfig()
		cfg.IPCP.Local, cfg.IPCP.Remote = netip.AddrFrom4([4]byte{10, 0, 0, byte(1 + i)}), netip.AddrFrom4([4]byte{10, 0, 0, byte(2 - i)})
		if i == 0 {
			cfg.OnRecord = recorder.Record
		}
		link, err := pppd.NewLink(end, pppd.NewInterface(noHost{}), cfg)
		if err != nil {
			t.Fatal(err)
		}
		links.Go(func() { _ = link.Run(ctx) })
	}
	wait := func(d time.Duration) {
		for ; d > 0; d -= history.Tick {
			time.Sleep(history.Tick)
			recorder.Pulse()
			if _, err := recorder.Save(); err != nil {
				t.Error(err)
			}
		}
	}
	lost := func() (in, out int64) {
		return cable.Account(line.BtoA).FramesLost, cable.Account(line.AtoB).FramesLost
	}
	for range 1 + random.IntN(5) {
		start := time.Now()
		in, out := lost()
		wait(12 * time.Second)
		for _, d := range []line.Direction{line.AtoB, line.BtoA} {
			cable.Set(d, line.Settings{Baud: clean.Baud, DropFrame: random.Float64() / 2})
		}
		wait(20 * time.Second)
		cable.Set(line.AtoB, clean)
		cable.Set(line.BtoA, clean)
		wait(28 * time.Second)
		inAfter, outAfter := lost()
		minutes = append(minutes, minute{start, inAfter - in, outAfter - out})
	}
	if err := recorder.Close(); err != nil {
		t.Error(err)
	}
	stop()
	_ = cable.Close()
	links.Wait()
	return minutes
}

func TestTotalsAreTheLinesAccountOverAnySpan(t *testing.T) {
	if testing.Short() {
		t.Skip("a long simulation")
	}
	dir := t.TempDir()
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Until(epoch))
		random, boot, path := rand.New(rand.NewPCG(21, 1)), time.Now(), filepath.Join(dir, "ppp0"+history.Suffix)
		var minutes []minute
		// The restarts come ever closer, so that the end finds buckets of every width.
		for gap := 100 * 24 * 60; gap > 0; gap = gap * 2 / 5 {
			minutes = append(minutes, runDaemon(t, dir, random, boot)...)
			time.Sleep(time.Until(time.Now().Truncate(time.Minute).Add(time.Duration(1+random.IntN(gap)) * time.Minute)))
			// Zeros after the header make the file so large that the next write compacts it.
			data, _ := os.ReadFile(path)
			header := bytes.IndexByte(data, '\n') + 1
			if err := os.WriteFile(path, slices.Concat(data[:header], make([]byte, 400<<10), data[header:]), 0o644); err != nil {
				t.Fatal(err)
			}
		}
		minutes = append(minutes, runDaemon(t, dir, random, boot)...)
		data, _ := os.ReadFile(path)
		h, err := history.Parse(data)
		if err != nil || h.Buckets[0].End.Sub(h.Buckets[0].Start) < time.Minute {
			t.Fatalf("the oldest buckets were not merged, or: %v", err)
		}

		var allLost int64
		for range 300 {
			first, last := random.IntN(len(minutes)), random.IntN(len(minutes))
			e := Evidence{Since: minutes[min(first, last)].start, Until: minutes[max(first, last)].start.Add(time.Minute)}
			e.AddHistory("history", h, nil)
			r, err := e.Summarise(time.Now())
			if err != nil {
				t.Fatal(err)
			}
			l := r.Links[0]
			var want minute
			var running float64
			for _, m := range minutes {
				if middle := m.start.Add(30 * time.Second); middle.After(l.From) && middle.Before(l.To) {
					want.in, want.out, running = want.in+m.in, want.out+m.out, running+60
				}
			}
			recorded := l.To.Sub(l.From).Seconds() - l.Seconds[Unrecorded]
			if l.From.After(e.Since) || l.To.Before(e.Until) || l.In.Lost != want.in || l.Out.Lost != want.out || math.Abs(recorded-running) > 0.001 {
				t.Fatalf("asked for %v to %v, got %v to %v: lost %d in and %d out in %g s, where the line lost %d and %d in %g s",
					e.Since, e.Until, l.From, l.To, l.In.Lost, l.Out.Lost, recorded, want.in, want.out, running)
			}
			allLost += want.in + want.out
		}
		if allLost == 0 {
			t.Error("the line lost nothing")
		}
	})
}
