// Package redact knows where PPP carries secrets: passwords, and the responses
// from which a password could be guessed. Logs, captures and error messages all
// ask it what to hide.
package redact

import (
	"bytes"

	"pppq/hdlc"
	"pppq/lcp"
	"pppq/lcp/fsm"
)

const (
	eap hdlc.Protocol = 0xc227

	papRequest   fsm.Code = 1 // RFC 1334 §2.2.1
	papNak       fsm.Code = 3
	chapResponse fsm.Code = 2 // RFC 1994 §4.1
	chapSuccess  fsm.Code = 3
	chapFailure  fsm.Code = 4 // higher codes are MS-CHAP's changes of password

	authOption = 3  // RFC 1661 §6.2
	proofEnd   = 42 // of MS-CHAPv2's "S=" and its 40 digits (RFC 2759 §5)
)

// Span returns the part of a control packet's Data field that is secret.
func Span(protocol hdlc.Protocol, code fsm.Code, data []byte) (from, to int, secret bool) {
	if len(data) == 0 {
		return 0, 0, false
	}
	switch {
	case protocol == hdlc.PAP && code == papRequest:
		if start, _, ok := findPassword(data); ok {
			return start, len(data), true
		}
		return 0, len(data), true // the name may have run into the password
	case protocol == hdlc.CHAP && code == chapResponse:
		return 1, min(len(data), 1+int(data[0])), true
	case protocol == hdlc.CHAP && (code == chapSuccess || code == chapFailure):
		if len(data) >= proofEnd && bytes.HasPrefix(data, []byte("S=")) {
			return len("S="), proofEnd, true
		}
	case protocol == hdlc.PAP && code > papNak, protocol == hdlc.CHAP && code > chapFailure, protocol == eap:
		return 1, len(data), true
	case protocol == hdlc.LCP && code == lcp.ProtocolReject && namesAuthentication(data):
		// It quotes the packet that it rejects (RFC 1661 §5.7).
		return min(len(data), 2+fsm.HeaderLen), len(data), true
	}
	return 0, 0, false
}

// findPassword locates the Password field of an Authenticate-Request.
func findPassword(data []byte) (from, to int, ok bool) {
	from = 1 + int(data[0]) + 1
	if from > len(data) {
		return 0, 0, false
	}
	to = from + int(data[from-1])
	return from, to, to <= len(data)
}

// namesAuthentication reports whether b starts with an authentication protocol's number.
func namesAuthentication(b []byte) bool {
	if len(b) < 2 {
		return false
	}
	p := hdlc.Protocol(b[0])<<8 | hdlc.Protocol(b[1])
	return p == hdlc.PAP || p == hdlc.CHAP || p == eap
}

func blank(b []byte) {
	for i := range b {
		b[i] = '*'
	}
}

// A Password is one that PAP has sent in the clear. Some servers repeat it in
// their complaint, so it has to be taken out of the peer's text.
type Password []byte

// Conceal returns a copy of text with asterisks in place of the password.
func (p Password) Conceal(text []byte) []byte {
	text = bytes.Clone(text)
	p.concealInPlace(text)
	return text
}

// ConcealInMessage is Conceal for the message that a control packet may carry.
// It returns a copy of the Information field.
func (p Password) ConcealInMessage(protocol hdlc.Protocol, info []byte) []byte {
	info = bytes.Clone(info)
	p.concealInPlace(message(protocol, info))
	return info
}

func (p Password) concealInPlace(text []byte) {
	for len(p) > 0 {
		i := bytes.Index(text, p)
		if i < 0 {
			return
		}
		blank(text[i : i+len(p)])
		text = text[i+len(p):]
	}
}

// message returns the part of an Information field that is free text.
func message(protocol hdlc.Protocol, info []byte) []byte {
	if len(info) <= fsm.HeaderLen {
		return nil
	}
	code, data := fsm.Code(info[0]), info[fsm.HeaderLen:]
	switch {
	case protocol == hdlc.PAP && code != papRequest:
		return data[1:]
	case protocol == hdlc.LCP && (code == fsm.TerminateRequest || code == fsm.TerminateAck):
		return data
	}
	return nil
}

// A Censor overwrites the secrets in a link's frames. It must see every frame,
// in order. The zero Censor is ready for use.
type Censor struct {
	// authenticating holds from LCP's agreeing on a method until a network
	// protocol starts. Meanwhile any damaged frame may hold a secret.
	authenticating bool
	password       Password // the latest seen
}

// NewCall says that LCP starts again.
func (c *Censor) NewCall() { c.authenticating = false }

// Good censors, in place, the Information field of a good frame.
func (c *Censor) Good(protocol hdlc.Protocol, info []byte) {
	if protocol == hdlc.IPCP || protocol == hdlc.IPV6CP {
		c.authenticating = false
	}
	if len(info) <= fsm.HeaderLen {
		return
	}
	code, data := fsm.Code(info[0]), info[fsm.HeaderLen:]
	switch {
	case protocol == hdlc.PAP && code == papRequest:
		c.authenticating = true
		if from, to, ok := findPassword(data); ok {
			c.password = append(c.password[:0], data[from:to]...)
		}
	case protocol == hdlc.LCP && code == fsm.ConfigureAck && listsAuthentication(data):
		c.authenticating = true
	}
	from, to, _ := Span(protocol, code, data)
	blank(data[from:to])
	c.password.concealInPlace(message(protocol, info))
}

// listsAuthentication reads as many options as it can, even of a malformed list.
func listsAuthentication(options []byte) bool {
	for len(options) >= 2 && options[1] >= 2 {
		if options[0] == authOption {
			return true
		}
		options = options[min(int(options[1]), len(options)):]
	}
	return false
}

// Damaged censors, in place, the octets of whatever is not a good frame.
func (c *Censor) Damaged(data []byte) {
	if c.authenticating || namesAuthentication(data) || len(data) > 2 && namesAuthentication(data[2:]) {
		blank(data)
	}
	c.password.concealInPlace(data)
}
