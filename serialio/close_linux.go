//go:build !portable

package serialio

import (
	"errors"
	"fmt"
	"time"

	"pppq/internal/escape"

	"golang.org/x/sys/unix"
)

const (
	drainLimit = 2 * time.Second        // for the last frames, such as a Terminate-Ack
	stallLimit = 500 * time.Millisecond // output that stands still so long is held back
	drainPoll  = 5 * time.Millisecond
)

func (d *device) close() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.closed {
		return nil
	}
	d.closed = true
	defer removeLocks(d.locks)

	// Closing the file wakes its users and waits for them; a copy of the
	// descriptor keeps the tty open for tidying up.
	var fd int
	dupErr := d.control(func(own int) (err error) {
		if fd, err = unix.FcntlInt(uintptr(own), unix.F_DUPFD_CLOEXEC, 0); err != nil {
			_ = d.tidy(own)
		}
		return err
	})
	err := d.file.Close()
	if dupErr == nil {
		tidyErr := d.tidy(fd)
		release(fd)
		if errors.Is(tidyErr, unix.EIO) {
			d.restoreAfterHangUp()
		}
	}
	if err != nil {
		return fmt.Errorf("close %s: %w", escape.Name(d.path), errors.Unwrap(err))
	}
	return nil
}

// tidy leaves the port as it was found. The device may be gone, so each step
// is tried whatever became of the one before.
func (d *device) tidy(fd int) error {
	if !d.isPty() && !drain(fd, drainLimit) {
		// The kernel's close would wait 30 s for this output. A flush does not
		// reach the chip's own FIFO, so let that run out unhindered.
		_ = unix.IoctlSetInt(fd, unix.TCFLSH, unix.TCOFLUSH)
		if t, err := unix.IoctlGetTermios(fd, getTermios); err == nil {
			setFlow(t, FlowNone)
			_ = unix.IoctlSetTermios(fd, setTermios, t)
		}
		drain(fd, stallLimit)
	}
	return d.restore(fd)
}

// restoreAfterHangUp opens the port again. A hang-up, as on loss of carrier,
// kills the descriptor but not the port.
func (d *device) restoreAfterHangUp() {
	var st unix.Stat_t
	if unix.Stat(d.path, &st) != nil || uint64(st.Rdev) != d.rdev { //nolint:unconvert // 32 bits on MIPS
		return
	}
	fd, err := openTTY(d.path)
	if err != nil {
		return
	}
	defer release(fd)
	if unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB) == nil { // or else it has its next user
		_ = d.restore(fd)
	}
}

func (d *device) restore(fd int) error {
	if d.exclusive {
		_ = unix.IoctlSetInt(fd, unix.TIOCNXCL, 0)
	}
	err := unix.IoctlSetTermios(fd, setTermios, &d.saved)
	if d.modem {
		_ = setLine(fd, unix.TIOCM_DTR, false) // the old settings may lack HUPCL
	}
	return err
}

// drain is tcdrain with a limit. It reports whether all output has left.
func drain(fd int, limit time.Duration) bool {
	start := time.Now()
	moved, last := start, uint32(0)
	for {
		n, err := unix.IoctlGetUint32(fd, unix.TIOCOUTQ)
		if err != nil {
			return true
		}
		if n == 0 {
			// Some drivers can also tell when the last bit has left the chip.
			if lsr, err := unix.IoctlGetUint32(fd, unix.TIOCSERGETLSR); err != nil || lsr&unix.TIOCSER_TEMT != 0 {
				return true
			}
		}
		if n != last {
			moved, last = time.Now(), n
		}
		if time.Since(start) > limit || time.Since(moved) > stallLimit {
			return false
		}
		time.Sleep(drainPoll)
	}
}
