//go:build linux

package transport

import (
	"context"
	"os/exec"
	"syscall"
	"time"
)

// DropDTR makes a modem end whatever call it was left in.
func (l *Line) DropDTR(ctx context.Context) {
	p, ok := l.stream.(port)
	if !ok || !l.modem || p.SetDTR(false) != nil {
		return
	}
	select {
	case <-time.After(time.Second):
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
	if l.tty != nil {
		_ = l.tty.SetModem(true) // a port that is gone fails the next read too
	}
	on, err := p.Carrier()
	l.carrier = on && err == nil
	return !on && err == nil
}

// AwaitCarrier waits as a blocking open does. Only the driver knows whether a
// carrier will ever come, and only in another process can that wait be cut short.
func (l *Line) AwaitCarrier(ctx context.Context) {
	if l.tty != nil {
		cmd := exec.CommandContext(ctx, shellPath, "-c", `: <"$0"`, l.name)
		cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
		_ = cmd.Run()
		l.Answer()
	}
}

// IgnoreCarrier lets a disconnect script go on talking after the call has dropped.
func (l *Line) IgnoreCarrier() {
	if l.tty != nil && l.modem {
		_ = l.tty.SetModem(false)
	}
}
