//go:build !portable

package serialio

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/user"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"pppq/internal/escape"

	"golang.org/x/sys/unix"
)

// device is a Linux tty. It does without go.bug.st/serial, whose Open sets
// TIOCEXCL, clears flow control and keeps descriptors that children inherit.
type device struct {
	path  string
	file  *os.File // non-blocking, so that the runtime's poller can wake it
	rdev  uint64
	saved unix.Termios
	locks []string // our UUCP lock files
	rate  atomic.Int64

	inherited bool

	mu     sync.Mutex // guards the port's settings and the fields below
	modem  bool
	closed bool
	// exclusive is set while TIOCEXCL is our doing.
	exclusive bool
}

func openDevice(path string, cfg Config) (*device, error) {
	// Opening raises DTR, so look at all that can be seen from outside first.
	var st unix.Stat_t
	if err := unix.Stat(path, &st); err != nil {
		return nil, explain(path, err)
	}
	if st.Mode&unix.S_IFMT != unix.S_IFCHR {
		return nil, notTTY(path)
	}
	if cfg.Inherited {
		cfg.LockDir = ""
	}
	locks := lockFiles(cfg.LockDir, path)
	if err := checkLocks(path, locks); err != nil {
		return nil, err
	}
	fd, err := openTTY(path)
	if err != nil {
		return nil, explain(path, err)
	}
	d := &device{path: path, rdev: uint64(st.Rdev), modem: cfg.Modem, inherited: cfg.Inherited} //nolint:unconvert // 32 bits on MIPS
	if err := d.claim(fd, cfg, locks); err != nil {
		removeLocks(d.locks)
		release(fd)
		return nil, err
	}
	d.file = os.NewFile(uintptr(fd), path)
	return d, nil
}

func openTTY(path string) (int, error) {
	for {
		fd, err := unix.Open(path, unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
		if !errors.Is(err, unix.EINTR) {
			return fd, err
		}
	}
}

// release unlocks before it closes, as a child between fork and exec shares
// the lock and would keep it a moment longer.
func release(fd int) {
	_ = unix.Flock(fd, unix.LOCK_UN)
	_ = unix.Close(fd)
}

// claim makes sure that fd is a free tty, locks it and sets it up.
func (d *device) claim(fd int, cfg Config, locks []string) error {
	err := unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB)
	switch {
	case cfg.Inherited:
	case errors.Is(err, unix.EWOULDBLOCK):
		return busy(d.path, flockHolder(d.path))
	case err != nil:
		return explain(d.path, err)
	}
	saved, err := unix.IoctlGetTermios(fd, getTermios)
	if err != nil {
		return explain(d.path, err)
	}
	if saved.Cc[markSlot] == exclusiveMark {
		saved.Cc[markSlot] = 0
		_ = unix.IoctlSetInt(fd, unix.TIOCNXCL, 0)
	}
	// Root may open a port that is under TIOCEXCL, so it has to ask.
	if isExclusive(fd) && !cfg.Inherited {
		return busy(d.path, opener(d.path))
	}
	d.saved = *saved
	if cfg.LeaveEchoOff {
		d.saved.Lflag &^= unix.ECHO | unix.ECHONL
	}
	if cfg.RS485 {
		if err := enableRS485(d.path, fd); err != nil {
			return err
		}
	}
	if cfg.Lock {
		if d.locks, err = takeLocks(d.path, locks); err != nil {
			return err
		}
	}
	if err := d.apply(fd, rawTermios(d.saved, cfg), cfg.Speed); err != nil {
		_ = unix.IoctlSetTermios(fd, setTermios, &d.saved)
		return err
	}
	return nil
}

// explain words an error met while opening path.
func explain(path string, err error) error {
	switch {
	case errors.Is(err, unix.ENOENT), errors.Is(err, unix.ENOTDIR), errors.Is(err, unix.ENODEV), errors.Is(err, unix.ENXIO):
		return missing(path)
	case errors.Is(err, unix.ENOTTY), errors.Is(err, unix.EINVAL):
		return notTTY(path)
	case errors.Is(err, unix.EBUSY):
		return busy(path, opener(path))
	case errors.Is(err, fs.ErrPermission):
		return openError(path, err, "permission denied; "+accessAdvice(path))
	case errors.Is(err, unix.EIO):
		return openError(path, err, "no working hardware behind this name; check the kernel's log, or choose another port")
	}
	return openError(path, err, err.Error()+"; check the name and the kernel's log")
}

func accessAdvice(path string) string {
	if os.Geteuid() == 0 {
		return "allow the device in the settings of the container or service"
	}
	var st unix.Stat_t
	if unix.Stat(path, &st) == nil && st.Mode&0o060 == 0o060 && st.Gid != 0 {
		if g, err := user.LookupGroupId(strconv.Itoa(int(st.Gid))); err == nil {
			return "join the group " + escape.Name(g.Name) + " and log in again, or run as root"
		}
	}
	return "run as root, or have the device's owner give you access"
}

// isPty goes by the major numbers of Unix 98 pty slaves.
func (d *device) isPty() bool {
	major := unix.Major(d.rdev)
	return major >= 136 && major <= 143
}

func (d *device) read(b []byte) (int, error) {
	n, err := d.file.Read(b)
	if errors.Is(err, unix.EIO) {
		err = io.EOF // a hang-up gives either, depending on when the read began
	}
	return n, err
}

func (d *device) write(b []byte) (int, error)        { return d.file.Write(b) }
func (d *device) setReadDeadline(t time.Time) error  { return d.file.SetReadDeadline(t) }
func (d *device) setWriteDeadline(t time.Time) error { return d.file.SetWriteDeadline(t) }

// control runs f on the descriptor, which stays open meanwhile.
func (d *device) control(f func(fd int) error) error {
	conn, err := d.file.SyscallConn()
	if err != nil {
		return err
	}
	if conn.Control(func(fd uintptr) { err = f(int(fd)) }) != nil {
		return os.ErrClosed
	}
	return err
}

// ioctl is control for requests that a driver may not know.
func (d *device) ioctl(what string, f func(fd int) error) error {
	err := d.control(f)
	if errors.Is(err, unix.ENOTTY) || errors.Is(err, unix.EINVAL) {
		err = errors.ErrUnsupported
	}
	if err != nil {
		return fmt.Errorf("%s: %s: %w", escape.Name(d.path), what, err)
	}
	return nil
}

func (d *device) queued() (int, error) {
	if d.isPty() {
		return 0, errors.ErrUnsupported
	}
	var n uint32
	err := d.ioctl("count unsent output", func(fd int) (err error) {
		n, err = unix.IoctlGetUint32(fd, unix.TIOCOUTQ)
		return err
	})
	return int(n), err
}

func (d *device) lines() (Lines, error) {
	var bits uint32
	err := d.ioctl("read the modem lines", func(fd int) (err error) {
		bits, err = unix.IoctlGetUint32(fd, unix.TIOCMGET)
		return err
	})
	return Lines{
		CTS: bits&unix.TIOCM_CTS != 0,
		DSR: bits&unix.TIOCM_DSR != 0,
		DCD: bits&unix.TIOCM_CD != 0,
		RI:  bits&unix.TIOCM_RI != 0,
	}, err
}

func (d *device) setDTR(on bool) error {
	return d.ioctl("set DTR", func(fd int) error { return setLine(fd, unix.TIOCM_DTR, on) })
}

func setLine(fd, line int, on bool) error {
	if on {
		return unix.IoctlSetPointerInt(fd, unix.TIOCMBIS, line)
	}
	return unix.IoctlSetPointerInt(fd, unix.TIOCMBIC, line)
}

func (d *device) sendBreak(length time.Duration) error {
	const what = "send a break"
	if d.isPty() { // which would accept the request and do nothing
		return fmt.Errorf("%s: %s: %w", escape.Name(d.path), what, errors.ErrUnsupported)
	}
	err := d.ioctl(what, func(fd int) error {
		// TIOCSBRK waits for unsent output, for ever if CTS is low.
		_ = unix.IoctlSetInt(fd, unix.TCFLSH, unix.TCOFLUSH)
		return unix.IoctlSetInt(fd, unix.TIOCSBRK, 0)
	})
	if err != nil {
		return err
	}
	time.Sleep(length)
	return d.ioctl(what, func(fd int) error { return unix.IoctlSetInt(fd, unix.TIOCCBRK, 0) })
}

func (d *device) flush() error {
	return d.ioctl("flush", func(fd int) error { return unix.IoctlSetInt(fd, unix.TCFLSH, unix.TCIOFLUSH) })
}
