//go:build linux

package pidfile

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
)

func TestRemovesOnlyItsOwn(t *testing.T) {
	path := filepath.Join(t.TempDir(), "ppp0.pid")
	for _, takenOver := range []bool{true, false} {
		remove, err := Write(path, "ppp0")
		if got, _ := os.ReadFile(path); err != nil || string(got) != fmt.Sprintf("%d\nppp0\n", os.Getpid()) {
			t.Fatalf("wrote %q, %v", got, err)
		}
		if _, err := Write(path, "ppp1"); err == nil {
			t.Error("a second daemon replaced the file")
		}
		if takenOver {
			_ = os.WriteFile(path, []byte("1\n"), 0o644)
		}
		remove()
		if left, _ := os.ReadDir(filepath.Dir(path)); len(left) == 1 != takenOver {
			t.Errorf("taken over: %v; left %v", takenOver, left)
		}
	}
}
