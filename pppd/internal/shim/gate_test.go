package shim

import (
	"bytes"
	"testing"
)

// The Gate passes every byte once and in order, however reads are cut and
// whenever LCP opens. It holds back at most the start of a frame.
func FuzzGate(f *testing.F) {
	f.Add([]byte("CONNECT\r\n\x7e\xff\x7d\x23\xc0\x21\x7d\x21\x7e\xff\xff\x03\xc0\x21\x7e\x21data\x7e\xff\x03"), uint64(0xf0))
	f.Fuzz(func(t *testing.T, data []byte, open uint64) {
		var g Gate
		var passed []byte
		for i, rest := 0, data; len(rest) > 0; i++ {
			n := min(len(rest), 1+int(rest[0])%9)
			for read := rest[:n]; len(read) > 0; {
				var piece []byte
				piece, _, read = g.Next(read, open>>(i%64)&1 == 1)
				passed = append(passed, piece...)
			}
			rest = rest[n:]
		}
		if !bytes.Equal(append(passed, g.held...), data) || len(g.held) > 4 {
			t.Errorf("passed %q and holds %q", passed, g.held)
		}
	})
}
