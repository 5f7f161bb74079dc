// Package pidfile writes the files by which other programs find a daemon.
package pidfile

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// Write puts our process ID at path, with any further lines, in place of
// whatever a killed daemon left there. remove takes the file away, unless
// another daemon has since written its own.
func Write(path string, lines ...string) (remove func(), err error) {
	content := strings.Join(append([]string{strconv.Itoa(os.Getpid())}, lines...), "\n") + "\n"
	// A reader must never find the file empty.
	draft, err := os.CreateTemp(filepath.Dir(path), ".pid")
	if err != nil {
		return nil, fmt.Errorf("create %s: %w", path, err)
	}
	defer os.Remove(draft.Name())
	defer draft.Close()
	if _, err = draft.WriteString(content); err == nil {
		err = draft.Chmod(0o644)
	}
	if err == nil {
		err = os.Rename(draft.Name(), path)
	}
	if err != nil {
		return nil, fmt.Errorf("create %s: %w", path, err)
	}
	return func() {
		if now, err := os.ReadFile(path); err == nil && string(now) == content {
			_ = os.Remove(path)
		}
	}, nil
}
