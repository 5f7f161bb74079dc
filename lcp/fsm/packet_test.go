package fsm

import (
	"bytes"
	"testing"
)

func TestMalformedInputIsRefused(t *testing.T) {
	for _, info := range [][]byte{{}, {1, 1, 0}, {1, 1, 0, 3}, {1, 1, 0, 5}} {
		if _, err := ParsePacket(info); err == nil {
			t.Errorf("packet % x was accepted", info)
		}
	}
	for _, data := range [][]byte{{1}, {1, 0}, {1, 1}, {1, 4, 0}, {7, 2, 8}} {
		if _, err := ParseOptions(data); err == nil {
			t.Errorf("options % x were accepted", data)
		}
	}
}

func FuzzPacket(f *testing.F) {
	f.Add([]byte{1, 1, 0, 10, 1, 4, 5, 0xdc, 7, 2, 0xff})
	f.Fuzz(func(t *testing.T, info []byte) {
		p, err := ParsePacket(info)
		if err != nil {
			return
		}
		if opts, err := ParseOptions(p.Data); err == nil {
			p.Data = AppendOptions(nil, opts)
		}
		if again := p.Append(nil); !bytes.HasPrefix(info, again) {
			t.Errorf("% x became % x", info, again)
		}
	})
}
