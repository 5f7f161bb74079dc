package line_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"pppq/testbench/line"
)

const ms = time.Millisecond

// At 10,000 baud an octet takes a millisecond.
const octetPerMs = 10_000

func elapsed(t *testing.T, what string, start time.Time, want time.Duration) {
	t.Helper()
	if got := time.Since(start); got != want {
		t.Errorf("%s after %v, want %v", what, got, want)
	}
}

func TestPacingDoesNotDrift(t *testing.T) {
	for _, baud := range []int{300, 9600, 115200, 921600} {
		for _, grain := range []time.Duration{0, time.Hour} {
			synctest.Test(t, func(t *testing.T) {
				start, sent := time.Now(), noise(3*baud)
				config := line.Config{AtoB: line.Settings{Baud: baud, Delay: 70 * ms}, Grain: grain}
				if got, _ := carry(t, config, sent, 333); !bytes.Equal(got, sent) {
					t.Error("a perfect line changed the data")
				}
				elapsed(t, fmt.Sprintf("at %d baud, done", baud), start, 30*time.Second+70*ms)
			})
		}
	}
}

func TestIdleTimeEarnsNoCredit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := line.New(line.Config{BtoA: line.Settings{Baud: octetPerMs}})
		time.Sleep(time.Minute)
		start := time.Now()
		write(t, l.B(), []byte("0123456789"))
		_, _ = io.ReadFull(l.A(), make([]byte, 10))
		elapsed(t, "read", start, 10*ms)
	})
}

func TestPiecesEndAtClosingFlagsAndAtTheGrain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := line.New(line.Config{AtoB: line.Settings{Baud: octetPerMs, Buffer: 100}, Grain: 8 * ms})
		start := time.Now()
		write(t, l.A(), []byte("~abc~~0123456789~xy~"))
		buf, octets := make([]byte, 100), 0
		for _, want := range []string{"~abc~", "~0123456", "789~", "xy~"} {
			n, _ := l.B().Read(buf)
			if string(buf[:n]) != want {
				t.Errorf("read %q, want %q", buf[:n], want)
			}
			octets += len(want)
			elapsed(t, want, start, time.Duration(octets)*ms)
		}
	})
}

func TestWriteWaitsForTheBuffer(t *testing.T) {
	for buffer, want := range map[int]time.Duration{0: 984 * ms, 300: 700 * ms, 1000: 0} {
		synctest.Test(t, func(t *testing.T) {
			l := line.New(line.Config{AtoB: line.Settings{Baud: octetPerMs, Buffer: buffer}, Grain: time.Hour})
			start := time.Now()
			write(t, l.A(), make([]byte, 1000))
			elapsed(t, fmt.Sprintf("with a buffer of %d, Write returned", buffer), start, want)
		})
	}
}

func TestUnreadEndHoldsUpTheSender(t *testing.T) {
	for _, s := range []line.Settings{{}, {Baud: 1e6}, {Delay: time.Second}} {
		synctest.Test(t, func(t *testing.T) {
			l := line.New(line.Config{AtoB: s})
			sent := noise(6 << 20)
			go func() {
				write(t, l.A(), sent)
				_ = l.A().Close()
			}()
			time.Sleep(time.Hour)
			if taken := l.Account(line.AtoB).BytesSent; taken > 5<<20 {
				t.Errorf("%+v: the line holds %d octets", s, taken)
			}
			if got, _ := io.ReadAll(l.B()); !bytes.Equal(got, sent) {
				t.Errorf("%+v: data changed while held up", s)
			}
		})
	}
}

func TestCloseWakesBothAndDeliversWhatWasTaken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := line.New(line.Config{AtoB: line.Settings{Baud: octetPerMs, Buffer: 50, Delay: time.Second}})
		start := time.Now()
		go func() {
			if n, err := l.A().Write(make([]byte, 1000)); n != 150 || !errors.Is(err, io.ErrClosedPipe) {
				t.Errorf("Write = %d, %v; want 150 and a closed pipe", n, err)
			}
			elapsed(t, "Write woke", start, 100*ms)
		}()
		go func() {
			if _, err := l.A().Read(make([]byte, 1)); !errors.Is(err, io.ErrClosedPipe) {
				t.Errorf("Read = %v, want a closed pipe", err)
			}
			elapsed(t, "Read woke", start, 100*ms)
		}()
		time.Sleep(100 * ms)
		_ = l.A().Close()
		if got, err := io.ReadAll(l.B()); len(got) != 150 || err != nil {
			t.Errorf("the other end read %d octets, %v; want 150", len(got), err)
		}
		elapsed(t, "EOF", start, 1150*ms)
		write(t, l.B(), noise(1<<20)) // nobody listens, and nothing is held up
	})
}

func TestClosedLineKeepsItsAccount(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := line.New(line.Config{AtoB: line.Settings{Delay: time.Second}})
		write(t, l.A(), frame([]byte("abandoned")))
		_ = l.Close()
		time.Sleep(time.Minute)
		l.Set(line.AtoB, line.Settings{})
		if a := l.Account(line.AtoB); a.FramesSent != 1 || a.FramesArrived != 0 || a.FramesLost != 0 {
			t.Errorf("account = %+v, want one frame neither arrived nor lost", a)
		}
	})
}

func TestChangesTakeEffectToTheOctet(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		got, account := carry(t, line.Config{
			AtoB:  line.Settings{Baud: octetPerMs},
			Grain: time.Hour,
			Changes: []line.Change{
				{At: 7 * ms, Settings: line.Settings{Baud: octetPerMs / 10}},
				{At: 3 * ms, Settings: line.Settings{Baud: octetPerMs, Cut: true}},
				{At: 1 * ms, Direction: line.BtoA, Settings: line.Settings{Cut: true}},
			},
		}, []byte("0123456789"), 10)
		if string(got) != "012789" || account.BytesCut != 4 {
			t.Errorf("got %q with %d cut, want 012789 with 4", got, account.BytesCut)
		}
		elapsed(t, "done", start, 37*ms)
	})
}

func TestSetSparesWhatIsInFlightAndKeepsOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := line.New(line.Config{AtoB: line.Settings{Baud: octetPerMs, Delay: time.Second}, Grain: time.Hour})
		write(t, l.A(), []byte("0123456789"))
		time.Sleep(4 * ms)
		l.Set(line.AtoB, line.Settings{Baud: octetPerMs, Cut: true})
		time.Sleep(2 * ms)
		l.Set(line.AtoB, line.Settings{})
		_ = l.A().Close()
		if got, _ := io.ReadAll(l.B()); string(got) != "01236789" {
			t.Errorf("got %q, want 01236789", got)
		}
	})
}

// BenchmarkFullFrames measures what a frame costs, apart from timers.
func BenchmarkFullFrames(b *testing.B) {
	l := line.New(line.Config{AtoB: line.Settings{BitErrorRate: 1e-6}})
	p, buf := frame(noise(1504)), make([]byte, 4096)
	b.SetBytes(int64(len(p)))
	b.ReportAllocs()
	for b.Loop() {
		_, _ = l.A().Write(p)
		_, _ = l.B().Read(buf)
	}
}
