package line_test

import (
	"bytes"
	"io"
	"math/rand/v2"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"pppq/testbench/line"
)

// exchange has both ends write, B after a pause, and returns what each read and
// when the last octet came.
func exchange(t *testing.T, s line.Settings, fromA, fromB []byte, pause time.Duration) (l *line.Line, atA, atB []byte, last time.Duration) {
	l = line.New(line.Config{AtoB: s, BtoA: s})
	start := time.Now()
	var mu sync.Mutex
	var ends sync.WaitGroup
	listen := func(end *line.End, got *[]byte) {
		for p := make([]byte, 4096); ; {
			n, err := end.Read(p)
			if err != nil {
				return
			}
			mu.Lock()
			*got, last = append(*got, p[:n]...), time.Since(start)
			mu.Unlock()
		}
	}
	ends.Go(func() { listen(l.A(), &atA) })
	ends.Go(func() { listen(l.B(), &atB) })
	ends.Go(func() { write(t, l.A(), fromA) })
	time.Sleep(pause)
	write(t, l.B(), fromB)
	time.Sleep(time.Hour)
	l.Close()
	ends.Wait()
	return l, atA, atB, last
}

func about(t *testing.T, what string, got, want, margin float64) {
	t.Helper()
	if got < want-margin || got > want+margin {
		t.Errorf("%s = %v, want %v ± %v", what, got, want, margin)
	}
}

func TestRadioWithFlowControlRunsAtItsAirRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := noise(32000)
		_, atA, atB, last := exchange(t, line.Settings{Baud: 57600, AirBaud: 32000}, p, p, 0)
		if !bytes.Equal(atA, p) || !bytes.Equal(atB, p) {
			t.Error("octets were lost or changed")
		}
		about(t, "seconds", last.Seconds(), 10, 0.005)
	})
}

func TestRadioDropsWhatOverflows(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// The port takes 10 s, in which the air carries 32,000 octets. The buffer keeps 500 more.
		l, _, atB, _ := exchange(t, line.Settings{Baud: 57600, AirBaud: 32000, Buffer: 500, Overflow: true}, noise(57600), nil, 0)
		about(t, "octets carried", float64(len(atB)), 32500, 12)
		if got := l.Account(line.AtoB).BytesOverflowed; got != int64(57600-len(atB)) {
			t.Errorf("%d overflowed and %d arrived, of 57600", got, len(atB))
		}
	})
}

func TestHalfDuplexTakesTurns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := line.Settings{Baud: 57600, AirBaud: 32000, HalfDuplex: true, Turn: 5 * time.Millisecond}
		p := noise(100 * 128)
		_, _, _, last := exchange(t, s, p, nil, 0)
		about(t, "seconds one way", last.Seconds(), 100*0.040, 0.005)
		_, atA, atB, last := exchange(t, s, p, p, 0)
		if !bytes.Equal(atA, p) || !bytes.Equal(atB, p) {
			t.Error("octets were lost or changed")
		}
		about(t, "seconds both ways", last.Seconds(), 200*0.045, 0.02)
	})
}

func TestRadioLosesWholePackets(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const packets = 2000
		got, account := carry(t, line.Config{AtoB: line.Settings{AirBaud: 32000, Packet: 50, DropPacket: 0.1}}, noise(packets*50), 1000)
		binomial(t, "packets dropped", account.PacketsDropped, packets, 0.1)
		if want := (packets - int(account.PacketsDropped)) * 50; len(got) != want {
			t.Errorf("%d octets arrived, want %d", len(got), want)
		}
	})
}

func TestFramingErrorsLoseTheOctet(t *testing.T) {
	const octets, rate = 1_000_000, 1e-3
	got, account := carry(t, line.Config{AtoB: line.Settings{BitErrorRate: rate, FramingErrors: true}}, make([]byte, octets), 999)
	binomial(t, "bit errors", account.BitErrors, 10*octets, rate)
	binomial(t, "octets lost", int64(octets-len(got)), octets, 2*rate)
	binomial(t, "octets changed", int64(len(got)-bytes.Count(got, []byte{0})), octets, 8*rate)
	if account.BytesDropped != int64(octets-len(got)) {
		t.Errorf("the account has %d dropped, and %d are missing", account.BytesDropped, octets-len(got))
	}
}

func TestBus(t *testing.T) {
	const ms = time.Millisecond // one octet at 10,000 baud
	for _, c := range []struct {
		name     string
		settings line.Settings
		pause    time.Duration
		atA, atB string
	}{
		{"in turn", line.Settings{Bus: true}, 8 * ms, "WXYZ", "abcdefgh"},
		{"in the middle", line.Settings{Bus: true}, 2 * ms, "", "abgh"},
		{"across octets", line.Settings{Bus: true}, 6*ms + ms/2, "YZ", "abcdef"},
		{"too soon after", line.Settings{Bus: true, Turn: 2 * ms}, 8 * ms, "YZ", "abcdefgh"},
		{"echo", line.Settings{Echo: true}, 6 * ms, "abcdefYZ", "abcdefYZ"},
	} {
		synctest.Test(t, func(t *testing.T) {
			c.settings.Baud = 10000
			_, atA, atB, _ := exchange(t, c.settings, []byte("abcdefgh"), []byte("WXYZ"), c.pause)
			if string(atA) != c.atA || string(atB) != c.atB {
				t.Errorf("%s: A read %q and B %q, want %q and %q", c.name, atA, atB, c.atA, c.atB)
			}
		})
	}
}

// Whatever the line turns into, its account agrees with the frames that the far end can find.
func TestAccountOnASharedMedium(t *testing.T) {
	kinds := []line.Settings{
		{Baud: 38400},
		{Baud: 38400, Echo: true, Delay: 3 * time.Millisecond},
		{Baud: 57600, AirBaud: 9600, Buffer: 200, Overflow: true, HalfDuplex: true, Turn: 5 * time.Millisecond},
		{Baud: 57600, AirBaud: 19200, DropPacket: 0.1},
	}
	for seed := range uint64(20) {
		synctest.Test(t, func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 0))
			l := line.New(line.Config{Seed: seed})
			frames := [2][]byte{frame(bytes.Repeat([]byte("a"), 150)), frame(bytes.Repeat([]byte("b"), 40))}
			var read [2]bytes.Buffer
			var readers sync.WaitGroup
			readers.Go(func() { _, _ = io.Copy(&read[line.AtoB], l.B()) })
			readers.Go(func() { _, _ = io.Copy(&read[line.BtoA], l.A()) })
			for range 10 {
				s := kinds[random.IntN(len(kinds))]
				l.Set(line.AtoB, s)
				l.Set(line.BtoA, s)
				for range 10 {
					write(t, l.A(), frames[line.AtoB])
					time.Sleep(time.Duration(random.IntN(10)) * time.Millisecond)
					write(t, l.B(), frames[line.BtoA])
					time.Sleep(time.Duration(random.IntN(10)) * time.Millisecond)
				}
			}
			time.Sleep(time.Minute)
			l.Close()
			readers.Wait()
			for d, sent := range frames {
				var found int64
				for run := range bytes.SplitSeq(read[d].Bytes()[:bytes.LastIndexByte(read[d].Bytes(), 0x7e)], []byte{0x7e}) {
					if bytes.Equal(run, sent[1:len(sent)-1]) {
						found++
					}
				}
				if a := l.Account(line.Direction(d)); a.FramesArrived != found || a.FramesLost != 100-found {
					t.Errorf("seed %d, %v: found %d of 100, and the account is %+v", seed, line.Direction(d), found, a)
				}
			}
		})
	}
}
