package queue

import (
	"encoding/binary"

	"pppq/internal/inet"
)

// flowKey is what the packets of one flow share (RFC 8290 §4.1.1).
type flowKey struct {
	addresses [32]byte
	ports     [4]byte
	protocol  byte
}

// headerLen returns the length of the IP header, or zero if p is not IP.
func headerLen(p []byte) int {
	be := binary.BigEndian
	switch {
	case len(p) >= 20 && p[0]>>4 == 4 && int(be.Uint16(p[2:])) == len(p):
		if n := int(p[0]&0x0f) * 4; 20 <= n && n <= len(p) {
			return n
		}
	case len(p) >= 40 && p[0]>>4 == 6 && int(be.Uint16(p[4:])) == len(p)-40:
		return 40
	}
	return 0
}

func flowOf(p []byte) (k flowKey) {
	n := headerLen(p)
	if n == 0 {
		return k
	}
	whole := true
	if p[0]>>4 == 4 {
		k.protocol, whole = p[9], binary.BigEndian.Uint16(p[6:])&0x3fff == 0 // fragments stay together
		copy(k.addresses[:], p[12:20])
	} else {
		k.protocol = p[6]
		copy(k.addresses[:], p[8:40])
	}
	const tcp, udp, sctp = 6, 17, 132
	if whole && (k.protocol == tcp || k.protocol == udp || k.protocol == sctp) {
		copy(k.ports[:], p[n:])
	}
	return k
}

// markCongestion sets ECN's Congestion Experienced, if the sender understands
// that in place of a drop (RFC 8290 §5.2.6).
func markCongestion(p []byte) bool {
	n := headerLen(p)
	if n == 0 {
		return false
	}
	v4, field := p[0]>>4 == 4, byte(0x30)
	if v4 {
		field = 0x03
	}
	if p[1]&field == 0 {
		return false
	}
	p[1] |= field
	if v4 {
		inet.SealIPv4(p[:n])
	}
	return true
}
