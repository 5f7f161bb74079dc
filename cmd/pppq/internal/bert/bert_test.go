package bert

import (
	"context"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"pppq/cmd/pppq/internal/simport"
	"pppq/testbench/line"
)

var patterns = sync.OnceValue(func() map[string]*Pattern {
	all := map[string]*Pattern{}
	for _, name := range []string{"511", "2047", "qrss"} {
		all[name], _ = NewPattern(name)
	}
	return all
})

func TestPatternsAreThoseOfO150(t *testing.T) {
	for _, c := range []struct {
		name               string
		stages, tap, zeros int
	}{{"511", 9, 5, 8}, {"2047", 11, 9, 10}, {"qrss", 20, 17, 14}} {
		// The recurrence, written out apart from the generator's register.
		period := 1<<c.stages - 1
		want := slices.Repeat([]byte{1}, c.stages)
		for n := c.stages; n < period+100; n++ {
			want = append(want, want[n-c.stages]^want[n-c.tap])
		}
		p, run, longest := patterns()[c.name], 0, 0
		for n := range 2 * period {
			bit, i := p.at(n/8)>>(n%8)&1, n%period
			forced := c.name == "qrss" && !slices.Contains(want[i+1:i+15], 1)
			if forced && bit != 1 || !forced && bit != want[i] {
				t.Fatalf("%s: bit %d is %d", c.name, n, bit)
			}
			run = (run + 1) * int(1-bit)
			longest = max(longest, run)
		}
		if longest != c.zeros {
			t.Errorf("%s: the longest run of zeros is %d, want %d", c.name, longest, c.zeros)
		}
	}
}

func TestUpperBoundIsThatOfTheChiSquaredTable(t *testing.T) {
	for count, want := range map[int64]float64{0: 5.991 / 2, 1: 9.488 / 2, 9: 31.410 / 2, 49: 124.342 / 2} {
		if got := upperBound(count); math.Abs(got-want) > 0.001 {
			t.Errorf("the bound for %d errors is %.4f, want %.4f", count, got, want)
		}
	}
}

const baud = 19200

func options(pattern string, d time.Duration) Options {
	return Options{Pattern: patterns()[pattern], Speed: baud, Wait: 10 * time.Second, Duration: d, Limit: 1e-4}
}

// loop tests through a plug, with the faults on the way back.
func loop(t *testing.T, seed uint64, o Options, faults line.Settings, changes ...line.Change) (r Result, truth line.Account) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		faults.Baud = baud
		l := line.New(line.Config{Seed: seed, AtoB: line.Settings{Baud: baud}, BtoA: faults, Changes: changes, Grain: tick})
		defer l.Close()
		go io.Copy(l.B(), l.B()) //nolint:errcheck // ends with the line
		port := simport.New(l.A(), baud, baud)
		defer port.Close()
		var err error
		if r, err = Run(t.Context(), port, o); err != nil {
			t.Fatal(err)
		}
		truth = l.Account(line.BtoA)
	})
	return r, truth
}

// clean ends the faults in time to spare the end mark, which is not compared.
func clean(at time.Duration) line.Change {
	return line.Change{At: at, Direction: line.BtoA, Settings: line.Settings{Baud: baud}}
}

func TestCountsExactlyTheErrorsInjected(t *testing.T) {
	for pattern := range patterns() {
		for i, faults := range []line.Settings{
			{}, {BitErrorRate: 1e-4}, {BitErrorRate: 1e-3, Delay: 400 * time.Millisecond}, {BitErrorRate: 1e-2},
			{Burst: line.Burst{Good: time.Second, Bad: 100 * time.Millisecond, BitErrorRate: 0.05}},
		} {
			for seed := range uint64(4) {
				r, truth := loop(t, seed, options(pattern, 10*time.Second), faults, clean(9*time.Second))
				if *r.BitErrors != truth.BitErrors || r.Bits != 8*r.BytesSent || *r.Slips+*r.SyncLosses != 0 {
					t.Errorf("line %d, seed %d: %d errors were injected, but\n%s", i, seed, truth.BitErrors, r.Text())
				}
				if i == 0 && r.Verdict != Pass || i > 1 && r.Verdict != Fail {
					t.Errorf("line %d, seed %d:\n%s", i, seed, r.Text())
				}
			}
		}
	}
}

func TestResynchronisesWithoutMiscounting(t *testing.T) {
	for name, p := range patterns() {
		random := rand.New(rand.NewPCG(1, 2))
		c := checker{pattern: p}
		var errors, slips, lost, extra int64
		place := random.IntN(p.period)
		for range 300 {
			wrong := 20 + random.IntN(60)
			for i := range 100 {
				octet := p.at(place)
				if place++; i == wrong {
					octet ^= 1 << random.IntN(8)
					errors++
				}
				c.take(octet, 0)
			}
			if n := 1 + random.IntN(3)*random.IntN(100); random.IntN(3) > 0 {
				place, lost = place+n, lost+int64(n)
			} else {
				c.take(byte(random.Uint32()), 0)
				extra++
			}
			slips++
		}
		for i := range 100 {
			c.take(p.at(place+i), 0)
		}
		c.finish(0)
		if got, want := fmt.Sprint(c.errors, c.slips, c.lost, c.extra), fmt.Sprint(errors, slips, lost, extra); got != want {
			t.Errorf("%s: errors, slips, lost and inserted are %s, want %s", name, got, want)
		}
	}
}

func TestLostBytesAreNotBitErrors(t *testing.T) {
	for pattern := range patterns() {
		for seed := range uint64(4) {
			r, truth := loop(t, seed, options(pattern, 20*time.Second), line.Settings{DropByte: 5e-4, BitErrorRate: 1e-4}, clean(19*time.Second))
			if *r.BitErrors != truth.BitErrors || *r.BytesLost != truth.BytesDropped || r.Verdict != Fail {
				t.Errorf("seed %d: %d bits were inverted and %d bytes dropped, but\n%s", seed, truth.BitErrors, truth.BytesDropped, r.Text())
			}
		}
	}
}

func TestErroredSeconds(t *testing.T) {
	during := func(from, to time.Duration, s line.Settings) []line.Change {
		s.Baud = baud
		return []line.Change{{At: from * time.Millisecond, Direction: line.BtoA, Settings: s}, clean(to * time.Millisecond)}
	}
	for name, c := range map[string]struct {
		changes         []line.Change
		errored, severe int
		losses          int64
	}{
		"a crackle":      {during(2400, 2500, line.Settings{BitErrorRate: 4e-3}), 1, 0, 0},
		"noise":          {during(2500, 4500, line.Settings{BitErrorRate: 1e-2}), 3, 3, 0},
		"garbage":        {during(2500, 4500, line.Settings{BitErrorRate: 0.5}), 3, 3, 1},
		"a cut":          {during(2500, 5500, line.Settings{Cut: true}), 4, 4, 0},
		"a cut for good": {during(6500, 99000, line.Settings{Cut: true}), 4, 4, 1},
	} {
		r, _ := loop(t, 1, options("qrss", 10*time.Second), line.Settings{}, c.changes...)
		if *r.ErroredSeconds != c.errored || *r.SeverelyErroredSeconds != c.severe || *r.SyncLosses != c.losses {
			t.Errorf("%s: want %d errored seconds, %d severely, and %d losses, but\n%s", name, c.errored, c.severe, c.losses, r.Text())
		}
	}
}

func TestVerdictsWithoutErrors(t *testing.T) {
	if r, _ := loop(t, 1, options("511", time.Second), line.Settings{}); r.Verdict != Inconclusive {
		t.Errorf("15,000 bits cannot prove 1e-4, but\n%s", r.Text())
	}
	if r, _ := loop(t, 1, options("511", TimeToProve(1e-4, baud)), line.Settings{}); r.Verdict != Pass {
		t.Errorf("the default time should do, but\n%s", r.Text())
	}
	for advice, faults := range map[string]line.Settings{"Nothing came": {Cut: true}, "not the pattern": {BitErrorRate: 0.5}} {
		r, _ := loop(t, 1, options("511", time.Second), faults)
		if r.Verdict != NoSync || r.BitErrors != nil || !strings.Contains(r.Advice, advice) {
			t.Errorf("want no sync and no figures, but\n%s", r.Text())
		}
	}
}

func TestTwoTestersEachCountTheirOwnDirection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := line.New(line.Config{
			Seed: 1, AtoB: line.Settings{Baud: baud}, BtoA: line.Settings{Baud: baud, BitErrorRate: 1e-3},
			Changes: []line.Change{clean(9 * time.Second)}, Grain: tick,
		})
		defer l.Close()
		a, b := simport.New(l.A(), baud, baud), simport.New(l.B(), baud, baud)
		defer a.Close()
		defer b.Close()
		second := make(chan Result)
		go func() {
			time.Sleep(3 * time.Second)
			r, _ := Run(t.Context(), b, options("2047", time.Hour)) // stops with the first
			second <- r
		}()
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second) // as by Ctrl-C
		defer cancel()
		atA, _ := Run(ctx, a, options("2047", time.Hour))
		if atB, want := <-second, l.Account(line.BtoA).BitErrors; *atA.BitErrors != want || atA.Verdict != Fail || atB.Verdict != Pass {
			t.Errorf("%d errors were injected towards A alone, but\n%s\n%s", want, atA.Text(), atB.Text())
		}
	})
}

// FuzzReceiver edits the pattern with any pairs of octets, and checks that the
// account still adds up.
func FuzzReceiver(f *testing.F) {
	f.Add([]byte("\xfc\x00\x01\x10\xfc\x00\x02\x55\xfc\x00\x03\xf0\xfc\x00"), false)
	f.Add([]byte("\xfc\x00\xfd\xff\xfd\x0f\xfd\x33\xfc\x00"), true)
	f.Fuzz(func(t *testing.T, edits []byte, marked bool) {
		o := options("511", time.Minute)
		run, now, place := &test{Options: o, checker: checker{pattern: o.Pattern}}, time.Unix(0, 0), 0
		for edit := range slices.Chunk(edits[:len(edits)&^1], 2) {
			var arrived []byte
			switch kind, n, value := edit[0]%4, int(edit[0]/4)+1, edit[1]; kind {
			case 0, 1: // the pattern, as it is or damaged
				for range n {
					arrived, place = append(arrived, o.Pattern.at(place)^value*kind), place+1
				}
			case 2:
				arrived = slices.Repeat([]byte{value}, n)
			default:
				place += int(value)
			}
			now = now.Add(100 * time.Millisecond)
			run.check(arrived, now)
		}
		if marked {
			run.check([]byte(endMark), now)
		}
		run.conclude(now)
		r := run.result(0)
		if r.Text() == "" || r.Brief() == "" || run.errors < 0 || run.errors > run.bits || run.bits/8+run.passed > run.received {
			t.Errorf("%d errors in %d bits, and %d of %d bytes skipped", run.errors, run.bits, run.passed, run.received)
		}
	})
}
