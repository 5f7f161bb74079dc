package ptpoverppp

import (
	"encoding/binary"
	"errors"
	"net/netip"

	"pppq/internal/inet"
)

// Protocol is PTP's IP protocol number (§4.1).
const Protocol = 123

const (
	ipv4Header = 20
	ipv6Header = 40
	maxPacket  = 65535

	dontFragment = 0x4000
	fragmentBits = 0x3fff // More Fragments, and the offset

	hopByHop           = 0
	routingHeader      = 43
	icmpv6             = 58
	destinationOptions = 60
)

var be = binary.BigEndian

var errNotIP = errors.New("ptp: not a whole IP packet")

// datagram is an IP packet, parsed as far as its upper layer.
type datagram struct {
	source, destination netip.Addr
	ttl, protocol       uint8
	fragment            bool // of IPv4; one of IPv6 has protocol 44
	// header includes options and extension headers.
	header, payload []byte
}

func parseIP(b []byte) (datagram, error) {
	switch {
	case len(b) >= ipv4Header && b[0]>>4 == 4:
		return parseIPv4(b)
	case len(b) >= ipv6Header && b[0]>>4 == 6:
		return parseIPv6(b)
	}
	return datagram{}, errNotIP
}

func parseIPv4(b []byte) (datagram, error) {
	start, end := 4*int(b[0]&0x0f), int(be.Uint16(b[2:]))
	if start < ipv4Header || end < start || end > len(b) || inet.Checksum(b[:start]) != 0 {
		return datagram{}, errNotIP
	}
	return datagram{
		source:      netip.AddrFrom4([4]byte(b[12:])),
		destination: netip.AddrFrom4([4]byte(b[16:])),
		ttl:         b[8],
		protocol:    b[9],
		fragment:    be.Uint16(b[6:])&fragmentBits != 0,
		header:      b[:start],
		payload:     b[start:end],
	}, nil
}

func parseIPv6(b []byte) (datagram, error) {
	start, end := ipv6Header, ipv6Header+int(be.Uint16(b[4:]))
	if end > len(b) {
		return datagram{}, errNotIP
	}
	next := b[6]
	for next == hopByHop || next == routingHeader || next == destinationOptions {
		if start+2 > end || start+8+8*int(b[start+1]) > end {
			break // for the destination to complain of
		}
		next, start = b[start], start+8+8*int(b[start+1])
	}
	return datagram{
		source:      netip.AddrFrom16([16]byte(b[8:])),
		destination: netip.AddrFrom16([16]byte(b[24:])),
		ttl:         b[7],
		protocol:    next,
		header:      b[:start],
		payload:     b[start:end],
	}, nil
}

// probeHeader returns the header that §4.1 and §5 ask of a sender, with Don't
// Fragment and a Router Alert of value 0. marshal fills in the rest.
func probeHeader(ipv6 bool) []byte {
	if ipv6 {
		return []byte{0: 0x60, 6: hopByHop, ipv6Header: Protocol, 0, 5, 2, 0, 0, 1, 0}
	}
	return []byte{0: 0x46, 6: dontFragment >> 8, 9: Protocol, ipv4Header: 0x94, 4, 0, 0}
}

func (d datagram) size() int { return len(d.header) + len(d.payload) }

// marshal returns a new packet whose header is d's, brought up to date.
func (d datagram) marshal() []byte {
	b := append(append(make([]byte, 0, d.size()), d.header...), d.payload...)
	addresses := append(d.source.AsSlice(), d.destination.AsSlice()...)
	if d.source.Is6() {
		be.PutUint16(b[4:], uint16(len(b)-ipv6Header))
		b[7] = d.ttl
		copy(b[8:], addresses)
		return b
	}
	be.PutUint16(b[2:], uint16(len(b)))
	b[8], b[10], b[11] = d.ttl, 0, 0
	copy(b[12:], addresses)
	be.PutUint16(b[10:], inet.Checksum(b[:len(d.header)]))
	return b
}

// answerable reports whether a reply would go to one host, and come from one.
func (d datagram) answerable() bool { return unicast(d.source) && unicast(d.destination) }

func (d datagram) isICMPv6Error() bool {
	return d.protocol == icmpv6 && len(d.payload) > 0 && d.payload[0] < 128
}

func unicast(a netip.Addr) bool {
	return a.IsGlobalUnicast() || a.IsLinkLocalUnicast() || a.IsLoopback()
}
