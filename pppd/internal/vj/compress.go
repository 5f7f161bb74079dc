package vj

import (
	"bytes"
	"math"
	"slices"

	"pppq/hdlc"
)

// Compressor is the sending half (RFC 1144 §3.2.3).
type Compressor struct {
	slots  []slot // the most recently used first
	omitID bool
	lastID int
	out    []byte
}

type slot struct {
	id   uint8
	last header
	// whole is how many more segments with data keep their whole header.
	whole         int
	sent, skipped uint32 // the ends of the highest data, and of the last gap in it
}

// NewCompressor returns a Compressor for what the peer has asked.
func NewCompressor(p Params) *Compressor {
	c := &Compressor{slots: make([]slot, p.Slots), omitID: p.OmitID, lastID: -1}
	for i := range c.slots {
		c.slots[i].id = uint8(p.Slots - 1 - i)
	}
	return c
}

// Compress returns the form in which to send an IPv4 packet. The slice is valid
// until the following call.
func (c *Compressor) Compress(packet []byte) (hdlc.Protocol, []byte) {
	h := headerOf(packet)
	if h == nil || h[ipProtocol] != protocolTCP || be.Uint16(h[ipFragment:])&0x3fff != 0 ||
		h.tcp()[tcpFlags]&(syn|fin|rst|ack) != ack || int(be.Uint16(h[ipLength:])) != len(packet) {
		return hdlc.IPv4, packet
	}
	s, known := c.slotFor(h)
	protocol, ok := Compressed, known && unchanged(s.last, h)
	if !known {
		seq := be.Uint32(h.tcp()[tcpSeq:])
		s.whole, s.sent, s.skipped = 0, seq, seq
	}
	if s.wantsWhole(h) {
		ok = false
	}
	if ok {
		ok = c.encode(s, h)
	}
	if ok {
		c.out = append(c.out, packet[len(h):]...)
	} else {
		protocol, c.out = Uncompressed, append(c.out[:0], packet...)
		c.out[ipProtocol] = s.id
	}
	s.last, c.lastID = append(s.last[:0], h...), int(s.id)
	return protocol, c.out
}

// wantsWhole reports whether h should go uncompressed, because the connection has
// lately had to repeat data. A lost frame takes with it the compressed ones that
// follow. So compression waits until the segments since the repeat have been so
// many that the headers which it saves would pay for one more of them. Keystrokes
// do not wait: they gain the most, and few follow a lost one.
func (s *slot) wantsWhole(h header) bool {
	if h.payload() == 0 {
		return false
	}
	seq := be.Uint32(h.tcp()[tcpSeq:])
	switch beyond := int32(seq - s.sent); {
	case beyond > 0:
		s.skipped = seq // our own queue dropped the gap, and the line is not to blame
	case beyond < 0 && int32(seq-s.skipped) >= 0:
		s.whole = 1 + int(h.payload())/len(h)
	}
	if end := seq + h.payload(); int32(end-s.sent) > 0 {
		s.sent = end
	}
	s.whole = max(s.whole-1, 0)
	return s.whole > 0 && int(h.payload()) > len(h)
}

// slotFor returns the connection's slot, or else the least recently used.
func (c *Compressor) slotFor(h header) (_ *slot, known bool) {
	i := slices.IndexFunc(c.slots, func(s slot) bool {
		return s.last != nil && bytes.Equal(s.last[ipAddresses:minHeader], h[ipAddresses:minHeader]) &&
			bytes.Equal(s.last.tcp()[:tcpSeq], h.tcp()[:tcpSeq])
	})
	known = i >= 0
	if !known {
		i = len(c.slots) - 1
	}
	s := c.slots[i]
	copy(c.slots[1:], c.slots[:i])
	c.slots[0] = s
	return &c.slots[0], known
}

// unchanged compares the fields that a compressed header cannot carry. ECN's
// flags, which came after RFC 1144, are among them.
func unchanged(a, b header) bool {
	at, bt := a.tcp(), b.tcp()
	return bytes.Equal(a[:ipLength], b[:ipLength]) && bytes.Equal(a[ipFragment:ipChecksum], b[ipFragment:ipChecksum]) &&
		bytes.Equal(a.ip()[minHeader:], b.ip()[minHeader:]) && bytes.Equal(at[minHeader:], bt[minHeader:]) &&
		at[tcpOffset] == bt[tcpOffset] && (at[tcpFlags]^bt[tcpFlags])&^psh == 0
}

// encode puts the compressed header in c.out, if there can be one.
func (c *Compressor) encode(s *slot, h header) bool {
	old, tcp := s.last.tcp(), h.tcp()
	var mask byte
	c.out = append(c.out[:0], 0)
	if !c.omitID || c.lastID != int(s.id) {
		mask, c.out = newConnection, append(c.out, s.id)
	}
	c.out = append(c.out, tcp[tcpChecksum:tcpUrgent]...)
	bare := len(c.out)
	add := func(bit byte, n uint16) {
		mask |= bit
		if n == 0 || n > math.MaxUint8 {
			c.out = be.AppendUint16(append(c.out, 0), n)
		} else {
			c.out = append(c.out, byte(n))
		}
	}

	acked := be.Uint32(tcp[tcpAck:]) - be.Uint32(old[tcpAck:])
	advance := be.Uint32(tcp[tcpSeq:]) - be.Uint32(old[tcpSeq:])
	// Urgent data is too rare to be worth compressing.
	if tcp[tcpFlags]&urg != 0 || !bytes.Equal(tcp[tcpUrgent:minHeader], old[tcpUrgent:minHeader]) ||
		acked > math.MaxUint16 || advance > math.MaxUint16 {
		return false
	}
	if d := be.Uint16(tcp[tcpWindow:]) - be.Uint16(old[tcpWindow:]); d != 0 {
		add(newWindow, d)
	}
	if acked != 0 {
		add(newAck, uint16(acked))
	}
	if advance != 0 {
		add(newSeq, uint16(advance))
	}

	switch sent := s.last.payload(); {
	case mask&deltas == 0 && (h.payload() == 0 || sent != 0):
		return false // a repeat, which may mean that the peer has lost its state
	case mask&deltas == newSeq && advance == sent:
		mask, c.out = mask|oneWayData, c.out[:bare]
	case mask&deltas == newSeq|newAck && advance == sent && acked == sent:
		mask, c.out = mask&^deltas|echoedData, c.out[:bare]
	}
	if d := be.Uint16(h[ipID:]) - be.Uint16(s.last[ipID:]); d != 1 {
		add(newID, d)
	}
	if tcp[tcpFlags]&psh != 0 {
		mask |= push
	}
	c.out[0] = mask
	return true
}
