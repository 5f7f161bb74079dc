package shim

import (
	"context"
	"io"
	"sync"
	"time"

	"pppq/pppd/control"
	"pppq/pppd/internal/explain"
	"pppq/pppd/internal/instant"
	"pppq/pppd/internal/port"
)

// pppdBacklog is how much may wait for pppd before the line has to.
const pppdBacklog = 64 << 10

// Link is the loop that carries octets and time to a shim.
type Link struct {
	line, pppd io.ReadWriteCloser

	mu   sync.Mutex // lets Status in between events
	shim *shim
}

// NewLink returns a shim between a line and a stock pppd.
func NewLink(line, pppd io.ReadWriteCloser, cfg Config) *Link {
	return &Link{line: line, pppd: pppd, shim: newShim(cfg)}
}

// Run relays until either side ends, closes both, and returns the cause.
func (l *Link) Run(ctx context.Context) *explain.Cause {
	s, timer, cancelled := l.shim, port.NewTimer(), ctx.Done()
	defer timer.Stop()
	line, pppd := port.Start(l.line, s.cfg.Wire.Baud), port.Start(l.pppd, 0)
	defer line.Close()
	defer pppd.Close()

	l.mu.Lock()
	defer l.mu.Unlock()
	resume := func() {
		l.mu.Lock()
		s.now = time.Now()
	}
	s.now, s.phase = time.Now(), control.PhaseEstablish // pppd speaks first
	for !instant.Due(s.now, s.endAt) {
		s.work(line, pppd)
		timer.Set(s.deadline())
		// Neither side is read while what it sent last is still held up.
		lineRead, pppdRead := line.Read, pppd.Read
		if len(s.toPppd) > pppdBacklog {
			lineRead = nil
		}
		if len(s.unread) > 0 {
			pppdRead = nil
		}

		l.mu.Unlock()
		select {
		case octets := <-lineRead:
			resume()
			s.receive(octets)
		case octets := <-pppdRead:
			resume()
			s.unread = octets
		case <-line.Written:
			resume()
			line.Idle()
		case <-pppd.Written:
			resume()
			pppd.Idle()
		case err := <-line.Failed:
			resume()
			s.lineDown(explain.LineFailed(err, line.CarrierLost()))
		case err := <-pppd.Failed:
			resume()
			s.cfg.Wire.Log.WithError(err).Debug("The stream from pppd has ended")
			s.hangUp(&explain.Cause{Reason: explain.Requested, Text: "pppd has closed the line"})
		case <-cancelled:
			resume()
			cancelled = nil
			s.hangUp(explain.Cancelled(context.Cause(ctx)))
		case <-timer.C:
			resume()
			timer.Fired()
		}
	}
	s.phase = control.PhaseDead
	s.cause, _ = s.watcher.End(s.now, s.cause)
	return s.cause
}

// work does what is due, and gives each port what waits for it.
func (s *shim) work(line, pppd *port.Port) {
	s.wire.InFlight.Writing = line.Busy()
	s.tick()
	if !line.Busy() && line.Send(s.transmit(line.Buffer())) {
		s.readPppd()
		s.tick() // a frame on its way may call for an echo
		s.wire.InFlight.Writing = true
	}
	if !pppd.Busy() && pppd.Send(append(pppd.Buffer(), s.toPppd...)) {
		s.toPppd = s.toPppd[:0]
	}
}

// Status describes the line, with what we have overheard of pppd's addresses.
func (l *Link) Status() control.Status {
	l.mu.Lock()
	defer l.mu.Unlock()
	s := l.shim
	status := s.watcher.Status()
	status.Phase = s.phase
	if s.cause != nil {
		status.Cause = new(s.cause.Error())
	}
	if s.local.IsValid() && s.remote.IsValid() {
		status.Local, status.Remote = new(s.local), new(s.remote)
	}
	return status
}
