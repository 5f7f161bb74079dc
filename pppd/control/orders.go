package control

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"time"
)

// maxOrders bounds the captures and loans that are under way at once.
const maxOrders = 8

// Orders is what a daemon does for root and for its own user. One that is nil is
// refused. Each may be called from several goroutines at once.
type Orders struct {
	// Redial ends the call, if there is one, and starts another.
	Redial   func() error
	SetDebug func(on bool)
	// Lend returns once the port is free. It is taken back when ctx ends.
	Lend func(ctx context.Context) error
	// Capture delivers frames until ctx ends. The daemon closes the channel when
	// it exits.
	Capture func(ctx context.Context) <-chan Frame
	Traces  func() []Trace
}

// Obey makes the server take orders.
func (s *Server) Obey(o Orders) { s.orders.Store(&o) }

const deniedText = "only root and the daemon's own user may do this; try sudo"

var errUnknown = errors.New("this daemon does not know that command; check that it is as new as this program")

func (s *Server) order(conn net.Conn, command string) {
	out := json.NewEncoder(conn)
	answer := func(err error) bool {
		r := reply{OK: err == nil}
		if err != nil {
			r.Error = err.Error()
		}
		return out.Encode(r) == nil && r.OK
	}
	if !mayOrder(conn) {
		_ = out.Encode(reply{Denied: true, Error: deniedText})
		return
	}
	o := cmp.Or(s.orders.Load(), &Orders{})
	switch {
	case command == redialCommand && o.Redial != nil:
		answer(o.Redial())
	case (command == debugOnCommand || command == debugOffCommand) && o.SetDebug != nil:
		o.SetDebug(command == debugOnCommand)
		answer(nil)
	case command == tracesCommand && o.Traces != nil:
		_ = out.Encode(reply{OK: true, Traces: o.Traces()})
	case command == borrowCommand && o.Lend != nil:
		if ctx, err := s.hold(conn); err != nil {
			answer(err)
		} else if answer(o.Lend(ctx)) {
			<-ctx.Done()
		}
	case command == captureCommand && o.Capture != nil:
		if ctx, err := s.hold(conn); err != nil {
			answer(err)
		} else if frames := o.Capture(ctx); answer(nil) {
			stream(ctx, frames, out)
		}
	default:
		answer(errUnknown)
	}
}

// hold frees a client from the time limit, and from being dropped for newer
// ones. The context ends with the connection.
func (s *Server) hold(conn net.Conn) (context.Context, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.held) >= maxOrders || s.closed {
		return nil, errors.New("the daemon is busy with other captures; end one of them")
	}
	s.clients, s.held = without(s.clients, conn), append(s.held, conn)
	_ = conn.SetDeadline(time.Time{})
	ctx, cancel := context.WithCancel(context.Background())
	s.busy.Go(func() {
		defer cancel()
		_, _ = io.Copy(io.Discard, conn)
	})
	return ctx, nil
}

func stream(ctx context.Context, frames <-chan Frame, out *json.Encoder) {
	for {
		select {
		case f, open := <-frames:
			if !open || out.Encode(f) != nil {
				return
			}
		case <-ctx.Done():
			return
		}
	}
}
