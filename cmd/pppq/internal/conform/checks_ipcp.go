package conform

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"pppq/hdlc"
	"pppq/internal/inet"
	"pppq/lcp/fsm"
)

// IPCP's options (RFC 1332 §3, RFC 1877 §1).
const (
	optionCompression  = 2
	optionAddress      = 3
	optionPrimaryDNS   = 129
	optionSecondaryDNS = 131
)

// ipcpChecks are of IPCP, and of the frames that carry IP.
var ipcpChecks = []check{
	{
		name: "ipcp-opens", clause: "RFC 1332 §2", level: must,
		rule: "It negotiates IPCP as it does LCP, until both ends have acknowledged.",
		run: func(t *tester) {
			t.enterNetwork()
			if !t.negotiateIP() {
				fail(t, "IPCP to open", t.instead(t.ipcpLimit()))
			}
		},
	},
	{
		name: "ipcp-ack-copies-options", clause: "RFC 1332 §2", level: must,
		rule: "IPCP's Configure-Ack repeats the options exactly, and in their order.",
		run: func(t *tester) {
			t.enterNetwork()
			checkAckCopies(t, hdlc.IPCP, addressOption(t.Local), fsm.Option{Type: optionCompression, Data: []byte{0x00, 0x2d, 3, 0}})
		},
	},
	{
		name: "ipcp-unknown-option", clause: "RFC 1332 §2", level: must,
		rule: "IPCP rejects an unknown option.",
		run: func(t *tester) {
			t.enterNetwork()
			wantReply(t, t.propose(hdlc.IPCP, unknownOption), fsm.ConfigureReject, unknownOption)
		},
	},
	{
		name: "ipcp-terminate-ack", clause: "RFC 1332 §2", level: must,
		rule: "IPCP answers a Terminate-Request.",
		run: func(t *tester) {
			t.enterNetwork()
			t.expectTerminateAck(hdlc.IPCP)
		},
	},
	{
		name: "ipcp-code-reject", clause: "RFC 1332 §2", level: should,
		rule: "IPCP rejects the codes that only LCP has.",
		run: func(t *tester) {
			t.enterNetwork()
			t.sendFrame(hdlc.IPCP, t.echoRequest(t.newID(), ""))
			t.expect("a Code-Reject from IPCP", is(hdlc.IPCP, fsm.CodeReject))
		},
	},
	{
		name: "ipcp-zero-address", clause: "RFC 1332 §3.3", level: should,
		rule: "The address 0.0.0.0 asks for an address, and is not acknowledged as one.",
		run: func(t *tester) {
			t.enterNetwork()
			if reply := t.propose(hdlc.IPCP, addressOption(netip.IPv4Unspecified())); reply.Code == fsm.ConfigureAck {
				fail(t, "a Configure-Nak with an address, or a Configure-Reject", reply)
			}
		},
	},
	{
		name: "ip-header-whole", clause: "RFC 1661 §6.5, §6.6", level: must,
		rule: "It compresses no header field unless we asked it to.",
		run: func(t *tester) {
			if reply := t.openIP(); !bytes.HasPrefix(reply.Frame.Data, header(hdlc.IPv4)) {
				fail(t, "a frame that starts with ff030021", onTheLine(reply))
			}
		},
	},
	{
		name: "ip-header-compressed", clause: "RFC 1661 §6.5, §6.6", level: must,
		rule: "It takes the compressed headers that it asked for.",
		run:  checkCompressedHeaders,
	},
	{
		name: "ip-before-ipcp", clause: "RFC 1661 §3.6", level: must,
		rule: "IP packets are silently discarded while IPCP is not open.",
		run: func(t *tester) {
			t.openIP()
			t.sent = nil
			t.propose(hdlc.IPCP, unknownOption)
			if _, restarted := t.await(is(hdlc.IPCP, fsm.ConfigureRequest), t.Timeout); !restarted {
				t.skip("it does not renegotiate IPCP")
			}
			t.sendFrame(hdlc.IPv4, t.ping())
			if f, ok := t.await(pingReply.or(protocolReject), t.quiet()); ok {
				fail(t, "no answer, as IPCP is being negotiated again", f)
			}
		},
	},
}

func addressOption(a netip.Addr) fsm.Option {
	return fsm.Option{Type: optionAddress, Data: a.AsSlice()}
}

// enterNetwork opens LCP, proves our name if asked, and waits until the far end
// starts IPCP.
func (t *tester) enterNetwork() {
	if !t.staysOpen {
		t.open(plainTerms())
		t.logIn()
	}
	rejected := func(f frame) bool { return protocolReject(f) && bytes.HasPrefix(f.body(), header(hdlc.IPCP)[2:]) }
	started := is(hdlc.IPCP, fsm.ConfigureRequest).or(rejected)
	f, ok := t.await(started, t.quiet())
	if !ok { // it may wait for us
		t.send(hdlc.IPCP, fsm.ConfigureRequest, t.newID(), join(addressOption(t.Local)))
		f = t.expect("IPCP to start, or a Protocol-Reject", started.or(configureReply(hdlc.IPCP)))
	}
	if rejected(f) {
		t.skip("it has no IPCP")
	}
	t.sent = nil
}

func (t *tester) ipcpLimit() time.Duration { return 3 * t.Timeout }

func (t *tester) negotiateIP() bool {
	offers := map[uint8]netip.Addr{optionAddress: t.Remote, optionPrimaryDNS: t.Local, optionSecondaryDNS: t.Local}
	judge := func(o fsm.Option) (fsm.Code, fsm.Option) {
		offer, known := offers[o.Type]
		switch {
		case !known || len(o.Data) != 4:
			return fsm.ConfigureReject, o
		case bytes.Equal(o.Data, make([]byte, 4)):
			return fsm.ConfigureNak, fsm.Option{Type: o.Type, Data: offer.AsSlice()}
		}
		return fsm.ConfigureAck, o
	}
	const octetsEachWay = 500 // a few rounds of requests
	limit := t.ipcpLimit() + octetsEachWay*t.wire.octet
	return t.negotiate(&t.ipcp, []fsm.Option{addressOption(t.Local)}, judge, time.Now().Add(limit))
}

// openIP opens IPCP, and returns the far end's reply to a ping.
func (t *tester) openIP() frame {
	t.enterNetwork()
	if !t.negotiateIP() {
		t.skip("IPCP does not open")
	}
	for range 4 { // its interface may take a moment to come up
		t.sent = nil
		t.sendFrame(hdlc.IPv4, t.ping())
		if reply, ok := t.await(pingReply, t.quiet()); ok {
			t.roundTrip()
			t.heard = nil
			return reply
		}
	}
	t.skip("it answers no ping")
	return frame{}
}

const (
	ipHeaderLen  = 20
	protocolICMP = 1
	icmpEcho     = 8
)

// ping returns an ICMP Echo between the addresses that were agreed (RFC 792).
func (t *tester) ping() []byte {
	agreed := func(options []fsm.Option, otherwise netip.Addr) []byte {
		if a, found := find(options, optionAddress); found && len(a) == 4 {
			return a
		}
		return otherwise.AsSlice()
	}
	echo := []byte{icmpEcho, 0, 0, 0, 'p', 'q', 0, t.newID()}
	binary.BigEndian.PutUint16(echo[2:], inet.Checksum(echo))
	ip := slices.Concat([]byte{0x45, 0, 0, byte(ipHeaderLen + len(echo)), 0, 0, 0, 0, 64, protocolICMP, 0, 0},
		agreed(t.ipcp.ours, t.Local), agreed(t.ipcp.theirs, t.Remote))
	inet.SealIPv4(ip)
	return append(ip, echo...)
}

var pingReply match = func(f frame) bool {
	return f.Protocol == hdlc.IPv4 && len(f.Info) > ipHeaderLen && f.Info[9] == protocolICMP && f.Info[ipHeaderLen] == 0
}

func checkCompressedHeaders(t *tester) {
	t.openIP()
	short := header(hdlc.IPv4)
	if has(t.lcp.theirs, optionPFC) {
		short = slices.Delete(short, 2, 3)
	}
	if has(t.lcp.theirs, optionACFC) {
		short = short[2:]
	}
	if len(short) == len(header(hdlc.IPv4)) {
		t.skip("it asks for neither compression")
	}
	t.sent = nil
	t.sendRaw(flagged(stuff(withFCS(slices.Concat(short, t.ping())))), fmt.Sprintf("a ping with the header %x", short))
	t.expect("a reply to the ping", pingReply)
}
