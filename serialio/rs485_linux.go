//go:build !portable

package serialio

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// rs485 is struct serial_rs485 of linux/serial.h.
type rs485 struct {
	flags uint32
	_     [7]uint32 // the delays around sending, and padding
}

const (
	rs485Enabled      = 1 << 0
	rs485RTSOnSend    = 1 << 1
	rs485RTSAfterSend = 1 << 2
)

// enabled keeps the polarity and the delays that the board's description gave.
func (r rs485) enabled() rs485 {
	r.flags |= rs485Enabled
	if r.flags&(rs485RTSOnSend|rs485RTSAfterSend) == 0 {
		r.flags |= rs485RTSOnSend
	}
	return r
}

func (r *rs485) ioctl(fd int, request uintptr) error {
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), request, uintptr(unsafe.Pointer(r))); errno != 0 {
		return errno
	}
	return nil
}

// enableRS485 has the driver switch the transceiver. Close leaves it so, as an RTS
// that stayed high would jam the bus.
func enableRS485(path string, fd int) error {
	var r rs485
	err := r.ioctl(fd, unix.TIOCGRS485)
	if err == nil {
		r = r.enabled()
		err = r.ioctl(fd, unix.TIOCSRS485)
	}
	// The driver answers with what it has accepted.
	if err != nil || r.flags&rs485Enabled == 0 {
		return noRS485(path, err)
	}
	return nil
}
