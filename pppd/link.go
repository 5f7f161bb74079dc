// Package pppd runs one PPP link over any stream of bytes: it negotiates,
// carries IP, measures loss in each direction (RFC 1333), and acts on it.
//
// It is portable, and knows nothing of ttys, TUN devices or routes. Package
// daemon supplies those on Linux.
package pppd

import (
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"pppq/pppd/control"
)

// Link is one call: from the line coming up until it is given up.
type Link struct {
	line io.ReadWriteCloser
	shim *shimmed // nil unless LCP is pppd's

	mu      sync.Mutex // lets Status in between the manager's events
	manager *manager
}

// NewLink returns a Link between line and iface, or an error if cfg is not
// valid. Closing line must wake a blocked Read or Write.
//
// The line may also have these methods, as a serialio.Port does:
//
//	Rate() int              // its speed in baud, or zero
//	Queued() (int, error)   // the octets written that it has yet to send
//	Carrier() (bool, error) // whether the modem has carrier
func NewLink(line io.ReadWriteCloser, iface *Interface, cfg Config) (*Link, error) {
	if err := cfg.check(); err != nil {
		return nil, err
	}
	given := cfg.LineRate > 0
	if r, ok := line.(interface{ Rate() int }); ok && !given {
		cfg.LineRate = r.Rate()
	}
	m, err := newManager(cfg, iface)
	if err != nil {
		return nil, err
	}
	if given {
		m.flight.FixRate()
	}
	return &Link{line: line, manager: m}, nil
}

// Run runs the link until it ends, closes the line, and returns the cause.
// Cancelling ctx hangs up politely. If the context's cause is a *Cause, that is
// the cause returned. Run may be called once.
func (l *Link) Run(ctx context.Context) *Cause {
	m := l.manager
	r := run{Link: l, ctx: ctx, cancelled: ctx.Done(), timer: time.NewTimer(0), pppdPort: new(port)}
	defer r.timer.Stop()
	r.port = startPort(l.line, m.cfg.LineRate)
	defer r.port.close()
	if l.shim != nil {
		r.pppdPort = startPort(l.shim.pppd, 0)
		defer r.pppdPort.close()
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	m.start(time.Now())
	for r.work(); !m.done; r.work() {
		r.wait()
	}
	return m.finish()
}

// run is the loop that carries a Link's bytes and time to its manager.
type run struct {
	*Link
	ctx            context.Context
	cancelled      <-chan struct{}
	port, pppdPort *port // the second is idle unless this is a shim
	timer          *time.Timer
	deadline       time.Time
}

// work does what is due, and sets the timer for what will be.
func (r *run) work() {
	m := r.manager
	m.flight.Writing = r.port.busy
	if m.tick(); m.done {
		return
	}
	if !r.port.busy && r.port.send(m.transmit(r.port.buffer[:0])) {
		m.tick() // a frame on its way may call for an echo
	}
	if s := r.shim; s != nil && !r.pppdPort.busy && r.pppdPort.send(append(r.pppdPort.buffer[:0], s.toPppd...)) {
		s.toPppd = s.toPppd[:0]
	}
	if next := m.deadline(r.port.busy); !next.Equal(r.deadline) {
		if r.deadline = next; !next.IsZero() {
			r.timer.Reset(time.Until(next))
		}
	}
}

// wait gives the manager the next event. It lets go of the lock meanwhile.
func (r *run) wait() {
	m := r.manager
	var dataReady <-chan struct{}
	if !r.port.busy {
		dataReady = m.iface.queue.Ready()
	}
	lineRead, pppdRead := r.port.read, r.pppdPort.read
	if s := r.shim; s != nil {
		if len(s.toPppd) > pppdBacklog {
			lineRead = nil
		}
		if len(s.unread) > 0 {
			pppdRead = nil
		}
	}
	resume := func() {
		r.mu.Lock()
		m.now = time.Now()
	}

	r.mu.Unlock()
	select {
	case p := <-lineRead:
		resume()
		m.receive(p)
	case <-r.port.written:
		resume()
		r.port.busy = false
	case err := <-r.port.failed:
		resume()
		m.lineDown(hangup(r.line, err))
	case p := <-pppdRead:
		resume()
		r.shim.unread = p
	case <-r.pppdPort.written:
		resume()
		r.pppdPort.busy = false
	case err := <-r.pppdPort.failed:
		resume()
		m.log.WithError(err).Debug("The stream from pppd has ended")
		m.hangUp(&Cause{Reason: ReasonRequested, Text: "pppd has closed the line"})
	case <-r.cancelled:
		resume()
		r.cancelled = nil
		m.hangUp(requested(r.ctx))
	case <-r.timer.C:
		resume()
		r.deadline = time.Time{}
	case <-dataReady:
		resume()
	}
}

func requested(ctx context.Context) *Cause {
	var c *Cause
	if errors.As(context.Cause(ctx), &c) {
		return c
	}
	return &Cause{Reason: ReasonRequested, Text: "User request"}
}

// Status describes the link, during Run or after it. Interface, Device, PID and
// History are left to the caller.
func (l *Link) Status() control.Status {
	l.mu.Lock()
	defer l.mu.Unlock()
	s := l.manager.status()
	if l.shim != nil {
		l.shim.amend(&s)
	}
	return s
}
