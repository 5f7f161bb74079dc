//go:build linux

package modem

import (
	"bytes"
	"cmp"
	"crypto/md5"
	"maps"
	"net/netip"
	"slices"

	"pppq/hdlc"
)

// The codes of RFC 1661 §5.
const (
	ConfigureRequest = 1
	ConfigureAck     = 2
	ConfigureNak     = 3
	ConfigureReject  = 4
	TerminateRequest = 5
	terminateAck     = 6
	protocolReject   = 8
	EchoRequest      = 9
	echoReply        = 10
)

// The codes of PAP (RFC 1334) and CHAP (RFC 1994).
const (
	PAPRequest    = 1
	papAck        = 2
	chapChallenge = 1
	chapResponse  = 2
	CHAPSuccess   = 3
	CHAPFailure   = 4
)

// Option types of LCP, IPCP (RFC 1332, RFC 1877) and IPV6CP (RFC 5072).
const (
	OptionMRU         = 1
	OptionACCM        = 2
	OptionAuth        = 3
	optionQuality     = 4
	OptionPFC         = 7
	OptionACFC        = 8
	OptionVJ          = 2
	OptionAddress     = 3
	OptionDNS1        = 129
	OptionDNS2        = 131
	OptionInterfaceID = 1
)

// Values of OptionAuth.
const (
	PAP     = "\xc0\x23"
	CHAPMD5 = "\xc2\x23\x05"
)

// Options maps option types to their values.
type Options map[byte]string

// IP returns an address as the value of an option.
func IP(s string) string { return string(netip.MustParseAddr(s).AsSlice()) }

// Peer is the script of the far end. Like a cellular modem it has no LQR, and
// it answers pings to any address. The line loses nothing, so it has no timers.
type Peer struct {
	// LCP, IPCP and IPV6CP are what it asks for. It takes any Nak. With no
	// IPV6CP it rejects that protocol.
	LCP, IPCP, IPV6CP Options
	// Gives holds the IPCP values that it insists on. It rejects a request for
	// any other value that is left at zero.
	Gives Options
	// Stalls is how many IPCP requests get placeholder DNS servers first.
	Stalls int
	// NoIPCP ignores IPCP, and HatesIPv6 drops the call at IPV6CP.
	NoIPCP, HatesIPv6 bool
	// Name and Secret answer a CHAP challenge.
	Name, Secret string
}

// Packet is a control packet that the peer was sent.
type Packet struct {
	Protocol hdlc.Protocol
	Code, ID byte
	Data     []byte
}

// Options reads the data of a Configure packet.
func (p Packet) Options() Options {
	o := Options{}
	for d := p.Data; len(d) >= 2 && d[1] >= 2 && int(d[1]) <= len(d); d = d[d[1]:] {
		o[d[0]] = string(d[2:d[1]])
	}
	return o
}

func (o Options) encode() (data []byte) {
	for _, kind := range slices.Sorted(maps.Keys(o)) {
		data = append(append(data, kind, byte(2+len(o[kind]))), o[kind]...)
	}
	return data
}

// session is the peer's side of one call.
type session struct {
	Peer
	modem   *Modem
	decoder *hdlc.Decoder
	wants   map[hdlc.Protocol]Options
	asked   map[hdlc.Protocol]bool
	id      byte
}

func newSession(m *Modem) *session {
	s := &session{Peer: m.cfg.Peer, modem: m, decoder: hdlc.NewDecoder(0), asked: map[hdlc.Protocol]bool{}}
	s.wants = map[hdlc.Protocol]Options{hdlc.LCP: {}, hdlc.IPCP: {}, hdlc.IPV6CP: {}}
	maps.Copy(s.wants[hdlc.LCP], s.LCP)
	maps.Copy(s.wants[hdlc.IPCP], s.IPCP)
	maps.Copy(s.wants[hdlc.IPV6CP], s.IPV6CP)
	return s
}

func (s *session) frame(p hdlc.Protocol, info []byte) {
	s.modem.write(hdlc.NewEncoder(hdlc.Framing{ACCM: hdlc.DefaultACCM}).Append(nil, p, info))
}

func (s *session) send(p hdlc.Protocol, code, id byte, data []byte) {
	length := 4 + len(data)
	s.frame(p, append([]byte{code, id, byte(length >> 8), byte(length)}, data...))
}

func (s *session) request(p hdlc.Protocol) {
	s.id++
	s.asked[p] = true
	s.send(p, ConfigureRequest, s.id, s.wants[p].encode())
}

func (s *session) receive(c byte) {
	f, _, ok := s.decoder.Next([]byte{c})
	switch {
	case !ok || f.Kind != hdlc.Good || len(f.Info) < 4:
	case f.Protocol == hdlc.IPv4:
		s.answerPing(f.Info)
	case f.Protocol == hdlc.IPv6:
		s.answerPing6(f.Info)
	case f.Protocol >= 0x8000:
		p := Packet{f.Protocol, f.Info[0], f.Info[1], bytes.Clone(f.Info[4:])}
		s.modem.frames = append(s.modem.frames, p)
		s.control(p, f.Info)
	}
}

func (s *session) control(p Packet, whole []byte) {
	switch {
	case p.Protocol == hdlc.PAP:
		s.send(hdlc.PAP, papAck, p.ID, []byte{0})
	case p.Protocol == hdlc.CHAP:
		if p.Code == chapChallenge {
			sum := md5.Sum(slices.Concat([]byte{p.ID}, []byte(s.Secret), p.Data[1:1+p.Data[0]]))
			s.send(hdlc.CHAP, chapResponse, p.ID, slices.Concat([]byte{md5.Size}, sum[:], []byte(s.Name)))
		}
	case p.Protocol == hdlc.IPCP && s.NoIPCP:
	case p.Protocol == hdlc.IPV6CP && s.HatesIPv6:
		s.modem.hangUp()
	case s.wants[p.Protocol] == nil || p.Protocol == hdlc.IPV6CP && s.IPV6CP == nil:
		s.id++
		s.send(hdlc.LCP, protocolReject, s.id, append([]byte{byte(p.Protocol >> 8), byte(p.Protocol)}, whole...))
	case p.Code == ConfigureRequest:
		s.judge(p)
	case p.Code == ConfigureNak:
		maps.Copy(s.wants[p.Protocol], p.Options())
		s.request(p.Protocol)
	case p.Code == ConfigureReject:
		for kind := range p.Options() {
			delete(s.wants[p.Protocol], kind)
		}
		s.request(p.Protocol)
	case p.Code == TerminateRequest:
		s.send(p.Protocol, terminateAck, p.ID, nil)
		if p.Protocol == hdlc.LCP {
			s.modem.hangUp()
		}
	case p.Code == EchoRequest:
		s.send(hdlc.LCP, echoReply, p.ID, append(make([]byte, 4), p.Data[4:]...))
	}
}

func (s *session) judge(p Packet) {
	if !s.asked[p.Protocol] {
		s.request(p.Protocol)
	}
	rejects, naks := Options{}, Options{}
	for kind, value := range p.Options() {
		switch want := cmp.Or(s.Gives[kind], value); {
		case p.Protocol == hdlc.LCP && kind == optionQuality:
			rejects[kind] = value
		case p.Protocol != hdlc.IPCP:
		case kind == OptionVJ || want == IP("0.0.0.0"):
			rejects[kind] = value
		case want != value:
			naks[kind] = want
		}
	}
	switch {
	case len(rejects) > 0:
		s.send(p.Protocol, ConfigureReject, p.ID, rejects.encode())
	case p.Protocol == hdlc.IPCP && s.Stalls > 0:
		s.Stalls--
		s.send(p.Protocol, ConfigureNak, p.ID, Options{OptionDNS1: IP("10.11.12.13"), OptionDNS2: IP("10.11.12.14")}.encode())
	case len(naks) > 0:
		s.send(p.Protocol, ConfigureNak, p.ID, naks.encode())
	default:
		s.send(p.Protocol, ConfigureAck, p.ID, p.Data)
	}
}

// answerPing turns an ICMP echo around, adjusting its checksum (RFC 1624).
func (s *session) answerPing(ip []byte) {
	const header, icmp, echo = 20, 1, 8
	if s.modem.faded || !s.modem.Registered() || len(ip) < header+8 || ip[9] != icmp || ip[header] != echo {
		return
	}
	reply := slices.Concat(ip[:12], ip[16:20], ip[12:16], ip[header:])
	sum := int(reply[header+2])<<8 + int(reply[header+3]) + echo<<8
	sum += sum >> 16
	reply[header], reply[header+2], reply[header+3] = 0, byte(sum>>8), byte(sum)
	s.frame(hdlc.IPv4, reply)
}

// answerPing6 does the same for ICMPv6, whose reply is type 129.
func (s *session) answerPing6(ip []byte) {
	const header, icmp, echo = 40, 58, 128
	if s.modem.faded || !s.modem.Registered() || len(ip) < header+8 || ip[6] != icmp || ip[header] != echo {
		return
	}
	reply := slices.Concat(ip[:8], ip[24:40], ip[8:24], ip[header:])
	sum := int(reply[header+2])<<8 + int(reply[header+3]) + 0xfeff
	sum += sum >> 16
	reply[header], reply[header+2], reply[header+3] = echo+1, byte(sum>>8), byte(sum)
	s.frame(hdlc.IPv6, reply)
}
