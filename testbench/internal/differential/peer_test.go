//go:build linux

package differential

import (
	"cmp"
	"crypto/md5"
	"encoding/binary"
	"fmt"
	"io"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"pppq/hdlc"
)

// The codes of RFC 1661 §5.
const (
	configureRequest = 1
	configureAck     = 2
	configureNak     = 3
	configureReject  = 4
	terminateRequest = 5
	terminateAck     = 6
	protocolReject   = 8
	echoRequest      = 9
	echoReply        = 10
)

// Option types of LCP, IPCP and IPV6CP.
const (
	optMRU, optACCM, optAuth, optQuality, optMagic, optPFC, optACFC = 1, 2, 3, 4, 5, 7, 8
	optVJ, optAddress, optDNS1, optWINS1, optDNS2, optWINS2         = 2, 3, 129, 130, 131, 132
	optIdentifier                                                   = 1
)

// Values of optAuth.
const pap, chap, msChapV2 = "\xc0\x23", "\xc2\x23\x05", "\xc2\x23\x81"

var protocolNames = map[hdlc.Protocol]string{
	hdlc.LCP: "lcp", hdlc.IPCP: "ipcp", hdlc.IPV6CP: "ipv6cp", 0x80fd: "ccp", hdlc.PAP: "pap", hdlc.CHAP: "chap",
}

// options maps option types to their values.
type options map[byte]string

func ip(s string) string { return string(netip.MustParseAddr(s).AsSlice()) }

func id(s string) string { return ip(s)[8:] }

func parseOptions(data []byte) options {
	o := options{}
	for ; len(data) >= 2 && data[1] >= 2 && int(data[1]) <= len(data); data = data[data[1]:] {
		o[data[0]] = string(data[2:data[1]])
	}
	return o
}

func (o options) encode() (data []byte) {
	for _, kind := range slices.Sorted(maps.Keys(o)) {
		data = append(append(data, kind, byte(2+len(o[kind]))), o[kind]...)
	}
	return data
}

// describe leaves out Magic-Number's value, and Quality-Protocol, which has a fact of its own.
func (o options) describe(p hdlc.Protocol) string {
	var words []string
	for _, kind := range slices.Sorted(maps.Keys(o)) {
		address, _ := netip.AddrFromSlice([]byte(o[kind]))
		switch {
		case p == hdlc.LCP && kind == optQuality:
		case p == hdlc.LCP && kind == optMagic || o[kind] == "":
			words = append(words, fmt.Sprint(kind))
		case p == hdlc.IPCP && kind != optVJ:
			words = append(words, fmt.Sprintf("%d=%v", kind, address))
		default:
			words = append(words, fmt.Sprintf("%d=%x", kind, o[kind]))
		}
	}
	return strings.Join(words, " ")
}

// A peer is the script of the far end. It only answers, so it needs no timers. By
// default it is 10.0.0.2, gives us 10.0.0.1 and two name servers, and has no IPv6.
type peer struct {
	lcp, ipcp, ipv6cp options // what it asks for
	gives, gives6     options // the values that it insists on for us
	rejects           options // the LCP options that it refuses
	// ignores lists what gets no answer, as protocol or protocol/code.
	ignores      string
	stubborn     bool // it repeats a request that was Nak'ed
	name, secret string
	refusesUs    bool
	// modem has it answer AT commands.
	modem bool
	// echoes is the number of our frames that come back, as from a terminal.
	echoes int
}

// A session is a peer at work. What it notes is part of the observation.
type session struct {
	peer
	mu           sync.Mutex
	line         io.Writer
	wants        map[hdlc.Protocol]options
	acked, taken map[hdlc.Protocol]bool // it has acknowledged ours; we have its own
	id           byte
	notes        facts
	counts       map[string]int
}

func newSession(p peer) *session {
	if p.ipcp == nil {
		p.ipcp = options{optAddress: ip("10.0.0.2")}
	}
	if p.gives == nil {
		p.gives = options{optAddress: ip("10.0.0.1"), optDNS1: ip("10.0.0.53"), optDNS2: ip("10.0.0.54")}
	}
	s := &session{peer: p, notes: facts{}, counts: map[string]int{}}
	s.forget()
	return s
}

func (s *session) forget() {
	s.wants, s.acked, s.taken = map[hdlc.Protocol]options{}, map[hdlc.Protocol]bool{}, map[hdlc.Protocol]bool{}
}

func (s *session) locked(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f()
}

func (s *session) serve(line io.ReadWriter) {
	s.locked(func() { s.line = line })
	decoder, buf := hdlc.NewDecoder(0), make([]byte, 4096)
	for {
		n, err := line.Read(buf)
		if err != nil {
			return
		}
		s.locked(func() {
			s.notes["wire"] += string(buf[:n])
			if s.modem && buf[n-1] == '\r' {
				s.answerCommand()
			}
			for i := range n {
				if f, _, ok := decoder.Next(buf[i : i+1]); ok && f.Kind == hdlc.Good && len(f.Info) >= 4 {
					s.receive(f.Protocol, slices.Clone(f.Info))
				}
			}
		})
	}
}

func (s *session) answerCommand() {
	commands := strings.Split(s.notes["wire"], "\r")
	answer := "\r\nOK\r\n"
	if strings.Contains(commands[len(commands)-2], "ATD") {
		answer, s.modem = "\r\nCONNECT 115200\r\n", false
	}
	_, _ = io.WriteString(s.line, answer)
}

func (s *session) frame(p hdlc.Protocol, info []byte) {
	_, _ = s.line.Write(hdlc.NewEncoder(hdlc.Framing{ACCM: hdlc.DefaultACCM}).Append(nil, p, info)) // fails once hung up
}

func (s *session) send(p hdlc.Protocol, code, id byte, data []byte) {
	s.frame(p, append(binary.BigEndian.AppendUint16([]byte{code, id}, uint16(4+len(data))), data...))
}

func (s *session) request(p hdlc.Protocol) {
	if s.wants[p] == nil {
		s.wants[p] = options{}
		maps.Copy(s.wants[p], map[hdlc.Protocol]options{hdlc.LCP: s.lcp, hdlc.IPCP: s.ipcp, hdlc.IPV6CP: s.ipv6cp}[p])
	}
	s.id++
	s.send(p, configureRequest, s.id, s.wants[p].encode())
}

// note adds a value to a fact, once.
func (s *session) note(key, value string) {
	if old, known := s.notes[key]; !known {
		s.notes[key] = value
	} else if !slices.Contains(strings.Split(old, "; "), value) {
		s.notes[key] += "; " + value
	}
}

func (s *session) receive(p hdlc.Protocol, info []byte) {
	const udp, routerSolicitation = 17, 133
	name, code, id, data := protocolNames[p], info[0], info[1], info[4:]
	kind := fmt.Sprintf("%s/%d", name, code)
	s.counts[kind]++
	if s.counts[kind] == 1 && code == configureRequest && p != hdlc.PAP && p != hdlc.CHAP {
		s.notes["first "+name] = parseOptions(data).describe(p)
	}
	switch ignored := strings.Fields(s.ignores); {
	case p == hdlc.IPv4 && info[9] == udp:
		s.note("datagrams", fmt.Sprint(binary.BigEndian.Uint16(info[22:])))
	case p == hdlc.IPv6 && info[40] == routerSolicitation:
		s.counts["solicitation"]++
	case p < 0x8000, slices.Contains(ignored, name), slices.Contains(ignored, kind):
	case s.echoes > 0:
		s.echoes--
		s.frame(p, info)
	case p == hdlc.PAP || p == hdlc.CHAP:
		s.authenticate(p, code, id, data)
	case p != hdlc.LCP && p != hdlc.IPCP && (p != hdlc.IPV6CP || s.ipv6cp == nil):
		s.id++
		s.send(hdlc.LCP, protocolReject, s.id, append(binary.BigEndian.AppendUint16(nil, uint16(p)), info...))
	default:
		s.control(p, code, id, data)
	}
}

func (s *session) control(p hdlc.Protocol, code, id byte, data []byte) {
	name, wasOpen := protocolNames[p], s.acked[p] && s.taken[p]
	switch given := parseOptions(data); code {
	case configureRequest:
		s.judge(p, id, data)
	case configureAck:
		s.taken[p] = true
	case configureNak:
		s.note(name+" naks", given.describe(p))
		if !s.stubborn {
			maps.Copy(s.wants[p], given)
		}
		s.request(p)
	case configureReject:
		s.note(name+" rejects", given.describe(p))
		maps.DeleteFunc(s.wants[p], func(kind byte, _ string) bool { _, gone := given[kind]; return gone })
		s.request(p)
	case terminateRequest:
		s.send(p, terminateAck, id, nil)
		if p == hdlc.LCP {
			s.forget()
		}
	case echoRequest:
		s.send(p, echoReply, id, append([]byte(cmp.Or(s.wants[p][optMagic], "\x00\x00\x00\x00")), data[4:]...))
	}
	if p == hdlc.LCP && !wasOpen && s.acked[p] && s.taken[p] {
		s.beginAuthentication()
	}
}

func (s *session) judge(p hdlc.Protocol, id byte, data []byte) {
	if s.wants[p] == nil {
		s.request(p)
	}
	asked, rejects, naks := parseOptions(data), options{}, options{}
	for kind, value := range asked {
		_, refused := s.rejects[kind]
		want := cmp.Or(map[hdlc.Protocol]options{hdlc.IPCP: s.gives, hdlc.IPV6CP: s.gives6}[p][kind], value)
		switch {
		case p == hdlc.LCP && kind == optQuality:
			s.notes["reports"], rejects[kind] = "asked for", value
		case p == hdlc.LCP && refused, p == hdlc.IPCP && want == ip("0.0.0.0"):
			rejects[kind] = value
		case p == hdlc.LCP && kind == optAuth && value != pap && value != chap:
			naks[kind] = chap
		case want != value:
			naks[kind] = want
		}
	}
	switch {
	case len(rejects) > 0:
		s.send(p, configureReject, id, rejects.encode())
	case len(naks) > 0:
		s.send(p, configureNak, id, naks.encode())
	default:
		s.acked[p], s.notes[protocolNames[p]] = true, asked.describe(p)
		s.send(p, configureAck, id, data)
	}
}

// The challenge is always the same, so that a response can be compared.
const challenge = "sixteen octets.."

func counted(s string) []byte { return append([]byte{byte(len(s))}, s...) }

func (s *session) beginAuthentication() {
	if s.wants[hdlc.LCP][optAuth] == chap {
		s.send(hdlc.CHAP, 1, 1, append(counted(challenge), "provider"...))
	}
	if strings.Contains(s.notes["lcp"], fmt.Sprintf("3=%x", pap)) && !strings.Contains(s.ignores, "pap") {
		s.send(hdlc.PAP, 1, 1, append(counted(s.name), counted(s.secret)...))
	}
}

// authenticate plays either part of RFC 1334 and RFC 1994.
func (s *session) authenticate(p hdlc.Protocol, code, id byte, data []byte) {
	verdict := byte(0)
	if s.refusesUs {
		verdict = 1
	}
	switch {
	case p == hdlc.PAP && code == 1:
		s.note("pap", fmt.Sprintf("%q %q", data[1:1+data[0]], data[2+data[0]:]))
		s.send(p, 2+verdict, id, counted(""))
	case p == hdlc.CHAP && code == 2:
		s.note("chap", fmt.Sprintf("%q %x", data[1+data[0]:], data[1:1+data[0]]))
		s.send(p, 3+verdict, id, nil)
	case p == hdlc.CHAP && code == 1:
		s.note("challenger", string(data[1+data[0]:]))
		sum := md5.Sum(slices.Concat([]byte{id}, []byte(s.secret), data[1:1+data[0]]))
		s.send(p, 2, id, append(counted(string(sum[:])), s.name...))
	}
}
