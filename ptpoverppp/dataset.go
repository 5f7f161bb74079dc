package ptpoverppp

import (
	"math"
	"net/netip"
)

// ContentType says which fields each dataset of a packet has (§4.2).
type ContentType uint8

// The content types. Only the first four may be compared.
const (
	TypeMTU          ContentType = iota // MTU
	TypeSpeed                           // Speed
	TypeAddressSpeed                    // Address, Speed
	TypeHighSpeed                       // Address, HighSpeed
	TypeOctets                          // Address, Timestamp, Octets
	TypeSpeedOctets                     // Address, Timestamp, Speed, Octets
)

const (
	saturated = math.MaxUint32 // the Speed of a link that is too fast for it
	megabit   = 1_000_000
)

// Dataset is what a router says of one link. A packet carries only the fields of
// its ContentType.
type Dataset struct {
	Address netip.Addr
	// Timestamp is in milliseconds since midnight UT.
	Timestamp uint32
	// MTU, Speed (bit/s, at most 2³²−1) and HighSpeed (Mbit/s) are ifMtu, ifSpeed
	// and ifHighSpeed. As in the MIB, 0 means unknown.
	MTU, Speed, HighSpeed uint32
	// Octets is ifOutOctets, or ifInOctets for the link that the probe came by.
	Octets uint32
}

func (t ContentType) known() bool      { return t <= TypeSpeedOctets }
func (t ContentType) comparable() bool { return t <= TypeHighSpeed }
func (t ContentType) hasAddress() bool { return t >= TypeAddressSpeed }

// numbers lists the fields that follow the address, if any, in wire order.
func (d *Dataset) numbers(t ContentType) []*uint32 {
	switch t {
	case TypeMTU:
		return []*uint32{&d.MTU}
	case TypeSpeed, TypeAddressSpeed:
		return []*uint32{&d.Speed}
	case TypeHighSpeed:
		return []*uint32{&d.HighSpeed}
	case TypeOctets:
		return []*uint32{&d.Timestamp, &d.Octets}
	}
	return []*uint32{&d.Timestamp, &d.Speed, &d.Octets}
}

// value is the one number of a comparable type.
func (d Dataset) value(t ContentType) uint32 { return *d.numbers(t)[0] }

// worse reports whether d is known to be worse than other.
func (d Dataset) worse(t ContentType, other Dataset) bool {
	return d.value(t) != 0 && d.value(t) < other.value(t)
}

// addressSize is that of the Address field in a packet to or from host.
func (t ContentType) addressSize(host netip.Addr) int {
	if !t.hasAddress() {
		return 0
	}
	return host.BitLen() / 8
}

// size is that of one dataset in a packet to or from host.
func (t ContentType) size(host netip.Addr) int {
	return t.addressSize(host) + 4*len(new(Dataset).numbers(t))
}

func (d Dataset) appendTo(b []byte, t ContentType, host netip.Addr) []byte {
	address := make([]byte, t.addressSize(host))
	copy(address, d.Address.AsSlice())
	b = append(b, address...)
	for _, n := range d.numbers(t) {
		b = be.AppendUint32(b, *n)
	}
	return b
}

// parseDataset needs b to hold t.size(host) octets.
func parseDataset(b []byte, t ContentType, host netip.Addr) (d Dataset) {
	start := t.addressSize(host)
	d.Address, _ = netip.AddrFromSlice(b[:start])
	for i, n := range d.numbers(t) {
		*n = be.Uint32(b[start+4*i:])
	}
	return d
}
