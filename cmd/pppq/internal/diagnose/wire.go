package diagnose

import (
	"context"
	"errors"
	"io"
	"os"
	"time"
)

// Line is a serial port.
type Line interface {
	io.ReadWriter
	SetReadDeadline(time.Time) error
	SetWriteDeadline(time.Time) error
	Rate() int
	SetSpeed(baud int) error
}

const (
	// assumedSpeed times the probes on a pty, which has no speed of its own.
	assumedSpeed = 115200
	// poll is how soon a wait notices that it was cancelled.
	poll = 100 * time.Millisecond
	// writePatience is far more than a port without flow control needs.
	writePatience = 2 * time.Second
)

// wire sends and waits on a line. After the first error it does neither, so
// that the steps of a diagnosis need not each check for one.
type wire struct {
	ctx     context.Context
	line    Line
	receive func([]byte)
	end     time.Time // no wait goes beyond it
	sent    int
	idle    time.Time // when all that was sent will have left the port
	stalled bool      // the port would not take all that was written
	err     error
	buf     [4096]byte
}

// lineTime is how long n octets take at the port's speed, with ten bits each.
func (w *wire) lineTime(n int) time.Duration {
	baud := w.line.Rate()
	if baud == 0 {
		baud = assumedSpeed
	}
	return time.Duration(n) * 10 * time.Second / time.Duration(baud)
}

// before reports whether there is still time, and a line, to do more before t.
func (w *wire) before(t time.Time) bool {
	now := time.Now()
	return w.err == nil && w.ctx.Err() == nil && now.Before(t) && now.Before(w.end)
}

func (w *wire) send(p []byte) {
	if w.err != nil {
		return
	}
	patience := writePatience + w.lineTime(len(p))
	if w.stalled {
		patience = poll
	}
	w.err = w.line.SetWriteDeadline(time.Now().Add(patience))
	if w.err != nil {
		return
	}
	n, err := w.line.Write(p)
	w.sent += n
	w.idle = time.Now().Add(max(time.Until(w.idle), 0) + w.lineTime(n))
	if errors.Is(err, os.ErrDeadlineExceeded) {
		w.stalled = true
	} else {
		w.err = err
	}
}

// await takes in what arrives until done holds, or for d. It returns done().
func (w *wire) await(d time.Duration, done func() bool) bool {
	for until := time.Now().Add(d); !done() && w.before(until); {
		w.read(min(time.Until(until), poll))
	}
	if !done() && w.err == nil {
		w.read(time.Millisecond) // what came while this process was not running
	}
	return done()
}

func (w *wire) read(d time.Duration) {
	w.err = w.line.SetReadDeadline(time.Now().Add(d))
	if w.err != nil {
		return
	}
	n, err := w.line.Read(w.buf[:])
	if !errors.Is(err, os.ErrDeadlineExceeded) {
		w.err = err
	}
	w.receive(w.buf[:n])
}

func never() bool { return false }
