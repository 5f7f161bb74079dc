package decode

import (
	"slices"
	"strings"
	"testing"

	"pppq/hdlc"
)

// A script is part of a record file.
type script []byte

func sent(wire string) script { return append(script{1, 0, byte(len(wire))}, wire...) }
func rcvd(wire string) script { return append(script{2, 0, byte(len(wire))}, wire...) }

func frame(p hdlc.Protocol, code byte, data string) string {
	info := append([]byte{code, 1, 0, byte(4 + len(data))}, data...)
	return string(hdlc.NewEncoder(hdlc.Framing{ACCM: hdlc.DefaultACCM}).Append(nil, p, info))
}

func times(n int, s ...script) script { return slices.Repeat(slices.Concat(s...), n) }

func TestFailuresAreExplained(t *testing.T) {
	const (
		req, ack, nak, rej, term, protRej, echo, reply = 1, 2, 3, 4, 5, 8, 9, 10

		mine, yours = "\x05\x06AAAA", "\x05\x06BBBB"
		wantPAP     = "\x03\x04\xc0\x23"
		noAddress   = "\x03\x06\x00\x00\x00\x00"
		addr1       = "\x03\x06\xc0\x00\x02\x01"
		addr2       = "\x03\x06\xc0\x00\x02\x02"
		garbage     = "\x7e\xff\x03\x80\x21\x01\x99\x98\x97\x7e"
	)
	lcp := func(code byte, data string) string { return frame(hdlc.LCP, code, data) }
	ipcp := func(code byte, data string) string { return frame(hdlc.IPCP, code, data) }
	ask, second := sent(lcp(req, mine)), script{6, 10}
	open := slices.Concat(ask, rcvd(lcp(req, yours)), sent(lcp(ack, yours)), rcvd(lcp(ack, mine)))
	network := slices.Concat(sent(ipcp(req, addr1)), rcvd(ipcp(req, addr2)), sent(ipcp(ack, addr2)), rcvd(ipcp(ack, addr1)))
	login := sent(frame(hdlc.PAP, 1, "\x02me\x07hunter2"))
	for name, c := range map[string]struct {
		script      []script
		fault, says string
	}{
		"healthy":          {[]script{open, network, times(5, sent(lcp(echo, "AAAA")), rcvd(lcp(reply, "BBBB")))}, "", "IPCP opened"},
		"late peer":        {[]script{times(5, ask), open, network}, "", "IPCP opened"},
		"dialled":          {[]script{sent("ATD1\r"), rcvd("\r\nCONNECT\r\n"), open, network}, "", `sent [text "ATD1\r"]`},
		"no IPv6":          {[]script{open, sent(frame(hdlc.IPV6CP, req, "")), rcvd(lcp(protRej, "\x80\x57")), network}, "", "does not speak IPV6CP"},
		"just begun":       {[]script{ask}, "", "had not opened after 1 request"},
		"renegotiated":     {[]script{open, network, open, network}, "", "LCP opened. (2 times)"},
		"probes in flight": {[]script{open, network, times(9, sent(lcp(echo, "AAAA")))}, "", "IPCP opened"},
		"echoes after bye": {[]script{open, network, sent(lcp(term, "")), times(4, rcvd(lcp(echo, "BBBB")), second)}, "", "This end ended"},
		"ends in a frame":  {[]script{ask, rcvd(lcp(req, yours)[:9])}, "", "had not opened"},
		"hostile bye":      {[]script{open, network, rcvd(lcp(term, "\x1b[2J"))}, "", `peer ended the link: "\x1b[2J"`},

		"silence":              {[]script{times(10, ask)}, "silent", "sent 10 requests"},
		"connected to silence": {[]script{rcvd("\r\nCONNECT\r\n"), times(3, ask)}, "silent", "sent 3 requests"},
		"busy":                 {[]script{sent("ATD1\r"), rcvd("\r\nBUSY\r\n")}, "text", `last words: "BUSY"`},
		"loopback":             {[]script{times(3, ask, rcvd(lcp(req, mine)))}, "loopback", "came back"},
		"login":                {[]script{times(3, ask, rcvd("\r\nlogin: "))}, "text", "login:"},
		"wrong speed":          {[]script{times(3, ask, rcvd("\x80\xf8\x00\x80"))}, "garbled", "speed"},
		"deaf peer":            {[]script{times(4, ask, rcvd(lcp(req, yours)), sent(lcp(ack, yours)))}, "one-way", "does not hear ours"},
		"second call":          {[]script{open, network, times(10, ask)}, "silent", "nothing came back"},
		"MRU dispute":          {[]script{times(4, sent(lcp(req, "\x01\x04\x01\x28")), rcvd(lcp(nak, "\x01\x04\x05\xdc")))}, "no-agreement", "<mru 296>, and the peer wanted <mru 1500>"},
		"no secret":            {[]script{rcvd(lcp(req, wantPAP)), sent(lcp(rej, wantPAP)), open, rcvd(lcp(term, ""))}, "auth-refused", "This end would not authenticate with <auth pap>"},
		"bad PAP":              {[]script{open, login, rcvd(frame(hdlc.PAP, 3, "\x02No")), rcvd(lcp(term, ""))}, "auth-failed", `peer refused the PAP credentials of this end: "No"`},
		"bad CHAP":             {[]script{open, sent(frame(hdlc.CHAP, 1, "\x01x")), sent(frame(hdlc.CHAP, 4, ""))}, "auth-failed", "This end refused the CHAP"},
		"mute server":          {[]script{open, times(4, login)}, "auth-unanswered", "tried PAP 4 times"},
		"XON eaten":            {[]script{open, times(4, sent(ipcp(req, addr1)), rcvd(garbage))}, "garbled-after-lcp", "asyncmap a0000"},
		"no IP":                {[]script{open, sent(ipcp(req, addr1)), rcvd(lcp(protRej, "\x80\x21"))}, "no-network", "peer rejected IPCP"},
		"no address":           {[]script{open, sent(ipcp(req, noAddress)), rcvd(ipcp(rej, noAddress)), sent(lcp(term, ""))}, "no-address", "LOCAL:REMOTE"},
		"two minds":            {[]script{open, times(5, sent(ipcp(req, addr1)), rcvd(ipcp(nak, addr2)))}, "no-agreement", "ipcp-accept-local"},
		"no bearer":            {[]script{open, times(5, sent(ipcp(req, noAddress)))}, "unanswered", "APN"},
		"peer died":            {[]script{open, network, times(4, sent(lcp(echo, "AAAA")), second)}, "fell-silent", "sent 4 echoes"},
	} {
		t.Run(name, func(t *testing.T) {
			s, _, text := mustDecode(t, slices.Concat(script{7, 0x40, 0, 0, 0}, slices.Concat(c.script...)))
			if strings.Join(faults(s), " ") != c.fault || s.Fault != (c.fault != "") ||
				!strings.Contains(strings.Join(strings.Fields(text), " "), c.says) || strings.Contains(text, "hunter2") {
				t.Errorf("want fault %q, %q and no password; got %q:\n%s", c.fault, c.says, faults(s), text)
			}
		})
	}
}
