package decode

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"time"

	"pppq/cmd/pppq/internal/figure"
	"pppq/cmd/pppq/internal/trace"
	"pppq/hdlc"
	"pppq/lcp"
	"pppq/lcp/fsm"
	"pppq/pppd/dissect"
)

// A Finding is one thing that happened in a file.
type Finding struct {
	Code string `json:"code"`
	// Frame is the frame by which it was first plain, and Count how often it happened.
	Frame int    `json:"frame"`
	Count int    `json:"count"`
	Text  string `json:"text"`
	// Advice is the next step. Only a fault has one.
	Advice *string `json:"advice"`
	// Time is that of Frame, and Section the file's own words for that part of it.
	Time    *time.Time `json:"time"`
	Section *string    `json:"section"`
}

// persistent is how often a thing must happen before it is taken for a fault
// rather than for chance, or for the end of the file.
const persistent = 3

const protocolEAP hdlc.Protocol = 0xc227 // RFC 3748 §3.2

const (
	maxFindings = 1000
	maxQuoted   = 80
)

// story follows the calls in a file, and notes what became of each.
type story struct {
	oneSided bool // only one end's frames are in the file
	logged   bool // the file is a log
	frame    int
	now      *time.Time
	section  string
	findings []Finding
	call     call
}

// call is what has been seen since a negotiation of LCP began.
type call struct {
	lcp, ipcp, ipv6cp negotiation
	ends              [3]end // by the direction of their frames
	// beyondLCP and beyondAuth are set by a frame of a later phase.
	beyondLCP, beyondAuth bool
	looped                int
	ended                 bool // by a Terminate-Request
	explained             bool // a fault has been found
}

// end is what one end of a call has sent.
type end struct {
	good    int
	damaged int // since its last good frame
	text    []byte
	magic   string
	// echoes counts its Echo-Requests since the other end was last heard, and
	// firstEcho and lastEcho are their times.
	echoes              int
	firstEcho, lastEcho time.Time
	// refusedAuth is the way to authenticate that it last refused.
	refusedAuth string
	// attempts counts its tries to authenticate, or challenges, that await a result.
	attempts int
	method   string
}

// negotiation is the Configure packets of one protocol.
type negotiation struct {
	sides      [3]side // by the direction of their requests
	opened     bool
	rejectedBy *trace.Direction
}

// side is the fate of one end's Configure-Requests.
type side struct {
	requests, answers, acks int
	acked                   bool
	asked                   string
	// refusals counts Naks and Rejects, and refusal words the last.
	refusals  int
	refusal   string
	noAddress bool
}

func (n *negotiation) requests() int {
	return n.sides[trace.Unknown].requests + n.sides[trace.Received].requests + n.sides[trace.Sent].requests
}

func (s *story) note(code, text string) { s.add(Finding{Code: code, Text: text}) }

func (s *story) fault(code, text, advice string) {
	s.call.explained = true
	s.add(Finding{Code: code, Text: text, Advice: &advice})
}

func (s *story) add(f Finding) {
	f.Frame, f.Count, f.Time, f.Section = s.frame, 1, s.now, figure.Known(s.section)
	if i := slices.IndexFunc(s.findings, func(old Finding) bool {
		return old.Text == f.Text && figure.OrDash(old.Section) == figure.OrDash(f.Section)
	}); i >= 0 {
		s.findings[i].Count++
	} else if len(s.findings) < maxFindings {
		s.findings = append(s.findings, f)
	}
}

func (s *story) see(e trace.Entry) {
	c, d, f := &s.call, e.Direction, e.Frame
	if f.Kind == hdlc.Text {
		c.ends[d].text = append(c.ends[d].text, f.Data...)
		c.ends[d].text = c.ends[d].text[max(0, len(c.ends[d].text)-maxQuoted):]
		return
	} else if f.Kind != hdlc.Good {
		c.ends[d].damaged++
		return
	}
	p, err := fsm.ParsePacket(f.Info)
	words := optionWords(e, p)
	if err == nil && f.Protocol == hdlc.LCP && p.Code == fsm.ConfigureRequest && (c.beyondLCP || c.ended) {
		s.endCall()
	}
	c.ends[d].good++
	c.ends[d].damaged, c.ends[d].text = 0, nil
	if !s.oneSided && (d != trace.Unknown || p.Code != lcp.EchoRequest) {
		c.ends[d.Reverse()].echoes = 0
	}
	if f.Protocol != hdlc.LCP {
		s.pastLCP(d)
	}
	switch {
	case f.Protocol < 0x4000: // a network's own packet (RFC 1661 §2)
		c.beyondAuth = true
	case err != nil:
	case f.Protocol == hdlc.LCP:
		s.linkControl(e.Time, d, p, words)
	case f.Protocol == hdlc.IPCP:
		c.beyondAuth = true
		s.configure(&c.ipcp, f.Protocol, d, p.Code, words)
	case f.Protocol == hdlc.IPV6CP:
		c.beyondAuth = true
		s.configure(&c.ipv6cp, f.Protocol, d, p.Code, words)
	default:
		s.authenticate(f.Protocol, d, p)
	}
}

// pastLCP takes a frame that is sent only once LCP is open. An end that missed
// the start of a new negotiation sends them too, which proves nothing.
func (s *story) pastLCP(d trace.Direction) {
	n := &s.call.lcp
	if n.opened || n.requests() == 0 || n.sides[d.Reverse()].acks > 0 {
		s.call.beyondLCP = true
	}
}

func (s *story) linkControl(now time.Time, d trace.Direction, p fsm.Packet, words []string) {
	c := &s.call
	switch p.Code {
	case fsm.TerminateRequest:
		if !c.ended {
			s.note("terminated", capital(names[d])+" ended the link"+quoted(p.Data)+".")
		}
		c.ended = true
	case lcp.EchoRequest:
		s.pastLCP(d)
		if e := &c.ends[d]; !c.ended { // after that, none is answered (RFC 1661 §5.8)
			e.echoes++
			if e.echoes == 1 {
				e.firstEcho = now
			}
			e.lastEcho = now
		}
	case lcp.ProtocolReject:
		if len(p.Data) < 2 {
			return
		}
		protocol := hdlc.Protocol(binary.BigEndian.Uint16(p.Data))
		if n := map[hdlc.Protocol]*negotiation{hdlc.IPCP: &c.ipcp, hdlc.IPV6CP: &c.ipv6cp}[protocol]; n != nil {
			n.rejectedBy = &d
		}
		s.note("protocol-rejected", fmt.Sprintf("%s does not speak %s.", capital(names[d]), dissect.Name(protocol)))
	default:
		s.configure(&c.lcp, hdlc.LCP, d, p.Code, words)
	}
}

// optionWords describes each option of a Configure packet, as a log does.
func optionWords(e trace.Entry, p fsm.Packet) (words []string) {
	if e.Logged != nil {
		return e.Logged.Options
	}
	if p.Code >= fsm.ConfigureRequest && p.Code <= fsm.ConfigureReject && e.Frame.Protocol >= 0x8000 {
		options, _ := fsm.ParseOptions(p.Data)
		for _, o := range options {
			words = append(words, dissect.Option(e.Frame.Protocol, o))
		}
	}
	return words
}

func (s *story) configure(n *negotiation, protocol hdlc.Protocol, d trace.Direction, code fsm.Code, words []string) {
	if code < fsm.ConfigureRequest || code > fsm.ConfigureReject {
		return
	}
	for _, option := range words {
		if protocol == hdlc.LCP {
			s.lcpOption(d, code, option)
		}
	}
	list := strings.Join(words[:min(len(words), 16)], " ")
	if code == fsm.ConfigureRequest {
		asker := &n.sides[d]
		if d == trace.Sent && protocol == hdlc.LCP && asker.requests == 0 {
			s.call.ends[trace.Received].text = nil // it was the modem's, and no answer to this
		}
		asker.requests++
		asker.asked, asker.acked = list, false
		return
	}
	asker := &n.sides[d.Reverse()]
	asker.answers++
	switch code {
	case fsm.ConfigureAck:
		asker.acked = true
		asker.acks++
		if !n.opened && (n.sides[trace.Sent].acked && n.sides[trace.Received].acked || n.sides[trace.Unknown].acks >= 2) {
			n.opened = true
			s.note("opened", dissect.Name(protocol)+" opened.")
		}
	case fsm.ConfigureNak:
		asker.refusals++
		asker.refusal = "wanted " + list + " instead"
	case fsm.ConfigureReject:
		asker.refusals++
		asker.refusal = "rejected " + list
	}
	if code != fsm.ConfigureNak && protocol == hdlc.IPCP && strings.Contains(list, "<addr 0.0.0.0>") {
		asker.noAddress = true
	}
}

func (s *story) lcpOption(d trace.Direction, code fsm.Code, option string) {
	c := &s.call
	switch name, _, _ := strings.Cut(option, " "); {
	case name == "<magic" && code == fsm.ConfigureRequest:
		c.ends[d].magic = option
		if d == trace.Received && option == c.ends[trace.Sent].magic {
			c.looped++
		}
	case name == "<auth" && code == fsm.ConfigureReject:
		c.ends[d].refusedAuth = option
	case name == "<auth" && code == fsm.ConfigureAck:
		c.ends[d].refusedAuth = ""
	}
}

// authMethods gives the codes of RFC 1334 §2.2, RFC 1994 §4 and RFC 3748 §4.
var authMethods = map[hdlc.Protocol]struct {
	name                      string
	attempt, success, failure fsm.Code
}{
	hdlc.PAP:    {"PAP", 1, 2, 3},
	hdlc.CHAP:   {"CHAP", 1, 3, 4},
	protocolEAP: {"EAP", 1, 3, 4},
}

func (s *story) authenticate(protocol hdlc.Protocol, d trace.Direction, p fsm.Packet) {
	method, ok := authMethods[protocol]
	if !ok {
		return
	}
	// In PAP the end that proves itself speaks first; in the others, its judge.
	starter, message := &s.call.ends[d], p.Data
	if protocol == hdlc.PAP && p.Code != method.attempt {
		starter, message = &s.call.ends[d.Reverse()], message[min(1, len(message)):]
	}
	switch p.Code {
	case method.attempt:
		starter.attempts++
		starter.method = method.name
	case method.success:
		starter.attempts = 0
		s.note("authenticated", fmt.Sprintf("%s accepted the %s credentials of %s.", capital(names[d]), method.name, others[d]))
	case method.failure:
		starter.attempts = 0
		s.fault("auth-failed", fmt.Sprintf("%s refused the %s credentials of %s%s.", capital(names[d]), method.name, others[d], quoted(message)),
			"Check the user name and the secret at both ends: user, password, pap-secrets and chap-secrets.")
	}
}
