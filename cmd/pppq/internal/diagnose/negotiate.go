package diagnose

import (
	"bytes"
	"slices"
	"time"

	"pppq/lcp"
	"pppq/lcp/fsm"
)

// request asks for ours, and awaits a new Configure-Ack.
func (t *talk) request() {
	t.gotAck = false
	t.repeat()
}

func (t *talk) repeat() {
	p := fsm.Packet{Code: fsm.ConfigureRequest, ID: t.id(), Data: fsm.AppendOptions(nil, t.ours.List())}
	for !t.answered && !plain(frame(p, nil)) {
		p.ID = t.id() // for another FCS
	}
	wire := frame(p, nil)
	t.asked[p.ID] = time.Now()
	t.wire.send(wire)
	t.requests++
	if t.listening {
		t.pending = append(t.pending, request{p.ID, len(wire), t.wire.idle})
	}
}

func (t *talk) requestWithoutFF() {
	p := fsm.Packet{Code: fsm.ConfigureRequest, ID: t.id(), Data: fsm.AppendOptions(nil, t.ours.List())}
	t.asked[p.ID] = time.Now()
	t.wire.send(bytes.ReplaceAll(frame(p, nil), []byte{0xff}, []byte{0x7d, 0xff ^ 0x20}))
}

// renegotiate asks for ours anew, and forgets the earlier requests.
func (t *talk) renegotiate() {
	if t.open() {
		t.sentAck = false
	}
	clear(t.asked)
	t.request()
}

// negotiate reports whether LCP has opened by the deadline. Under heavy noise
// most of the time goes on waiting for the peer's next request. It answers ours
// meanwhile (RFC 1661 §4.1, Ack-Sent), so they stand in for echoes.
func (t *talk) negotiate(deadline time.Time) bool {
	over := func() bool { return t.open() || t.terminated }
	for t.wire.before(deadline) {
		acked, pause := t.gotAck, t.patience()
		if acked {
			pause = t.roundTrip*5/4 + slack
		}
		done := t.wire.await(min(pause, time.Until(deadline)), func() bool { return over() || t.gotAck != acked })
		if over() {
			break
		} else if !done {
			t.repeat()
		}
	}
	return t.open()
}

func parse(list []fsm.Option) lcp.Options {
	o := lcp.Defaults()
	for _, opt := range list {
		o.Set(opt)
	}
	return o
}

func isQuality(opt fsm.Option) bool { return parse([]fsm.Option{opt}).LQR }

func (t *talk) takeRequest(p fsm.Packet) {
	p.Data = bytes.Clone(p.Data)
	list, err := fsm.ParseOptions(p.Data)
	if err != nil {
		return
	}
	theirs := parse(list)
	if theirs.Magic != 0 && theirs.Magic == t.ours.Magic { // RFC 1661 §6.4
		t.looped = true
		return
	}
	t.epoch++
	if t.offer == nil {
		t.offer = append([]fsm.Option{}, list...)
	}
	if t.ours.LQR {
		t.listening = t.requests > 0 // an earlier one may be left over
		t.waiting = &p
		return
	}
	if t.sentAck && time.Since(t.ackLeft) > t.roundTrip { // else the two crossed
		t.missed++
	}
	if t.open() {
		t.renegotiate()
	}
	if i := slices.IndexFunc(list, isQuality); i >= 0 {
		t.sentAck = false
		t.send(fsm.ConfigureReject, p.ID, fsm.AppendOptions(nil, list[i:i+1]))
		return
	}
	t.theirs, t.sentAck = theirs, true
	t.send(fsm.ConfigureAck, p.ID, p.Data)
	t.ackLeft = t.wire.idle
}

func (t *talk) takeAnswer(p fsm.Packet) {
	if i := slices.IndexFunc(t.pending, func(r request) bool { return r.id == p.ID }); i >= 0 {
		for j, r := range t.pending[:i+1] { // a line keeps order
			t.exchanges = append(t.exchanges, trial{bits: 2 * 8 * r.wire, failed: j < i})
		}
		t.missed, t.pending = t.missed+i, t.pending[i+1:]
	}
	sent, ok := t.asked[p.ID]
	list, err := fsm.ParseOptions(p.Data)
	if !ok || err != nil {
		return
	}
	t.answered, t.listening = true, true
	if p.Code == fsm.ConfigureAck && !t.ours.LQR {
		t.gotAck = true
		return
	}
	if t.ours.LQR {
		t.roundTrip = time.Since(sent)
		t.speaksLQR = new(p.Code != fsm.ConfigureReject || !slices.ContainsFunc(list, isQuality))
		t.ours.LQR = false
	}
	if p.Code != fsm.ConfigureAck {
		// We can do without any option that the peer dislikes.
		t.ours = parse(slices.DeleteFunc(t.ours.List(), func(ours fsm.Option) bool {
			return slices.ContainsFunc(list, func(o fsm.Option) bool { return o.Type == ours.Type })
		}))
	}
	t.renegotiate()
	if waiting := t.waiting; waiting != nil {
		t.waiting = nil
		t.takeRequest(*waiting)
	}
}
