// Package ccp is the Compression Control Protocol (RFC 1962) with Deflate
// (RFC 1979). A link runs without compression if the peers cannot agree on it.
package ccp

import (
	"time"

	"github.com/sirupsen/logrus"

	"pppq/hdlc"
	"pppq/lcp/fsm"
	"pppq/pppd/internal/instant"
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
	// RoundTrip returns the line's round-trip time.
	RoundTrip func() time.Duration
	Log       logrus.FieldLogger
	// Opened is told the windows that were agreed.
	Opened func(receive, send int)
}

// Protocol is CCP, and the compressor and decompressor that it controls.
type Protocol struct {
	*fsm.Machine
	options   options
	deflater  *deflater
	inflater  *inflater
	sending   sendPolicy
	receiving receivePolicy
	// DroppedAtPeer estimates the packets of ours that the peer could not expand.
	DroppedAtPeer uint64

	refused bool // we have rejected an option in this negotiation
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
		l.deflater = nil
		l.sending.noteReset()
		if l.options.send > 0 {
			l.deflater = newDeflater(l.options.send)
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
			p.inflater, p.askAgain = nil, time.Time{}
			if p.options.receive > 0 {
				p.inflater = newInflater(p.options.receive, p.options.cfg.MRU)
			}
		}
	case pkt.Code == resetRequest && p.deflater != nil:
		p.DroppedAtPeer += p.sending.noteResetRequest(now, p.options.cfg.RoundTrip())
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
	p.sending.noteReset()
	p.options.cfg.Transmit(fsm.Packet{Code: resetAck, ID: p.ackID})
}

// Compress takes every packet in the order of the line, and returns the form in
// which to send it. The slice is valid until the following call. followsReset means
// that a Reset-Ack has been queued, which must go ahead of the packet.
func (p *Protocol) Compress(now time.Time, protocol hdlc.Protocol, info []byte) (_ hdlc.Protocol, _ []byte, followsReset bool) {
	if p.deflater == nil || !compressible(protocol) {
		return protocol, info, false
	}
	mode, fresh := p.sending.next(now, isDatagram(protocol, info))
	if mode == notAtAll || mode == alone && len(info) < leastSaving {
		return protocol, info, false
	}
	switch {
	case fresh:
		p.deflater.reset()
	case p.sending.standsApart():
		p.deflater.forget()
	}
	packet := p.deflater.compress(protocol, info)
	if mode == alone && (packet == nil || len(info)-len(packet) < leastSaving) {
		return protocol, info, false
	}
	if fresh {
		// Twice, or a lost Reset-Ack would cost a packet as well.
		p.options.cfg.Transmit(fsm.Packet{Code: resetAck, ID: p.ackID})
		p.options.cfg.Transmit(fsm.Packet{Code: resetAck, ID: p.ackID})
	}
	if packet == nil || p.State() != fsm.Opened {
		return protocol, info, fresh
	}
	p.sending.noteCompressed(now)
	return Datagram, packet, fresh
}

// Expand takes every good frame, and returns the packet that it holds, or false
// if that is lost. The slice is valid until the following call.
func (p *Protocol) Expand(now time.Time, protocol hdlc.Protocol, info []byte) (hdlc.Protocol, []byte, bool) {
	if protocol != Datagram {
		if p.inflater != nil && compressible(protocol) {
			p.inflater.remember(protocol, info)
			p.receiving.noteExpanded(protocol, info)
		}
		if instant.Due(now, p.receiving.offUntil) {
			p.receiving = receivePolicy{}
			p.setReceiving(now, true)
		}
		return protocol, info, true
	}
	if p.inflater == nil {
		// We gave up, as the peer's Acks were lost, but it has ours and is open.
		if p.State() == fsm.Stopped {
			p.setReceiving(now, !p.options.declined)
		}
		return 0, nil, false
	}
	// The first packet of a history needs no Reset-Ack before it. If it is not one
	// after all, it refers to octets that are not there, and fails.
	if startsHistory(info) && (p.inflater.seq != 0 || !p.askAgain.IsZero()) {
		p.inflater.reset()
		p.askAgain = time.Time{}
	}
	if p.askAgain.IsZero() {
		protocol, info, err := p.inflater.expand(info)
		if err == nil {
			p.receiving.noteExpanded(protocol, info)
			return protocol, info, true
		}
		p.resetID = p.NextID()
		p.receiving.gaps++
	}
	if p.receiving.noteDropped(now) {
		p.options.cfg.Log.Warnf("The peer's Deflate loses many packets for each that the line does; doing without it for %v, and nodeflate makes that permanent", offFor)
		p.setReceiving(now, false)
	} else if !now.Before(p.askAgain) {
		p.askAgain = now.Add(resetWait + p.options.cfg.Transmit(fsm.Packet{Code: resetRequest, ID: p.resetID}))
	}
	return 0, nil, false
}

// setReceiving negotiates again, and asks the peer to compress or not to.
func (p *Protocol) setReceiving(now time.Time, on bool) {
	p.options.declined = !on
	if p.State() > fsm.Starting {
		p.Down(now)
		p.Up(now)
	}
}
