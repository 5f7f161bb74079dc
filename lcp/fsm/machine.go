package fsm

import "time"

// maxRestart bounds how far a slow line can stretch the Restart timer.
const maxRestart = 30 * time.Second

// Machine is the automaton for one control protocol. It starts in Initial.
type Machine struct {
	cfg   Config
	state State
	err   error

	restarts int       // the Restart counter
	deadline time.Time // the Restart timer
	rtt      time.Duration
	id       uint8  // the last Identifier used
	farewell []byte // the data of our Terminate-Request
	round    round

	hurried     bool
	expectedRTT time.Duration

	busy     bool
	deferred []event
}

// New returns a Machine.
func New(cfg Config) *Machine {
	cfg.Options.Reset()
	return &Machine{cfg: cfg}
}

// State is the current state.
func (m *Machine) State() State { return m.state }

// Err says why the protocol stopped, or is stopping. It is nil if our own side
// closed it.
func (m *Machine) Err() error { return m.err }

// Up says that the lower layer can carry packets.
func (m *Machine) Up(now time.Time) { m.fire(now, up, exchange{}) }

// Down says that the lower layer can no longer carry packets.
func (m *Machine) Down(now time.Time) { m.fire(now, down, exchange{}) }

// Open allows the protocol to run.
func (m *Machine) Open(now time.Time) { m.fire(now, open, exchange{}) }

// Close ends the protocol, and tells the peer the reason.
func (m *Machine) Close(now time.Time, reason string) {
	m.farewell = []byte(reason)
	m.fire(now, shut, exchange{})
}

// Deadline is when Tick is next needed, or zero.
func (m *Machine) Deadline() time.Time { return m.deadline }

// Tick runs the Restart timer, if it has expired.
func (m *Machine) Tick(now time.Time) {
	if m.deadline.IsZero() || now.Before(m.deadline) {
		return
	}
	ev, why := toPlus, ErrUnanswered
	if m.restarts <= 0 {
		ev = toMinus
	}
	// Each Ack refills the Restart counter, so a peer that does nothing else
	// needs a bound of its own.
	if m.state == AckReceived {
		m.round.stalls++
		if m.round.stalls >= m.cfg.Limits.MaxConfigure {
			ev, why = toMinus, ErrNoRequest
		}
	}
	if ev == toMinus && m.state.negotiating() && m.err == nil {
		m.err = why
	}
	m.fire(now, ev, exchange{})
}

// NextID returns a fresh Identifier, for a packet with a code of the protocol's own.
func (m *Machine) NextID() uint8 {
	m.id++
	return m.id
}

// exchange is the packet that caused an event, and the answer prepared for it.
type exchange struct {
	got     Packet
	options []Option // of a Configure-Request
	answer  Packet   // for scn and ser
	pause   time.Duration
}

func (m *Machine) fire(now time.Time, ev event, x exchange) {
	if m.busy {
		m.deferred = append(m.deferred, ev)
		return
	}
	m.busy = true
	m.step(now, ev, x)
	for len(m.deferred) > 0 {
		ev, m.deferred = m.deferred[0], m.deferred[1:]
		m.step(now, ev, exchange{})
	}
	m.busy = false
}

func (m *Machine) step(now time.Time, ev event, x exchange) {
	c := table[ev][m.state]
	switch {
	case c == no:
		return
	case m.cfg.Silent && c.next == RequestSent && (ev == up || ev == open) && m.state != RequestSent:
		c = cell{0, Stopped}
	case (m.cfg.Passive || m.cfg.Silent) && ev == toMinus && m.state.negotiating():
		c.do &^= tlf
	}
	if c.next.negotiating() && !m.state.negotiating() {
		// The layer above reads the old options as it goes down.
		m.state = c.next
		m.act(now, c.do&tld, x)
		c.do = c.do&^tld | irc
		m.cfg.Options.Reset()
		m.round, m.err, m.farewell = round{}, nil, nil
	}
	m.state = c.next
	if !m.state.timed() {
		m.deadline = time.Time{}
	}
	for a := tld; a <= tlf; a <<= 1 {
		m.act(now, c.do&a, x)
	}
}

func (m *Machine) act(now time.Time, a action, x exchange) {
	layer := m.cfg.Layer
	switch a {
	case tld:
		layer.Down()
	case irc:
		m.restarts = m.cfg.Limits.MaxConfigure
		if m.state == Closing || m.state == Stopping {
			m.restarts = m.cfg.Limits.MaxTerminate
		}
	case zrc:
		m.restarts = 0
		m.deadline = now.Add(m.cfg.Limits.Restart)
	case scr:
		if x.pause > 0 {
			m.deadline = now.Add(x.pause)
			break
		}
		m.request(now, m.configureRequest(now))
	case str:
		m.request(now, Packet{Code: TerminateRequest, ID: m.NextID(), Data: m.farewell})
	case sca:
		m.acknowledge(now, x)
	case scn:
		m.round.acked = nil
		layer.Send(x.answer)
	case ser:
		if x.answer.Code != 0 {
			layer.Send(x.answer)
		}
	case sta:
		layer.Send(Packet{Code: TerminateAck, ID: x.got.ID})
	case scj:
		layer.Send(Packet{Code: CodeReject, ID: m.NextID(), Data: x.got.Append(nil)})
	case tlu:
		m.err, m.round.openedAt = nil, now
		layer.Up()
	case tlf:
		layer.Finished()
	}
}

// request sends p and starts the Restart timer from when it will have left.
func (m *Machine) request(now time.Time, p Packet) {
	sending := m.cfg.Layer.Send(p)
	wait := max(m.cfg.Limits.Restart, min(m.rtt*3/2, maxRestart))
	if m.hurried && p.Code == ConfigureRequest {
		// The Restart counter keeps the pace that it would have had.
		if !now.Before(m.round.countAt) {
			m.restarts--
			m.round.countAt = now.Add(wait)
		}
		m.deadline = now.Add(sending + min(wait, m.hurriedWait()))
		return
	}
	m.restarts--
	m.deadline = now.Add(sending + wait)
}

// Receive takes a packet from the peer. One that is invalid or out of sequence
// is silently discarded (RFC 1661 §5).
func (m *Machine) Receive(now time.Time, p Packet) {
	x := exchange{got: p}
	switch p.Code {
	case ConfigureRequest:
		m.receiveRequest(now, x)
	case ConfigureAck, ConfigureNak, ConfigureReject:
		m.receiveAnswer(now, x)
	case TerminateRequest:
		if m.state >= RequestSent {
			m.err = &TerminatedError{Message: string(p.Data)}
		}
		m.fire(now, rtr, x)
	case TerminateAck:
		m.fire(now, rta, x)
	case CodeReject:
		if len(p.Data) > 0 {
			code := Code(p.Data[0])
			m.ReceiveReject(now, ConfigureRequest <= code && code <= CodeReject)
		}
	default:
		m.fire(now, ruc, x)
	}
}

// ReceiveReject takes a Protocol-Reject or Code-Reject. It is catastrophic if
// the protocol cannot run without what was rejected.
func (m *Machine) ReceiveReject(now time.Time, catastrophic bool) {
	ev := rxjPlus
	if catastrophic {
		ev = rxjMinus
		if m.state >= RequestSent {
			m.err = ErrRejected
		}
	}
	m.fire(now, ev, exchange{})
}

// ReceiveEcho takes an Echo-Request, and sends reply if the protocol is open.
func (m *Machine) ReceiveEcho(now time.Time, reply Packet) {
	m.fire(now, rxr, exchange{answer: reply})
}
