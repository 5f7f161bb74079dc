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
	port := startPort(l.line, m.cfg.LineRate)
	defer port.close()

	timer := time.NewTimer(0)
	defer timer.Stop()
	var (
		cancelled = ctx.Done()
		frame     []byte
		writing   bool
		deadline  time.Time
	)
	l.mu.Lock()
	defer l.mu.Unlock()
	m.start(time.Now())

	for !m.done {
		m.tick()
		if !writing && !m.done {
			frame = m.transmit(frame[:0])
			if writing = len(frame) > 0; writing {
				port.write <- frame
				m.tick() // a frame on its way may start a timer
			}
		}
		if m.done {
			break
		}
		if next := m.deadline(writing); !next.Equal(deadline) {
			if deadline = next; !next.IsZero() {
				timer.Reset(time.Until(next))
			}
		}
		var dataReady, controlReady <-chan struct{}
		if !writing {
			dataReady, controlReady = m.iface.queue.Ready(), m.mux.Ready()
		}

		var (
			got     []byte
			lineErr error
			stop    bool
		)
		l.mu.Unlock()
		select {
		case got = <-port.read:
		case <-port.written:
			writing = false
		case lineErr = <-port.failed:
		case <-cancelled:
			cancelled, stop = nil, true
		case <-timer.C:
			deadline = time.Time{}
		case <-dataReady:
		case <-controlReady:
		}
		l.mu.Lock()

		m.now = time.Now()
		switch {
		case got != nil:
			m.receive(got)
		case lineErr != nil:
			m.lineDown(hangup(l.line, lineErr))
		case stop:
			m.hangUp(requested(ctx))
		}
	}
	return m.finish()
}

func requested(ctx context.Context) *Cause {
	var c *Cause
	if errors.As(context.Cause(ctx), &c) {
		return c
	}
	return &Cause{Reason: ReasonRequested, Text: "User request"}
}

// Status describes the link, during Run or after it. Interface, Device, PID and
// History are left to the owner.
func (l *Link) Status() control.Status {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.manager.status()
}
