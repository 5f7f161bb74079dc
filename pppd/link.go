// Package pppd runs one PPP link over any stream of bytes: it negotiates,
// carries IP, measures loss in each direction (RFC 1333), and acts on it.
//
// It is portable, and knows nothing of ttys, TUN devices or routes. Package
// daemon supplies those on Linux.
//
// To read the code, start at manager.go. The phases are in internal/session, and RFC 1333
// §2.9 and §2.10 in internal/quality. A packet goes through internal/bundle, then internal/wire.
package pppd

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"pppq/pppd/control"
	"pppq/pppd/internal/explain"
	"pppq/pppd/internal/port"
	"pppq/pppd/internal/quality"
	"pppq/pppd/internal/shim"
)

// Link is one call: from the line coming up until it is given up.
type Link struct {
	loop interface {
		Run(context.Context) *Cause
		Status() control.Status
	}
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
	baud := baudOf(line)
	m, err := newManager(cfg, iface, baud)
	if err != nil {
		return nil, err
	}
	return &Link{&loop{line: line, baud: cfg.forWire(baud).Baud, manager: m}}, nil
}

// NewShim returns a Link that measures a line for a stock pppd, which speaks
// on the other stream and does all the negotiating. The Link adds
// Link-Quality-Reports to what the two ends agree, and passes everything else.
//
// Of cfg it uses LCP's LQRPeriod, NoLQR and Escape, and Echo, Quality,
// LineRate, Log, OnRecord and OnFrame. Run closes both streams.
func NewShim(line, pppd io.ReadWriteCloser, cfg Config) (*Link, error) {
	switch q := cfg.Quality; {
	case q.Action != ActionLog && q.Action != ActionHangup:
		return nil, fmt.Errorf("the shim cannot %s, as the interface and its routes are pppd's; use log with a hook, or hangup", q.Action)
	case len(q.settings().PingHosts) > 0:
		return nil, errors.New("the shim cannot ping, as packets of its own would upset pppd's compression; ping from a script instead")
	}
	cfg.LCP.MRU, cfg.MTU, cfg.IPCP.Disabled = maxMRU, 0, true // those are pppd's business
	if err := cfg.check(); err != nil {
		return nil, err
	}
	cfg, baud, noDrops := cfg.withLog(), baudOf(line), func() quality.Drops { return quality.Drops{} }
	return &Link{shim.NewLink(line, pppd, shim.Config{
		Wire: cfg.forWire(baud), Quality: cfg.forQuality(baud, noDrops), KeepAlive: cfg.forKeepAlive(),
	})}, nil
}

// Run runs the link until it ends, closes the line, and returns the cause.
// Cancelling ctx hangs up politely. If the context's cause is a *Cause, that is
// the cause returned. Run may be called once.
func (l *Link) Run(ctx context.Context) *Cause { return l.loop.Run(ctx) }

// Status describes the link, during Run or after it. Interface, Device, PID and
// History are left to the caller.
func (l *Link) Status() control.Status { return l.loop.Status() }

// loop carries a line's octets, and the time, to the Link-Manager.
type loop struct {
	line io.ReadWriteCloser
	baud int

	mu      sync.Mutex // lets Status in between the manager's events
	manager *manager
}

func (l *loop) Run(ctx context.Context) *Cause {
	m, timer, cancelled := l.manager, port.NewTimer(), ctx.Done()
	defer timer.Stop()
	line := port.Start(l.line, l.baud)
	defer line.Close()

	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	resume := func() {
		l.mu.Lock()
		now = time.Now()
	}
	for m.start(now); l.work(now, line); {
		timer.Set(m.deadline(now))
		dataReady := m.iface.queue.Ready()
		if line.Busy() {
			dataReady = nil
		}

		l.mu.Unlock()
		select {
		case octets := <-line.Read:
			resume()
			m.wire.Receive(now, octets)
		case <-line.Written:
			resume()
			line.Idle()
		case err := <-line.Failed:
			resume()
			m.session.LineDown(now, explain.LineFailed(err, line.CarrierLost()))
		case <-cancelled:
			resume()
			cancelled = nil
			m.session.HangUp(explain.Cancelled(context.Cause(ctx)))
		case <-timer.C:
			resume()
			timer.Fired()
		case <-m.iface.changed:
			resume()
			m.takeChanges(now)
		case <-dataReady:
			resume()
		}
	}
	return m.finish(now)
}

// work does what is due, and reports whether the link goes on.
func (l *loop) work(now time.Time, line *port.Port) bool {
	m := l.manager
	m.wire.InFlight.Writing = line.Busy()
	m.tick(now)
	if !m.session.Finished() && !line.Busy() && line.Send(m.wire.Transmit(now, line.Buffer())) {
		m.tick(now) // a frame on its way may call for an echo
		m.wire.InFlight.Writing = true
	}
	return !m.session.Finished()
}

func (l *loop) Status() control.Status {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.manager.status()
}
