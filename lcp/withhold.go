package lcp

import (
	"slices"

	"pppq/lcp/fsm"
)

// unansweredWithLQR is how many requests a peer may ignore, though it speaks LCP, before
// we suspect Quality-Protocol. It is half of the usual Max-Configure.
const unansweredWithLQR = 5

// withholding leaves Quality-Protocol out of our request for a peer that cannot take it.
// pppd never sends that option, so some stacks have never met it: they garble their
// Configure-Reject, or ignore the request, or crash.
type withholding struct {
	// left is how many more requests go without the option. A negative number means all.
	left       int
	inForce    bool // the latest request went without it
	unanswered int
	// The peer has sent a Configure packet; and has at some time asked for reports or
	// agreed to them, so that its silence is the line's doing.
	peerSpoke, peerTakes bool
}

// hear takes each Configure packet from the peer.
func (w *withholding) hear(p fsm.Packet) {
	options, err := fsm.ParseOptions(p.Data)
	neverOurs := func(o fsm.Option) bool { return !new(Options).Set(o) }
	w.peerSpoke = true
	if p.Code == fsm.ConfigureRequest || p.Code == fsm.ConfigureAck {
		w.peerTakes = w.peerTakes || slices.ContainsFunc(options, func(o fsm.Option) bool { return o.Type == optQuality })
	}
	switch {
	case p.Code == fsm.ConfigureRequest:
	case p.Code != fsm.ConfigureAck && err != nil, p.Code == fsm.ConfigureReject && slices.ContainsFunc(options, neverOurs):
		w.left = -1
	case w.inForce: // it answers a request without the option, so stay with that
		w.left = -1
	}
}

// answered notes a valid answer to our request.
func (w *withholding) answered() { w.unanswered = 0 }

// nextRequest decides whether the next request is to go without the option.
func (w *withholding) nextRequest(maxConfigure int) {
	if w.unanswered >= min(unansweredWithLQR, max(maxConfigure/2, 1)) {
		w.left = -1
	}
	if w.peerSpoke {
		w.unanswered++
	}
	w.inForce = w.left != 0 && !w.peerTakes
	if w.left > 0 {
		w.left--
	}
}
