package pace

import (
	"time"
)

const (
	// While the peer's queue is watched, an echo goes with the first data after
	// a pause, and then once in so many octets and so much time.
	watchPause    = time.Second
	watchOctets   = 9000
	watchInterval = 100 * time.Millisecond
	// busyShare is how much of a round trip the peer's data must have filled, for
	// the wait to have been in the peer's queue and not in ours.
	busyShare = 0.75
)

// peerWatch times the echoes that measure the peer's queue.
type peerWatch struct {
	dataAt   time.Time // when the peer last sent data that could be slowed
	fresh    bool      // and no echo has gone since a pause in it
	lastEcho reading
	queue    PeerQueue
	queueAt  time.Time // of the last measurement that was taken
}

// PeerQueue is a measurement of the queue in front of the line at the peer.
type PeerQueue struct {
	// Wait is how long an Echo-Reply waited there, or has waited so far.
	Wait time.Duration
	// Rate is how many octets a second the line brought meanwhile.
	Rate float64
	// FrameTime is how long a full frame takes at that rate.
	FrameTime time.Duration
	// Read is all that the line has ever brought.
	Read int64
	// Final means that the reply has come.
	Final bool
}

// WatchPeerQueue says that data has arrived whose sender could be slowed.
func (p *Pacer) WatchPeerQueue(now time.Time) {
	w := &p.watch
	w.fresh = w.fresh || now.Sub(w.dataAt) > max(watchPause, 2*timeFor(p.line.Frame, p.inboundRate()))
	w.dataAt = now
}

func (w *peerWatch) wantsEcho(now time.Time, read int64, frame int) bool {
	if !w.dataAt.Equal(now) {
		return false
	}
	octets := read - w.lastEcho.count
	return w.fresh && octets >= int64(frame/2) || octets >= watchOctets && now.Sub(w.lastEcho.at) >= watchInterval
}

func (p *Pacer) peerQueue(now time.Time, m mark) PeerQueue {
	in, rtt := &p.inbound, now.Sub(m.sent)
	octets := in.read - m.read
	q := PeerQueue{Rate: rateOf(max(octets, 1), rtt), Read: in.read}
	q.FrameTime = timeFor(p.line.Frame, max(q.Rate, in.peakRate()))
	if q.Rate >= busyShare*in.peakRate() {
		q.Wait = max(0, now.Sub(m.leaves)-p.trip.least-p.trip.jitter())
	}
	return q
}

// measurePeerQueue keeps one measurement for each round trip.
func (p *Pacer) measurePeerQueue(now time.Time, m mark) {
	if w := &p.watch; !m.sent.Before(w.queueAt) && m.size < smallEcho {
		w.queue, w.queueAt = p.peerQueue(now, m), now
		w.queue.Final = true
	}
}

// TakePeerQueue returns a new measurement, if there is one. Otherwise it tells how
// long the latest echo has been waiting.
func (p *Pacer) TakePeerQueue(now time.Time) (q PeerQueue, ok bool) {
	q, p.watch.queue = p.watch.queue, PeerQueue{}
	if pending := p.echoes.pending; !q.Final && len(pending) > 0 {
		return p.peerQueue(now, pending[len(pending)-1]), true
	}
	return q, q.Final
}
