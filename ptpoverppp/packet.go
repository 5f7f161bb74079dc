package ptpoverppp

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"pppq/internal/inet"
)

const (
	headerSize   = 8
	compareBit   = 0x80
	echoBit      = 0x40
	dsLengthBits = 0x3f
	maxCount     = 255

	// initialTTL is fixed, as the draft has no field to tell a receiver (§3.2).
	initialTTL = 64
)

// Packet is a PTP packet (§4.2), with the fields of IP that the protocol uses.
type Packet struct {
	Source, Destination netip.Addr
	TTL                 uint8

	// TTLCheck is the TTL with which the packet left the last PTP router.
	TTLCheck      uint8
	Compare, Echo bool
	// Count is the number of Datasets. With Compare or Echo there is just one, and
	// Count is of the links that were not compared.
	Count    uint8
	Type     ContentType
	Port     uint16
	Datasets []Dataset
}

// UnmarshalBinary reads a whole IPv4 or IPv6 packet, with or without Router Alert.
func (p *Packet) UnmarshalBinary(packet []byte) error {
	d, err := parseIP(packet)
	if err == nil {
		*p, err = parsePTP(d)
	}
	return err
}

// MarshalBinary returns a whole IP packet, with Router Alert, and for IPv4 with
// Don't Fragment (§4.1, §5).
func (p Packet) MarshalBinary() ([]byte, error) {
	if err := p.check(); err != nil {
		return nil, err
	}
	return p.marshal(probeHeader(p.Source.Is6())), nil
}

func parsePTP(d datagram) (Packet, error) {
	b := d.payload
	switch {
	case d.protocol != Protocol:
		return Packet{}, fmt.Errorf("ptp: IP protocol is %d, want %d", d.protocol, Protocol)
	case d.fragment:
		return Packet{}, errors.New("ptp: packet is a fragment")
	case len(b) < headerSize || len(b)%2 != 0:
		return Packet{}, fmt.Errorf("ptp: packet is %d octets, want an even number from %d", len(b), headerSize)
	case inet.Checksum(b) != 0:
		return Packet{}, errors.New("ptp: wrong checksum")
	}
	p := Packet{
		Source: d.source, Destination: d.destination, TTL: d.ttl,
		TTLCheck: b[0],
		Compare:  b[1]&compareBit != 0,
		Echo:     b[1]&echoBit != 0,
		Count:    b[2],
		Type:     ContentType(b[3]),
		Port:     be.Uint16(b[4:]),
	}
	if err := p.checkType(); err != nil {
		return Packet{}, err
	}
	size := p.Type.size(p.Source)
	if length := int(b[1] & dsLengthBits); 2*length != size {
		return Packet{}, fmt.Errorf("ptp: DS Length is %d, want %d for content type %d", length, size/2, p.Type)
	}
	if want := headerSize + size*p.datasetsDue(); len(b) != want {
		return Packet{}, fmt.Errorf("ptp: packet is %d octets, want %d for Dataset Count %d", len(b), want, p.Count)
	}
	for dataset := range slices.Chunk(b[headerSize:], size) {
		p.Datasets = append(p.Datasets, parseDataset(dataset, p.Type, p.Source))
	}
	return p, nil
}

func (p Packet) checkType() error {
	switch {
	case !p.Type.known():
		return fmt.Errorf("ptp: unknown content type %d", p.Type)
	case p.Compare && !p.Type.comparable():
		return fmt.Errorf("ptp: content type %d cannot be compared", p.Type)
	}
	return nil
}

func (p Packet) check() error {
	if !p.Source.IsValid() || p.Source.BitLen() != p.Destination.BitLen() {
		return fmt.Errorf("ptp: addresses %v and %v are not of one IP version", p.Source, p.Destination)
	}
	if len(p.Datasets) != p.datasetsDue() {
		return fmt.Errorf("ptp: packet has %d datasets, want %d", len(p.Datasets), p.datasetsDue())
	}
	for _, d := range p.Datasets {
		if d.Address.IsValid() && d.Address.BitLen() != p.Source.BitLen() {
			return fmt.Errorf("ptp: dataset address %v is not of the packet's IP version", d.Address)
		}
	}
	return p.checkType()
}

// datasetsDue is how many datasets the header calls for (§4.3).
func (p Packet) datasetsDue() int {
	if p.Compare || p.Echo {
		return 1
	}
	return int(p.Count)
}

// marshal puts p behind a copy of an IP header.
func (p Packet) marshal(ipHeader []byte) []byte {
	bits := byte(p.Type.size(p.Source) / 2)
	if p.Compare {
		bits |= compareBit
	}
	if p.Echo {
		bits |= echoBit
	}
	b := []byte{p.TTLCheck, bits, p.Count, byte(p.Type), byte(p.Port >> 8), byte(p.Port), 0, 0}
	for _, d := range p.Datasets {
		b = d.appendTo(b, p.Type, p.Source)
	}
	be.PutUint16(b[6:], inet.Checksum(b)) // with no pseudo-header
	return datagram{source: p.Source, destination: p.Destination, ttl: p.TTL, header: ipHeader, payload: b}.marshal()
}

// gap is the number of plain routers since the last PTP router.
func (p Packet) gap() int { return int(p.TTLCheck) - int(p.TTL) }

// routers is how many a probe of ours has crossed.
func (p Packet) routers() int { return max(0, initialTTL-int(p.TTL)) }

// unreported counts the links that no router spoke for, in a probe of ours as it
// reached the receiver. §4.2 would count routers, but its formula gives −1 for a
// perfect path, as incoming datasets cancel plain routers.
func (p Packet) unreported() int {
	if p.Compare {
		return int(p.Count) + max(0, p.gap())
	}
	return max(0, p.routers()+1-int(p.Count))
}
