// Package inet is the Internet checksum (RFC 1071).
package inet

import "encoding/binary"

// Checksum returns the checksum of an even number of octets.
func Checksum(p []byte) uint16 {
	var sum uint32
	for ; len(p) >= 2; p = p[2:] {
		sum += uint32(binary.BigEndian.Uint16(p))
	}
	sum = sum>>16 + sum&0xffff
	return ^uint16(sum + sum>>16)
}

// SealIPv4 sets the checksum of an IPv4 header.
func SealIPv4(header []byte) {
	header[10], header[11] = 0, 0
	binary.BigEndian.PutUint16(header[10:], Checksum(header))
}
