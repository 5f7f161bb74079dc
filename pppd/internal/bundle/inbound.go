package bundle

import (
	"time"

	"pppq/hdlc"
)

// Receive takes a packet from the line, expands it, and hands it to its protocol.
// For IP, that is network.receive, which leads to gateIn.
func (b *Bundle) Receive(now time.Time, number hdlc.Protocol, info []byte) {
	b.now = now
	number, info, ok := b.compression.expand(number, info)
	if !ok {
		b.Drops.Decompression++
		return
	}
	b.dispatch(number, info)
}

func (b *Bundle) dispatch(number hdlc.Protocol, info []byte) {
	if p := b.owner(number); p != nil {
		p.receive(number, info)
	} else {
		b.Session.RejectProtocol(b.now, number, info)
	}
}

// Damaged says that a frame was lost, which VJ must know (RFC 1144 §4.1).
func (b *Bundle) Damaged() { b.compression.noteGap() }

// gateIn gives the host an IP packet, if its protocol is open.
func (b *Bundle) gateIn(n *network, packet []byte) {
	switch {
	case !n.carries(packet):
		b.Drops.NotOpen++
	case b.Watcher.Inbound(b.now, packet):
	case b.holdIP:
		b.Drops.Held++
	default:
		if err := b.cfg.Host.Deliver(b.fitInbound(packet)); err != nil {
			b.Drops.Refused++
			b.cfg.Log.WithError(err).Debug("The host refused a packet")
		}
	}
}
