package quality

import (
	"encoding/binary"
	"net/netip"

	"pppq/internal/inet"
)

// ICMP echo (RFC 792) in IPv4 (RFC 791).
const (
	icmpReply    = 0
	icmpRequest  = 8
	protocolICMP = 1
	ipHeaderLen  = 20
	pingLen      = ipHeaderLen + 8
)

type icmpEcho struct {
	from, to netip.Addr
	id, seq  uint16
}

func icmpEchoRequest(from, to netip.Addr, id, seq uint16) []byte {
	const versionAndLength, dontFragment, ttl = 0x45, 0x40, 64
	be := binary.BigEndian
	p := []byte{versionAndLength, 0, 0, pingLen, 0, 0, dontFragment, 0, ttl, protocolICMP, 0, 0}
	p = append(append(p, from.AsSlice()...), to.AsSlice()...)
	p = be.AppendUint16(be.AppendUint16(append(p, icmpRequest, 0, 0, 0), id), seq)
	inet.SealIPv4(p[:ipHeaderLen])
	be.PutUint16(p[ipHeaderLen+2:], inet.Checksum(p[ipHeaderLen:]))
	return p
}

// parseICMPEcho reads an echo of the given type that, like ours, has no data.
func parseICMPEcho(p []byte, icmpType byte) (icmpEcho, bool) {
	be := binary.BigEndian
	if len(p) < pingLen || p[9] != protocolICMP {
		return icmpEcho{}, false
	}
	header := int(p[0]&0x0f) * 4
	if header < ipHeaderLen || int(be.Uint16(p[2:])) != header+8 || len(p) < header+8 || p[header] != icmpType {
		return icmpEcho{}, false
	}
	return icmpEcho{
		from: netip.AddrFrom4([4]byte(p[12:])), to: netip.AddrFrom4([4]byte(p[16:])),
		id: be.Uint16(p[header+4:]), seq: be.Uint16(p[header+6:]),
	}, true
}
