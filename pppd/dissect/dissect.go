// Package dissect describes a PPP frame as one line of text, in the manner of
// pppd's debug log. The line is printable ASCII whatever the frame holds.
package dissect

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"strings"

	"pppq/hdlc"
	"pppq/lcp"
	"pppq/lcp/fsm"
	"pppq/lqm"
	"pppq/pppd/internal/ccp"
	"pppq/pppd/internal/ipv6cp"
	"pppq/pppd/internal/repair"
	"pppq/pppd/internal/vj"
)

// maxShown is the most octets of any one field that a line shows.
const maxShown = 32

var protocolNames = map[hdlc.Protocol]string{
	hdlc.IPv4: "IP", hdlc.IPv6: "IPv6", hdlc.IPCP: "IPCP", hdlc.IPV6CP: "IPV6CP",
	hdlc.LCP: "LCP", hdlc.PAP: "PAP", hdlc.LQR: "LQR", hdlc.CHAP: "CHAP", 0xc227: "EAP",
	ccp.Control: "CCP", ccp.Datagram: "compressed", vj.Compressed: "VJ compressed", vj.Uncompressed: "VJ uncompressed",
	repair.ControlProtocol: "VSNCP", repair.DataProtocol: "repair",
}

var codeNames = map[fsm.Code]string{
	fsm.ConfigureRequest: "ConfReq", fsm.ConfigureAck: "ConfAck", fsm.ConfigureNak: "ConfNak",
	fsm.ConfigureReject: "ConfRej", fsm.TerminateRequest: "TermReq", fsm.TerminateAck: "TermAck",
	fsm.CodeReject: "CodeRej", lcp.ProtocolReject: "ProtRej", lcp.EchoRequest: "EchoReq",
	lcp.EchoReply: "EchoRep", lcp.DiscardRequest: "DiscReq",
}

// Name returns a protocol's usual name, or its number.
func Name(p hdlc.Protocol) string {
	if name, ok := protocolNames[p]; ok {
		return name
	}
	return fmt.Sprintf("proto=%#04x", uint16(p))
}

// Frame describes a frame, or says what is wrong with it. It hides passwords,
// and the CHAP responses from which they could be guessed.
func Frame(f hdlc.Frame) string { return frame(f, false) }

// Reveal is Frame, but hides nothing.
func Reveal(f hdlc.Frame) string { return frame(f, true) }

func frame(f hdlc.Frame, reveal bool) string {
	switch {
	case f.Kind == hdlc.Text:
		return fmt.Sprintf("[text %+.80q]", f.Data)
	case f.Kind != hdlc.Good:
		return fmt.Sprintf("[%v, %d bytes]", f.Kind, f.Wire)
	}
	detail := fmt.Sprintf("%d octets", len(f.Info))
	switch {
	case f.Protocol == hdlc.LQR:
		if r, err := lqm.ParseReport(f.Info); err == nil {
			detail = report(r)
		}
	case f.Protocol == hdlc.PAP || f.Protocol == hdlc.CHAP:
		if p, err := fsm.ParsePacket(f.Info); err == nil {
			detail = authPacket(f.Protocol, p, reveal)
		}
	case f.Protocol == repair.DataProtocol:
		detail = repairFrame(f.Info)
	case f.Protocol == repair.ControlProtocol:
		if p, ok := repairControl(f.Info); ok {
			return "[repair " + controlPacket(f.Protocol, p) + "]"
		}
	case f.Protocol == hdlc.LCP || f.Protocol&0xc000 == 0x8000: // RFC 1661 §2
		if p, err := fsm.ParsePacket(f.Info); err == nil {
			detail = controlPacket(f.Protocol, p)
		}
	}
	if f.Protocol == 0 { // as from a Reassembler
		return "[packet " + detail + "]"
	}
	return "[" + Name(f.Protocol) + " " + detail + "]"
}

func report(r lqm.Report) string {
	return fmt.Sprintf("magic=%#x LastOut=%d/%d/%d PeerIn=%d/%d/%d discards=%d errors=%d PeerOut=%d/%d/%d",
		r.Magic, r.LastOut.LQRs, r.LastOut.Packets, r.LastOut.Octets,
		r.PeerIn.LQRs, r.PeerIn.Packets, r.PeerIn.Octets, r.PeerIn.Discards, r.PeerIn.Errors,
		r.PeerOut.LQRs, r.PeerOut.Packets, r.PeerOut.Octets)
}

func controlPacket(protocol hdlc.Protocol, p fsm.Packet) string {
	if name, ok := ccpCodeNames[p.Code]; ok && protocol == ccp.Control {
		return fmt.Sprintf("%s id=%#x", name, p.ID)
	}
	name, known := codeNames[p.Code]
	if !known || p.Code > fsm.CodeReject && protocol != hdlc.LCP {
		return fmt.Sprintf("code=%#x id=%#x %d octets", p.Code, p.ID, len(p.Data))
	}
	words := []string{name, fmt.Sprintf("id=%#x", p.ID)}
	switch {
	case len(p.Data) == 0:
	case p.Code <= fsm.ConfigureReject:
		opts, err := fsm.ParseOptions(p.Data)
		for _, o := range opts[:min(len(opts), maxShown)] {
			words = append(words, Option(protocol, o))
		}
		if err != nil {
			words = append(words, "malformed")
		}
	case p.Code <= fsm.TerminateAck:
		words = append(words, fmt.Sprintf("%+.80q", p.Data))
	case p.Code == fsm.CodeReject:
		words = append(words, fmt.Sprintf("code=%#x", p.Data[0]))
	case p.Code == lcp.ProtocolReject && len(p.Data) >= 2:
		// Only the name: the rejected packet may be our password.
		words = append(words, Name(hdlc.Protocol(binary.BigEndian.Uint16(p.Data))))
	case len(p.Data) >= 4:
		words = append(words, fmt.Sprintf("magic=%#x", binary.BigEndian.Uint32(p.Data)))
		if len(p.Data) > 4 {
			words = append(words, fmt.Sprintf("+%d octets", len(p.Data)-4))
		}
	}
	return strings.Join(words, " ")
}

// Option describes one Configuration Option of a protocol.
func Option(protocol hdlc.Protocol, o fsm.Option) string {
	var s string
	switch protocol {
	case hdlc.LCP:
		s = lcpOption(o)
	case hdlc.IPCP:
		s = ipcpOption(o)
	case ccp.Control:
		s = ccpOption(o)
	case repair.ControlProtocol:
		s = repair.DescribeOption(o)
	case hdlc.IPV6CP:
		if a, ok := ipv6cp.Address(o); ok {
			s = "addr " + a.String()
		}
	}
	if s == "" {
		s = strings.TrimSpace(fmt.Sprintf("option %d %.*x", o.Type, maxShown, o.Data))
	}
	return "<" + s + ">"
}

var authNames = map[lcp.Auth]string{
	{Protocol: 0xc023}:                  "pap",
	{Protocol: 0xc223, Algorithm: 0x05}: "chap MD5",
	{Protocol: 0xc223, Algorithm: 0x80}: "chap MS",
	{Protocol: 0xc223, Algorithm: 0x81}: "chap MS-v2",
	{Protocol: 0xc227}:                  "eap",
}

func lcpOption(opt fsm.Option) string {
	var o lcp.Options
	if !o.Set(opt) {
		return ""
	}
	auth, ok := authNames[o.Auth]
	if !ok {
		auth = fmt.Sprintf("%#x", opt.Data)
	}
	return [...]string{
		1: fmt.Sprintf("mru %d", o.MRU), 2: fmt.Sprintf("asyncmap %#x", o.ACCM), 3: "auth " + auth,
		4: fmt.Sprintf("quality lqr %v", o.Period), 5: fmt.Sprintf("magic %#x", o.Magic),
		7: "pcomp", 8: "accomp",
	}[opt.Type]
}

var ipcpAddressNames = map[uint8]string{3: "addr", 129: "ms-dns1", 130: "ms-wins1", 131: "ms-dns2", 132: "ms-wins2"}

func ipcpOption(o fsm.Option) string {
	if name, ok := ipcpAddressNames[o.Type]; ok && len(o.Data) == 4 {
		return name + " " + netip.AddrFrom4([4]byte(o.Data)).String()
	}
	if o.Type == 2 && len(o.Data) == 4 && binary.BigEndian.Uint16(o.Data) == 0x2d {
		return fmt.Sprintf("compress VJ % x", o.Data[2:])
	}
	return ""
}
