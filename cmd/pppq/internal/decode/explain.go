package decode

import (
	"bytes"
	"fmt"
	"strings"
	"time"

	"pppq/cmd/pppq/internal/figure"
	"pppq/cmd/pppq/internal/trace"
	"pppq/hdlc"
	"pppq/pppd/dissect"
)

// Words for the sender of a direction, for its receiver, and for itself.
var (
	names  = [...]string{trace.Unknown: "one end", trace.Received: "the peer", trace.Sent: "this end"}
	others = [...]string{trace.Unknown: "the other", trace.Received: "this end", trace.Sent: "the peer"}
	ways   = [...]string{trace.Received: "inbound", trace.Sent: "outbound"}

	directions = []trace.Direction{trace.Sent, trace.Received, trace.Unknown}
)

const adviceSilent = "Check the cable, the power, and that PPP runs at the far end; \"pppq diagnose DEVICE\" tests the line."

func adviceOneWay(d trace.Direction) string {
	return fmt.Sprintf("Check the wire, radio and flow control (CTS, XOFF) from %s to %s.", names[d], others[d])
}

func capital(s string) string { return strings.ToUpper(s[:1]) + s[1:] }

func quoted(text []byte) string {
	text = bytes.TrimSpace(text)
	if len(text) == 0 {
		return ""
	}
	return fmt.Sprintf(": %+.*q", maxQuoted, text)
}

// endCall explains the first phase that the call did not get through.
func (s *story) endCall() {
	c := &s.call
	if !c.explained && !c.lcp.opened && !c.beyondLCP {
		s.explainLCP()
	} else {
		for _, explain := range []func(){s.explainAuth, s.explainGarbling, s.explainNetworks, s.explainEchoes} {
			if !c.explained {
				explain()
			}
		}
	}
	*c = call{}
}

func (s *story) explainLCP() {
	c := &s.call
	ours, peer, asked := c.ends[trace.Sent], c.ends[trace.Received], c.lcp.sides[trace.Sent].requests
	switch {
	case c.looped > 0:
		s.fault("loopback", "LCP did not open: our own requests came back, with our Magic-Number.",
			"Remove any loopback plug. A modem in command mode and a login prompt echo too: check the connect script.")
	case peer.good == 0 && ours.good == 0 && len(ours.text) > 0:
		answer := "The modem said nothing."
		if len(peer.text) > 0 {
			answer = "The modem's last words" + quoted(peer.text) + "."
		}
		s.fault("text", "The dial did not get as far as PPP. "+answer, "Check the connect script. \"pppq diagnose DEVICE\" tests the modem, and with --apn a whole call.")
	case peer.good == 0 && len(peer.text) > 0:
		s.fault("text", "LCP did not open: the peer sent text and no PPP"+quoted(peer.text)+".",
			"A modem in command mode or a login prompt is on the line. Have the connect script dial or log in first.")
	case peer.good == 0 && peer.damaged > 0 && (max(asked, peer.damaged) >= persistent || s.oneSided):
		s.fault("garbled", "LCP did not open: bytes arrived, but never a whole frame.",
			"The speed or the parity differs, or the path has only 7 bits; \"pppq diagnose DEVICE\" finds which.")
	case peer.good == 0 && asked >= persistent:
		s.fault("silent", fmt.Sprintf("LCP did not open: this end sent %d requests, and nothing came back.", asked), adviceSilent)
	default:
		s.explainNegotiation(&c.lcp, hdlc.LCP)
	}
}

func (s *story) explainNegotiation(n *negotiation, protocol hdlc.Protocol) {
	name := dissect.Name(protocol)
	for _, d := range directions {
		side := n.sides[d]
		switch {
		case side.acked || side.refusals == 0 || side.refusals < persistent && !s.call.ended:
			continue
		case side.asked == "":
			s.fault("no-agreement", fmt.Sprintf("%s did not open: %s %s.", name, others[d], side.refusal), adviceAgree(side.refusal))
		default:
			s.fault("no-agreement", fmt.Sprintf("%s did not open: %s asked for %s, and %s %s.", name, names[d], side.asked, others[d], side.refusal),
				adviceAgree(side.refusal))
		}
		return
	}
	for _, d := range directions {
		side := n.sides[d]
		// Of one end's frames, only its own answers show whether it hears the other.
		if s.oneSided {
			side.answers = n.sides[d.Reverse()].answers
		}
		if side.requests < persistent || side.answers > 0 {
			continue
		}
		text := fmt.Sprintf("%s did not open: %s sent %d requests, and %s answered none.", name, names[d], side.requests, others[d])
		switch {
		case protocol != hdlc.LCP:
			s.fault("unanswered", text, "That end may still await authentication or, if it is a modem, a data call: check the APN and the registration.")
		case s.oneSided:
			s.fault("unanswered", fmt.Sprintf("LCP did not open: the peer sent %d requests and answered none, so it hears nothing.", side.requests),
				adviceOneWay(trace.Sent))
		case d == trace.Sent:
			s.fault("one-way", text+" Its own frames arrive, so it does not hear ours.", adviceOneWay(d))
		default:
			s.fault("unanswered", text, adviceSilent)
		}
		return
	}
	switch requests := n.requests(); {
	case requests == 0:
	case s.oneSided && n.sides[trace.Sent].acked && requests < 2*persistent: // the other Ack is not in the file
	case requests >= 3*persistent:
		s.fault("lossy", fmt.Sprintf("%s did not open in %d requests, although some were answered.", name, requests),
			"Answers are being lost, or come after the restart timer. Test the line with \"pppq diagnose DEVICE\", or raise lcp-restart.")
	default:
		s.note("unfinished", fmt.Sprintf("%s had not opened after %s, when the call or the file ended.", name, figure.Plural(requests, "request")))
	}
}

func adviceAgree(refusal string) string {
	switch {
	case strings.Contains(refusal, "<auth"):
		return "Let both ends use the same way to authenticate: see require-pap, require-chap, the refuse- options and the secrets files."
	case strings.Contains(refusal, "<addr"):
		return "The ends want different addresses. Correct LOCAL:REMOTE, or give ipcp-accept-local and ipcp-accept-remote."
	case strings.Contains(refusal, "<ms-dns"):
		return "A modem does this until it has a data call: check the APN and the registration, or raise ipcp-max-failure."
	case strings.Contains(refusal, "<magic"):
		return "The line may be looped back; \"pppq diagnose DEVICE\" tells."
	}
	return "Turn that option off at one end, or give both the same value."
}

func (s *story) explainAuth() {
	c := &s.call
	if c.beyondAuth {
		return
	}
	for _, d := range directions {
		switch e := c.ends[d]; {
		case e.refusedAuth != "" && c.ended:
			s.fault("auth-refused", fmt.Sprintf("%s would not authenticate with %s, and %s insists.", capital(names[d]), e.refusedAuth, others[d]),
				"Give the end that refused a user name and a secret, or give the other noauth.")
		case e.attempts >= persistent && c.ends[d.Reverse()].damaged < persistent:
			s.fault("auth-unanswered", fmt.Sprintf("%s tried %s %d times, with no result.", capital(names[d]), e.method, e.attempts),
				"Check that "+others[d]+" has a secret for this name, and that any authentication server behind it answers.")
		}
	}
}

// explainGarbling finds a line that passes only LCP, which escapes every
// control character whatever was agreed (RFC 1662 §7.1).
func (s *story) explainGarbling() {
	c := &s.call
	if n := c.ends[trace.Received].damaged; n >= persistent && c.lcp.opened && !c.ipcp.opened && !c.ipv6cp.opened {
		s.fault("garbled-after-lcp", fmt.Sprintf("LCP opened, but the last %d frames from the peer were all damaged.", n),
			"The line probably swallows control characters. Give both ends asyncmap a0000 for XON and XOFF, or default-asyncmap.")
	}
}

func (s *story) explainNetworks() {
	c := &s.call
	for _, d := range directions {
		if side := c.ipcp.sides[d]; side.noAddress && c.ended && !c.ipv6cp.opened {
			s.fault("no-address", fmt.Sprintf("%s asked for an IP address, and %s had none to give.", capital(names[d]), others[d]),
				"Give one end both addresses, as LOCAL:REMOTE.")
			return
		}
	}
	n, protocol := &c.ipcp, hdlc.IPCP
	if n.requests() == 0 {
		n, protocol = &c.ipv6cp, hdlc.IPV6CP
	}
	switch {
	case c.ipcp.opened || c.ipv6cp.opened:
	case n.rejectedBy != nil:
		s.fault("no-network", fmt.Sprintf("No network opened: %s rejected %s.", names[*n.rejectedBy], dissect.Name(protocol)),
			"Enable the same IP version at both ends: see noip and noipv6, or a modem's PDP type.")
	default:
		s.explainNegotiation(n, protocol)
	}
}

func (s *story) explainEchoes() {
	for _, d := range directions {
		// Probes go in bursts, and a file may end while some are on their way.
		e := s.call.ends[d]
		untimed := s.logged && e.lastEcho.IsZero()
		if e.echoes >= persistent && (e.lastEcho.Sub(e.firstEcho) >= time.Second || untimed && s.call.ended) {
			s.fault("fell-silent", fmt.Sprintf("%s sent %d echoes at the end, and no good frame came from %s.", capital(names[d]), e.echoes, others[d]), adviceSilent)
		}
	}
}
