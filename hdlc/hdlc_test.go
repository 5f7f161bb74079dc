package hdlc

import (
	"bytes"
	"encoding/hex"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// decodeAll feeds a stream to a Decoder in reads of the given size.
func decodeAll(d *Decoder, stream []byte, size int) (frames []Frame) {
	for p := range slices.Chunk(stream, size) {
		for f, rest, ok := d.Next(p); ok; f, rest, ok = d.Next(rest) {
			f.Info, f.Data = bytes.Clone(f.Info), bytes.Clone(f.Data)
			frames = append(frames, f)
		}
	}
	return frames
}

// slowFrame is RFC 1662 written out a bit at a time, with the default ACCM.
func slowFrame(content []byte) []byte {
	sum := uint16(0xffff)
	for _, b := range content {
		sum ^= uint16(b)
		for range 8 {
			if carry := sum&1 == 1; carry {
				sum = sum>>1 ^ 0x8408
			} else {
				sum >>= 1
			}
		}
	}
	frame := []byte{0x7e}
	for _, b := range append(bytes.Clone(content), ^byte(sum), ^byte(sum>>8)) {
		if b < 0x20 || b == 0x7d || b == 0x7e {
			frame, b = append(frame, 0x7d), b^0x20
		}
		frame = append(frame, b)
	}
	return append(frame, 0x7e)
}

func TestFreeBSDFrames(t *testing.T) {
	const dir = "../lqm/testdata/lqr-bsd/loss/"
	table, err := os.ReadFile(dir + "frames.tsv")
	if err != nil {
		t.Fatal(err)
	}
	stream, err := os.ReadFile(dir + "a-to-b.sent.bin")
	if err != nil {
		t.Fatal(err)
	}
	for _, size := range []int{1, 7, len(stream)} {
		frames, encoder := decodeAll(NewDecoder(0), stream, size), NewEncoder(Framing{ACFC: true, PFC: true})
		var again []byte
		for row := range strings.Lines(string(table)) {
			if col := strings.Fields(row); col[1] == "a-to-b" {
				f := frames[0]
				if f.Kind != Good || strconv.Itoa(f.Octets) != col[5] || hex.EncodeToString(f.Data) != col[6] {
					t.Fatalf("got %+v, want %s", f, row)
				}
				frames, again = frames[1:], encoder.Append(again, f.Protocol, f.Info)
			}
		}
		if !bytes.Equal(again, stream) {
			t.Error("encoding the frames again gives other bytes than FreeBSD sent")
		}
	}
}

func TestEncoderAgreesWithTheSlowWay(t *testing.T) {
	r, e := rand.New(rand.NewPCG(1, 1)), NewEncoder(Framing{ACCM: DefaultACCM})
	for n := range 200 {
		info := randomInfo(r, n)
		if got, want := e.Append(nil, IPv4, info), slowFrame(append([]byte{0xff, 3, 0, 0x21}, info...)); !bytes.Equal(got, want) {
			t.Fatalf("got % x\nwant % x", got, want)
		}
	}
}

// randomInfo is rich in the octets that matter.
func randomInfo(r *rand.Rand, n int) []byte {
	info := make([]byte, n)
	for i := range info {
		if info[i] = byte(r.Uint32()); r.IntN(10) == 0 {
			info[i] = []byte{0x7e, 0x7d, 0x5e, 0x5d, 0x11, 0x91, 0}[r.IntN(7)]
		}
	}
	return info
}

func TestRoundTripInReadsOfAnySize(t *testing.T) {
	for seed := range uint64(200) {
		r := rand.New(rand.NewPCG(seed, 1))
		framing := Framing{ACCM: []ACCM{0, 0xa0000, ACCM(r.Uint32())}[seed%3], ACFC: r.IntN(2) == 0, PFC: r.IntN(2) == 0}
		if seed%5 == 0 {
			framing.Escape = []byte{0x91, 0x5e}
		}
		e, d := NewEncoder(framing), NewDecoder(0)
		d.ACCM = framing.ACCM
		var stream []byte
		var sent [][]byte
		for range 10 {
			sent = append(sent, randomInfo(r, 1+r.IntN(1500)))
			stream = e.Append(stream, IPv4, sent[len(sent)-1])
		}
		if slices.ContainsFunc(stream, func(c byte) bool { return framing.ACCM.has(c) || c == 0x91 && seed%5 == 0 }) {
			t.Fatalf("seed %d: a character that must be escaped is on the line", seed)
		}
		wire, frames := 0, decodeAll(d, stream, 1+r.IntN(4000))
		for i, f := range frames {
			if wire += f.Wire; f.Protocol != IPv4 || !bytes.Equal(f.Info, sent[i]) || f.Octets != e.Octets(IPv4, len(sent[i])) {
				t.Fatalf("seed %d: frame %d is %v", seed, i, f.Kind)
			}
		}
		if len(frames) != len(sent) || wire != len(stream) {
			t.Fatalf("seed %d: %d frames and %d of %d bytes", seed, len(frames), wire, len(stream))
		}
	}
}

func TestNegotiationIsAlwaysSentInFull(t *testing.T) {
	e := NewEncoder(Framing{ACFC: true, PFC: true})
	if got := e.Append(nil, LCP, []byte{5, 1, 0, 4}); !bytes.Equal(got, slowFrame([]byte{0xff, 3, 0xc0, 0x21, 5, 1, 0, 4})) {
		t.Errorf("Terminate-Request is % x", got)
	}
	if got := e.Append(nil, LCP, []byte{9, 1, 0, 4}); !bytes.HasPrefix(got, []byte{0x7e, 0xff, 3, 0xc0, 0x21, 9, 1, 0, 4}) {
		t.Errorf("Echo-Request is % x", got)
	}
}

func TestKinds(t *testing.T) {
	good := slowFrame([]byte{0xff, 3, 0, 0x21, 0x45, 0x11})
	ip := func(n int) []byte { return slowFrame(append([]byte{0x21}, bytes.Repeat([]byte{0x7e}, n)...)) }
	for name, c := range map[string]struct {
		stream []byte
		want   []Kind
	}{
		"time fill":            {[]byte("~~\x11~"), nil},
		"shared flag":          {slices.Concat(good, good[1:]), []Kind{Good, Good}},
		"inserted XON":         {slices.Insert(slices.Clone(good), 3, 0x11), []Kind{Good}},
		"raw control bytes":    {NewEncoder(Framing{}).Append(nil, IPv4, []byte{0, 0x11}), []Kind{Good}},
		"flipped bit":          {bytes.Replace(good, []byte{0x45}, []byte{0x44}, 1), []Kind{BadFCS}},
		"wrong control":        {slowFrame([]byte{0xff, 5, 0, 0x21}), []Kind{BadHeader}},
		"no protocol":          {slowFrame([]byte{0xff, 3}), []Kind{BadHeader}},
		"runt":                 {[]byte("~\xff\xff\xff~"), []Kind{Runt}},
		"abort":                {slices.Concat(good[:7], []byte{0x7d}, good), []Kind{Aborted, Good}},
		"full and all escaped": {ip(1500), []Kind{Good}},
		"one too long":         {ip(1501), []Kind{TooLong}},
		"endless":              {slices.Concat(ip(100000), good), []Kind{TooLong, Good}},
		"text":                 {slices.Concat([]byte("\r\nCONNECT\r\n"), good), []Kind{Text, Good}},
		"much text":            {slices.Concat(bytes.Repeat([]byte("login: "), 600), good), []Kind{Text, Text, Good}},
	} {
		for _, size := range []int{1, 1 << 20} {
			d := NewDecoder(0)
			var got []Kind
			for _, f := range decodeAll(d, c.stream, size) {
				got = append(got, f.Kind)
			}
			if !slices.Equal(got, c.want) || cap(d.raw) > 8<<10 {
				t.Errorf("%s in reads of %d: got %v, want %v, with %d bytes held", name, size, got, c.want, cap(d.raw))
			}
		}
	}
}

func TestPendingKeepsTheLastWords(t *testing.T) {
	d := NewDecoder(0)
	decodeAll(d, append(bytes.Repeat([]byte{0x80}, 6400), "\r\nNO CARRIER\r\n"...), 5)
	if !bytes.HasSuffix(d.Pending(), []byte("\r\nNO CARRIER\r\n")) {
		t.Errorf("pending is %q", d.Pending())
	}
}

func FuzzDecoder(f *testing.F) {
	f.Add(slowFrame([]byte{0xff, 3, 0xc0, 0x21, 1, 1, 0, 4}), uint8(3))
	f.Add([]byte("~OK\r\n~}~\x11~"), uint8(0))
	f.Fuzz(func(t *testing.T, stream []byte, size uint8) {
		whole, pieces := decodeAll(NewDecoder(0), stream, len(stream)+1), decodeAll(NewDecoder(0), stream, int(size)+1)
		if !slices.EqualFunc(whole, pieces, func(a, b Frame) bool { return a.Kind == b.Kind && a.Wire == b.Wire && bytes.Equal(a.Data, b.Data) }) {
			t.Errorf("the size of the reads changes the frames: %v, %v", whole, pieces)
		}
	})
}
