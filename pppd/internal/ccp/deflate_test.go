package ccp

import (
	"bytes"
	"encoding/hex"
	"errors"
	"math/rand/v2"
	"strings"
	"testing"

	"pppq/hdlc"
)

// The second packet refers to the first. zlib made both.
func TestPacketsFromZlib(t *testing.T) {
	f := newInflater(MaxWindow, 1500)
	for _, c := range []struct{ packet, want string }{
		{"000052ccc9cccb56282c4dccc92ca954a0210700", strings.Repeat("link quality ", 8)},
		{"00015244e1e5e6e76596e41765e6a50300", "link quality monitoring"},
	} {
		packet, _ := hex.DecodeString(c.packet)
		if p, got, err := f.expand(packet); p != hdlc.IPv4 || string(got) != c.want || err != nil {
			t.Errorf("got %#x %q, %v", p, got, err)
		}
	}
}

func TestHistoryKeepsInStepThroughPlainPackets(t *testing.T) {
	for _, bits := range []int{MinWindow, 12, MaxWindow} {
		r := rand.New(rand.NewPCG(1, 1))
		d, f := newDeflater(bits), newInflater(bits, 1500)
		var plain int
		var last []byte
		for n := range 2000 {
			info := make([]byte, 1+r.IntN(1500))
			for i := range info {
				info[i] = byte(r.Uint32())
			}
			if n%3 > 0 {
				copy(info, last[max(0, len(last)-200):])
			}
			last = info
			packet := d.compress(hdlc.IPv4, info)
			if packet == nil {
				plain++
				f.remember(hdlc.IPv4, info)
			} else if _, got, err := f.expand(packet); err != nil || !bytes.Equal(got, info) {
				t.Fatalf("window %d, packet %d: %v", bits, n, err)
			}
		}
		if plain < 600 || plain > 1700 {
			t.Errorf("window %d: %d of 2000 went plain", bits, plain)
		}
	}
}

func TestAPacketCannotExpandPastTheMRU(t *testing.T) {
	for size, want := range map[int]error{1500: nil, 1501: errTooLong, 1 << 20: errTooLong} {
		packet := newDeflater(MaxWindow).compress(hdlc.IPv4, make([]byte, size))
		if _, _, err := newInflater(MaxWindow, 1500).expand(packet); !errors.Is(err, want) {
			t.Errorf("%d octets: got %v", size, err)
		}
	}
}

func FuzzExpand(f *testing.F) {
	f.Add(bytes.Clone(newDeflater(MaxWindow).compress(hdlc.IPv4, make([]byte, 100))))
	f.Fuzz(func(t *testing.T, packet []byte) {
		if _, info, _ := newInflater(MaxWindow, 1500).expand(packet); len(info) > 1500 {
			t.Errorf("expanded to %d octets", len(info))
		}
	})
}
