//go:build linux

package daemon

import (
	"context"
	"errors"
	"time"

	"pppq/pppd"
)

// exitPatience is what LCP, and then the disconnect command, get to hang up on the way out.
const exitPatience = 10 * time.Second

// stages lets each signal or order end one stage of the daemon's work: a call, a
// disconnect script or a wait. Stages do not overlap.
type stages struct {
	loop *loop

	cancel context.CancelCauseFunc // of the stage under way, if any
	ending endedBy                 // likewise
	// pending is a signal that found no stage to end. It ends the next.
	pending *pppd.Cause
	order   *order // given, and not yet carried out

	quitting bool   // SIGINT or SIGTERM has come
	onQuit   func() // if set, is called when that happens
}

// endedBy says what may end a stage.
type endedBy uint8

const (
	signalsOnly endedBy = iota
	signalsAndOrders
)

// begin starts a stage. A signal, or perhaps an order, cancels its context.
func (s *stages) begin(by endedBy) (ctx context.Context, end func()) {
	ctx, cancel := context.WithCancelCause(context.Background())
	switch {
	case s.pending != nil:
		cancel(s.pending)
		s.pending = nil
	case s.order != nil && by == signalsAndOrders:
		cancel(s.order.cause)
	default:
		s.cancel, s.ending = cancel, by
	}
	return ctx, func() {
		s.cancel = nil
		cancel(nil)
	}
}

// await runs a stage that is a single job.
func (s *stages) await(by endedBy, job func(ctx context.Context)) {
	ctx, end := s.begin(by)
	defer end()
	s.loop.await(func() { job(ctx) })
}

// signal ends the stage under way, or else the next.
func (s *stages) signal(cause *pppd.Cause, quit bool) {
	if quit && !s.quitting {
		s.quitting = true
		if s.onQuit != nil {
			s.onQuit()
		}
	}
	if s.cancel == nil {
		s.pending = cause
		return
	}
	s.cancel(cause)
	s.cancel = nil
}

// limitExit calls cutShort if exitPatience passes after SIGINT or SIGTERM, and
// done has not been called. So no step of hanging up can keep the daemon alive.
func (s *stages) limitExit(cutShort func()) (done func()) {
	ctx, cancel := context.WithCancel(context.Background())
	s.onQuit = func() { s.loop.after(ctx, exitPatience, cutShort) }
	if s.quitting {
		s.onQuit()
	}
	return func() {
		s.onQuit = nil
		cancel()
	}
}

// give ends the stage under way for the sake of an order.
func (s *stages) give(o *order) error {
	switch {
	case s.quitting:
		return errExiting
	case s.order != nil && s.order.cause == causeLent:
		return errors.New("the port is lent to another program; wait for it to finish")
	}
	s.order = o
	if s.cancel != nil && s.ending == signalsAndOrders {
		s.cancel(o.cause)
		s.cancel = nil
	}
	return nil
}
