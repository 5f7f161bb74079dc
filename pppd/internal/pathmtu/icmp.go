package pathmtu

import (
	"encoding/binary"

	"pppq/internal/inet"
	"pppq/pppd/internal/segment"
)

var be = binary.BigEndian

const (
	hopLimit = 64
	// quoted is how much of the segment's packet a message carries. It covers the
	// longest IP header and the 8 octets that name the connection, and no more
	// than a noisy line is likely to pass.
	quoted = 68
)

// appendTooBig appends a packet that tells the sender of s about a path MTU.
// It bears the address of the segment's receiver, which unlike the link's own
// addresses is sure to pass the filters on the way back.
func appendTooBig(dst []byte, s segment.Segment, mtu int) []byte {
	sender, receiver := s.Addresses()
	const length = 8 + quoted
	if s.IsIPv6() {
		const icmpv6, packetTooBig = 58, 2 // RFC 4443 §3.2
		dst = append(dst, 0x60, 0, 0, 0, 0, length, icmpv6, hopLimit)
		dst = append(append(dst, receiver...), sender...)
		// The checksum field starts as the rest of the pseudo-header (RFC 8200 §8.1).
		dst = be.AppendUint16(append(dst, packetTooBig, 0), length+icmpv6)
		dst = append(be.AppendUint32(dst, uint32(mtu)), s.Packet[:quoted]...)
		be.PutUint16(dst[42:], inet.Checksum(dst[8:]))
		return dst
	}
	const icmp, unreachable, fragmentationNeeded = 1, 3, 4 // RFC 1191 §4
	dst = append(dst, 0x45, 0, 0, 20+length, 0, 0, 0, 0, hopLimit, icmp, 0, 0)
	dst = append(append(dst, receiver...), sender...)
	inet.SealIPv4(dst)
	dst = append(dst, unreachable, fragmentationNeeded, 0, 0)
	dst = append(be.AppendUint32(dst, uint32(mtu)), s.Packet[:quoted]...)
	be.PutUint16(dst[22:], inet.Checksum(dst[20:]))
	return dst
}
