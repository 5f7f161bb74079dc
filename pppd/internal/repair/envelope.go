package repair

import (
	"encoding/binary"

	"pppq/hdlc"
)

// An envelope is the form in which a packet is cut into fragments:
//
//	form [barrier] (protocol | changes) rest-of-packet check
//
// A class loses nothing without saying so, and keeps its order. So the start of a
// packet can be sent as its changes from the flow's last packet. That shortens
// any header, TCP's timestamps and IPv6 included, which RFC 1144 cannot.
const (
	formBarrier  = 0x80
	formChanges  = 0x40
	formReserved = 0x30
	formContext  = 0x0f

	contextCount = formContext + 1
	contextLen   = 64 // eight groups of eight octets

	// Control packets (RFC 1661 §2) are sent whole, so that any capture can be read.
	firstControlProtocol = 0x8000

	// envelopeLen is the most that an envelope adds to a packet.
	envelopeLen = 1 + 4 + 2 + checkLen
)

// context is the start of the last packet that named it.
type context struct {
	protocol hdlc.Protocol
	length   int
	octets   [contextLen]byte
}

func (c *context) remember(protocol hdlc.Protocol, info []byte) {
	c.protocol, c.length = protocol, copy(c.octets[:], info)
}

// packetKey ties a packet's check to its class and its whole number.
func packetKey(class Class, number uint32) uint32 {
	if class == Urgent {
		return ^number
	}
	return number
}

// barrier holds a Bulk packet back until the Urgent packets before a number have
// been delivered. It keeps the order of a flow that moves from Urgent to Bulk.
type barrier struct {
	set    bool
	number uint32
}

func (b barrier) holds(nextUrgent uint32) bool { return b.set && int32(nextUrgent-b.number) < 0 }

// sealer puts the packets of one class into envelopes.
type sealer struct {
	contexts [contextCount]context
	flows    [contextCount]uint64
	oldest   int
}

// contextOf returns the flow's context, or else gives it the oldest.
func (s *sealer) contextOf(flow uint64) int {
	for i := range s.flows {
		if s.flows[i] == flow {
			return i
		}
	}
	i := s.oldest
	s.flows[i], s.oldest = flow, (i+1)%contextCount
	return i
}

// seal writes p's envelope over b.
func (s *sealer) seal(b []byte, p Packet, after barrier, key uint32) []byte {
	index := s.contextOf(p.Flow)
	c := &s.contexts[index]
	b = append(b[:0], byte(index))
	if after.set {
		b[0] |= formBarrier
		b = binary.BigEndian.AppendUint32(b, after.number)
	}
	start, span := len(b), c.span(p)
	b = c.appendChanges(b, p.Info[:span])
	if len(b)-start < span {
		b[0] |= formChanges
		b = append(b, p.Info[span:]...)
	} else {
		b = binary.BigEndian.AppendUint16(b[:start], uint16(p.Protocol))
		b = append(b, p.Info...)
	}
	c.remember(p.Protocol, p.Info)
	return binary.BigEndian.AppendUint32(b, check(key, b))
}

// span is how much of p is worth sending as changes: up to the last two octets in
// a row that have not changed.
func (c *context) span(p Packet) int {
	if c.protocol != p.Protocol || p.Protocol >= firstControlProtocol {
		return 0
	}
	for n := min(c.length, len(p.Info)); n >= 2; n-- {
		if c.octets[n-1] == p.Info[n-1] && c.octets[n-2] == p.Info[n-2] {
			return n
		}
	}
	return 0
}

// appendChanges appends the length of head and a mask of the groups that have
// changed. For each of those come a mask of its changed octets, and the octets.
func (c *context) appendChanges(b, head []byte) []byte {
	b = append(b, byte(len(head)), 0)
	groups, mask := len(b)-1, 0
	for i, octet := range head {
		if octet == c.octets[i] {
			continue
		}
		if group := byte(1) << (i / 8); b[groups]&group == 0 {
			b[groups] |= group
			mask, b = len(b), append(b, 0)
		}
		b[mask] |= 1 << (i % 8)
		b = append(b, octet)
	}
	return b
}

// envelope is a received envelope whose check holds.
type envelope struct {
	form  byte
	after barrier
	body  []byte
}

// parseEnvelope reports false if b is damaged.
func parseEnvelope(b []byte, key uint32) (e envelope, ok bool) {
	end := len(b) - checkLen
	if end < 1 || binary.BigEndian.Uint32(b[end:]) != check(key, b[:end]) {
		return e, false
	}
	return splitEnvelope(b[:end])
}

// splitEnvelope takes at least one octet of an envelope without its check.
func splitEnvelope(b []byte) (e envelope, ok bool) {
	e.form, e.body = b[0], b[1:]
	if e.form&formBarrier == 0 {
		return e, true
	}
	if len(e.body) < 4 {
		return e, false
	}
	e.after, e.body = barrier{true, binary.BigEndian.Uint32(e.body)}, e.body[4:]
	return e, true
}

// opener takes the packets of one class out of their envelopes.
type opener struct {
	contexts [contextCount]context
	packet   []byte
}

// forget empties the contexts, as a lost packet may have changed any of them.
func (o *opener) forget() { o.contexts = [contextCount]context{} }

// open returns the packet in e, which is valid until the following call. It
// reports false if e is malformed, or needs a context that was forgotten.
func (o *opener) open(e envelope) (_ hdlc.Protocol, info []byte, ok bool) {
	c := &o.contexts[e.form&formContext]
	protocol := c.protocol
	switch {
	case e.form&formReserved != 0 || len(e.body) < 2:
	case e.form&formChanges == 0:
		protocol, info, ok = hdlc.Protocol(binary.BigEndian.Uint16(e.body)), e.body[2:], true
	default:
		o.packet, ok = c.applyChanges(o.packet[:0], e.body)
		info = o.packet
	}
	if !ok {
		*c = context{}
		return 0, nil, false
	}
	c.remember(protocol, info)
	return protocol, info, true
}

func (c *context) applyChanges(packet, body []byte) (_ []byte, ok bool) {
	span, groups, body := int(body[0]), body[1], body[2:]
	if span == 0 || span > c.length {
		return packet, false
	}
	packet = append(packet, c.octets[:span]...)
	for group := range 8 {
		if groups&(1<<group) == 0 {
			continue
		}
		if len(body) == 0 {
			return packet, false
		}
		mask := body[0]
		body = body[1:]
		for bit := range 8 {
			if mask&(1<<bit) == 0 {
				continue
			}
			if len(body) == 0 || 8*group+bit >= span {
				return packet, false
			}
			packet[8*group+bit], body = body[0], body[1:]
		}
	}
	return append(packet, body...), true
}
