//go:build !portable

package serialio

import (
	"fmt"

	"pppq/internal/escape"

	"golang.org/x/sys/unix"
)

// speedCodes are preferred to BOTHER, which stty and older drivers cannot read.
var speedCodes = map[int]uint32{
	50: unix.B50, 75: unix.B75, 110: unix.B110, 134: unix.B134, 150: unix.B150,
	200: unix.B200, 300: unix.B300, 600: unix.B600, 1200: unix.B1200,
	1800: unix.B1800, 2400: unix.B2400, 4800: unix.B4800, 9600: unix.B9600,
	19200: unix.B19200, 38400: unix.B38400, 57600: unix.B57600,
	115200: unix.B115200, 230400: unix.B230400, 460800: unix.B460800,
	500000: unix.B500000, 576000: unix.B576000, 921600: unix.B921600,
	1000000: unix.B1000000, 1152000: unix.B1152000, 1500000: unix.B1500000,
	2000000: unix.B2000000,
}

// speedTolerance is how far two UARTs may differ and still frame a character:
// half a bit in ten.
const speedTolerance = 0.05

// rawTermios returns t changed to pass every octet untouched.
func rawTermios(t unix.Termios, cfg Config) *unix.Termios {
	t.Iflag, t.Oflag, t.Lflag = unix.IGNBRK|unix.IGNPAR, 0, 0
	t.Cflag &^= unix.CSIZE | unix.CSTOPB | unix.PARENB
	t.Cflag |= unix.CS8 | unix.CREAD
	if cfg.TwoStopBits {
		t.Cflag |= unix.CSTOPB
	}
	t.Cc[unix.VMIN], t.Cc[unix.VTIME] = 1, 0
	setFlow(&t, cfg.Flow)
	setModem(&t, cfg.Modem)
	return &t
}

func setFlow(t *unix.Termios, flow Flow) {
	t.Iflag &^= unix.IXON | unix.IXOFF
	if flow != FlowAsIs {
		t.Cflag &^= unix.CRTSCTS
	}
	switch flow {
	case FlowHardware:
		t.Cflag |= unix.CRTSCTS
	case FlowSoftware:
		t.Iflag |= unix.IXON | unix.IXOFF
		t.Cc[unix.VSTART], t.Cc[unix.VSTOP] = 0x11, 0x13
	}
}

func setModem(t *unix.Termios, on bool) {
	t.Cflag &^= unix.CLOCAL | unix.HUPCL
	if on {
		t.Cflag |= unix.HUPCL
	} else {
		t.Cflag |= unix.CLOCAL
	}
}

// apply sets t, at baud unless that is 0. It reads the speed back, because a
// driver that cannot make one picks another and reports success.
func (d *device) apply(fd int, t *unix.Termios, baud int) error {
	if baud != 0 {
		code, standard := speedCodes[baud]
		if !standard {
			code = unix.BOTHER
		}
		t.Cflag = t.Cflag&^(unix.CBAUD|unix.CIBAUD) | code
		t.Ispeed, t.Ospeed = uint32(baud), uint32(baud)
	}
	err := unix.IoctlSetTermios(fd, setTermios, t)
	if err == nil {
		t, err = unix.IoctlGetTermios(fd, getTermios)
	}
	if err != nil {
		return fmt.Errorf("%s: the driver refused the settings: %w; check the speed and flow control", escape.Name(d.path), err)
	}
	got := int64(t.Ospeed)
	switch ratio := float64(got) / float64(baud); {
	case baud == 0 && d.isPty():
		got = 0 // its default of 38400 says nothing of the line behind it
	case baud == 0 && got == 0:
		return fmt.Errorf("%s: the port is set to 0 baud; give a speed", escape.Name(d.path))
	case baud != 0 && (ratio < 1-speedTolerance || ratio > 1+speedTolerance):
		if ignoresSpeed(fd, *t) {
			got = 0
			break
		}
		return fmt.Errorf("%s: the port cannot run at %d baud (its driver chose %d); choose another speed", escape.Name(d.path), baud, got)
	}
	d.rate.Store(got)
	return nil
}

// ignoresSpeed reports whether a port, now set to t, keeps one nominal speed
// whatever it is asked. Virtual ports, with no UART behind them, do, and pppd's
// configurations give them a speed all the same.
func ignoresSpeed(fd int, t unix.Termios) bool {
	other, baud := t, 9600
	if t.Ospeed == 9600 {
		baud = 19200
	}
	other.Cflag = t.Cflag&^(unix.CBAUD|unix.CIBAUD) | speedCodes[baud]
	other.Ispeed, other.Ospeed = uint32(baud), uint32(baud)
	if unix.IoctlSetTermios(fd, setTermios, &other) != nil {
		return false
	}
	now, err := unix.IoctlGetTermios(fd, getTermios)
	return unix.IoctlSetTermios(fd, setTermios, &t) == nil && err == nil && now.Ospeed == t.Ospeed
}

func (d *device) setSpeed(baud int) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.control(func(fd int) error {
		old, err := unix.IoctlGetTermios(fd, getTermios)
		if err != nil {
			return fmt.Errorf("%s: set the speed: %w", escape.Name(d.path), err)
		}
		t := *old
		if err = d.apply(fd, &t, baud); err != nil {
			_ = unix.IoctlSetTermios(fd, setTermios, old)
		}
		return err
	})
}

func (d *device) setModem(on bool) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.ioctl("set modem control", func(fd int) error {
		t, err := unix.IoctlGetTermios(fd, getTermios)
		if err != nil {
			return err
		}
		setModem(t, on)
		d.modem = on
		return unix.IoctlSetTermios(fd, setTermios, t)
	})
}
