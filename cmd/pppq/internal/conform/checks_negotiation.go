package conform

import (
	"bytes"
	"fmt"
	"slices"

	"pppq/hdlc"
	"pppq/lcp/fsm"
	"pppq/pppd/dissect"
)

// These types have never been assigned, in LCP or in IPCP.
var (
	unknownOption      = fsm.Option{Type: 0xe5, Data: []byte{1, 2, 3}}
	otherUnknownOption = fsm.Option{Type: 0xd3}
)

var lcpRequest = is(hdlc.LCP, fsm.ConfigureRequest)

// negotiationChecks are of LCP's automaton and its Configure packets.
var negotiationChecks = []check{
	{
		name: "renegotiation", clause: "RFC 1661 §4.3", level: must,
		rule: "A Configure-Request on an open link gets a reply, and a new request of its own.",
		run: func(t *tester) {
			t.staysOpen = true // unless it passes
			t.renegotiate()
			t.staysOpen = false
		},
	},
	{
		name: "ack-copies-options", clause: "RFC 1661 §5.2", level: must,
		rule: "A Configure-Ack repeats the options exactly, and in their order.",
		run: func(t *tester) {
			checkAckCopies(t, hdlc.LCP, fsm.Option{Type: optionACFC}, ourMagic, fsm.Option{Type: optionPFC},
				accm(0x000a0000), fsm.Option{Type: optionMRU, Data: []byte{0x05, 0x78}})
		},
	},
	{
		name: "reply-identifier", clause: "RFC 1661 §5.2", level: must,
		rule: "A reply has the Identifier of its request, whatever that is.",
		run: func(t *tester) {
			for _, id := range []uint8{0, 0x80, 0xff} {
				t.proposeRaw(hdlc.LCP, id, join(t.lcp.ours...))
			}
		},
	},
	{
		name: "empty-request", clause: "RFC 1661 §5.2", level: must,
		rule: "A Configure-Request with no options gets an Ack, or a Nak that suggests some.",
		run: func(t *tester) {
			reply := t.propose(hdlc.LCP)
			if reply.Code == fsm.ConfigureReject || (reply.Code == fsm.ConfigureAck) != (len(reply.body()) == 0) {
				fail(t, "an empty Configure-Ack", reply)
			}
		},
	},
	{
		name: "padding", clause: "RFC 1661 §5", level: must,
		rule: "Octets beyond a packet's Length are ignored.",
		run: func(t *tester) {
			id, options := t.newID(), join(t.lcp.ours...)
			t.isOpen = false
			t.sendFrame(hdlc.LCP, append(packet(fsm.ConfigureRequest, id, options), join(unknownOption)...))
			t.sent[0] += fmt.Sprintf(", and %x as padding", join(unknownOption))
			wantReply(t, t.expect("a Configure-Ack", configureReply(hdlc.LCP).withID(id)), fsm.ConfigureAck, t.lcp.ours...)
		},
	},
	{
		name: "unknown-option", clause: "RFC 1661 §5.4", level: must,
		rule: "An unknown option gets a Configure-Reject.",
		run:  func(t *tester) { wantReply(t, t.propose(hdlc.LCP, unknownOption), fsm.ConfigureReject, unknownOption) },
	},
	{
		name: "reject-contents", clause: "RFC 1661 §5.4", level: must,
		rule: "A Configure-Reject lists only the unknown options, unchanged and in their order.",
		run: func(t *tester) {
			reply := t.propose(hdlc.LCP, slices.Concat([]fsm.Option{unknownOption}, t.lcp.ours, []fsm.Option{otherUnknownOption})...)
			wantReply(t, reply, fsm.ConfigureReject, unknownOption, otherUnknownOption)
		},
	},
	{
		name: "reject-before-nak", clause: "RFC 1661 §5.3", level: must,
		rule: "A request with both a bad value and an unknown option gets a Reject, not a Nak.",
		run: func(t *tester) {
			if reply := t.propose(hdlc.LCP, zeroMagic, unknownOption); reply.Code != fsm.ConfigureReject {
				fail(t, "a Configure-Reject", reply)
			}
		},
	},
	{
		name: "zero-magic", clause: "RFC 1661 §6.4", level: must,
		rule: "A Magic-Number of zero gets a Nak or a Reject.",
		run: func(t *tester) {
			if reply := t.propose(hdlc.LCP, zeroMagic); reply.Code == fsm.ConfigureAck {
				fail(t, "a Configure-Nak or a Configure-Reject", reply)
			}
		},
	},
	{
		name: "magic-accepted", clause: "RFC 1661 §6.4", level: must,
		rule: "If it asks for a Magic-Number, it does not reject ours.",
		run: func(t *tester) {
			t.theirMagic(t.lcp.request)
			if reply := t.propose(hdlc.LCP, ourMagic); reply.Code == fsm.ConfigureReject {
				fail(t, "a Configure-Ack", reply)
			}
		},
	},
	{
		name: "looped-magic", clause: "RFC 1661 §6.4", level: must,
		rule: "Its own Magic-Number gets a Nak with another, as the line may be looped.",
		run: func(t *tester) {
			theirs := t.theirMagic(t.restart())
			reply := t.propose(hdlc.LCP, theirs)
			if reply.Code != fsm.ConfigureNak || !has(reply.options(), optionMagic) || includes(reply.options(), theirs) {
				fail(t, "a Configure-Nak with a different Magic-Number", reply)
			}
		},
	},
	{
		name: "nak-contents", clause: "RFC 1661 §5.3", level: must,
		rule: "A Configure-Nak leaves out the options that were acceptable.",
		run:  checkNakContents,
	},
	{
		name: "option-beyond-packet", clause: "RFC 1661 §6", level: must,
		rule: "A request in which an option runs past the end is silently discarded.",
		run: func(t *tester) {
			t.restart()
			id := t.newID()
			t.sendRaw(flagged(encode(hdlc.LCP, packet(fsm.ConfigureRequest, id, []byte{optionMagic, 40, 1, 2, 3, 4}))),
				fmt.Sprintf("a Configure-Request id=%#x of 10 octets, with an option whose Length is 40", id))
			t.settle()
			t.forbid("no answer", configureReply(hdlc.LCP).withID(id))
		},
	},
	{
		name: "option-length-zero", clause: "RFC 1661 §6", level: must,
		rule: "An option whose Length is less than 2 is not acknowledged, and does not hang it.",
		run: func(t *tester) {
			t.restart()
			for length := range uint8(2) {
				id := t.newID()
				t.sendRaw(flagged(encode(hdlc.LCP, packet(fsm.ConfigureRequest, id, []byte{optionPFC, length}))),
					fmt.Sprintf("a Configure-Request id=%#x with an option whose Length is %d", id, length))
				t.settle()
				t.forbid("no Configure-Ack", is(hdlc.LCP, fsm.ConfigureAck).withID(id))
			}
		},
	},
	{
		name: "option-length-wrong", clause: "RFC 1661 §6", level: should,
		rule: "A known option with the wrong Length gets a Nak that shows the right one.",
		run: func(t *tester) {
			if !has(t.lcp.ours, optionMagic) {
				t.skip("it rejects the Magic-Number")
			}
			reply := t.propose(hdlc.LCP, fsm.Option{Type: optionMagic, Data: []byte{1, 2}})
			if value, _ := find(reply.options(), optionMagic); reply.Code != fsm.ConfigureNak || len(value) != 4 {
				fail(t, "a Configure-Nak with a Magic-Number of four octets", reply)
			}
		},
	},
	{
		name: "ack-wrong-identifier", clause: "RFC 1661 §5.2", level: must,
		rule: "A Configure-Ack with another Identifier does not open the link.",
		run:  invalidAck(func(request frame) (uint8, []byte) { return request.ID + 0x40, request.body() }),
	},
	{
		name: "ack-wrong-options", clause: "RFC 1661 §5.2", level: must,
		rule: "A Configure-Ack with other options does not open the link.",
		run: invalidAck(func(request frame) (uint8, []byte) {
			return request.ID, slices.Concat(request.body(), join(unknownOption))
		}),
	},
	{
		name: "reject-wrong-identifier", clause: "RFC 1661 §5.4", level: must,
		rule: "A Configure-Reject with another Identifier is silently discarded.",
		run: func(t *tester) {
			request, option := t.restartWithOption()
			t.send(hdlc.LCP, fsm.ConfigureReject, request.ID+0x40, join(option))
			t.settle()
			t.forbid("no change in its request", func(f frame) bool { return lcpRequest(f) && !has(f.options(), option.Type) })
		},
	},
	{
		name: "reject-obeyed", clause: "RFC 1661 §5.4", level: must,
		rule: "Its next request leaves out an option that we rejected.",
		run: func(t *tester) {
			request, option := t.restartWithOption()
			t.send(hdlc.LCP, fsm.ConfigureReject, request.ID, join(option))
			expected := "a Configure-Request without " + dissect.Option(hdlc.LCP, option)
			if next := t.expect(expected, lcpRequest); has(next.options(), option.Type) {
				fail(t, expected, next)
			}
		},
	},
	{
		name: "request-identifier", clause: "RFC 1661 §5.1", level: must,
		rule: "After a valid reply, its next Configure-Request has a new Identifier.",
		run: func(t *tester) {
			request, option := t.restartWithOption()
			t.send(hdlc.LCP, fsm.ConfigureReject, request.ID, join(option))
			expected := fmt.Sprintf("a Configure-Request with an id other than %#x", request.ID)
			if next := t.expect(expected, lcpRequest); next.ID == request.ID {
				fail(t, expected, next)
			}
		},
	},
	{
		name: "echo-before-open", clause: "RFC 1661 §5.8", level: must,
		rule: "It sends no Echo-Reply until LCP is open.",
		run: func(t *tester) {
			t.needEchoes()
			t.restart()
			t.sendFrame(hdlc.LCP, t.echoRequest(t.newID(), ""))
			t.settle()
			t.forbid("no answer, as we have not acknowledged its request", echoReply)
		},
	},
	{
		name: "other-protocols-before-open", clause: "RFC 1661 §3.4", level: must,
		rule: "Until LCP is open, the packets of other protocols are silently discarded.",
		run: func(t *tester) {
			t.restart()
			t.send(hdlc.IPCP, fsm.ConfigureRequest, t.newID(), join(addressOption(t.Local)))
			t.sendFrame(unknownProtocol, []byte("pppq"))
			t.settle()
			t.forbid("no answer, as we have not acknowledged its request", protocolReject.or(configureReply(hdlc.IPCP)))
		},
	},
	{
		name: "terminate-before-open", clause: "RFC 1661 §5.5", level: must,
		rule: "A Terminate-Request gets a Terminate-Ack during negotiation too.",
		run: func(t *tester) {
			t.restart()
			t.expectTerminateAck(hdlc.LCP)
		},
	},
	{
		name: "request-repeated", clause: "RFC 1661 §4.6", level: must, slow: true,
		rule: "It repeats a Configure-Request that is not answered.",
		run: func(t *tester) {
			t.restart()
			t.sent = []string{"no answer to its Configure-Request"}
			t.expectWithin(timerLimit, "the request again, when its Restart timer runs out", lcpRequest)
		},
	},
}

// propose sends a Configure-Request, and returns the reply.
func (t *tester) propose(protocol hdlc.Protocol, options ...fsm.Option) frame {
	return t.proposeRaw(protocol, t.newID(), join(options...))
}

func (t *tester) proposeRaw(protocol hdlc.Protocol, id uint8, options []byte) frame {
	t.isOpen = t.isOpen && protocol != hdlc.LCP
	t.send(protocol, fsm.ConfigureRequest, id, options)
	return t.expect(fmt.Sprintf("a reply with id=%#x", id), configureReply(protocol).withID(id))
}

// restart takes an open link to where the far end has acknowledged our request,
// and waits for an answer to its own, which restart returns.
func (t *tester) restart() frame {
	t.needRenegotiation()
	return t.renegotiate()
}

func (t *tester) renegotiate() frame {
	t.lcp.ours = t.withNewMagic(t.lcp.ours)
	t.propose(hdlc.LCP, t.lcp.ours...)
	request := t.expect("a Configure-Request of its own", lcpRequest)
	t.sent, t.heard = nil, nil
	return request
}

// restartWithOption also returns one of its options that it can do without.
func (t *tester) restartWithOption() (frame, fsm.Option) {
	request := t.restart()
	for _, o := range slices.Backward(request.options()) {
		if o.Type != optionAuth {
			return request, o
		}
	}
	t.skip("it asks for no option that we could reject")
	return frame{}, fsm.Option{}
}

// settle repeats our request after a restart. The reply shows that the far end
// has dealt with all before it.
func (t *tester) settle() {
	id := t.tell(hdlc.LCP, fsm.ConfigureRequest, t.newID(), join(t.lcp.ours...))
	t.expect("it to go on answering Configure-Requests", configureReply(hdlc.LCP).withID(id))
}

func (t *tester) theirMagic(request frame) fsm.Option {
	number, found := find(request.options(), optionMagic)
	if !found {
		t.skip("it asks for no Magic-Number")
	}
	return fsm.Option{Type: optionMagic, Data: number}
}

func wantReply(t *tester, reply frame, code fsm.Code, options ...fsm.Option) {
	if reply.Code != code || !bytes.Equal(reply.body(), join(options...)) {
		fail(t, decode(encode(reply.Protocol, packet(code, reply.ID, join(options...)))).String(), reply)
	}
}

// agree revises options until the far end acknowledges them, and returns them and its Ack.
func (t *tester) agree(protocol hdlc.Protocol, options ...fsm.Option) ([]fsm.Option, frame) {
	const maxRounds = 5 // Max-Failure, RFC 1661 §4.6
	for range maxRounds {
		t.sent = nil
		reply := t.propose(protocol, options...)
		if reply.Code == fsm.ConfigureAck {
			return options, reply
		}
		options = revise(options, reply)
	}
	t.skip("it acknowledges none of our requests")
	return nil, frame{}
}

func checkAckCopies(t *tester, protocol hdlc.Protocol, options ...fsm.Option) {
	agreed, ack := t.agree(protocol, options...)
	wantReply(t, ack, fsm.ConfigureAck, agreed...)
}

func checkNakContents(t *tester) {
	theirs := t.theirMagic(t.restart())
	acceptable, _ := t.agree(hdlc.LCP, accm(hdlc.DefaultACCM), fsm.Option{Type: optionPFC})
	t.sent = nil
	reply := t.propose(hdlc.LCP, append(slices.Clone(acceptable), theirs)...)
	if len(acceptable) == 0 || reply.Code != fsm.ConfigureNak {
		t.skip("no request of ours draws a Nak beside an acceptable option")
	}
	if slices.ContainsFunc(acceptable, func(o fsm.Option) bool { return has(reply.options(), o.Type) }) {
		fail(t, "a Configure-Nak of the Magic-Number alone", reply)
	}
}

// invalidAck tells whether the link has opened by whether an Echo-Request is answered.
func invalidAck(build func(request frame) (id uint8, options []byte)) func(*tester) {
	return func(t *tester) {
		t.needEchoes()
		request := t.restart()
		t.sendFrame(hdlc.LCP, t.echoRequest(t.newID(), ""))
		t.settle()
		if _, early := t.take(echoReply); early {
			t.skip("it answers Echo-Requests in any state, so we cannot tell when it opens")
		}
		t.sent = nil
		id, options := build(request)
		t.send(hdlc.LCP, fsm.ConfigureAck, id, options)
		t.sendFrame(hdlc.LCP, t.echoRequest(t.newID(), ""))
		t.settle()
		t.forbid(fmt.Sprintf("no Echo-Reply, as its request was %v", request), echoReply)
	}
}
