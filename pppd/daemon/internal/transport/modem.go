//go:build linux

package transport

import (
	"context"
	"errors"
	"os/exec"
	"syscall"
	"time"

	"pppq/serialio/chat"
)

// Modem returns the line for a dialogue that the daemon holds itself.
func (l *Line) Modem() chat.Line {
	l.early = nil
	return dialogue{l.stream, l}
}

type dialogue struct {
	stream
	line *Line
}

func (d dialogue) Read(p []byte) (int, error)  { return d.line.read(p) }
func (d dialogue) Write(p []byte) (int, error) { return d.line.write(p) }

func (d dialogue) SetDTR(on bool) error {
	if p, ok := d.stream.(port); ok && d.line.modem {
		return p.SetDTR(on)
	}
	return errors.ErrUnsupported
}

// DropDTR makes a modem end whatever call it was left in.
func (l *Line) DropDTR(ctx context.Context) {
	p, ok := l.stream.(port)
	if !ok || !l.modem || p.SetDTR(false) != nil {
		return
	}
	select {
	case <-time.After(dtrRest):
	case <-ctx.Done():
	}
	_ = p.SetDTR(true)
}

// Answer marks the end of dialling. From here on, losing carrier hangs up the
// line. It reports whether carrier is expected but off.
func (l *Line) Answer() (missing bool) {
	p, ok := l.stream.(port)
	if !ok || !l.modem {
		return false
	}
	l.heedCarrier(true)
	on, err := p.Carrier()
	l.carrier = on && err == nil
	return !on && err == nil
}

// AwaitCarrier waits until carrier is on, or can never be.
func (l *Line) AwaitCarrier(ctx context.Context) {
	if l.tty == nil {
		for l.Answer() && ctx.Err() == nil {
			time.Sleep(100 * time.Millisecond)
		}
		return
	}
	// Only the driver knows whether a carrier will ever come, and it tells only by
	// blocking an open. That can be cut short only in another process.
	cmd := exec.CommandContext(ctx, shellPath, "-c", `: <"$0"`, l.name)
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	_ = cmd.Run()
	l.Answer()
}

// IgnoreCarrier lets a disconnect script go on talking after the call has dropped.
func (l *Line) IgnoreCarrier() { l.heedCarrier(false) }

func (l *Line) heedCarrier(on bool) {
	if p, ok := l.stream.(port); ok && l.modem {
		_ = p.SetModem(on) // a port that is gone fails the next read too
	}
}
