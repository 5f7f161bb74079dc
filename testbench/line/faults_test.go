package line_test

import (
	"bytes"
	"math"
	"math/bits"
	"testing"
	"testing/synctest"
	"time"

	"pppq/testbench/line"
)

func TestBitErrorsAreBernoulli(t *testing.T) {
	const octets = 1 << 20
	for _, p := range []float64{1e-4, 0.01, 0.5, 1} {
		got, account := carry(t, line.Config{AtoB: line.Settings{BitErrorRate: p}}, make([]byte, octets), 1000)
		var inverted, damaged, top int64
		for _, c := range got {
			inverted += int64(bits.OnesCount8(c))
			damaged += int64(min(c, 1))
			top += int64(c >> 7)
		}
		if inverted != account.BitErrors {
			t.Errorf("%d bits were inverted, and the account says %d", inverted, account.BitErrors)
		}
		binomial(t, "bits inverted", inverted, 8*octets, p)
		binomial(t, "top bits inverted", top, octets, p)
		binomial(t, "octets damaged", damaged, octets, 1-math.Pow(1-p, 8))
	}
}

func TestDroppedAndInsertedBytes(t *testing.T) {
	const octets = 1 << 20
	got, account := carry(t, line.Config{AtoB: line.Settings{DropByte: 0.02}}, noise(octets), 1000)
	binomial(t, "octets dropped", account.BytesDropped, octets, 0.02)
	if int64(len(got)) != octets-account.BytesDropped {
		t.Errorf("%d octets came, with %d dropped", len(got), account.BytesDropped)
	}
	got, account = carry(t, line.Config{AtoB: line.Settings{InsertByte: 0.02}}, make([]byte, octets), 1000)
	binomial(t, "octets inserted", account.BytesInserted, octets, 0.02)
	binomial(t, "octets inserted other than 0", int64(len(got)-bytes.Count(got, []byte{0})), octets, 0.02*255/256)
	if int64(len(got)) != octets+account.BytesInserted {
		t.Errorf("%d octets came, with %d inserted", len(got), account.BytesInserted)
	}
}

func TestDroppedFramesLeaveTheirNeighboursWhole(t *testing.T) {
	const frames = 20_000
	one := frame([]byte("some content"))
	for name, stream := range map[string][]byte{
		"own flags":    bytes.Repeat(one, frames),
		"shared flags": append([]byte{0x7e}, bytes.Repeat(one[1:], frames)...),
	} {
		got, a := carry(t, line.Config{AtoB: line.Settings{DropFrame: 0.3}}, stream, 7)
		binomial(t, name, a.FramesDropped, frames, 0.3)
		whole := int64(bytes.Count(got, one[1:]))
		if a.FramesLost != a.FramesDropped || a.FramesArrived != whole || whole+a.FramesLost != frames || a.OctetsLost != 15*a.FramesLost {
			t.Errorf("%s: %d frames came whole, and the account is %+v", name, whole, a)
		}
	}
}

// With every bit inverted in a bad spell, the output is a trace of the chain.
func TestBurstsFollowTheMarkovChain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const good, bad, octets = 300.0, 100.0, 4_000_000 // ms, and an octet to each
		burst := line.Burst{Good: good * ms, Bad: bad * ms, BitErrorRate: 1}
		config := line.Config{AtoB: line.Settings{Baud: octetPerMs, Burst: burst}, Grain: time.Hour}
		trace, _ := carry(t, config, make([]byte, octets), 5000)

		inBad := bytes.Count(trace, []byte{0xff})
		mixed := 1 - math.Exp(-1/good-1/bad) // of the two-state chain, over one step
		binomial(t, "bad spells begun", int64(bytes.Count(trace, []byte{0, 0xff})), octets-inBad, mixed*bad/(good+bad))
		binomial(t, "bad spells ended", int64(bytes.Count(trace, []byte{0xff, 0})), inBad, mixed*good/(good+bad))
		if share := float64(inBad) / octets; math.Abs(share-0.25) > 0.011 { // four standard deviations
			t.Errorf("bad for %.3f of the time, want 0.25", share)
		}
	})
}

func TestBurstsGoOnWhileTheLineIsIdle(t *testing.T) {
	for _, gap := range []time.Duration{100 * ms, 24 * time.Hour} {
		synctest.Test(t, func(t *testing.T) {
			const samples = 4000
			l := line.New(line.Config{AtoB: line.Settings{Burst: line.Burst{Good: 3 * ms, Bad: ms, BitErrorRate: 1}}})
			for range samples {
				time.Sleep(gap)
				write(t, l.A(), []byte{0})
			}
			binomial(t, "octets hit", l.Account(line.AtoB).BitErrors/8, samples, 0.25)
		})
	}
}

func TestSeedAloneFixesTheFaults(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := line.Settings{
			Baud: 115200, BitErrorRate: 1e-4, DropByte: 1e-3, InsertByte: 1e-3, DropFrame: 0.1,
			Burst: line.Burst{Good: 200 * ms, Bad: 20 * ms, BitErrorRate: 0.01},
		}
		cut := s
		cut.Cut = true
		config := line.Config{Seed: 7, AtoB: s, Changes: []line.Change{{At: 500 * ms, Settings: cut}, {At: 600 * ms, Settings: s}}}
		stream := bytes.Repeat(frame(noise(100)), 300)
		want, wantAccount := carry(t, config, stream, len(stream))

		for size, grain := range map[int]time.Duration{1: 0, 13: time.Hour, 104: time.Nanosecond, 4096: 7 * ms} {
			config.Grain = grain
			if got, account := carry(t, config, stream, size); !bytes.Equal(got, want) || account != wantAccount {
				t.Errorf("writes of %d, grain %v: account %+v, want %+v", size, grain, account, wantAccount)
			}
		}
		config.Seed++
		if got, _ := carry(t, config, stream, 100); bytes.Equal(got, want) {
			t.Error("another seed gave the same faults")
		}
	})
}

func TestDirectionsAreIndependent(t *testing.T) {
	s := line.Settings{BitErrorRate: 0.1}
	l := line.New(line.Config{AtoB: s, BtoA: s})
	atA, atB := make([]byte, 100), make([]byte, 100)
	write(t, l.A(), atA)
	write(t, l.B(), atB)
	_, _ = l.A().Read(atA)
	_, _ = l.B().Read(atB)
	if bytes.Equal(atA, atB) {
		t.Error("both directions met the same faults")
	}
}

func TestPathsThatAreNotTransparent(t *testing.T) {
	for _, c := range []struct {
		settings      line.Settings
		want          string
		bits, dropped int64
	}{
		{line.Settings{SevenBit: true}, "a\x7f\x11\x13\x12\x11", 2, 0},
		{line.Settings{Swallow: 0xa0000}, "a\xff\x12\x91", 0, 2},
	} {
		got, account := carry(t, line.Config{AtoB: c.settings}, []byte("a\xff\x11\x13\x12\x91"), 4)
		if string(got) != c.want || account.BitErrors != c.bits || account.BytesDropped != c.dropped {
			t.Errorf("%+v: got %q and %+v", c.settings, got, account)
		}
	}
}
