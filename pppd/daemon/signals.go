//go:build linux

package daemon

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/sirupsen/logrus"

	"pppq/pppd"
)

var causeOfSignal = map[syscall.Signal]*pppd.Cause{
	syscall.SIGHUP:  {Text: "Hangup (SIGHUP)"},
	syscall.SIGINT:  {Text: "Terminating on signal 2"},
	syscall.SIGTERM: {Text: "Terminating on signal 15"},
}

// signalOf returns the signal that ended ctx, or else SIGTERM.
func signalOf(ctx context.Context) syscall.Signal {
	for sig, cause := range causeOfSignal {
		if context.Cause(ctx) == error(cause) { //nolint:errorlint // identity is meant
			return sig
		}
	}
	return syscall.SIGTERM
}

// watchSignals turns signals into events.
func (d *daemon) watchSignals() {
	arrivals := make(chan os.Signal, 8)
	// Catching SIGPIPE keeps a closed standard output from killing us.
	signal.Notify(arrivals, syscall.SIGHUP, syscall.SIGINT, syscall.SIGTERM, syscall.SIGUSR1, syscall.SIGUSR2, syscall.SIGPIPE)
	d.loop.spawn(func(ctx context.Context) {
		for {
			select {
			case sig := <-arrivals:
				d.loop.do(func() { d.handleSignal(sig.(syscall.Signal)) })
			case <-ctx.Done():
				return
			}
		}
	})
}

func (d *daemon) handleSignal(sig syscall.Signal) {
	if sig == syscall.SIGUSR1 {
		d.log.SetDebug(!d.log.IsLevelEnabled(logrus.DebugLevel))
	}
	if cause := causeOfSignal[sig]; cause != nil {
		d.log.Info(cause.Text)
		d.stages.signal(cause, sig != syscall.SIGHUP)
	}
}
