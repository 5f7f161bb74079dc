package quality

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"pppq/internal/inet"
)

// ICMP echo in IPv4 (RFC 791, RFC 792) and in IPv6 (RFC 8200, RFC 4443).
const (
	ipv4Header, ipv6Header = 20, 40
	icmpLen                = 8
	hopLimit               = 64

	protocolICMP, protocolTCP, protocolICMPv6 = 1, 6, 58

	icmpRequest, icmpReply     = 8, 0
	icmpv6Request, icmpv6Reply = 128, 129
)

// ipPacket is the parts of an IP packet that this package looks at.
type ipPacket struct {
	from, to netip.Addr
	protocol byte
	payload  []byte
}

// parseIP does not follow IPv6's extension headers.
func parseIP(p []byte) (ipPacket, bool) {
	be := binary.BigEndian
	switch {
	case len(p) >= ipv4Header && p[0]>>4 == 4:
		header, total := int(p[0]&0x0f)*4, int(be.Uint16(p[2:]))
		if ipv4Header <= header && header <= total && total <= len(p) {
			return ipPacket{netip.AddrFrom4([4]byte(p[12:])), netip.AddrFrom4([4]byte(p[16:])), p[9], p[header:total]}, true
		}
	case len(p) >= ipv6Header && p[0]>>4 == 6:
		if total := ipv6Header + int(be.Uint16(p[4:])); total <= len(p) {
			return ipPacket{netip.AddrFrom16([16]byte(p[8:])), netip.AddrFrom16([16]byte(p[24:])), p[6], p[ipv6Header:total]}, true
		}
	}
	return ipPacket{}, false
}

func (p ipPacket) isICMP() bool { return p.protocol == protocolICMP || p.protocol == protocolICMPv6 }

// icmpEcho is an echo without data, as ours are.
type icmpEcho struct {
	from, to netip.Addr
	id, seq  uint16
}

func pingLen(host netip.Addr) int {
	if host.Is4() {
		return ipv4Header + icmpLen
	}
	return ipv6Header + icmpLen
}

func (e icmpEcho) request() []byte {
	be := binary.BigEndian
	addresses := slices.Concat(e.from.AsSlice(), e.to.AsSlice())
	icmp := be.AppendUint16(be.AppendUint16([]byte{icmpRequest, 0, 0, 0}, e.id), e.seq)
	if e.to.Is4() {
		const versionAndLength, dontFragment = 0x45, 0x40
		header := append([]byte{versionAndLength, 0, 0, ipv4Header + icmpLen, 0, 0, dontFragment, 0, hopLimit, protocolICMP, 0, 0}, addresses...)
		inet.SealIPv4(header)
		be.PutUint16(icmp[2:], inet.Checksum(icmp))
		return append(header, icmp...)
	}
	icmp[0] = icmpv6Request
	pseudoHeader := slices.Concat(addresses, []byte{3: icmpLen, 7: protocolICMPv6}) // RFC 8200 §8.1
	be.PutUint16(icmp[2:], inet.Checksum(append(pseudoHeader, icmp...)))
	return slices.Concat([]byte{6 << 4, 0, 0, 0, 0, icmpLen, protocolICMPv6, hopLimit}, addresses, icmp)
}

func parseEchoReply(packet []byte) (icmpEcho, bool) {
	p, ok := parseIP(packet)
	if !ok || len(p.payload) != icmpLen {
		return icmpEcho{}, false
	}
	isReply := p.protocol == protocolICMP && p.payload[0] == icmpReply || p.protocol == protocolICMPv6 && p.payload[0] == icmpv6Reply
	return icmpEcho{p.from, p.to, binary.BigEndian.Uint16(p.payload[4:]), binary.BigEndian.Uint16(p.payload[6:])}, isReply
}
