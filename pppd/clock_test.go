package pppd

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"
	"unsafe"

	"pppq/pppd/control"
)

// stepWall returns what time.Now would, had someone just set the clock: a new
// wall reading with the same monotonic one. Package time has no way to do that.
func stepWall(t *testing.T, now time.Time, step time.Duration) time.Time {
	t.Helper()
	stepped := now
	*(*int64)(unsafe.Pointer(&stepped)) += int64(step/time.Second) << 30
	if stepped.Sub(now) != 0 || stepped.Round(0).Sub(now.Round(0)) != step {
		t.Fatal("the layout of time.Time has changed")
	}
	return stepped
}

// verdictsUnder joins two managers by hand, on a line that fails for a while,
// and returns all that A records. Each 7 s the wall clock takes one of steps.
func verdictsUnder(t *testing.T, with features, steps ...time.Duration) (records []string) {
	start, a, b := time.Now(), newSimEnd("192.0.2.1", "192.0.2.2"), newSimEnd("192.0.2.2", "192.0.2.1")
	with.apply(&a.cfg, &b.cfg)
	a.cfg.OnRecord = func(r control.Record) {
		text := fmt.Sprintln(r.Time.Sub(start), r.Kind, r.Quality, r.Text)
		if p := r.Period; p != nil {
			text += fmt.Sprintln(p.Duration, p.Outcome, p.In.Packets, p.Out.Packets)
		}
		records = append(records, text)
	}
	a.cfg.LineRate, b.cfg.LineRate = 115200, 115200
	pair := joinByHand(start, a, b)

	const tick = 10 * time.Millisecond
	r := rand.New(rand.NewPCG(1, 1))
	for elapsed := time.Duration(0); elapsed < 6*time.Minute; elapsed += tick {
		if elapsed%(7*time.Second) == 0 {
			pair.now = stepWall(t, pair.now, steps[int(elapsed/(7*time.Second))%len(steps)])
		}
		for i, m := range pair.managers {
			if elapsed%(20*tick) == 0 {
				m.iface.queue.Push(pair.now, 0, textPacket(0))
			}
			if time.Minute < elapsed && elapsed < 2*time.Minute && r.IntN(2) == 0 {
				pair.wires[i] = nil
			}
			pair.step(tick/2, 1-i)
		}
	}
	return records
}

// A gateway boots in 1970, and learns the date while the link is up.
func TestAStepOfTheWallClockChangesNoVerdict(t *testing.T) {
	const decades = 50 * 365 * 24 * time.Hour
	for _, with := range []features{withKeepAlive | withRechallenge | 2<<authShift, withoutLQR | 2<<actionShift} {
		steady := verdictsUnder(t, with, 0)
		if all := strings.Join(steady, ""); !strings.Contains(all, "is bad") || !strings.Contains(all, "is good again") {
			t.Fatalf("the line did not fail and mend:\n%s", all)
		}
		stepped := verdictsUnder(t, with, -decades, time.Hour, decades, -time.Hour, time.Second)
		if !slices.Equal(stepped, steady) {
			t.Errorf("with a steady clock:\n%s\nwith steps:\n%s", steady, stepped)
		}
	}
}
