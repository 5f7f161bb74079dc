// Package segmenttest builds and checks TCP segments for tests. It uses gVisor's
// headers, so that it shares no mistake with the code under test.
package segmenttest

import (
	"net/netip"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/checksum"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// The flags of a TCP header.
const (
	SYN = header.TCPFlagSyn
	ACK = header.TCPFlagAck
)

// Spec describes a segment.
type Spec struct {
	From, To netip.AddrPort
	Flags    header.TCPFlags
	Seq, Ack uint32
	Window   uint16
	Options  []byte // padded with zeros
	Data     int    // octets
}

// Packet returns the segment in an IP packet, which must not be fragmented.
func (s Spec) Packet() []byte {
	from, to := tcpip.AddrFromSlice(s.From.Addr().AsSlice()), tcpip.AddrFromSlice(s.To.Addr().AsSlice())
	offset := header.TCPMinimumSize + (len(s.Options)+3)&^3
	tcp := header.TCP(make([]byte, offset+s.Data))
	tcp.Encode(&header.TCPFields{
		SrcPort: s.From.Port(), DstPort: s.To.Port(), SeqNum: s.Seq, AckNum: s.Ack,
		DataOffset: uint8(offset), Flags: s.Flags, WindowSize: s.Window,
	})
	copy(tcp[header.TCPMinimumSize:], s.Options)
	tcp.SetChecksum(^checksum.Checksum(tcp, header.PseudoHeaderChecksum(header.TCPProtocolNumber, from, to, uint16(len(tcp)))))
	if s.From.Addr().Is6() {
		ip := header.IPv6(make([]byte, header.IPv6MinimumSize))
		ip.Encode(&header.IPv6Fields{PayloadLength: uint16(len(tcp)), TransportProtocol: header.TCPProtocolNumber, HopLimit: 64, SrcAddr: from, DstAddr: to})
		return append(ip, tcp...)
	}
	ip := header.IPv4(make([]byte, header.IPv4MinimumSize))
	ip.Encode(&header.IPv4Fields{
		TotalLength: uint16(len(ip) + len(tcp)), Flags: header.IPv4FlagDontFragment,
		TTL: 64, Protocol: uint8(header.TCPProtocolNumber), SrcAddr: from, DstAddr: to,
	})
	ip.SetChecksum(^ip.CalculateChecksum())
	return append(ip, tcp...)
}

// Network returns a packet's IP header.
func Network(packet []byte) header.Network {
	if header.IPVersion(packet) == header.IPv6Version {
		return header.IPv6(packet)
	}
	return header.IPv4(packet)
}

// TCP returns the segment in a packet, or nil if it has none with a good checksum.
func TCP(packet []byte) header.TCP {
	ip := Network(packet)
	if ip.TransportProtocol() != header.TCPProtocolNumber {
		return nil
	}
	tcp := header.TCP(ip.Payload())
	pseudo := header.PseudoHeaderChecksum(header.TCPProtocolNumber, ip.SourceAddress(), ip.DestinationAddress(), uint16(len(tcp)))
	if checksum.Checksum(tcp, pseudo) != 0xffff {
		return nil
	}
	return tcp
}

// MSS returns the Maximum Segment Size of a SYN.
func MSS(tcp header.TCP) int { return int(header.ParseSynOptions(tcp.Options(), true).MSS) }
