package conform

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"pppq/hdlc"
	"pppq/lcp"
	"pppq/lcp/fsm"
)

// LCP's options (RFC 1661 §6, RFC 1662 §7.1).
const (
	optionMRU     = 1
	optionACCM    = 2
	optionAuth    = 3
	optionQuality = 4
	optionMagic   = 5
	optionPFC     = 7
	optionACFC    = 8
)

var (
	ourMagic  = fsm.Option{Type: optionMagic, Data: []byte{0x70, 0x70, 0x70, 0x71}}
	zeroMagic = fsm.Option{Type: optionMagic, Data: make([]byte, 4)}
	askPAP    = fsm.Option{Type: optionAuth, Data: []byte{0xc0, 0x23}}
	askCHAP   = fsm.Option{Type: optionAuth, Data: []byte{0xc2, 0x23, 5}} // with MD5
)

// link is what we know of the far end's state.
type link struct {
	lcp, ipcp negotiation
	// isPlain means that LCP is open on the terms that ensureOpen asks for.
	isOpen, isPlain bool
	everOpened      bool
	restarts        uint32
	// echoes means that the far end has answered an Echo-Request.
	echoes bool
	// restarted means that it began LCP again during this check, unasked.
	restarted bool
	// staysOpen means that it failed to renegotiate, and so has one link for all checks.
	staysOpen bool
	// mayHangUp is set while we ask for what a sound far end may refuse.
	mayHangUp bool
	// gone means that it did not come back after a failure.
	gone bool
}

// negotiation is one control protocol's.
type negotiation struct {
	protocol hdlc.Protocol
	// request is the far end's latest Configure-Request. It is pending until we answer.
	request frame
	pending bool
	// ours and theirs are the options that were agreed.
	ours, theirs []fsm.Option
}

// terms are what we ask for, and how we answer.
type terms struct {
	ask []fsm.Option
	// reject lists options that we would otherwise take.
	reject []uint8
	// auth, if set, is the method that we would have the far end ask for.
	auth *fsm.Option
	// reports takes a request for Link-Quality-Reports.
	reports bool
}

func plainTerms() terms { return terms{ask: []fsm.Option{ourMagic}} }

// asking is the plain terms with more options.
func asking(options ...fsm.Option) terms { return terms{ask: append(options, ourMagic)} }

func find(options []fsm.Option, kind uint8) ([]byte, bool) {
	i := slices.IndexFunc(options, func(o fsm.Option) bool { return o.Type == kind })
	if i < 0 {
		return nil, false
	}
	return options[i].Data, true
}

func has(options []fsm.Option, kind uint8) bool {
	_, found := find(options, kind)
	return found
}

func includes(options []fsm.Option, wanted fsm.Option) bool {
	data, found := find(options, wanted.Type)
	return found && bytes.Equal(data, wanted.Data)
}

func join(options ...fsm.Option) []byte { return fsm.AppendOptions(nil, options) }

// magic returns a Magic-Number field for the options (RFC 1661 §5.8).
func magic(options []fsm.Option) []byte {
	if number, found := find(options, optionMagic); found && len(number) == 4 {
		return slices.Clone(number)
	}
	return make([]byte, 4)
}

// withNewMagic changes our Magic-Number, as a restart would. A request that is the
// same as the last could be taken for a late copy of it.
func (t *tester) withNewMagic(options []fsm.Option) []fsm.Option {
	options = slices.Clone(options)
	for i, o := range options {
		if o.Type == optionMagic {
			t.restarts++
			options[i].Data = binary.BigEndian.AppendUint32(nil, binary.BigEndian.Uint32(ourMagic.Data)+t.restarts)
		}
	}
	return options
}

// follow keeps track of the far end, and answers what cannot wait for a check.
func (t *tester) follow(f frame) {
	switch {
	case is(hdlc.LCP, fsm.ConfigureRequest)(f):
		t.restarted = t.restarted || t.isOpen
		t.lcp.request, t.lcp.pending, t.ipcp.pending, t.isOpen = f, true, false, false
	case is(hdlc.IPCP, fsm.ConfigureRequest)(f):
		t.ipcp.request, t.ipcp.pending = f, true
	case is(hdlc.LCP, fsm.TerminateRequest)(f):
		t.lcp.pending, t.isOpen = false, false
		t.tell(hdlc.LCP, fsm.TerminateAck, f.ID, nil)
		if t.mayHangUp {
			t.skip("it hangs up rather than take the options that this check needs")
		}
	case echoReply(f):
		t.echoes = true
	case is(hdlc.LCP, lcp.EchoRequest)(f) && t.isOpen && len(f.body()) >= 4:
		t.tell(hdlc.LCP, lcp.EchoReply, f.ID, append(magic(t.lcp.ours), f.body()[4:]...))
	}
}

// judge returns our answer to one of the far end's options and, for a Nak, its value.
type judge func(fsm.Option) (fsm.Code, fsm.Option)

func (terms terms) judge() judge {
	// The first comes twice, as a Reject of another option may take its place.
	suggestions := []fsm.Option{askCHAP, askCHAP, askPAP}
	if terms.auth != nil {
		suggestions = []fsm.Option{*terms.auth, *terms.auth}
	}
	return func(o fsm.Option) (fsm.Code, fsm.Option) {
		switch {
		case slices.Contains(terms.reject, o.Type), o.Type == optionQuality && !terms.reports:
			return fsm.ConfigureReject, o
		case o.Type == optionAuth && len(suggestions) > 0 && !slices.ContainsFunc(suggestions, func(s fsm.Option) bool { return bytes.Equal(s.Data, o.Data) }):
			suggestion := suggestions[0]
			suggestions = suggestions[1:]
			return fsm.ConfigureNak, suggestion
		case o.Type >= optionMRU && o.Type <= optionMagic, o.Type == optionPFC, o.Type == optionACFC:
			return fsm.ConfigureAck, o
		}
		return fsm.ConfigureReject, o
	}
}

// answer replies to the pending request, and reports whether that was with an Ack.
func (t *tester) answer(n *negotiation, judge judge) bool {
	n.pending = false
	lists := map[fsm.Code][]fsm.Option{}
	for _, o := range n.request.options() {
		code, value := judge(o)
		lists[code] = append(lists[code], value)
	}
	for _, code := range []fsm.Code{fsm.ConfigureReject, fsm.ConfigureNak} {
		if len(lists[code]) > 0 {
			t.tell(n.protocol, code, n.request.ID, join(lists[code]...))
			return false
		}
	}
	t.tell(n.protocol, fsm.ConfigureAck, n.request.ID, n.request.body())
	n.theirs = append([]fsm.Option{}, n.request.options()...)
	return true
}

// revise returns our options after a Nak or a Reject. A Nak's value is taken,
// unless it would change the method of authentication that is under test.
func revise(options []fsm.Option, reply frame) []fsm.Option {
	var revised []fsm.Option
	for _, o := range options {
		value, listed := find(reply.options(), o.Type)
		switch {
		case !listed:
			revised = append(revised, o)
		case reply.Code == fsm.ConfigureNak && !bytes.Equal(value, o.Data) && (o.Type != optionAuth || reply.Protocol != hdlc.LCP):
			revised = append(revised, fsm.Option{Type: o.Type, Data: value})
		}
	}
	return revised
}

// negotiate runs a control protocol until each end has acknowledged the other's
// request. It reports false if that has not happened by the deadline.
func (t *tester) negotiate(n *negotiation, ask []fsm.Option, judge judge, deadline time.Time) bool {
	request, reply := is(n.protocol, fsm.ConfigureRequest), configureReply(n.protocol)
	id := t.send(n.protocol, fsm.ConfigureRequest, t.newID(), join(ask...))
	ackSent, ackReceived := t.staysOpen && n.theirs != nil, false
	for time.Now().Before(deadline) {
		if n.pending && !t.everOpened && has(ask, optionMagic) && bytes.Equal(magic(n.request.options()), magic(ask)) {
			fail(t, "a Configure-Request of the far end's own", "ours back, so the line is looped or a modem is echoing it")
		}
		if n.pending {
			ackSent = t.answer(n, judge)
		}
		if ackSent && ackReceived {
			n.ours = ask
			return true
		}
		f, ok := t.await(request.or(reply.withID(id)), t.Timeout)
		switch {
		case !ok && ackReceived:
			// It may have been in Ack-Rcvd. Now it is open, and another request restarts it.
			ackReceived = false
			id = t.send(n.protocol, fsm.ConfigureRequest, t.newID(), join(ask...))
		case !ok:
			t.send(n.protocol, fsm.ConfigureRequest, id, join(ask...))
		case f.Code == fsm.ConfigureAck:
			ackReceived = true
		case f.Code != fsm.ConfigureRequest:
			ask, ackReceived = revise(ask, f), false
			id = t.send(n.protocol, fsm.ConfigureRequest, t.newID(), join(ask...))
		}
	}
	return false
}

// open negotiates LCP afresh. Afterwards, the frames heard are those of this link.
func (t *tester) open(terms terms) {
	t.needRenegotiation()
	t.mayHangUp = true
	defer func() { t.mayHangUp = false }()
	t.negotiateLCP(terms)
}

func (t *tester) needRenegotiation() {
	if t.staysOpen {
		t.skip("it does not renegotiate")
	}
}

func (t *tester) negotiateLCP(terms terms) {
	wait := t.Recovery
	if !t.everOpened {
		wait = max(wait, t.FirstWait)
	}
	t.heard, t.isOpen, t.isPlain = nil, false, false
	for deadline := time.Now().Add(wait); !t.isOpen; {
		if !t.negotiate(&t.lcp, t.withNewMagic(terms.ask), terms.judge(), deadline) {
			fail(t, "LCP to open", t.instead(wait))
		}
		t.heard, t.isOpen = nil, true
		if answered := t.roundTrip(); !answered && t.echoes {
			t.isOpen = false
		}
	}
	t.everOpened, t.restarted, t.sent = true, false, nil
}

// ensureOpen renegotiates only if it must.
func (t *tester) ensureOpen() {
	if t.gone {
		t.skip("the far end has gone")
	}
	t.heard = nil
	t.isOpen = t.isOpen || t.staysOpen && !t.lcp.pending
	if t.isOpen && t.isPlain && t.echoes {
		t.isOpen = t.roundTrip()
	}
	if !t.isOpen || !t.isPlain {
		t.negotiateLCP(plainTerms())
	}
	t.isPlain, t.heard = true, nil
}

func (t *tester) echoRequest(id uint8, data string) []byte {
	return packet(lcp.EchoRequest, id, append(magic(t.lcp.ours), data...))
}

var echoReply = is(hdlc.LCP, lcp.EchoReply)

// roundTrip sends an Echo-Request, and reports whether it is answered. For a far
// end that never answers one, it is a pause.
func (t *tester) roundTrip() bool {
	wait := t.Timeout
	if t.everOpened && !t.echoes {
		wait = t.quiet()
	}
	id := t.tell(hdlc.LCP, lcp.EchoRequest, t.newID(), magic(t.lcp.ours))
	restarted := func(frame) bool { return !t.isOpen }
	f, ok := t.await(echoReply.withID(id).or(restarted), wait)
	if ok && !echoReply(f) {
		t.heard = slices.Insert(t.heard, 0, f)
		return false
	}
	return ok
}

// quiet is how long to wait for an answer that no later one can rule out.
func (t *tester) quiet() time.Duration { return t.Timeout / 4 }

// expectDiscard fails the check if the far end answers what was just sent, or
// does not stay open.
func (t *tester) expectDiscard(answer match) {
	const expected = "no answer, and the link to stay open"
	alive := t.roundTrip() || !t.echoes
	t.forbid(expected, answer.or(is(hdlc.LCP, fsm.ConfigureRequest, fsm.TerminateRequest)))
	if !alive {
		fail(t, expected, fmt.Sprintf("no reply to the next Echo-Request in %v; it may have crashed", t.Timeout))
	}
}

// needEchoes skips a check that observes the far end through its Echo-Replies.
func (t *tester) needEchoes() {
	if !t.echoes {
		t.skip("it answers no Echo-Request")
	}
}
