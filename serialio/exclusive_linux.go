//go:build !portable

package serialio

import (
	"errors"

	"golang.org/x/sys/unix"
)

// TIOCEXCL lasts until the tty's last close, which on a pty may come long after
// we were killed. So we also put exclusiveMark in a control character that raw
// mode does not use. A port that has the mark and no flock was left by one of us.
const (
	exclusiveMark = 0x9e
	markSlot      = unix.VEOL2
)

func isExclusive(fd int) bool {
	on, err := unix.IoctlGetUint32(fd, unix.TIOCGEXCL)
	return err == nil && on != 0
}

func (d *device) setExclusive(on bool) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if on == d.exclusive {
		return nil
	}
	if on && !mayOpenExclusive() && (d.isPty() || d.inherited || len(users(d.path)) > 0) {
		return errors.ErrUnsupported // another process would keep the flag alive
	}
	return d.ioctl("set exclusive mode", func(fd int) error {
		if on && isExclusive(fd) { // by the program that we inherited it from
			return nil
		}
		t, err := unix.IoctlGetTermios(fd, getTermios)
		if err != nil {
			return err
		}
		request, mark := uint(unix.TIOCNXCL), d.saved.Cc[markSlot]
		if on {
			request, mark = unix.TIOCEXCL, exclusiveMark
		}
		t.Cc[markSlot] = mark
		d.exclusive = on
		return errors.Join(unix.IoctlSetTermios(fd, setTermios, t), unix.IoctlSetInt(fd, request, 0))
	})
}

func mayOpenExclusive() bool {
	var sets [2]unix.CapUserData
	err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0])
	return err == nil && sets[0].Effective&(1<<unix.CAP_SYS_ADMIN) != 0
}
