package bundle

import (
	"time"

	"pppq/hdlc"
	"pppq/pppd/internal/wire"
)

// This file is a packet's way on a repaired line, which has two orders. Deflate needs
// one order, so urgent packets skip it. All skip VJ, as repair shortens headers itself.

// NextInOrder is Next for a repaired line, and also names the packet's flow.
func (b *Bundle) NextInOrder(now time.Time) (_ wire.Packet, flow uint64, ok bool) {
	b.now = now
	for !b.awaitingCall() {
		p, ok := b.cfg.Queue.Pop(now)
		if !ok {
			break
		}
		if protocol, passes := b.gateOut(p); passes {
			packet, followsReset := b.compression.deflate(protocol, p.Data)
			if followsReset {
				b.Line.SendAhead(packet)
				break
			}
			return packet, b.cfg.Queue.FlowOf(p), true
		}
	}
	return wire.Packet{}, 0, false
}

// NextUrgent takes a packet out of turn, from a flow that has at most limit octets
// waiting and is not barred.
func (b *Bundle) NextUrgent(now time.Time, limit int, barred func(flow uint64) bool) (_ wire.Packet, flow uint64, ok bool) {
	b.now = now
	for !b.awaitingCall() {
		p, ok := b.cfg.Queue.PopUrgent(limit, barred)
		if !ok {
			break
		}
		if protocol, passes := b.gateOut(p); passes {
			return wire.Packet{Protocol: protocol, Info: p.Data}, b.cfg.Queue.FlowOf(p), true
		}
	}
	return wire.Packet{}, 0, false
}

// ReceiveUrgent is Receive for a packet that the peer sent out of turn.
func (b *Bundle) ReceiveUrgent(now time.Time, number hdlc.Protocol, info []byte) {
	b.now = now
	if b.compression.owns(number) {
		b.Drops.Decompression++
		return
	}
	b.dispatch(number, info)
}

// Hurry has the network protocols repeat their requests at the pace of the round trip,
// which until they have measured it is taken to be exchange.
func (b *Bundle) Hurry(now time.Time, exchange time.Duration) {
	for _, n := range b.networks {
		n.machine.Hurry(now, exchange)
	}
}
