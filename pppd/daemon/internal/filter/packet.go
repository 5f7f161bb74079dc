package filter

import "net/netip"

// IP protocols with ports, and IPv6's fragment header.
const (
	protoTCP      = 6
	protoUDP      = 17
	protoSCTP     = 132
	protoFragment = 44
)

const ipv6HeaderSize = 40

// A packet is one that is being judged.
type packet struct {
	ip       []byte
	outbound bool
	// overrun is set by a read past the end, or a division by zero. As in BPF, the
	// packet then matches nothing, even under "not".
	overrun bool
}

type (
	test  func(*packet) bool
	value func(*packet) uint32
)

func both(a, b test) test   { return func(p *packet) bool { return a(p) && b(p) } }
func either(a, b test) test { return func(p *packet) bool { return a(p) || b(p) } }
func not(a test) test       { return func(p *packet) bool { return !a(p) } }

func always(*packet) bool   { return true }
func isIPv4(p *packet) bool { return p.load(0, 1)>>4 == 4 }
func isIPv6(p *packet) bool { return p.load(0, 1)>>4 == 6 }

func length(p *packet) uint32 { return uint32(headerSize + len(p.ip)) }

// load reads a big-endian number.
func (p *packet) load(offset, size uint32) (n uint32) {
	if uint64(offset)+uint64(size) > uint64(len(p.ip)) {
		p.overrun = true
		return 0
	}
	for _, octet := range p.ip[offset : offset+size] {
		n = n<<8 | uint32(octet)
	}
	return n
}

// protocol is that of the header after the IP header. Like libpcap, we follow no
// chain of IPv6 extension headers.
func (p *packet) protocol() uint32 {
	if isIPv6(p) {
		return p.load(6, 1)
	}
	return p.load(9, 1)
}

func carries(protocol uint32) test {
	return func(p *packet) bool {
		if isIPv6(p) && p.protocol() == protoFragment {
			return p.load(ipv6HeaderSize, 1) == protocol
		}
		return p.protocol() == protocol
	}
}

// hasTransportHeader is false for the later fragments of an IPv4 datagram.
func hasTransportHeader(p *packet) bool { return isIPv6(p) || p.load(6, 2)&0x1fff == 0 }

func transportOffset(p *packet) uint32 {
	if isIPv6(p) {
		return ipv6HeaderSize
	}
	return 4 * (p.load(0, 1) & 0x0f)
}

// An end is the source or the destination, in the order of the headers' fields.
type end uint32

const (
	source end = iota
	destination
)

func (e end) within(prefix netip.Prefix) test {
	version, offset, size := isIPv4, 12+4*int(e), 4
	if prefix.Addr().Is6() {
		version, offset, size = isIPv6, 8+16*int(e), 16
	}
	return both(version, func(p *packet) bool {
		if len(p.ip) < offset+size {
			p.overrun = true
			return false
		}
		address, _ := netip.AddrFromSlice(p.ip[offset : offset+size])
		return prefix.Contains(address)
	})
}

func (e end) hasPort(low, high uint32) test {
	return func(p *packet) bool {
		protocol := p.protocol()
		if protocol != protoTCP && protocol != protoUDP && protocol != protoSCTP || !hasTransportHeader(p) {
			return false
		}
		port := p.load(transportOffset(p)+2*uint32(e), 2)
		return low <= port && port <= high
	}
}
