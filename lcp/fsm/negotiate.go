package fsm

import (
	"bytes"
	"slices"
	"time"
)

const (
	// A cellular modem Naks the same request again and again while it registers.
	// Each such Nak adds nakPause to the wait before we ask again, which gives it
	// about half a minute.
	minNaksTaken = 60
	nakPause     = 20 * time.Millisecond

	// lateStart is the age at which our request is likely to have been sent
	// before the peer was listening.
	lateStart = 50 * time.Millisecond
	// maxCopies bounds how many copies of one request may still be answered.
	maxCopies = 32
)

// round is one negotiation, from the first Configure-Request on.
type round struct {
	request  []byte // our options as last sent
	copies   []sent // of that request
	answered bool   // the peer has answered one of the copies
	heard    bool   // the peer has sent a Configure packet

	acked   []byte // the peer's request that we last acknowledged
	ackedAt time.Time

	// A hurried Machine needs these: when it opened, and when a request next counts.
	openedAt, countAt time.Time

	naksSent, refusalsSent, refusalsTaken, stalls int
}

type sent struct {
	id uint8
	at time.Time
}

// configureRequest gives each copy of a request its own Identifier, and takes
// an answer to any of them. That measures the round trip, and converges when
// it is longer than the Restart timer.
func (m *Machine) configureRequest(now time.Time) Packet {
	r := &m.round
	data := AppendOptions(nil, m.cfg.Options.Request())
	if r.answered || !bytes.Equal(data, r.request) {
		r.copies = nil
	}
	id := m.NextID()
	r.request, r.answered = data, false
	r.copies = append(r.copies[max(0, len(r.copies)-maxCopies):], sent{id, now})
	return Packet{Code: ConfigureRequest, ID: id, Data: data}
}

func (m *Machine) acknowledge(now time.Time, x exchange) {
	r := &m.round
	if r.acked == nil || !bytes.Equal(r.acked, x.got.Data) {
		r.acked, r.ackedAt = append([]byte{}, x.got.Data...), now
	}
	r.naksSent = 0
	m.cfg.Options.Accept(x.options)
	m.cfg.Layer.Send(Packet{Code: ConfigureAck, ID: x.got.ID, Data: x.got.Data})
}

func (m *Machine) receiveRequest(now time.Time, x exchange) {
	var err error
	if x.options, err = ParseOptions(x.got.Data); err != nil {
		return
	}
	r := &m.round
	if m.repeatsAcked(now, x.got.Data) {
		m.cfg.Layer.Send(Packet{Code: ConfigureAck, ID: x.got.ID, Data: x.got.Data})
		return
	}
	// A peer that has just started need not wait for our Restart timer. The copy
	// goes ahead of our answer, so it cannot find the peer in Opened.
	if m.state == RequestSent && !r.heard && now.Sub(r.copies[len(r.copies)-1].at) > lateStart {
		m.restarts = m.cfg.Limits.MaxConfigure
		m.request(now, m.configureRequest(now))
	}

	nak, reject := m.cfg.Options.Judge(x.options)
	if m.state.negotiating() && len(reject) == 0 && r.naksSent >= m.cfg.Limits.MaxFailure {
		reject = slices.DeleteFunc(slices.Clone(x.options), func(o Option) bool { return !hasType(nak, o.Type) })
		nak = nil // RFC 1661 §4.6
	}
	code, disputed := ConfigureReject, reject
	if len(reject) == 0 {
		code, disputed = ConfigureNak, nak
	}
	if len(disputed) == 0 {
		m.fire(now, rcrPlus, x)
		r.heard = true
		return
	}

	x.answer = Packet{Code: code, ID: x.got.ID, Data: AppendOptions(nil, disputed)}
	m.fire(now, rcrMinus, x)
	r.heard = true
	if code == ConfigureNak {
		r.naksSent++
	}
	limits := m.cfg.Limits
	r.refusalsSent++
	if m.state.negotiating() && r.refusalsSent > limits.MaxFailure+2*limits.MaxConfigure {
		m.giveUp(now, dispute(x.answer, false))
	}
}

func (m *Machine) receiveAnswer(now time.Time, x exchange) {
	ev := rcn
	if x.got.Code == ConfigureAck {
		ev = rca
	}
	if m.state < RequestSent {
		m.fire(now, ev, x)
		return
	}

	r := &m.round
	i := slices.IndexFunc(r.copies, func(s sent) bool { return s.id == x.got.ID })
	opts, err := ParseOptions(x.got.Data)
	if i < 0 || err != nil || !r.fits(x.got, opts) {
		return
	}
	m.rtt = now.Sub(r.copies[i].at)
	if r.answered {
		return // the answer to another copy
	}
	r.answered, r.heard = true, true
	if ev == rca {
		m.fire(now, rca, x)
		if m.hurried && m.state == AckReceived { // it is now for the peer to repeat itself
			m.deadline = now.Add(m.cfg.Limits.Restart)
		}
		return
	}

	if x.got.Code == ConfigureNak {
		err = m.cfg.Options.Nak(opts)
	} else {
		err = m.cfg.Options.Reject(opts)
	}
	patience := m.cfg.Limits.MaxFailure
	if len(opts) > 0 {
		patience = max(patience, minNaksTaken)
	}
	r.refusalsTaken++
	if err == nil && r.refusalsTaken > patience {
		err = dispute(x.got, true)
	}
	if err != nil {
		m.giveUp(now, err)
		return
	}
	if bytes.Equal(r.request, AppendOptions(nil, m.cfg.Options.Request())) {
		x.pause = min(time.Duration(r.refusalsTaken)*nakPause, m.cfg.Limits.Restart)
	}
	m.fire(now, rcn, x)
}

// fits reports whether p can be an answer to our request (RFC 1661 §5.2, §5.4).
func (r *round) fits(p Packet, opts []Option) bool {
	ours, _ := ParseOptions(r.request)
	switch p.Code {
	case ConfigureAck:
		// Some peers reorder the options, which changes nothing.
		missing := func(from []Option) func(Option) bool {
			return func(o Option) bool { return !slices.ContainsFunc(from, o.equal) }
		}
		return !slices.ContainsFunc(ours, missing(opts)) && !slices.ContainsFunc(opts, missing(ours))
	case ConfigureReject:
		return !slices.ContainsFunc(opts, func(o Option) bool { return !hasType(ours, o.Type) })
	}
	return true
}

func (o Option) equal(p Option) bool { return o.Type == p.Type && bytes.Equal(o.Data, p.Data) }

func hasType(opts []Option, t uint8) bool {
	return slices.ContainsFunc(opts, func(o Option) bool { return o.Type == t })
}

func dispute(refusal Packet, ours bool) *DisputeError {
	opts, _ := ParseOptions(bytes.Clone(refusal.Data))
	return &DisputeError{Options: opts, Ours: ours}
}

// giveUp is the loop detection that RFC 1661 §4.5 asks for.
func (m *Machine) giveUp(now time.Time, err error) {
	m.err = err
	m.Close(now, "No agreement")
}
