//go:build linux

package transport

import (
	"bytes"
	"slices"
	"testing"
)

// FuzzStderr checks that a command's words reach the log, in lines of bounded length.
func FuzzStderr(f *testing.F) {
	f.Add([]byte("send (ATZ^M)\r\n\nexpect (OK)"), uint8(3))
	f.Add(bytes.Repeat([]byte("x"), 3000), uint8(255))
	f.Fuzz(func(t *testing.T, text []byte, chunk uint8) {
		var seen [][]byte
		s := stderr{log: func(line string) { seen = append(seen, []byte(line)) }}
		for part := range slices.Chunk(text, int(chunk)+1) {
			_, _ = s.Write(part)
		}
		s.flush()
		logged := 0
		for _, line := range seen {
			if len(line) > longestLine || bytes.ContainsRune(line, '\n') || !bytes.Contains(text, line) {
				t.Errorf("logged %q", line)
			}
			logged += bytes.Count(line, []byte("x"))
		}
		if want := bytes.Count(text, []byte("x")); logged != want {
			t.Errorf("%d of %d letters were logged", logged, want)
		}
	})
}
