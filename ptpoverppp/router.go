package ptpoverppp

import (
	"net/netip"
	"time"
)

// Interface is what a host knows of one of its links. The zero Interface stands
// for one of which it knows, or tells, nothing.
type Interface struct {
	// Address is of the same IP version as the packet in hand.
	Address netip.Addr
	// MTU is in octets and Speed in bit/s; 0 means unknown. Speed counts only the
	// bits that can carry what the counters count: 0.8 × baud on an 8N1 line.
	MTU   int
	Speed uint64
	// InOctets and OutOctets were read at Time.
	InOctets, OutOctets uint64
	Time                time.Time
}

func (i Interface) dataset(octets uint64) Dataset {
	return Dataset{
		Address:   i.Address,
		Timestamp: uint32(i.Time.UnixMilli() % day.Milliseconds()),
		MTU:       uint32(i.MTU),
		Speed:     uint32(min(i.Speed, saturated)),
		HighSpeed: uint32(min((i.Speed+megabit/2)/megabit, saturated)),
		Octets:    uint32(octets),
	}
}

// speaksTo reports whether i has facts to put in p.
func (i Interface) speaksTo(p Packet) bool { return i.Address.BitLen() == p.Source.BitLen() }

func (i Interface) fits(size int) bool { return i.MTU <= 0 || size <= i.MTU }

// Action is what a router does with a packet.
type Action int

// The actions. Only Forward and Echo come with a packet.
const (
	Drop         Action = iota // it is not IP, or merits an ICMP error that may not be sent
	Forward                    // send the new packet on
	Echo                       // route the new packet back to the sender, at a limited rate
	TimeExceeded               // send that ICMP error
	TooBig                     // send that ICMP error, with the outgoing MTU
)

// Route is a router's step (§4.2) for an IP packet that arrived by in and would
// leave by out. The packet has its TTL as received, and is not changed.
//
// Route acts as a plain router, which only lowers the TTL, if the packet is not
// well-formed PTP, if the datasets due do not fit, or if out has no Address. The
// stale TTL-Check then shows the hole to whoever comes next.
func Route(packet []byte, in, out Interface) ([]byte, Action) {
	d, err := parseIP(packet)
	switch {
	case err != nil:
		return nil, Drop
	case d.ttl <= 1:
		return nil, d.refuse(TimeExceeded)
	case !out.fits(d.size()):
		return nil, d.refuse(TooBig)
	}
	p, err := parsePTP(d)
	switch {
	case err != nil, !out.speaksTo(p), p.Echo && !p.Compare:
		return d.forward(), Forward
	case p.Compare:
		if changed := p.compare(in, out); changed && p.Echo && d.answerable() {
			p.turnBack(out.Address)
			return p.marshal(d.header), Echo
		}
	case !p.add(in, out, d.size()):
		return d.forward(), Forward
	}
	p.TTL--
	p.TTLCheck = p.TTL
	return p.marshal(d.header), Forward
}

func (d datagram) forward() []byte {
	d.ttl--
	return d.marshal()
}

// refuse follows RFC 1812 §4.3.2.7 and RFC 4443 §2.4.
func (d datagram) refuse(icmpError Action) Action {
	if !d.answerable() || d.isICMPv6Error() {
		return Drop
	}
	return icmpError
}

// add appends the datasets that are due to a packet of size octets, or none of
// them if there is no room for all.
func (p *Packet) add(in, out Interface, size int) bool {
	var due []Dataset
	if p.gap() != 0 && in.speaksTo(*p) {
		due = append(due, in.dataset(in.InOctets))
	}
	due = append(due, out.dataset(out.OutOctets))
	size += len(due) * p.Type.size(p.Source)
	if !out.fits(size) || size > maxPacket || int(p.Count)+len(due) > maxCount {
		return false
	}
	p.Datasets = append(p.Datasets, due...)
	p.Count += uint8(len(due))
	return true
}

// compare keeps the worst value, and counts the links that nobody compared.
// §4.2 also says to drop the packet after a gap that the incoming link does not
// fill. We do not: Count could then never leave 0, and the sender could not tell
// such a path from a dead one.
func (p *Packet) compare(in, out Interface) (changed bool) {
	consider := func(d Dataset) {
		if d.worse(p.Type, p.Datasets[0]) {
			p.Datasets[0], changed = d, true
		}
	}
	missed := max(0, p.gap())
	if missed > 0 && in.speaksTo(*p) {
		consider(in.dataset(in.InOctets))
		missed--
	}
	consider(out.dataset(out.OutOctets))
	p.Count = uint8(min(int(p.Count)+missed, maxCount))
	return changed
}

// turnBack makes p an echo from a router's address.
func (p *Packet) turnBack(router netip.Addr) {
	p.Source, p.Destination = router, p.Source
	p.TTL, p.TTLCheck = initialTTL, initialTTL
	p.Compare = false
}
