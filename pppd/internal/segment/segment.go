// Package segment reads and edits the header of a TCP segment (RFC 9293 §3.1)
// inside an IPv4 or IPv6 packet. It leaves alone fragments, and packets with
// extension headers.
package segment

import (
	"encoding/binary"
	"math/bits"
)

var be = binary.BigEndian

// Flags are the control bits of a TCP header.
type Flags uint8

// The flags that matter here.
const (
	FIN Flags = 0x01
	SYN Flags = 0x02
	RST Flags = 0x04
	ACK Flags = 0x10
)

const (
	protocolTCP = 6

	ipv4Header, ipv6Header, tcpHeader = 20, 40, 20
	// Offsets in the TCP header.
	windowAt, checksumAt = 14, 16
)

// Seq is a sequence number, which wraps (RFC 9293 §3.4).
type Seq uint32

// Minus returns how far s is beyond t, which is negative if it is before it.
func (s Seq) Minus(t Seq) int { return int(int32(s - t)) }

// Plus returns the number n octets further on.
func (s Seq) Plus(n int) Seq { return s + Seq(n) }

// Later returns whichever of s and t is further on.
func Later(s, t Seq) Seq {
	if s.Minus(t) > 0 {
		return s
	}
	return t
}

// Endpoint is an address and a port, as they stand in the headers.
type Endpoint struct {
	address [16]byte
	port    uint16
}

// Segment is a view of a packet. Its setters change that packet.
type Segment struct {
	Packet []byte
	tcp    []byte
}

// Parse returns the segment in an IP packet, if it holds a whole one.
func Parse(packet []byte) (Segment, bool) {
	var header int
	switch {
	case len(packet) < ipv4Header+tcpHeader:
		return Segment{}, false
	case packet[0]>>4 == 4 && packet[9] == protocolTCP && int(be.Uint16(packet[2:])) == len(packet) && be.Uint16(packet[6:])&0x3fff == 0:
		header = int(packet[0]&0x0f) * 4
	case packet[0]>>4 == 6 && packet[6] == protocolTCP && int(be.Uint16(packet[4:])) == len(packet)-ipv6Header:
		header = ipv6Header
	}
	if header < ipv4Header || len(packet) < header+tcpHeader {
		return Segment{}, false
	}
	s := Segment{Packet: packet, tcp: packet[header:]}
	return s, tcpHeader <= s.dataOffset() && s.dataOffset() <= len(s.tcp)
}

// CopyTo returns the same segment in a copy of its packet, made in buffer.
func (s Segment) CopyTo(buffer []byte) Segment {
	packet := append(buffer[:0], s.Packet...)
	return Segment{Packet: packet, tcp: packet[len(packet)-len(s.tcp):]}
}

func (s Segment) dataOffset() int { return int(s.tcp[12]>>4) * 4 }

// IsIPv6 tells the packet's version.
func (s Segment) IsIPv6() bool { return s.Packet[0]>>4 == 6 }

// Addresses returns the packet's source and destination.
func (s Segment) Addresses() (source, destination []byte) {
	if s.IsIPv6() {
		return s.Packet[8:24], s.Packet[24:40]
	}
	return s.Packet[12:16], s.Packet[16:20]
}

// Endpoints returns the sender and the receiver.
func (s Segment) Endpoints() (from, to Endpoint) {
	source, destination := s.Addresses()
	copy(from.address[:], source)
	copy(to.address[:], destination)
	from.port, to.port = be.Uint16(s.tcp), be.Uint16(s.tcp[2:])
	return from, to
}

// Has reports whether any of the given flags is set.
func (s Segment) Has(f Flags) bool { return Flags(s.tcp[13])&f != 0 }

// Seq is the segment's sequence number.
func (s Segment) Seq() Seq { return Seq(be.Uint32(s.tcp[4:])) }

// Ack is the acknowledgment number.
func (s Segment) Ack() Seq { return Seq(be.Uint32(s.tcp[8:])) }

// DataLen is the number of octets of data.
func (s Segment) DataLen() int { return len(s.tcp) - s.dataOffset() }

// End is the sequence number that follows the segment.
func (s Segment) End() Seq {
	return s.Seq().Plus(s.DataLen() + bits.OnesCount8(s.tcp[13]&byte(SYN|FIN)))
}

// Window is the window field, before scaling.
func (s Segment) Window() uint16 { return be.Uint16(s.tcp[windowAt:]) }

// SetWindow changes the window field.
func (s Segment) SetWindow(window uint16) { s.set(windowAt, window) }

// set changes two octets, and adjusts the checksum as in RFC 1624 §3, so that
// a wrong checksum stays wrong.
func (s Segment) set(at int, value uint16) {
	old := be.Uint16(s.tcp[at:])
	be.PutUint16(s.tcp[at:], value)
	if at%2 == 1 { // the octets are halves of two words
		old, value = bits.ReverseBytes16(old), bits.ReverseBytes16(value)
	}
	sum := uint32(^be.Uint16(s.tcp[checksumAt:])) + uint32(^old) + uint32(value)
	sum = sum>>16 + sum&0xffff
	be.PutUint16(s.tcp[checksumAt:], ^uint16(sum+sum>>16))
}
