//go:build !linux || portable

package serialio

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"pppq/internal/escape"

	"go.bug.st/serial"
)

const (
	// defaultSpeed stands in for a Speed of 0: the library always sets one.
	defaultSpeed = 9600
	// pollInterval is how soon a blocked call notices Close or its deadline.
	pollInterval = 20 * time.Millisecond
)

// device is a port of go.bug.st/serial. The build tag "portable" selects it on
// Linux too, so that it can be tested there.
type device struct {
	path            string
	port            serial.Port
	stopBits        serial.StopBits
	rate            atomic.Int64
	modem, closed   atomic.Bool
	readBy, writeBy atomic.Pointer[time.Time]
	writeMu         sync.Mutex
	unfinishedWrite chan error // of a Write that gave up waiting
}

func openDevice(path string, cfg Config) (*device, error) {
	if cfg.RS485 {
		return nil, noRS485(path, nil)
	}
	if cfg.Flow == FlowHardware || cfg.Flow == FlowSoftware {
		return nil, openError(path, errors.ErrUnsupported, "flow control needs Linux; do without it")
	}
	if info, err := os.Stat(path); err == nil && (info.IsDir() || info.Mode().IsRegular()) {
		return nil, notTTY(path)
	}
	d := &device{path: path}
	if cfg.TwoStopBits {
		d.stopBits = serial.TwoStopBits
	}
	baud := cmp.Or(cfg.Speed, defaultSpeed)
	port, err := serial.Open(path, d.mode(baud))
	if err != nil {
		return nil, explain(path, err)
	}
	if err := port.SetReadTimeout(pollInterval); err != nil {
		_ = port.Close()
		return nil, explain(path, err)
	}
	d.port = port
	d.rate.Store(int64(baud))
	d.modem.Store(cfg.Modem)
	return d, nil
}

func (d *device) mode(baud int) *serial.Mode {
	return &serial.Mode{BaudRate: baud, DataBits: 8, StopBits: d.stopBits}
}

func hasCode(err error, code serial.PortErrorCode) bool {
	var pe *serial.PortError
	return errors.As(err, &pe) && pe.Code() == code
}

// explain words an error met while opening path.
func explain(path string, err error) error {
	switch {
	case errors.Is(err, fs.ErrNotExist), hasCode(err, serial.PortNotFound):
		return missing(path)
	case hasCode(err, serial.PortBusy):
		return &BusyError{Path: path}
	case hasCode(err, serial.PermissionDenied):
		return openError(path, fs.ErrPermission, "permission denied; have the device's owner give you access")
	case hasCode(err, serial.InvalidSerialPort):
		return openError(path, ErrNotTTY, "not a serial port, or not one for this speed; check both")
	}
	return openError(path, err, err.Error()+"; check the name and the speed")
}

// interrupted says why a call with this deadline must stop, if it must.
func (d *device) interrupted(deadline *atomic.Pointer[time.Time]) error {
	if d.closed.Load() {
		return os.ErrClosed
	}
	if t := deadline.Load(); t != nil && !t.IsZero() && !time.Now().Before(*t) {
		return os.ErrDeadlineExceeded
	}
	return nil
}

func (d *device) read(b []byte) (int, error) {
	hadCarrier := false
	for len(b) > 0 {
		if err := d.interrupted(&d.readBy); err != nil {
			return 0, err
		}
		if d.modem.Load() {
			l, _ := d.lines()
			if hadCarrier && !l.DCD {
				return 0, io.EOF
			}
			hadCarrier = l.DCD
		}
		n, err := d.port.Read(b)
		switch {
		case err != nil && d.closed.Load():
			return n, os.ErrClosed
		case hasCode(err, serial.PortClosed):
			return n, io.EOF
		case n > 0 || err != nil:
			return n, err
		}
	}
	return 0, nil
}

// write hands a copy of b to a goroutine, as the library's Write cannot be
// woken. If we stop waiting, those octets may still be sent.
func (d *device) write(b []byte) (int, error) {
	d.writeMu.Lock()
	defer d.writeMu.Unlock()
	if err := d.awaitWrite(); err != nil {
		return 0, err
	}
	done := make(chan error, 1)
	d.unfinishedWrite = done
	go func(rest []byte) {
		var err error
		for len(rest) > 0 && err == nil && !d.closed.Load() {
			var n int
			n, err = d.port.Write(rest)
			rest = rest[n:]
		}
		if len(rest) > 0 && d.closed.Load() {
			err = os.ErrClosed
		}
		done <- err
	}(bytes.Clone(b))
	if err := d.awaitWrite(); err != nil {
		return 0, err
	}
	return len(b), nil
}

func (d *device) awaitWrite() error {
	for {
		if err := d.interrupted(&d.writeBy); err != nil || d.unfinishedWrite == nil {
			return err
		}
		select {
		case err := <-d.unfinishedWrite:
			d.unfinishedWrite = nil
			return err
		case <-time.After(pollInterval):
		}
	}
}

func (d *device) close() error {
	if d.closed.Swap(true) {
		return nil
	}
	if d.modem.Load() {
		_ = d.port.SetDTR(false)
	}
	return d.port.Close()
}

func (d *device) setReadDeadline(t time.Time) error  { d.readBy.Store(&t); return nil }
func (d *device) setWriteDeadline(t time.Time) error { d.writeBy.Store(&t); return nil }
func (d *device) setModem(on bool) error             { d.modem.Store(on); return nil }
func (d *device) queued() (int, error)               { return 0, errors.ErrUnsupported }

// control runs f unless the port is closed, when its handle may be another's.
func (d *device) control(what string, f func() error) error {
	err := os.ErrClosed
	if !d.closed.Load() {
		err = f()
	}
	if errors.Is(err, syscall.ENOTTY) {
		err = errors.ErrUnsupported
	}
	if err != nil {
		return fmt.Errorf("%s: %s: %w", escape.Name(d.path), what, err)
	}
	return nil
}

func (d *device) setSpeed(baud int) error {
	err := d.control("set the speed", func() error { return d.port.SetMode(d.mode(baud)) })
	if err == nil {
		d.rate.Store(int64(baud))
	}
	return err
}

func (d *device) lines() (l Lines, err error) {
	err = d.control("read the modem lines", func() error {
		bits, err := d.port.GetModemStatusBits()
		if err == nil {
			l = Lines{CTS: bits.CTS, DSR: bits.DSR, DCD: bits.DCD, RI: bits.RI}
		}
		return err
	})
	return l, err
}

func (d *device) setDTR(on bool) error {
	return d.control("set DTR", func() error { return d.port.SetDTR(on) })
}

func (d *device) sendBreak(length time.Duration) error {
	return d.control("send a break", func() error { return d.port.Break(length) })
}

func (d *device) flush() error {
	return d.control("flush", func() error {
		return cmp.Or(d.port.ResetInputBuffer(), d.port.ResetOutputBuffer())
	})
}

func (d *device) setExclusive(bool) error { return errors.ErrUnsupported }
