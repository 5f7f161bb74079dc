package bundle

import (
	"time"

	"pppq/hdlc"
	"pppq/pppd/internal/pace"
	"pppq/pppd/internal/pathmtu"
	"pppq/pppd/internal/queue"
	"pppq/pppd/internal/segment"
	"pppq/pppd/internal/tcpwindow"
)

// Gauge is what the TCP stage needs to know of the line.
type Gauge interface {
	// WatchPeerQueue says that data has arrived whose sender could be slowed.
	WatchPeerQueue(now time.Time)
	// TakePeerQueue returns a measurement of the peer's queue, if there is one.
	TakePeerQueue(now time.Time) (pace.PeerQueue, bool)
	// SendingRate is in octets a second.
	SendingRate() float64
}

// tcpStage lies between the gate and VJ. It fits the TCP connections that cross
// the link to the line, by their windows and by the size of their segments.
type tcpStage struct {
	windows tcpwindow.Control
	sizes   pathmtu.Fitter
	repeats pathmtu.Repeats
}

// fitOutbound returns the form in which to send a packet that has passed the gate.
func (b *Bundle) fitOutbound(protocol hdlc.Protocol, p queue.Packet) []byte {
	s, isTCP := segment.Parse(p.Data)
	if !isTCP || p.Protocol != 0 {
		return p.Data
	}
	s, tooBig := b.tcp.sizes.Fit(b.now, s)
	if tooBig != nil {
		_ = b.cfg.Host.Deliver(tooBig) // it is only advice
	}
	compressed := protocol == hdlc.IPv4 && b.compression.compressor != nil
	departure := b.tcp.windows.Outbound(b.now, s, tcpwindow.Backlog{Waiting: p.More && compressed, Rate: b.Gauge.SendingRate()})
	if departure.Bounded {
		b.cfg.Queue.Spare()
	}
	if s.DataLen() > 0 {
		b.tcp.repeats.Sent(len(s.Packet), departure.Repeat)
	}
	return s.Packet
}

// fitInbound returns the form in which to deliver an IP packet.
func (b *Bundle) fitInbound(packet []byte) []byte {
	if b.Repaired {
		return packet
	}
	b.tcp.windows.Arrived(len(packet))
	s, isTCP := segment.Parse(packet)
	if !isTCP {
		return packet
	}
	s, tooBig := b.tcp.sizes.Fit(b.now, s)
	if tooBig != nil {
		b.cfg.Queue.Push(b.now, 0, tooBig)
	}
	s, bulk := b.tcp.windows.Inbound(b.now, s)
	if bulk {
		b.Gauge.WatchPeerQueue(b.now)
		if q, ok := b.Gauge.TakePeerQueue(b.now); ok {
			b.tcp.windows.Measured(b.now, q)
		}
	}
	return s.Packet
}

// RepeatErrorRate is the outbound bit error rate that TCP's repeats suggest.
func (b *Bundle) RepeatErrorRate() (rate float64, ok bool) { return b.tcp.repeats.BitErrorRate() }

// AdviseMTU gives the MTU that suits the line now. TCP is fitted to it, with hysteresis.
func (b *Bundle) AdviseMTU(now time.Time, best int) {
	if !b.running || !b.tcp.sizes.Advise(now, best, b.terms.MTU) {
		return
	}
	if mtu := b.tcp.sizes.MTU(); mtu > 0 {
		b.cfg.Log.Infof("Fitting TCP to an MTU of %d, which suits the line's losses", mtu)
	} else {
		b.cfg.Log.Info("TCP may use the whole MTU again")
	}
}
