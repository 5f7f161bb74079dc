package conform

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"pppq/hdlc"
	"pppq/lcp/fsm"
)

const (
	xon  = 0x11
	xoff = 0x13
)

// framingChecks each send an Echo-Request in an odd frame.
var framingChecks = []check{
	{
		name: "bad-fcs", clause: "RFC 1662 §3.1", level: must,
		rule: "A frame with a wrong FCS is not acted on.",
		run: oddFrame(discarded, "with one bit of its FCS wrong", func(content []byte) []byte {
			content = withFCS(content)
			content[len(content)-1] ^= 0x40
			return flagged(stuff(content))
		}),
	},
	{
		name: "aborted-frame", clause: "RFC 1662 §4.3", level: must,
		rule: "A frame that ends with an escape and a flag is silently discarded.",
		run: oddFrame(discarded, "with 7d before its closing flag", func(content []byte) []byte {
			return flagged(append(stuff(withFCS(content)), escape))
		}),
	},
	{
		name: "shared-flag", clause: "RFC 1662 §3.1", level: must,
		rule: "One flag is enough between two frames.",
		run: func(t *tester) {
			t.needEchoes()
			first, second := t.newID(), t.newID()
			raw := slices.Concat(encode(hdlc.LCP, t.echoRequest(first, "")), []byte{flag}, encode(hdlc.LCP, t.echoRequest(second, "")))
			t.sendRaw(flagged(raw), fmt.Sprintf("Echo-Requests id=%#x and id=%#x, with one flag between", first, second))
			t.expect("a reply to the first", echoReply.withID(first))
			t.expect("a reply to the second", echoReply.withID(second))
		},
	},
	{
		name: "any-escape", clause: "RFC 1662 §4.2", level: must,
		rule: "It undoes the escape of any octet.",
		run: oddFrame(answered, "with 40 to ff escaped too", func(content []byte) []byte {
			return flagged(stuffIf(withFCS(content), func(c byte) bool { return c < 0x20 || c >= 0x40 && c != flag^escapeBit }))
		}),
	},
	{
		name: "flag-in-data", clause: "RFC 1662 §4.2", level: must,
		rule: "It escapes the flag and the escape themselves.",
		run: func(t *tester) {
			t.expectEcho(flag, "")
			t.expectEcho(escape, "")
		},
	},
	{
		name: "default-accm-sent", clause: "RFC 1662 §7.1", level: must,
		rule: "Until we ask otherwise, it escapes every control character.",
		run:  func(t *tester) { wantEscaped(t, t.expectEcho(xon, "\x00\x13\x1f"), hdlc.DefaultACCM) },
	},
}

// harshChecks are the likeliest to crash a board.
var harshChecks = []check{
	{
		name: "short-frames", clause: "RFC 1662 §4.3", level: must,
		rule: "Empty frames, and those under four octets, are silently discarded.",
		run: oddFrame(answered, "after frames of 0 to 3 octets", func(content []byte) []byte {
			return slices.Concat([]byte{flag, flag}, flagged([]byte{0xff}), flagged(stuff(withFCS(nil))),
				flagged(stuff(withFCS([]byte{0xff}))), flagged(stuff(withFCS(content))))
		}),
	},
	{
		name: "overlong-frame", clause: "RFC 1662 §4.1", level: must,
		rule: "After a frame that is too long for it, it finds the next flag.",
		run: oddFrame(answered, "after 4000 octets with no flag", func(content []byte) []byte {
			return slices.Concat([]byte{flag}, stuff(header(hdlc.IPv4)), bytes.Repeat([]byte{0xa5}, 4000), flagged(stuff(withFCS(content))))
		}),
	},
}

// compressionChecks are of the framing that LCP's options change.
var compressionChecks = []check{
	{
		name: "accm-obeyed", clause: "RFC 1662 §7.1", level: must,
		rule: "It escapes the control characters that we ask it to.",
		run: func(t *tester) {
			t.open(asking(accm(1<<xon | 1<<xoff)))
			agreed, ok := find(t.lcp.ours, optionACCM)
			if !ok || len(agreed) != 4 {
				t.skip("it rejects the option")
			}
			for _, id := range []uint8{xon, xoff} {
				wantEscaped(t, t.expectEcho(id, "\x11\x13"), hdlc.ACCM(binary.BigEndian.Uint32(agreed)))
			}
		},
	},
	{
		name: "inserted-controls", clause: "RFC 1662 §4.2", level: must,
		rule: "It removes the control characters in its map, which equipment on the way may insert.",
		run: func(t *tester) {
			t.open(terms{ask: plainTerms().ask, reject: []uint8{optionACCM}})
			oddFrame(answered, "with a raw XON and XOFF in it, under the default map", func(content []byte) []byte {
				return flagged(slices.Insert(stuff(withFCS(content)), 1, xon, xoff))
			})(t)
		},
	},
	{
		name: "wrong-address", clause: "RFC 1662 §3.1", level: should,
		rule: "A frame with an unknown Address or Control field is silently discarded.",
		run: func(t *tester) {
			t.open(terms{ask: plainTerms().ask, reject: []uint8{optionACFC}})
			for _, fields := range [][]byte{{0xfd, 0x03}, {0xff, 0x13}} {
				oddFrame(discarded, fmt.Sprintf("with the address and control %x", fields), func(content []byte) []byte {
					return flagged(stuff(withFCS(slices.Concat(fields, content[2:]))))
				})(t)
			}
		},
	},
	{
		name: "lcp-header-whole", clause: "RFC 1661 §6.6", level: must,
		rule: "It never compresses the Address and Control fields of an LCP packet.",
		run: func(t *tester) {
			t.open(asking(fsm.Option{Type: optionACFC}))
			if !has(t.lcp.ours, optionACFC) {
				t.skip("it rejects the option")
			}
			if reply := t.expectEcho(t.newID(), ""); !reply.hasAddressAndControl() {
				fail(t, "a frame that starts with ff03", onTheLine(reply))
			}
		},
	},
	{
		name: "lcp-default-escapes", clause: "RFC 1661 §5", level: must,
		rule: "It sends LCP's codes 1 to 7 as if no option had been negotiated.",
		run: func(t *tester) {
			t.open(asking(accm(0)))
			if !includes(t.lcp.ours, accm(0)) {
				t.skip("it refuses an empty map")
			}
			t.send(hdlc.LCP, unknownCode, t.newID(), nil)
			reject, ok := t.await(codeReject, t.Timeout)
			if !ok {
				t.skip("it sends no Code-Reject")
			}
			t.sent = slices.Insert(t.sent, 0, "a request for the map 00000000, which was agreed")
			wantEscaped(t, reject, hdlc.DefaultACCM)
		},
	},
	{
		name: "reject-fits-mru", clause: "RFC 1661 §5.6, §5.7", level: must,
		rule: "It cuts a Code-Reject or a Protocol-Reject to our MRU.",
		run:  checkRejectsFit,
	},
}

type outcome bool

const (
	answered  outcome = true
	discarded outcome = false
)

// oddFrame sends an Echo-Request. build gets its header and packet, and returns
// the bytes for the line.
func oddFrame(want outcome, how string, build func(content []byte) []byte) func(*tester) {
	return func(t *tester) {
		t.needEchoes()
		id := t.newID()
		t.sendRaw(build(append(header(hdlc.LCP), t.echoRequest(id, "pppq\x91\xff")...)), fmt.Sprintf("an Echo-Request id=%#x %s", id, how))
		if want == answered {
			t.expect(fmt.Sprintf("an Echo-Reply with id=%#x", id), echoReply.withID(id))
		} else {
			t.expectDiscard(echoReply)
		}
	}
}

func accm(controls hdlc.ACCM) fsm.Option {
	return fsm.Option{Type: optionACCM, Data: binary.BigEndian.AppendUint32(nil, uint32(controls))}
}

func onTheLine(f frame) string {
	const shown = 24
	return fmt.Sprintf("%v, on the line as %x", f, f.raw[:min(len(f.raw), shown)])
}

func wantEscaped(t *tester, f frame, controls hdlc.ACCM) {
	for _, c := range f.raw {
		if c < 0x20 && controls>>c&1 == 1 {
			fail(t, fmt.Sprintf("%02x to be escaped, as the map is %08x", c, uint32(controls)), onTheLine(f))
		}
	}
}

func checkRejectsFit(t *tester) {
	const asked = 296
	t.open(asking(fsm.Option{Type: optionMRU, Data: binary.BigEndian.AppendUint16(nil, asked)}))
	agreed, ok := find(t.lcp.ours, optionMRU)
	if !ok || len(agreed) != 2 || binary.BigEndian.Uint16(agreed) >= defaultMRU {
		t.skip("it refuses a small MRU")
	}
	if t.Password != "" {
		t.logIn()
	}
	mru := int(binary.BigEndian.Uint16(agreed))
	filler := []byte(strings.Repeat("x", mru))
	t.sendRaw(flagged(encode(hdlc.LCP, packet(unknownCode, t.newID(), filler[fsm.HeaderLen:]))), fmt.Sprintf("%d octets with an unknown Code", mru))
	t.sendRaw(flagged(encode(unknownProtocol, filler)), fmt.Sprintf("%d octets of an unknown protocol", mru))
	rejects := 0
	for _, kind := range []match{codeReject, protocolReject} {
		reject, ok := t.await(kind, t.Timeout)
		if len(reject.Info) > mru {
			fail(t, fmt.Sprintf("at most %d octets, which is our MRU", mru), fmt.Sprintf("%d octets: %.40s...", len(reject.Info), reject))
		}
		if ok {
			rejects++
		}
	}
	if rejects == 0 {
		t.skip("it sends neither reject")
	}
}
