// Package serialio opens serial ports and pseudo-terminals as raw, eight-bit
// byte streams, and keeps them from other programs while they are in use.
//
// Every port has deadlines, a Close that wakes a blocked Read or Write, and
// errors that give the cause and the next step in one line. On Linux the
// package drives the tty itself. On other systems it goes through
// go.bug.st/serial, which has no flow control, UUCP locks or output count.
package serialio

import (
	"fmt"
	"math"

	"pppq/internal/escape"
)

// Flow is a kind of flow control.
type Flow int

// The kinds of flow control.
const (
	// FlowAsIs leaves RTS/CTS as it was found, like pppd with neither crtscts
	// nor nocrtscts. XON/XOFF is turned off, as it would eat data.
	FlowAsIs     Flow = iota
	FlowNone          // neither kind
	FlowHardware      // RTS/CTS
	FlowSoftware      // XON/XOFF; the caller must escape 0x11 and 0x13
)

// Config says how to set up a port. Characters have eight bits and no parity.
// The zero value changes as little as it can, and ignores the modem lines.
type Config struct {
	// Speed is the baud rate, standard or not. Zero leaves it as it is.
	Speed int
	Flow  Flow
	// TwoStopBits sends two stop bits, not one.
	TwoStopBits bool
	// RS485 has the driver switch an RS-485 transceiver with RTS. Only some of
	// Linux's drivers can, and Open fails on any other port.
	RS485 bool
	// Modem makes loss of carrier (DCD) end the stream, and Close drop DTR.
	// Open does not wait for carrier.
	Modem bool
	// LockDir is the folder of UUCP lock files, usually /var/lock. If it is
	// set, a live lock there keeps Open off the port.
	LockDir string
	// Lock makes Open also leave a lock of its own in LockDir, until Close.
	Lock bool
	// Inherited says that the program that holds the port has handed it to us, as
	// our standard input. Open then heeds none of its locks, and leaves none.
	Inherited bool
	// LeaveEchoOff keeps Close from turning the tty's echo back on. A pty that
	// echoes would look like a loop to the program at its other end.
	LeaveEchoOff bool
}

// Lines is the state of the modem lines that the far end drives.
type Lines struct {
	CTS, DSR, DCD, RI bool
}

func (c Config) check(path string) error {
	switch {
	case c.Flow < FlowAsIs || c.Flow > FlowSoftware:
		return openError(path, nil, fmt.Sprintf("unknown kind of flow control %d", c.Flow))
	case c.Lock && c.LockDir == "":
		return openError(path, nil, "Lock needs a LockDir")
	case c.Speed != 0:
		return checkSpeed(path, c.Speed)
	}
	return nil
}

func checkSpeed(path string, baud int) error {
	if baud <= 0 || baud > math.MaxInt32 {
		return fmt.Errorf("%s: %d is not a baud rate; give one such as 115200", escape.Name(path), baud)
	}
	return nil
}
