//go:build linux

// Package transport opens the line of one call, be it a port, a command, a TCP
// connection or standard input, and runs the dialling scripts on it.
package transport

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"os"
	"sync/atomic"
	"time"

	"pppq/pppd/daemon/internal/record"
	"pppq/serialio"
)

const (
	flag = 0x7e // parts frames (RFC 1662 §4.1)
	// dtrRest is how long DTR must be low for any modem to hang up.
	dtrRest = time.Second
)

// A stream is what every kind of line offers.
type stream interface {
	io.ReadWriteCloser
	SetReadDeadline(time.Time) error
	SetWriteDeadline(time.Time) error
}

// A port is a stream that has a speed and modem lines.
type port interface {
	stream
	Rate() int
	Carrier() (bool, error)
	SetDTR(on bool) error
	SetModem(on bool) error
}

// A Line is an open line. It counts, and may record, what passes.
type Line struct {
	// Recorder, if set before the line is used, gets every byte.
	Recorder *record.Recorder
	// LockError says why the UUCP lock that was asked for could not be made.
	LockError error

	stream  stream
	name    string
	tty     *serialio.Port // the stream, if it is a tty
	trunk   *Line          // the port, if the stream is a channel of its multiplexer
	modem   bool           // the modem lines are in use
	carrier bool           // and carrier was on when the call was answered
	exited  chan error     // the end of the pty command, if there is one
	release func()         // tidies up after Close; may be nil
	// restsAfterClose is set if closing drops a real DTR line.
	restsAfterClose bool

	early          []byte // read while waiting for the peer
	sent, received atomic.Uint64
	hungUp         atomic.Bool
}

// Name is the line's device, or what stands for one.
func (l *Line) Name() string { return l.name }

// Counts returns the bytes that have passed since the dialling ended.
func (l *Line) Counts() (sent, received uint64) { return l.sent.Load(), l.received.Load() }

// HungUp reports whether the far end has closed the line.
func (l *Line) HungUp() bool { return l.hungUp.Load() }

// Rate is the baud rate, or 0 if it is unknown.
func (l *Line) Rate() int {
	if l.trunk != nil {
		return l.trunk.Rate()
	}
	if p, ok := l.stream.(port); ok {
		return p.Rate()
	}
	return 0
}

// Close puts the line back as it was found.
func (l *Line) Close() {
	l.heedCarrier(true)  // so that closing drops DTR, however far the call got
	_ = l.stream.Close() // an unplugged device fails here, which is no news
	if l.restsAfterClose {
		time.Sleep(dtrRest)
	}
	if l.release != nil {
		l.release()
	}
}

func (l *Line) read(p []byte) (int, error) {
	n, err := l.stream.Read(p)
	if l.Recorder != nil {
		l.Recorder.Received(p[:n])
	}
	if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
		l.hungUp.Store(true)
	}
	return n, err
}

func (l *Line) write(p []byte) (int, error) {
	n, err := l.stream.Write(p)
	if l.Recorder != nil {
		l.Recorder.Sent(p[:n])
	}
	return n, err
}

// interrupt wakes any Read or Write, and fails later ones until resume.
func (l *Line) interrupt() { l.setDeadline(time.Now()) }

func (l *Line) resume() { l.setDeadline(time.Time{}) }

func (l *Line) setDeadline(t time.Time) {
	_ = l.stream.SetReadDeadline(t)
	_ = l.stream.SetWriteDeadline(t)
}

// AwaitPeer waits until the peer starts a frame, but no longer than limit. What
// it reads is kept for the link.
func (l *Line) AwaitPeer(ctx context.Context, limit time.Duration) {
	const most = 4096
	ctx, cancel := context.WithTimeout(ctx, limit)
	interrupted := make(chan struct{})
	context.AfterFunc(ctx, func() { l.interrupt(); close(interrupted) })
	buf := make([]byte, 256)
	for len(l.early) < most && bytes.IndexByte(l.early, flag) < 0 {
		n, err := l.read(buf)
		l.early = append(l.early, buf[:n]...)
		if err != nil {
			break
		}
	}
	cancel()
	<-interrupted
	l.resume()
}

// Lend returns the line for a link to use, and keeps other users off the port
// meanwhile. Closing the loan leaves the line open for the disconnect script.
func (l *Line) Lend() io.ReadWriteCloser {
	l.setExclusive(true)
	return &loan{Line: l}
}

func (l *Line) setExclusive(on bool) {
	if l.tty != nil {
		_ = l.tty.SetExclusive(on) // without it, the locks still hold
	}
}

type loan struct {
	*Line
	over atomic.Bool
}

func (l *loan) Read(p []byte) (n int, err error) {
	switch {
	case l.over.Load():
		return 0, os.ErrClosed
	case len(l.early) > 0:
		n = copy(p, l.early)
		l.early = l.early[n:]
	default:
		n, err = l.read(p)
	}
	l.received.Add(uint64(n))
	return n, err
}

func (l *loan) Write(p []byte) (int, error) {
	if l.over.Load() {
		return 0, os.ErrClosed
	}
	n, err := l.write(p)
	l.sent.Add(uint64(n))
	return n, err
}

func (l *loan) Close() error {
	if !l.over.Swap(true) {
		l.interrupt()
	}
	return nil
}

func (l *loan) Queued() (int, error) {
	tty := cmp.Or(l.trunk, l.Line).tty
	if tty == nil {
		return 0, errors.ErrUnsupported
	}
	return tty.Queued()
}

// Carrier is unsupported unless it was on at the start: many USB modems never
// raise it.
func (l *loan) Carrier() (bool, error) {
	if !l.carrier {
		return false, errors.ErrUnsupported
	}
	on, err := l.stream.(port).Carrier()
	if err == nil && !on {
		l.hungUp.Store(true)
	}
	return on, err
}
