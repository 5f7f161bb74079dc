//go:build linux

package daemon

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"github.com/sirupsen/logrus"

	"pppq/pppd"
	"pppq/pppd/daemon/internal/logging"
)

// exitPatience is what LCP, and then the disconnect command, get to hang up on the way out.
const exitPatience = 10 * time.Second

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

// signals lets each signal or order end one stage of the daemon's work: a call, a
// disconnect script or a wait.
type signals struct {
	mu       sync.Mutex
	cancel   context.CancelCauseFunc // of the stage under way, if any
	pending  *pppd.Cause             // arrived between two stages
	quitting chan struct{}           // closed by SIGINT or SIGTERM
	order    *order                  // given, and not yet carried out
	heeding  heed                    // of the stage under way
}

// heed says what may end a stage.
type heed bool

const (
	signalsOnly      heed = false
	signalsAndOrders heed = true
)

func (s *signals) watch(log *logging.Log) {
	s.quitting = make(chan struct{})
	arrivals := make(chan os.Signal, 8)
	// Catching SIGPIPE keeps a closed standard output from killing us.
	signal.Notify(arrivals, syscall.SIGHUP, syscall.SIGINT, syscall.SIGTERM, syscall.SIGUSR1, syscall.SIGUSR2, syscall.SIGPIPE)
	go func() {
		for sig := range arrivals {
			if sig == syscall.SIGUSR1 {
				log.SetDebug(!log.IsLevelEnabled(logrus.DebugLevel))
			} else if cause := causeOfSignal[sig.(syscall.Signal)]; cause != nil {
				log.Info(cause.Text)
				s.deliver(cause, sig != syscall.SIGHUP)
			}
		}
	}()
}

func (s *signals) deliver(cause *pppd.Cause, quit bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if quit && !s.quit() {
		close(s.quitting)
	}
	if s.cancel == nil {
		s.pending = cause
		return
	}
	s.cancel(cause)
	s.cancel = nil
}

// stage returns a context that the next signal ends. Stages do not overlap.
func (s *signals) stage(h heed) (ctx context.Context, end func()) {
	ctx, cancel := context.WithCancelCause(context.Background())
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.pending != nil:
		cancel(s.pending)
		s.pending = nil
	case s.order != nil && h == signalsAndOrders:
		cancel(s.order.cause)
	default:
		s.cancel, s.heeding = cancel, h
	}
	return ctx, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.cancel = nil
		cancel(nil)
	}
}

// quit reports whether SIGINT or SIGTERM has come.
func (s *signals) quit() bool { return isClosed(s.quitting) }

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// hurry calls cutShort if ctx lasts for exitPatience after SIGINT or SIGTERM. So
// no step of hanging up can keep the daemon from exiting.
func (s *signals) hurry(ctx context.Context, cutShort func()) {
	select {
	case <-s.quitting:
		if pause(ctx, exitPatience) {
			cutShort()
		}
	case <-ctx.Done():
	}
}

// give ends the stage under way for the sake of an order.
func (s *signals) give(o *order, log logrus.FieldLogger) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.quit():
		return errors.New("the daemon is exiting")
	case s.order != nil && s.order.cause == causeLent:
		return errors.New("the port is lent to another program; wait for it to finish")
	}
	s.order = o
	log.Info(o.cause.Text)
	if s.cancel != nil && s.heeding == signalsAndOrders {
		s.cancel(o.cause)
		s.cancel = nil
	}
	return nil
}

func (s *signals) waiting() *order {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.order
}

// done forgets an order, unless a newer one has taken its place.
func (s *signals) done(o *order) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.order == o {
		s.order = nil
	}
}
