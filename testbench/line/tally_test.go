package line_test

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"pppq/testbench/line"
)

func TestWhatCountsAsAFrame(t *testing.T) {
	// The catalogued check value of this CRC, over "123456789", is 0x906e.
	const check = "123456789\x6e\x90"
	for _, c := range []struct {
		name, wire     string
		frames, octets int64
	}{
		{"plain", "~" + check + "~", 1, 12},
		{"escapes do not count", "~}\x1123456789}\x4e\x90~", 1, 12},
		{"one flag counts", "~~~" + check + "~" + check + "~~", 2, 24},
		{"bad FCS", "~023456789\x6e\x90~", 0, 0},
		{"aborted", "~" + check + "}~", 0, 0},
		{"not yet closed", "~" + check, 0, 0},
		{"three octets", string(frame([]byte{1})), 0, 0},
		{"four octets", string(frame([]byte{1, 2})), 1, 5},
		{"largest", string(frame(bytes.Repeat([]byte{0x7e}, 65539))), 1, 65542},
		{"after endless text", string(bytes.Repeat([]byte("x"), 1<<20)) + "~" + check + "~", 1, 12},
	} {
		_, a := carry(t, line.Config{}, []byte(c.wire), 5)
		want := line.Account{
			FramesSent: c.frames, OctetsSent: c.octets, FramesArrived: c.frames, OctetsArrived: c.octets,
			BytesSent: int64(len(c.wire)),
		}
		if a != want {
			t.Errorf("%s: account %+v, want %+v", c.name, a, want)
		}
	}
}

func TestFrameLossFollowsFromBitErrors(t *testing.T) {
	const frames, ber = 20_000, 1e-4
	one := frame(noise(200))
	got, a := carry(t, line.Config{AtoB: line.Settings{BitErrorRate: ber}}, bytes.Repeat(one, frames), 1000)
	binomial(t, "frames lost", a.FramesLost, frames, 1-math.Pow(1-ber, float64(8*len(one))))
	var whole int64
	for between := range bytes.SplitSeq(got, []byte{0x7e}) {
		if bytes.Equal(between, one[1:len(one)-1]) {
			whole++
		}
	}
	if a.FramesArrived != whole || a.FramesLost != frames-whole || a.OctetsLost != 203*a.FramesLost {
		t.Errorf("%d frames came whole, and the account is %+v", whole, a)
	}
}

func TestIgnoredControlCharacters(t *testing.T) {
	const frames = 20_000
	one := frame([]byte("only printable"))
	s := line.Settings{InsertByte: 0.02, Ignore: 0x000a0000} // XON and XOFF
	got, a := carry(t, line.Config{AtoB: s}, bytes.Repeat(one, frames), 1000)
	untouched := int64(bytes.Count(got, one))
	got = slices.DeleteFunc(got, func(c byte) bool { return c == 0x11 || c == 0x13 })
	if want := int64(bytes.Count(got, one)); a.FramesArrived != want || want == untouched {
		t.Errorf("%d frames arrived, want %d, of which %d untouched", a.FramesArrived, want, untouched)
	}

	s.InsertByte = 0
	if _, a := carry(t, line.Config{AtoB: s}, frame([]byte("XON \x11 as data")), 1000); a.FramesArrived != 1 {
		t.Error("a frame whose FCS holds with its control characters did not arrive")
	}
}

func TestTapAndAccountFollowAFrame(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var seen []string
		start := time.Now()
		s := line.Settings{Baud: octetPerMs, Delay: 100 * ms, Buffer: 100}
		cut := s
		cut.Cut = true
		l := line.New(line.Config{
			BtoA:    s,
			Changes: []line.Change{{At: 13 * ms, Direction: line.BtoA, Settings: cut}},
			Tap: func(f line.Frame) {
				seen = append(seen, fmt.Sprintf("%v %v %v %q %d %d", time.Since(start), f.Direction, f.Arrived, f.Data, f.Frames, f.Octets))
			},
		})
		write(t, l.B(), bytes.Repeat(frame([]byte("123456789")), 2))
		for _, step := range []struct {
			at   time.Duration
			want [3]int64
		}{{12 * ms, [3]int64{0, 0, 0}}, {112 * ms, [3]int64{2, 0, 0}}, {125 * ms, [3]int64{2, 1, 0}}, {126 * ms, [3]int64{2, 1, 1}}} {
			time.Sleep(step.at - time.Since(start))
			if a := l.Account(line.BtoA); [3]int64{a.FramesSent, a.FramesArrived, a.FramesLost} != step.want {
				t.Errorf("at %v the account is %+v, want sent, arrived and lost %v", step.at, a, step.want)
			}
		}
		want := []string{
			`13ms b-to-a false "123456789n\x90" 1 12`,
			`26ms b-to-a false "123456789n\x90" 2 24`,
			`113ms b-to-a true "123456789n\x90" 1 12`,
		}
		if !slices.Equal(seen, want) {
			t.Errorf("tap saw %q, want %q", seen, want)
		}
	})
}
