package capture

import (
	"bytes"

	"pppq/hdlc"
	"pppq/lcp"
	"pppq/lcp/fsm"
)

const (
	header               = 4 // Code, Identifier and Length
	eap    hdlc.Protocol = 0xc227

	papRequest   = 1 // RFC 1334 §2.2.1
	papNak       = 3
	chapResponse = 2 // RFC 1994 §4.1
	chapChange   = 5 // and above: MS-CHAP's changes of password
	authOption   = 3 // RFC 1661 §6.2
)

// A censor overwrites passwords, and the responses from which they could be
// guessed. It must see every frame, in order.
type censor struct {
	// authenticating holds from LCP's agreeing on a method until a network
	// protocol starts. Meanwhile any damaged frame may hold a secret.
	authenticating bool
	password       []byte // the latest, as a peer may quote it back
}

func blank(b []byte, from int) {
	for i := from; i < len(b); i++ {
		b[i] = '*'
	}
}

// good censors an Information field in place.
func (c *censor) good(protocol hdlc.Protocol, info []byte) {
	switch {
	case protocol == hdlc.IPCP || protocol == hdlc.IPV6CP:
		c.authenticating = false
	case len(info) <= header:
	case protocol == hdlc.PAP && info[0] == papRequest:
		c.authenticating = true
		c.papRequest(info[header:])
	case protocol == hdlc.PAP && info[0] <= papNak:
		c.conceal(info[header+1:])
	case protocol == hdlc.CHAP && info[0] == chapResponse:
		blank(info[:min(len(info), header+1+int(info[header]))], header+1)
	case protocol == hdlc.PAP, protocol == hdlc.CHAP && info[0] >= chapChange, protocol == eap:
		blank(info, header+1)
	case protocol == hdlc.LCP:
		c.lcp(info)
	}
}

func (c *censor) papRequest(data []byte) {
	at := 1 + int(data[0]) // the password's length follows the name
	if at >= len(data) || at+1+int(data[at]) > len(data) {
		blank(data, 0) // no telling where the password is
		return
	}
	c.password = append(c.password[:0], data[at+1:][:data[at]]...)
	blank(data, at+1)
}

func (c *censor) lcp(info []byte) {
	data := info[header:]
	switch fsm.Code(info[0]) {
	case fsm.ConfigureAck:
		for ; len(data) >= 2 && data[1] >= 2; data = data[min(int(data[1]), len(data)):] {
			c.authenticating = c.authenticating || data[0] == authOption
		}
	case fsm.TerminateRequest, fsm.TerminateAck:
		c.conceal(data)
	case lcp.ProtocolReject: // which quotes the packet (RFC 1661 §5.7)
		if len(data) > 2 && isAuth(data) {
			blank(data, 2+header)
		}
	}
}

// isAuth reports whether b starts with the number of an authentication protocol.
func isAuth(b []byte) bool {
	if len(b) < 2 {
		return false
	}
	p := hdlc.Protocol(b[0])<<8 | hdlc.Protocol(b[1])
	return p == hdlc.PAP || p == hdlc.CHAP || p == eap
}

// damaged censors in place the bytes of whatever is not a good frame.
func (c *censor) damaged(data []byte) {
	if c.authenticating || isAuth(data) || len(data) > 2 && isAuth(data[2:]) {
		blank(data, 0)
	}
	c.conceal(data)
}

func (c *censor) conceal(text []byte) {
	for len(c.password) > 0 {
		i := bytes.Index(text, c.password)
		if i < 0 {
			return
		}
		end := i + len(c.password)
		blank(text[:end], i)
		text = text[end:]
	}
}
