// Package shim adds Link Quality Monitoring to someone else's LCP. It sits
// between a stock pppd and the peer, negotiates Quality-Protocol in the midst of
// their negotiation, and mends each packet so that neither sees the seam.
package shim

import (
	"bytes"
	"slices"
	"time"

	"pppq/lcp"
	"pppq/lcp/fsm"
)

const (
	optQuality = 4 // RFC 1333 §2.5
	// maxNaks is how often either end may Nak the option before it is given up.
	maxNaks = 3
)

// Layer takes the Relay's output. It must copy the packets.
type Layer interface {
	ToPeer(fsm.Packet)
	ToPppd(fsm.Packet)
	// Up gives the two requests that were acknowledged, as the line carried them.
	Up(ours, theirs lcp.Options)
	Down()
}

// Relay follows and amends one LCP negotiation.
type Relay struct {
	layer Layer
	noLQR bool

	// ask is our own part of the request. What the peer said of it holds for the
	// whole call, so that a renegotiation takes no longer than without us.
	ask       lcp.Options
	naksTaken int
	naksSent  int

	// pppd's latest request, and the same as it went on the line. The two have
	// their own Identifiers, as we may have to ask again where pppd does not.
	request, sent fsm.Packet
	// copies maps each Identifier under which sent has gone to pppd's for it.
	copies map[uint8]uint8
	// The peer's latest request under each Identifier, as it came.
	received map[uint8][]byte

	ours, theirs         lcp.Options
	ackReceived, ackSent bool
}

// NewRelay returns a Relay that asks for reports at most period apart, unless noLQR.
func NewRelay(layer Layer, period time.Duration, noLQR bool) *Relay {
	r := &Relay{layer: layer, noLQR: noLQR, ask: lcp.Defaults(), copies: map[uint8]uint8{}, received: map[uint8][]byte{}}
	r.ask.LQR, r.ask.Period = !noLQR, period
	return r
}

// Open reports whether pppd's LCP is in the Opened state.
func (r *Relay) Open() bool { return r.ackReceived && r.ackSent }

// track follows pppd's automaton.
func (r *Relay) track(ackReceived, ackSent bool) {
	was := r.Open()
	r.ackReceived, r.ackSent = ackReceived, ackSent
	switch {
	case r.Open() && !was:
		r.layer.Up(r.ours, r.theirs)
	case was && !r.Open():
		r.naksTaken, r.naksSent = 0, 0
		r.layer.Down()
	}
}

// split parts Quality-Protocol from the other options. If they are malformed,
// they are left for the two ends to discard.
func split(data []byte) (quality []fsm.Option, rest []byte) {
	opts, err := fsm.ParseOptions(data)
	if err != nil {
		return nil, data
	}
	for _, o := range opts {
		if o.Type == optQuality {
			quality = append(quality, o)
		} else {
			rest = fsm.AppendOptions(rest, []fsm.Option{o})
		}
	}
	return quality, rest
}

func options(data []byte) lcp.Options {
	o := lcp.Defaults()
	opts, _ := fsm.ParseOptions(data)
	for _, opt := range opts {
		o.Set(opt)
	}
	return o
}

// FromPppd takes one of pppd's LCP packets with a code from 1 to 7.
func (r *Relay) FromPppd(p fsm.Packet) {
	switch p.Code {
	case fsm.ConfigureRequest:
		r.track(false, r.ackSent && !r.Open())
		fresh := p.ID != r.request.ID || r.request.Code == 0
		r.request = fsm.Packet{Code: p.Code, ID: p.ID, Data: bytes.Clone(p.Data)}
		r.sendRequest(fresh)
		return
	case fsm.ConfigureAck:
		if _, rest := split(r.received[p.ID]); bytes.Equal(rest, p.Data) {
			p.Data = r.received[p.ID]
		}
		r.layer.ToPeer(p)
		r.theirs = options(p.Data)
		r.track(r.ackReceived, true)
		return
	case fsm.ConfigureNak, fsm.ConfigureReject:
		r.track(r.ackReceived, false)
	case fsm.TerminateRequest:
		r.track(false, false)
	}
	r.layer.ToPeer(p)
}

// sendRequest keeps the Identifier only for a true retransmission (RFC 1661 §5.1).
func (r *Relay) sendRequest(fresh bool) {
	_, data := split(r.request.Data)
	data = fsm.AppendOptions(slices.Clip(data), r.ask.List())
	if !bytes.Equal(data, r.sent.Data) {
		clear(r.copies)
		fresh = true
	}
	if fresh {
		r.sent = fsm.Packet{Code: fsm.ConfigureRequest, ID: r.sent.ID + 1, Data: data}
	}
	r.copies[r.sent.ID] = r.request.ID
	r.layer.ToPeer(r.sent)
}

// FromPeer takes one of the peer's LCP packets with a code from 1 to 7.
func (r *Relay) FromPeer(p fsm.Packet) {
	switch p.Code {
	case fsm.ConfigureRequest:
		r.peerRequest(p)
	case fsm.ConfigureAck, fsm.ConfigureNak, fsm.ConfigureReject:
		if id, current := r.copies[p.ID]; current { // pppd would discard any other
			r.peerAnswer(p, id)
		}
	case fsm.TerminateRequest:
		r.track(false, false)
		fallthrough
	default:
		r.layer.ToPppd(p)
	}
}

// peerRequest settles Quality-Protocol with the peer before pppd sees the rest.
func (r *Relay) peerRequest(p fsm.Packet) {
	quality, rest := split(p.Data)
	for _, opt := range quality {
		switch hint, ok := lcp.JudgeQuality(r.ask, opt); {
		case r.noLQR || !ok && r.naksSent >= maxNaks:
			r.layer.ToPeer(fsm.Packet{Code: fsm.ConfigureReject, ID: p.ID, Data: fsm.AppendOptions(nil, quality)})
			return
		case !ok:
			r.naksSent++
			r.layer.ToPeer(fsm.Packet{Code: fsm.ConfigureNak, ID: p.ID, Data: fsm.AppendOptions(nil, []fsm.Option{hint})})
			return
		}
	}
	r.track(r.ackReceived, false)
	r.received[p.ID], p.Data = bytes.Clone(p.Data), rest
	r.layer.ToPppd(p)
}

func (r *Relay) peerAnswer(p fsm.Packet, id uint8) {
	quality, rest := split(p.Data)
	mended := fsm.Packet{Code: p.Code, ID: id, Data: rest}
	if p.Code == fsm.ConfigureAck {
		if bytes.Equal(p.Data, r.sent.Data) {
			r.ours, mended.Data = options(p.Data), r.request.Data
			r.layer.ToPppd(mended)
			r.track(true, r.ackSent)
		}
		return
	}
	if len(quality) > 0 && r.ask.LQR {
		r.naksTaken++
		r.ask = lcp.Defaults()
		if p.Code == fsm.ConfigureNak && r.naksTaken <= maxNaks {
			r.ask.Set(quality[0])
		}
		if len(rest) == 0 { // pppd has nothing to change
			r.sendRequest(true)
			return
		}
	}
	r.layer.ToPppd(mended)
}
