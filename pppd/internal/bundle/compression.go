package bundle

import (
	"time"

	"github.com/sirupsen/logrus"

	"pppq/hdlc"
	"pppq/lcp/fsm"
	"pppq/pppd/internal/ccp"
	"pppq/pppd/internal/explain"
	"pppq/pppd/internal/vj"
	"pppq/pppd/internal/wire"
)

// compression is two stages of a packet's way: VJ (RFC 1144), which IPCP
// negotiates, and below it Deflate (RFC 1979), which CCP does.
type compression struct {
	askedMPPE bool // by the peer

	b            *Bundle
	vjOptions    vj.Options
	compressor   *vj.Compressor   // nil unless agreed
	decompressor *vj.Decompressor // likewise
	ccp          *ccp.Protocol    // nil if turned off
}

func (b *Bundle) addCompression() {
	b.compression = compression{b: b, vjOptions: vj.Options{Options: &b.ipcp, Limit: b.cfg.VJ}}
	if b.cfg.CCP == nil {
		return
	}
	cfg := *b.cfg.CCP
	cfg.Transmit = func(p fsm.Packet) time.Duration { return b.Line.SendControl(b.now, ccp.Control, p) }
	cfg.Log = b.cfg.Log
	cfg.Opened = func(receive, send int) {
		if receive > 0 || send > 0 {
			b.cfg.Log.WithFields(logrus.Fields{"receive": receive, "send": send}).Info("Deflate compression enabled")
		}
	}
	b.compression.ccp = ccp.New(cfg)
}

// compress returns the form in which to send a packet. It must see every packet,
// in the order of the line. followsReset means that Deflate has just queued a
// Reset-Ack, which must go first.
func (c *compression) compress(number hdlc.Protocol, info []byte) (p wire.Packet, followsReset bool) {
	if number == hdlc.IPv4 && c.compressor != nil {
		number, info = c.compressor.Compress(info)
	}
	return c.deflate(number, info)
}

// deflate is the second half of compress.
func (c *compression) deflate(number hdlc.Protocol, info []byte) (p wire.Packet, followsReset bool) {
	if c.ccp != nil {
		number, info, followsReset = c.ccp.Compress(c.b.now, number, info)
	}
	return wire.Packet{Protocol: number, Info: info, Label: wire.Label{Purpose: wire.Data}}, followsReset
}

// expand undoes the compression of a packet, or reports that it is lost.
func (c *compression) expand(number hdlc.Protocol, info []byte) (_ hdlc.Protocol, _ []byte, ok bool) {
	if c.ccp != nil {
		number, info, ok = c.ccp.Expand(c.b.now, number, info)
		if !ok {
			c.noteGap()
			return 0, nil, false
		}
	}
	if !isVJ(number) {
		return number, info, true
	}
	if c.decompressor == nil {
		return 0, nil, false
	}
	info = c.decompressor.Decompress(number, info)
	return hdlc.IPv4, info, info != nil
}

// UndecodableAtPeer estimates the packets of ours that the peer could not expand.
func (b *Bundle) UndecodableAtPeer() uint64 {
	if b.compression.ccp == nil {
		return 0
	}
	return b.compression.ccp.DroppedAtPeer
}

func isVJ(number hdlc.Protocol) bool { return number == vj.Compressed || number == vj.Uncompressed }

// noteGap tells VJ that a packet is missing.
func (c *compression) noteGap() {
	if c.decompressor != nil {
		c.decompressor.Lost()
	}
}

// startVJ applies what IPCP agreed, and stopVJ undoes it.
func (c *compression) startVJ() {
	if c.vjOptions.Send.Slots > 0 {
		c.compressor = vj.NewCompressor(c.vjOptions.Send)
	}
	if c.vjOptions.Receive.Slots > 0 {
		c.decompressor = vj.NewDecompressor(c.vjOptions.Receive)
	}
}

func (c *compression) stopVJ() { c.compressor, c.decompressor = nil, nil }

// The rest makes compression a protocol. With CCP turned off, it owns only VJ's numbers.

func (c *compression) owns(number hdlc.Protocol) bool {
	return isVJ(number) || c.ccp != nil && (number == ccp.Control || number == ccp.Datagram)
}

func (c *compression) start() {
	if c.ccp != nil {
		c.ccp.Open(c.b.now)
		c.ccp.Up(c.b.now)
	}
}

func (c *compression) stop() {
	if c.ccp != nil {
		c.ccp.Down(c.b.now)
	}
}

// receive gets only CCP's own packets, as expand has dealt with the others.
func (c *compression) receive(_ hdlc.Protocol, info []byte) {
	if p, err := fsm.ParsePacket(info); err == nil && c.b.running {
		c.askedMPPE = c.askedMPPE || explain.AsksForMPPE(p)
		c.ccp.Receive(c.b.now, p)
	}
}

func (c *compression) rejected(number hdlc.Protocol) {
	if isVJ(number) {
		c.compressor = nil
	} else {
		c.ccp.ReceiveReject(c.b.now, true)
	}
}

func (c *compression) tick() {
	if c.ccp != nil {
		c.ccp.Tick(c.b.now)
	}
}

func (c *compression) deadline() time.Time {
	if c.ccp == nil {
		return time.Time{}
	}
	return c.ccp.Deadline()
}
