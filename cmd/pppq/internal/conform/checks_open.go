package conform

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"strings"

	"pppq/hdlc"
	"pppq/lcp"
	"pppq/lcp/fsm"
)

// These have never been assigned.
const (
	unknownCode     fsm.Code      = 0x63
	unknownProtocol hdlc.Protocol = 0x0a5b
)

var (
	codeReject     = is(hdlc.LCP, fsm.CodeReject)
	protocolReject = is(hdlc.LCP, lcp.ProtocolReject)
)

// openLinkChecks are of LCP in the Opened state.
var openLinkChecks = []check{
	{
		name: "lcp-opens", clause: "RFC 1661 §5.1", level: must,
		rule: "It sends a Configure-Request, and answers ours until LCP opens.",
		run:  func(*tester) {}, // each check starts with that, so the first one reports its failure
	},
	{
		name: "request-format", clause: "RFC 1661 §6", level: must,
		rule: "Its options have the right lengths, none comes twice, and its Magic-Number is not zero.",
		run:  checkRequestFormat,
	},
	{
		name: "echo-reply", clause: "RFC 1661 §5.8", level: must,
		rule: "An Echo-Request gets an Echo-Reply with the same Identifier.",
		run: func(t *tester) {
			id := t.newID()
			t.sendFrame(hdlc.LCP, t.echoRequest(id, "pppq"))
			t.expect(fmt.Sprintf("an Echo-Reply with id=%#x", id), echoReply.withID(id))
		},
	},
	{
		name: "echo-magic", clause: "RFC 1661 §6.4", level: must,
		rule: "An Echo-Reply has the sender's own Magic-Number, or zero if it has none.",
		run: func(t *tester) {
			want := magic(t.lcp.theirs)
			if reply := t.expectEcho(t.newID(), ""); !bytes.HasPrefix(reply.body(), want) {
				fail(t, fmt.Sprintf("the Magic-Number 0x%x", want), reply)
			}
		},
	},
	{
		name: "discard-request", clause: "RFC 1661 §5.9", level: must,
		rule: "A Discard-Request is silently discarded.",
		run: func(t *tester) {
			t.send(hdlc.LCP, lcp.DiscardRequest, t.newID(), magic(t.lcp.ours))
			t.expectDiscard(codeReject.or(is(hdlc.LCP, lcp.EchoReply, lcp.DiscardRequest)))
		},
	},
	{
		name: "full-size-packet", clause: "RFC 1661 §6.1", level: must,
		rule: "It receives a packet of 1500 octets, even if it asked for smaller ones.",
		run:  func(t *tester) { t.expectEcho(t.newID(), strings.Repeat("x", defaultMRU-fsm.HeaderLen-4)) },
	},
	{
		name: "length-beyond-frame", clause: "RFC 1661 §5", level: must,
		rule: "A packet whose Length is more than the frame holds is silently discarded.",
		run:  func(t *tester) { checkBadLengths(t, 13, 1400, 0xffff) },
	},
	{
		name: "length-below-header", clause: "RFC 1661 §5", level: must,
		rule: "A packet whose Length is less than its header's is silently discarded.",
		run:  func(t *tester) { checkBadLengths(t, 0, 3) },
	},
	{
		name: "code-reject", clause: "RFC 1661 §5.6", level: must,
		rule: "An unknown Code gets a Code-Reject that holds a copy of the packet.",
		run: func(t *tester) {
			if sent, reject := t.provokeCodeReject(); !bytes.Equal(reject.body(), sent) {
				fail(t, fmt.Sprintf("a Code-Reject that holds %x", sent), reject)
			}
		},
	},
	{
		name: "code-reject-identifier", clause: "RFC 1661 §5.6", level: must,
		rule: "Each Code-Reject has a new Identifier.",
		run:  func(t *tester) { checkNewIdentifier(t, hdlc.LCP, packet(unknownCode, t.newID(), nil), codeReject) },
	},
	{
		name: "protocol-reject", clause: "RFC 1661 §5.7", level: must,
		rule: "An unknown protocol gets a Protocol-Reject that holds its number and a copy of the packet.",
		run: func(t *tester) {
			t.leaveAuthentication()
			t.sendFrame(unknownProtocol, []byte("pppq"))
			want := append(header(unknownProtocol)[2:], "pppq"...)
			if reject := t.expect("a Protocol-Reject", protocolReject); !bytes.Equal(reject.body(), want) {
				fail(t, fmt.Sprintf("a Protocol-Reject that holds %x", want), reject)
			}
		},
	},
	{
		name: "protocol-reject-identifier", clause: "RFC 1661 §5.7", level: must,
		rule: "Each Protocol-Reject has a new Identifier.",
		run: func(t *tester) {
			t.leaveAuthentication()
			checkNewIdentifier(t, unknownProtocol, []byte("pppq"), protocolReject)
		},
	},
}

// optionLengths are those of the Data field.
var optionLengths = map[uint8]int{optionMRU: 2, optionACCM: 4, optionMagic: 4, optionPFC: 0, optionACFC: 0}

func checkRequestFormat(t *tester) {
	request := t.lcp.request
	options, err := fsm.ParseOptions(request.body())
	if err != nil {
		fail(t, "options that end where the packet does", request)
	}
	for i, o := range options {
		length, fixed := optionLengths[o.Type]
		switch {
		case fixed && len(o.Data) != length:
			fail(t, fmt.Sprintf("a Length of %d in option %d", length+2, o.Type), request)
		case o.Type <= optionACFC && has(options[:i], o.Type):
			fail(t, fmt.Sprintf("option %d only once", o.Type), request)
		case includes(options, zeroMagic):
			fail(t, "a Magic-Number that is not zero", request)
		}
	}
}

func (t *tester) expectEcho(id uint8, data string) frame {
	t.needEchoes()
	t.sendFrame(hdlc.LCP, t.echoRequest(id, data))
	return t.expect(fmt.Sprintf("an Echo-Reply with id=%#x", id), echoReply.withID(id))
}

func checkBadLengths(t *tester, lengths ...uint16) {
	for _, length := range lengths {
		request := t.echoRequest(t.newID(), "pppq")
		binary.BigEndian.PutUint16(request[2:], length)
		t.sendRaw(flagged(encode(hdlc.LCP, request)), fmt.Sprintf("an Echo-Request of %d octets whose Length is %d", len(request), length))
		t.expectDiscard(codeReject.or(echoReply))
	}
}

func (t *tester) provokeCodeReject() (sent []byte, reject frame) {
	sent = packet(unknownCode, t.newID(), []byte("pppq"))
	t.sendFrame(hdlc.LCP, sent)
	return sent, t.expect("a Code-Reject", codeReject)
}

// checkNewIdentifier sends the same packet twice.
func checkNewIdentifier(t *tester, protocol hdlc.Protocol, info []byte, reject match) {
	t.sendFrame(protocol, info)
	first, ok := t.await(reject, t.Timeout)
	if !ok {
		t.skip("it sends no such reject")
	}
	t.sendFrame(protocol, info)
	expected := fmt.Sprintf("a second reject, with an id other than %#x", first.ID)
	if second := t.expect(expected, reject); second.ID == first.ID {
		fail(t, expected, second)
	}
}
