package cmux

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func octets(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

// decode feeds a stream in pieces, and then lets the line go quiet.
func decode(stream []byte, piece int) (found []string) {
	var d Decoder
	take := func() {
		for f, ok := d.Next(); ok; f, ok = d.Next() {
			found = append(found, fmt.Sprintf("%d %02x %q", f.DLCI, byte(f.Kind), f.Info))
		}
	}
	for data := range slices.Chunk(stream, piece) {
		d.Feed(data)
		take()
	}
	for d.Waiting() {
		d.GiveUp()
		take()
	}
	return found
}

// traces are from real modules: SIM300 and UC864 from linux-serial (March 2011),
// the others from esp-protocols' bug reports 103 and 140, and from Zephyr's tests.
var traces = []struct {
	name, stream string
	want         []string
}{
	{"UA", "F9 03 73 01 D7 F9", []string{`0 63 ""`}},
	{"SIMCom's UA and MSC", "F9 07 73 01 15 F9 F9 01 EF 09 E3 05 07 0D 9A F9", []string{`1 63 ""`, `0 ef "\xe3\x05\a\r"`}},
	{"SIM300's MSC with a break", "F9 0B 73 01 92 F9 F9 01 EF 0B E3 07 0B 0D 01 79 F9", []string{`2 63 ""`, `0 ef "\xe3\a\v\r\x01"`}},
	{"SIM300's MSC response", "F9 03 EF 09 E1 05 0B 0D FB F9", []string{`0 ef "\xe1\x05\v\r"`}},
	{"SIM300's OK", "F9 09 EF 0D 0D 0A 4F 4B 0D 0A D8 F9", []string{`2 ef "\r\nOK\r\n"`}},
	{"SIM300's CONNECT", "F9 09 EF 17 0D 0A 43 4F 4E 4E 45 43 54 0D 0A 29 F9 F9 01 EF 0B E3 07 0B 8D 01 79 F9",
		[]string{`2 ef "\r\nCONNECT\r\n"`, `0 ef "\xe3\a\v\x8d\x01"`}},
	{"SIM300's bare flags", "F9 09 EF 05 7E 7E D6 F9", []string{`2 ef "~~"`}},
	{"SIM300's Terminate-Request", "F9 09 EF 55 7E FF 7D 23 C0 21 7D 25 7D 20 7D 20 7D 3D 4E 6F 72 6D 61 6C 20 54 65 72 6D 69 6E 61 74 69 6F 6E 20 62 79 20 4E 43 50 21 54 7E BA F9",
		[]string{`2 ef "~\xff}#\xc0!}%} } }=Normal Termination by NCP!T~"`}},
	{"UC864's MSC response", "F9 03 EF 09 E1 05 0B 0C FB F9", []string{`0 ef "\xe1\x05\v\f"`}},
	{"BG96's Configure-Request", "F9 05 EF 6B 7E FF 7D 23 C0 21 7D 21 7D 20 7D 20 7D 39 7D 22 7D 26 7D 20 7D 20 7D 20 7D 20 7D 23 7D 25 C2 23 7D 25 7D 25 7D 26 97 68 37 BC 7D 27 7D 22 7D 28 7D 22 82 8A 7E F3 F9",
		[]string{`1 ef "~\xff}#\xc0!}!} } }9}\"}&} } } } }#}%\xc2#}%}%}&\x97h7\xbc}'}\"}(}\"\x82\x8a~"`}},
	{"FCoff with P set", "F9 01 FF 05 63 01 86 F9", []string{`0 ef "c\x01"`}},
	{"a shared flag, after a wake-up", "F9 F9 F9 F9 03 73 01 D7 F9 07 73 01 15 F9", []string{`0 63 ""`, `1 63 ""`}},
	{"a flag as information", "F9 09 EF 05 F9 F9 D6 F9", []string{`2 ef "\xf9\xf9"`}},
}

func TestRealTracesDecode(t *testing.T) {
	for _, c := range traces {
		for _, piece := range []int{1, 7, 1000} {
			if got := decode(octets(c.stream), piece); !slices.Equal(got, c.want) {
				t.Errorf("%s in pieces of %d: got %s, want %s", c.name, piece, got, c.want)
			}
		}
	}
}

func TestFramesAreSentAsOtherHostsSendThem(t *testing.T) {
	for want, f := range map[string]Frame{
		"F9 03 3F 01 1C F9":                {Kind: SABM},
		"F9 07 3F 01 DE F9":                {DLCI: 1, Kind: SABM},
		"F9 0B 3F 01 59 F9":                {DLCI: 2, Kind: SABM},
		"F9 0B 53 01 B8 F9":                {DLCI: 2, Kind: DISC},
		"F9 03 EF 09 E3 05 07 8D FB F9":    message(messageStatus|commandBit, 0x07, signalsReady),
		"F9 03 EF 0B E1 07 0B 0D 01 18 F9": message(messageStatus, 0x0b, 0x0d, 0x01),
		"F9 03 EF 05 C3 01 F2 F9":          message(messageCloseDown | commandBit),
	} {
		if got := f.Append(nil); !bytes.Equal(got, octets(want)) {
			t.Errorf("got % X, want %s", got, want)
		}
	}
}

func TestDamageCostsOneFrame(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	frame := func() []byte {
		info := make([]byte, random.IntN(200))
		for i := range info {
			info[i] = []byte{flag, byte(random.Uint32())}[min(random.IntN(16), 1)]
		}
		return Frame{DLCI: 2, Kind: UIH, Info: info}.Append(nil)
	}
	// An FCS of 8 bits lets about one damaged length in 65,536 through.
	for range 2000 {
		before, victim, after := frame(), frame(), slices.Concat(frame(), frame())
		at := random.IntN([]int{5, len(victim)}[random.IntN(2)])
		if random.IntN(2) == 0 {
			victim[at] ^= 1 << random.IntN(8)
		} else {
			victim = slices.Delete(victim, at, at+1)
		}
		got := decode(slices.Concat(before, victim, after), 50)
		if len(got) == 4 {
			got = slices.Delete(got, 1, 2) // the FCS does not cover information
		}
		if want := decode(slices.Concat(before, after), 50); len(want) != 3 || !slices.Equal(got, want) {
			t.Fatalf("damage at octet %d of % X cost another frame", at, victim)
		}
	}
}

func FuzzDecoder(f *testing.F) {
	for _, c := range traces {
		f.Add(octets(c.stream))
	}
	f.Fuzz(func(t *testing.T, stream []byte) {
		if whole, split := decode(stream, len(stream)+1), decode(stream, 1); !slices.Equal(whole, split) {
			t.Errorf("read whole it is %s, and octet by octet %s", whole, split)
		}
		m := &Mux{channels: map[int]*Channel{}}
		m.line, m.channels[0], m.channels[2] = idleLine{}, &Channel{state: open}, &Channel{state: open}
		var d Decoder
		d.Feed(stream)
		for frame, ok := d.Next(); ok; frame, ok = d.Next() {
			m.receive(frame)
		}
		if len(m.output) > maxOutput+maxInfo {
			t.Errorf("%d octets wait for the line", len(m.output))
		}
	})
}
