package serialio

import (
	"errors"
	"fmt"
	"io/fs"
	"strconv"

	"pppq/internal/escape"
)

// Reasons for which Open fails, to be tested with errors.Is. Beside these, a
// missing device matches fs.ErrNotExist, and a forbidden one fs.ErrPermission.
var (
	// ErrNotTTY means that the path names something other than a serial port.
	ErrNotTTY = errors.New("not a serial port")
	// ErrBusy means that another program holds the port. The error is a *BusyError.
	ErrBusy = errors.New("port is in use")
	// ErrLocked means that the UUCP lock could not be had. If that is because
	// a live process holds it, the error matches ErrBusy too.
	ErrLocked = errors.New("cannot lock the port")
)

// BusyError says who holds a port, by UUCP lock, flock or TIOCEXCL.
type BusyError struct {
	Path     string // the port
	PID      int    // the holder, or 0 if it could not be found
	Command  string // the holder's name, if known
	LockFile string // the UUCP lock, if that is what holds the port
}

func (e *BusyError) Error() string {
	who := "another program"
	if e.PID != 0 {
		who = "process " + strconv.Itoa(e.PID)
	}
	if e.Command != "" {
		who += " (" + escape.Name(e.Command) + ")"
	}
	if e.LockFile != "" {
		who += ", which holds " + escape.Name(e.LockFile)
	}
	return fmt.Sprintf("open %s: in use by %s; stop it or choose another port", escape.Name(e.Path), who)
}

// Is matches ErrBusy, and for a UUCP lock ErrLocked as well.
func (e *BusyError) Is(target error) bool {
	return target == ErrBusy || target == ErrLocked && e.LockFile != ""
}

// advisedError is worded for a technician, and unwraps to a cause for programs.
type advisedError struct {
	text  string
	cause error
}

func (e *advisedError) Error() string { return e.text }
func (e *advisedError) Unwrap() error { return e.cause }

func openError(path string, cause error, text string) error {
	return &advisedError{"open " + escape.Name(path) + ": " + text, cause}
}

func missing(path string) error {
	return openError(path, fs.ErrNotExist, "no such device; check the name, and that the adapter is plugged in")
}

func notTTY(path string) error {
	return openError(path, ErrNotTTY, "not a serial port; name a tty device, such as /dev/ttyUSB0")
}

func noRS485(path string, cause error) error {
	return openError(path, cause, "its driver cannot switch an RS-485 transceiver; if the adapter switches by itself, as most on USB do, use half-duplex in place of rs485")
}
