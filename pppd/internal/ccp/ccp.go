// Package ccp is the Compression Control Protocol (RFC 1962) with Deflate
// (RFC 1979). A link runs without compression if the peers cannot agree on it.
package ccp

import (
	"time"

	"pppq/hdlc"
	"pppq/lcp/fsm"
)

// The protocols of RFC 1962 §2.
const (
	Control  hdlc.Protocol = 0x80fd
	Datagram hdlc.Protocol = 0x00fd
)

// The codes of RFC 1962 §3.1.
const (
	resetRequest fsm.Code = 14
	resetAck     fsm.Code = 15
)

// resetWait is how long a Reset-Ack may take beyond the wait for the line
// (RFC 1979 §2).
const resetWait = time.Second

// Config is what CCP needs of its link.
type Config struct {
	// Receive and Send are the largest window each way, in bits, or zero for no
	// compression in that direction.
	Receive, Send int
	// MRU bounds what a packet may expand to.
	MRU    int
	Limits fsm.Limits
	// Transmit queues a packet ahead of all data, as fsm.Layer's Send does.
	Transmit func(fsm.Packet) time.Duration
	// Busy, if set, reports whether packets are queueing up for the line.
	Busy func() bool
	// Opened is told the windows that were agreed.
	Opened func(receive, send int)
}

// Protocol is CCP, and the compressor and decompressor that it controls.
type Protocol struct {
	*fsm.Machine
	options  options
	deflater *deflater
	inflater *inflater

	resuming bool // the last packet of a hold-off is on its way
	refused  bool // we have rejected an option in this negotiation
	// The Identifiers of our last Reset-Request, and of the peer's.
	resetID, ackID uint8
	// askAgain is set from a Reset-Request of ours until its Ack.
	askAgain time.Time
}

// New returns CCP in the Initial state.
func New(cfg Config) *Protocol {
	p := &Protocol{options: options{cfg: cfg}}
	p.Machine = fsm.New(fsm.Config{Options: &p.options, Layer: layer{p}, Limits: cfg.Limits})
	return p
}

type layer struct{ *Protocol }

// Send starts the history with our Configure-Ack, which is where the peer starts
// its own (RFC 1979 §2). That may be well before we are open.
func (l layer) Send(p fsm.Packet) time.Duration {
	l.refused = l.refused || p.Code == fsm.ConfigureReject
	if p.Code == fsm.ConfigureAck {
		if l.deflater = nil; l.options.send > 0 {
			l.deflater = newDeflater(l.options.send)
			l.deflater.busy = l.options.cfg.Busy
		}
	}
	return l.options.cfg.Transmit(p)
}

// Up starts the peer's history afresh if we made it ask twice. Linux counts, and
// then drops, what it sends between its Ack and ours.
func (l layer) Up() {
	if l.refused && l.options.receive > 0 {
		l.resetID = l.NextID()
		l.options.cfg.Transmit(fsm.Packet{Code: resetRequest, ID: l.resetID})
	}
	l.refused = false
	l.options.cfg.Opened(l.options.receive, l.options.send)
}

func (l layer) Down()     { l.deflater, l.inflater, l.askAgain = nil, nil, time.Time{} }
func (l layer) Finished() { l.Down() }

// Receive takes a CCP packet from the peer.
func (p *Protocol) Receive(now time.Time, pkt fsm.Packet) {
	switch {
	case pkt.Code != resetRequest && pkt.Code != resetAck:
		p.Machine.Receive(now, pkt)
		if state := p.State(); pkt.Code == fsm.ConfigureAck && (state == fsm.AckReceived || state == fsm.Opened) {
			if p.inflater, p.askAgain = nil, (time.Time{}); p.options.receive > 0 {
				p.inflater = newInflater(p.options.receive, p.options.cfg.MRU)
			}
		}
	case pkt.Code == resetRequest && p.deflater != nil:
		p.deflater.noteLoss()
		p.ackID = pkt.ID
		p.sendResetAck()
	case pkt.Code == resetAck && p.inflater != nil:
		// Whatever its Identifier, it marks where the peer started afresh (RFC 1962 §3.1).
		p.inflater.reset()
		p.askAgain = time.Time{}
	}
}

// sendResetAck marks the place where our history starts afresh.
func (p *Protocol) sendResetAck() {
	p.deflater.reset()
	p.options.cfg.Transmit(fsm.Packet{Code: resetAck, ID: p.ackID})
}

// Compress takes every packet in the order of the line, and returns the form in
// which to send it. The slice is valid until the following call.
func (p *Protocol) Compress(protocol hdlc.Protocol, info []byte) (hdlc.Protocol, []byte) {
	switch d := p.deflater; {
	case d == nil || !compressible(protocol):
	case d.holdOff > 0:
		p.resuming = d.hold()
	default:
		if packet := d.compress(protocol, info); packet != nil && p.State() == fsm.Opened {
			return Datagram, packet
		}
	}
	return protocol, info
}

// Sent follows each Compress, once the packet has its place in the line's order.
func (p *Protocol) Sent() {
	// The peer cannot tell that it has missed a plain packet, and would drop the
	// next compressed one, however long after. So a hold-off ends with a reset.
	if p.resuming {
		p.resuming = false
		p.sendResetAck()
	}
}

// Expand takes every good frame, and returns the packet that it holds, or false
// if that is lost. The slice is valid until the following call.
func (p *Protocol) Expand(now time.Time, protocol hdlc.Protocol, info []byte) (hdlc.Protocol, []byte, bool) {
	if protocol != Datagram {
		if p.inflater != nil && compressible(protocol) {
			p.inflater.remember(protocol, info)
		}
		return protocol, info, true
	}
	if p.inflater == nil {
		// We gave up, as the peer's Acks were lost, but it has ours and is open.
		if p.State() == fsm.Stopped {
			p.Down(now)
			p.Up(now)
		}
		return 0, nil, false
	}
	if p.askAgain.IsZero() {
		protocol, info, err := p.inflater.expand(info)
		if err == nil {
			return protocol, info, true
		}
		p.resetID = p.NextID()
	}
	if !now.Before(p.askAgain) {
		p.askAgain = now.Add(resetWait + p.options.cfg.Transmit(fsm.Packet{Code: resetRequest, ID: p.resetID}))
	}
	return 0, nil, false
}
