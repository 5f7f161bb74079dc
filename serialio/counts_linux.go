//go:build !portable

package serialio

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

func (d *device) errorCounts() (ErrorCounts, error) {
	var c struct { // serial_icounter_struct, of linux/serial.h
		_                                       [6]uint32 // modem line changes, rx and tx
		frame, overrun, parity, brk, bufOverrun uint32
		_                                       [9]uint32
	}
	err := d.ioctl("read the error counts", func(fd int) error {
		if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.TIOCGICOUNT, uintptr(unsafe.Pointer(&c))); errno != 0 {
			return errno
		}
		return nil
	})
	return ErrorCounts{Overruns: c.overrun + c.bufOverrun, Framing: c.frame, Parity: c.parity, Breaks: c.brk}, err
}
