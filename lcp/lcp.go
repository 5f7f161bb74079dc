// Package lcp is the Link Control Protocol of RFC 1661: its options, with the
// ACCM of RFC 1662 and the Quality-Protocol of RFC 1333, and its maintenance
// packets. Package fsm runs the negotiation.
//
// It does no I/O and never reads the clock. The caller applies the options.
package lcp

import (
	"encoding/binary"
	"errors"
	"time"

	"pppq/lcp/fsm"
)

// The codes that only LCP has (RFC 1661 §5.7 to §5.9).
const (
	ProtocolReject fsm.Code = 8 + iota
	EchoRequest
	EchoReply
	DiscardRequest
)

const magicLen = 4

// ErrLooped is the Machine's Err when our own Magic-Number keeps coming back.
var ErrLooped = errors.New("lcp: the line is looped back")

// Config says what to ask for and what to accept.
type Config struct {
	// MRU, ACCM and Period are the values to ask for; see Options.
	MRU    int
	ACCM   uint32
	Period time.Duration
	// Magic is the first Magic-Number to try. Leave it zero, for a random one,
	// unless a run must be repeatable.
	Magic uint32
	// These turn an option off in both directions.
	NoMRU, NoACCM, NoMagic, NoPFC, NoACFC, NoLQR bool
	// WithholdLQR is how many Configure-Requests leave Quality-Protocol out, unless the
	// peer asks for it itself. A negative number means all. Whatever this says, the
	// option is left out once the peer has garbled its answer, or ignored five requests.
	WithholdLQR int
	// Require is the methods by which the peer may prove who it is, and Offer
	// those by which we can; each best first. A peer may refuse them all: the
	// caller must check Ours().Auth once LCP is open.
	Require, Offer []Auth
	// Fallback takes the place of an empty Offer for a peer that goes on asking
	// after we have rejected its request twice.
	Fallback []Auth

	Limits          fsm.Limits
	Passive, Silent bool
}

// Layer is fsm.Layer with LCP's own events, which come only while it is open.
type Layer interface {
	fsm.Layer
	// ProtocolRejected says that the peer does not speak a protocol.
	ProtocolRejected(protocol uint16)
	// EchoReplied passes on an Echo-Reply, without its Magic-Number.
	EchoReplied(id uint8, data []byte)
	// Looped says that an Echo-Request with our own Magic-Number has arrived.
	Looped()
}

// Protocol is LCP for one end of a link.
type Protocol struct {
	*fsm.Machine
	options negotiator
	layer   Layer
	scratch []byte
}

// New returns LCP in the Initial state.
func New(cfg Config, layer Layer) *Protocol {
	p := &Protocol{options: negotiator{cfg: cfg, theirs: Defaults(), withholding: withholding{left: cfg.WithholdLQR}}, layer: layer}
	p.Machine = fsm.New(fsm.Config{
		Options: &p.options, Layer: layer, Limits: cfg.Limits, Passive: cfg.Passive, Silent: cfg.Silent,
	})
	return p
}

// Ours returns the request that the peer acknowledged, while LCP is open.
func (p *Protocol) Ours() Options { return p.options.asked() }

// WithheldLQR reports whether our latest request left out a Quality-Protocol option
// that the peer had not refused.
func (p *Protocol) WithheldLQR() bool { return p.options.ours.LQR && p.options.withholding.inForce }

// Theirs returns the request that we acknowledged, while LCP is open.
func (p *Protocol) Theirs() Options { return p.options.theirs }

// Receive takes an LCP packet from the peer.
func (p *Protocol) Receive(now time.Time, pkt fsm.Packet) {
	if pkt.Code < ProtocolReject || pkt.Code > DiscardRequest {
		if fsm.ConfigureRequest <= pkt.Code && pkt.Code <= fsm.ConfigureReject {
			p.options.withholding.hear(pkt)
		}
		p.Machine.Receive(now, pkt)
		if state := p.State(); state == fsm.AckReceived || state == fsm.Opened {
			p.options.withholding.answered()
		}
		return
	}
	if p.State() != fsm.Opened {
		return // RFC 1661 §5.7 to §5.9
	}
	if pkt.Code == ProtocolReject {
		if len(pkt.Data) >= 2 {
			rejected := binary.BigEndian.Uint16(pkt.Data)
			p.ReceiveReject(now, rejected == protocolLCP)
			if rejected != protocolLCP {
				p.layer.ProtocolRejected(rejected)
			}
		}
		return
	}
	if len(pkt.Data) < magicLen {
		return
	}
	magic, data := binary.BigEndian.Uint32(pkt.Data), pkt.Data[magicLen:]
	ours := magic != 0 && magic == p.Ours().Magic
	switch {
	case pkt.Code == EchoRequest && ours:
		p.layer.Looped()
	case pkt.Code == EchoRequest:
		data = data[:min(len(data), p.Theirs().MRU-fsm.HeaderLen-magicLen)]
		p.scratch = append(binary.BigEndian.AppendUint32(p.scratch[:0], p.Ours().Magic), data...)
		p.ReceiveEcho(now, fsm.Packet{Code: EchoReply, ID: pkt.ID, Data: p.scratch})
	case pkt.Code == EchoReply:
		// A reply with our Magic-Number is from a peer that copies the whole
		// request, since we never answer our own requests.
		p.layer.EchoReplied(pkt.ID, data)
	}
}

// RejectProtocol tells the peer, if LCP is open, that we do not speak the
// protocol of a frame that it sent (RFC 1661 §5.7).
func (p *Protocol) RejectProtocol(protocol uint16, info []byte) {
	if p.State() == fsm.Opened {
		p.scratch = append(binary.BigEndian.AppendUint16(p.scratch[:0], protocol), info...)
		p.layer.Send(fsm.Packet{Code: ProtocolReject, ID: p.NextID(), Data: p.scratch})
	}
}
