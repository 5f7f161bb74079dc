package vj

import (
	"pppq/hdlc"
	"pppq/internal/inet"
)

// Decompressor is the receiving half (RFC 1144 §3.2.4).
type Decompressor struct {
	slots   []header
	current uint8
	// toss discards packets that name no connection, after a frame was lost that
	// may have named another (RFC 1144 §4.1).
	toss bool
	out  []byte
}

// NewDecompressor returns a Decompressor for what we have asked.
func NewDecompressor(p Params) *Decompressor {
	return &Decompressor{slots: make([]header, p.Slots), toss: true}
}

// Lost says that a frame was damaged or could not be read.
func (d *Decompressor) Lost() { d.toss = true }

// Decompress returns the IPv4 packet, or nil if it cannot. The slice is valid
// until the following call.
func (d *Decompressor) Decompress(p hdlc.Protocol, info []byte) (packet []byte) {
	if p == Uncompressed {
		packet = d.remember(info)
	} else {
		packet = d.rebuild(info)
	}
	d.toss = packet == nil
	return packet
}

func (d *Decompressor) remember(info []byte) []byte {
	d.out = append(d.out[:0], info...)
	h := headerOf(d.out)
	if h == nil || int(h[ipProtocol]) >= len(d.slots) {
		return nil
	}
	d.current, h[ipProtocol] = h[ipProtocol], protocolTCP
	d.slots[d.current] = append(d.slots[d.current][:0], h...)
	return d.out
}

// cursor reads a compressed header. Past its end it gives zeros.
type cursor struct {
	rest  []byte
	short bool
}

func (c *cursor) octet() byte {
	if len(c.rest) == 0 {
		c.short = true
		return 0
	}
	b := c.rest[0]
	c.rest = c.rest[1:]
	return b
}

func (c *cursor) number() uint16 {
	if b := c.octet(); b != 0 {
		return uint16(b)
	}
	return uint16(c.octet())<<8 | uint16(c.octet())
}

func (d *Decompressor) rebuild(info []byte) []byte {
	c := cursor{rest: info}
	mask := c.octet()
	if mask&newConnection != 0 {
		d.current = c.octet()
	} else if d.toss {
		return nil
	}
	if int(d.current) >= len(d.slots) || d.slots[d.current] == nil {
		return nil
	}
	h := header(append(d.out[:0], d.slots[d.current]...))
	applyChanges(h, mask, &c)
	if c.short {
		return nil
	}
	be.PutUint16(h[ipLength:], uint16(len(h)+len(c.rest)))
	inet.SealIPv4(h.ip())
	copy(d.slots[d.current], h)
	d.out = append(h, c.rest...)
	return d.out
}

func applyChanges(h header, mask byte, c *cursor) {
	tcp := h.tcp()
	add32 := func(field []byte, n uint32) { be.PutUint32(field, be.Uint32(field)+n) }
	add16 := func(field []byte, n uint16) { be.PutUint16(field, be.Uint16(field)+n) }

	tcp[tcpChecksum], tcp[tcpChecksum+1] = c.octet(), c.octet()
	tcp[tcpFlags] &^= psh
	if mask&push != 0 {
		tcp[tcpFlags] |= psh
	}
	switch mask & deltas {
	case echoedData:
		add32(tcp[tcpAck:], h.payload())
		fallthrough
	case oneWayData:
		add32(tcp[tcpSeq:], h.payload())
	default:
		tcp[tcpFlags] &^= urg
		if mask&newUrgent != 0 {
			tcp[tcpFlags] |= urg
			be.PutUint16(tcp[tcpUrgent:], c.number())
		}
		if mask&newWindow != 0 {
			add16(tcp[tcpWindow:], c.number())
		}
		if mask&newAck != 0 {
			add32(tcp[tcpAck:], uint32(c.number()))
		}
		if mask&newSeq != 0 {
			add32(tcp[tcpSeq:], uint32(c.number()))
		}
	}
	if mask&newID != 0 {
		add16(h[ipID:], c.number())
	} else {
		add16(h[ipID:], 1)
	}
}
