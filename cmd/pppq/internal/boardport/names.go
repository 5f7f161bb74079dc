package boardport

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
)

// ClearStale removes the link that a killed run left: one to a pty that is
// gone. It must run before we make ptys, which would take the same numbers.
func ClearStale(name string) {
	target, err := os.Readlink(name)
	if err != nil || !strings.HasPrefix(target, "/dev/pts/") && !strings.HasPrefix(target, "/dev/ttys") {
		return
	}
	if _, err := os.Stat(name); errors.Is(err, fs.ErrNotExist) {
		_ = os.Remove(name)
	}
}

// link gives a pty a name. It never replaces anything.
func link(device, name string) error {
	switch err := os.Symlink(device, name); {
	case errors.Is(err, fs.ErrExist):
		return fmt.Errorf("%q already exists; choose another name, or remove it if nothing is using it", name)
	case err != nil:
		return fmt.Errorf("create %q: %w; choose a name in a folder that you can write to", name, errors.Unwrap(err))
	}
	return nil
}

// unlink removes a name, unless someone has put something else there.
func unlink(device, name string) {
	if target, err := os.Readlink(name); err == nil && target == device {
		_ = os.Remove(name)
	}
}
