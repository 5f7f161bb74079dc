//go:build linux

package spool

import (
	"os"
	"path/filepath"
	"testing"
)

func TestHalfALineDoesNotSpoilTheNext(t *testing.T) {
	path := filepath.Join(t.TempDir(), "log")
	for before, want := range map[string]string{"": "b\nc\n", "a\n": "a\nb\nc\n", "half": "half\nb\nc\n"} {
		err := os.WriteFile(path, []byte(before), 0o644)
		f, openErr := OpenFile(path, 0o644)
		f.IsText = true
		_, _ = f.Write([]byte("b\n"))
		_, _ = f.Write([]byte("c\n"))
		if got, _ := os.ReadFile(path); string(got) != want || err != nil || openErr != nil {
			t.Errorf("after %q: %q, %v, %v", before, got, err, openErr)
		}
	}
}
