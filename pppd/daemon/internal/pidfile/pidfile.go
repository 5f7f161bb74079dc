//go:build linux

// Package pidfile writes the files by which other programs find a daemon.
package pidfile

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
)

// Write puts our process ID at path, with any further lines, in place of
// whatever a killed daemon left there. It leaves the file of a running daemon
// alone, which it knows by its flock. remove takes the file away, unless a pppd
// has since written its own.
func Write(path string, lines ...string) (remove func(), err error) {
	if isHeld(path) {
		return nil, fmt.Errorf("%s belongs to a daemon that is running", path)
	}
	content := strings.Join(append([]string{strconv.Itoa(os.Getpid())}, lines...), "\n") + "\n"
	// A reader must never find the file empty.
	file, err := os.CreateTemp(filepath.Dir(path), ".pid")
	if err != nil {
		return nil, fmt.Errorf("create %s: %w", path, err)
	}
	defer os.Remove(file.Name())
	_ = syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB) // not every file system has locks
	_, err = file.WriteString(content)
	if err == nil {
		err = errors.Join(file.Chmod(0o644), os.Rename(file.Name(), path))
	}
	if err != nil {
		_ = file.Close()
		return nil, fmt.Errorf("create %s: %w", path, err)
	}
	return func() {
		if now, err := os.ReadFile(path); err == nil && string(now) == content {
			_ = os.Remove(path)
		}
		_ = file.Close()
	}, nil
}

func isHeld(path string) bool {
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return false
	}
	defer file.Close()
	return errors.Is(syscall.Flock(int(file.Fd()), syscall.LOCK_SH|syscall.LOCK_NB), syscall.EWOULDBLOCK)
}
