package bundle

import (
	"slices"
	"time"

	"pppq/hdlc"
	"pppq/pppd/internal/queue"
	"pppq/pppd/internal/wire"
)

// Next takes a packet from the queue, and passes it through the gate and then
// compression. The line calls it only when it has room, and sends what it gets,
// so the compressors see exactly what the peer will.
func (b *Bundle) Next(now time.Time) (wire.Packet, bool) {
	b.now = now
	for !b.awaitingCall() {
		p, ok := b.cfg.Queue.Pop(now)
		if !ok {
			break
		}
		protocol, passes := b.gateOut(p)
		if !passes {
			continue
		}
		b.Watcher.Outbound(p.Data)
		packet, followsReset := b.compression.compress(protocol, b.fitOutbound(protocol, p))
		if !followsReset {
			return packet, true
		}
		b.Line.SendAhead(packet) // so that it stays behind its Reset-Ack
		break
	}
	return wire.Packet{}, false
}

// Waiting reports whether Next may have a packet.
func (b *Bundle) Waiting() bool { return !b.awaitingCall() && b.cfg.Queue.Len() > 0 }

// awaitingCall reports whether the queue is to be left alone, on demand.
func (b *Bundle) awaitingCall() bool {
	return b.cfg.Demand && !slices.ContainsFunc(b.networks, func(n *network) bool { return n.up != nil })
}

// gateOut passes a packet if its protocol is open (RFC 1661 §3.6), and says which that is.
func (b *Bundle) gateOut(p queue.Packet) (protocol hdlc.Protocol, passes bool) {
	protocol, limit, open := hdlc.Protocol(p.Protocol), b.terms.PeerMRU, false
	isIP := protocol == 0
	if !isIP {
		open = b.pluginRunning(protocol)
	} else if i := slices.IndexFunc(b.networks, func(n *network) bool { return n.carries(p.Data) }); i >= 0 {
		protocol, limit, open = b.networks[i].data, b.terms.MTU, true
	}
	switch {
	case !open:
		b.Drops.NotOpen++
	case len(p.Data) > limit:
		b.Drops.TooBig++
	case isIP && b.holdIP:
		b.Drops.Held++
	default:
		return protocol, true
	}
	return 0, false
}

// SendPing sends an IP packet of our own past the queue and the gate.
func (b *Bundle) SendPing(now time.Time, packet []byte, label wire.Label) {
	b.now = now
	for _, n := range b.networks {
		if n.carries(packet) {
			p, _ := b.compression.compress(n.data, packet)
			p.Label = label
			b.Line.SendAhead(p)
		}
	}
}
