//go:build unix

package serialio

import (
	"fmt"
	"os"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"
	"golang.org/x/term"
)

func openPty() (*Pty, error) {
	blocking, slave, err := pty.Open()
	if err != nil {
		return nil, fmt.Errorf("make a pty: %w; check that /dev/pts is mounted and not full", err)
	}
	defer blocking.Close()
	var master *os.File
	if _, err = term.MakeRaw(int(slave.Fd())); err == nil {
		master, err = nonBlocking(blocking)
	}
	if err != nil {
		_ = slave.Close()
		return nil, fmt.Errorf("set up %s: %w", slave.Name(), err)
	}
	return &Pty{master: master, slave: slave}, nil
}

// nonBlocking returns a copy of f that the runtime's poller serves, so that
// deadlines and Close can wake it.
func nonBlocking(f *os.File) (*os.File, error) {
	fd, err := unix.FcntlInt(f.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	if err := unix.SetNonblock(fd, true); err != nil {
		_ = unix.Close(fd)
		return nil, err
	}
	return os.NewFile(uintptr(fd), f.Name()), nil
}
