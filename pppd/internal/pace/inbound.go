package pace

import (
	"slices"
	"time"

	"pppq/pppd/internal/inflight"
)

const (
	// rateWindow is the shortest time over which the inbound rate is measured.
	rateWindow = time.Second

	// While the peer's queue is watched, an echo goes with the first data after
	// a pause, and then once in so many octets and so much time.
	watchPause    = time.Second
	watchOctets   = 9000
	watchInterval = 100 * time.Millisecond
	// busyShare is how much of a round trip the peer's data must have filled, for
	// the wait to have been in the peer's queue and not in ours.
	busyShare = 0.75

	// While the peer's data hides our queue, the pace leans a little to one side
	// of the reference rate: below it if replies are over crowdedFrames late.
	leanUp, leanDown = 1.03, 0.985
	crowdedFrames    = 3
	leanRadio        = 0.92
	// crowdedTrips is enough round trips to tell a rate to within that lean.
	crowdedTrips = 100
)

// inbound is what the line brings.
type inbound struct {
	read   int64
	readAt time.Time
	// run is how long the line has been busy without a pause. It is counted
	// generously, as octets may come in lumps, or take turns with ours.
	run time.Duration

	window reading
	rates  [8]float64 // of the last windows that held data

	watchedAt  time.Time // when the peer last sent data that could be slowed
	watchFresh bool      // and no echo has gone since a pause in it
	lastEcho   reading
	queue      PeerQueue
	queueAt    time.Time // of the last measurement that was taken
}

// Read counts octets that the line brought.
func (p *Pacer) Read(now time.Time, n int) {
	in := &p.inbound
	took := timeFor(n, p.inboundRate())
	in.run = max(took, min(in.run+3*took-min(now.Sub(in.readAt), time.Hour), time.Minute))
	in.read, in.readAt = in.read+int64(n), now
	if elapsed := now.Sub(in.window.at); elapsed >= max(rateWindow, 2*p.FrameTime()) {
		if octets := in.read - in.window.count; octets >= int64(p.line.Frame/2) && !in.window.at.IsZero() {
			copy(in.rates[1:], in.rates[:])
			in.rates[0] = rateOf(octets, elapsed)
		}
		in.window = reading{now, in.read}
	}
}

// since counts the octets that have come since m was sent, but for its reply.
func (in *inbound) since(m mark) int64 { return max(in.read-m.read-m.size, 0) }

func (in *inbound) peakRate() float64 { return slices.Max(in.rates[:]) }

// inboundRate takes the line to be as fast in as out, unless it has been faster.
func (p *Pacer) inboundRate() float64 { return max(p.inbound.peakRate(), min(p.rate, p.line.Nominal)) }

// reverseDelay is the longest that the reply to m can have waited, by now, behind
// the peer's other frames.
func (p *Pacer) reverseDelay(now time.Time, m mark) time.Duration {
	in, rate := &p.inbound, p.inboundRate()
	octets := in.since(m)
	if !p.measured && octets > int64(p.line.Frame/2) && in.peakRate() < rate/2 {
		return now.Sub(m.sent) // neither rate is known, so the data may have taken all the time
	}
	return max(0, min(timeFor(octets, rate), in.run-timeFor(m.size, rate), now.Sub(m.sent)))
}

// crowded is the state in which the peer's data fills the way back, so that a
// late reply may be no fault of ours. The pace then keeps close to a reference:
// the measured rate, or else the inbound one.
type crowded struct {
	since     reading       // the start of the span over which the line is watched
	written   int64         // by then
	rtt       time.Duration // back then
	reference float64
}

func (c *crowded) active() bool { return !c.since.at.IsZero() }

func (p *Pacer) leaveCrowded() {
	if p.crowded.active() {
		p.rate, p.crowded = p.crowded.reference, crowded{}
	}
}

func (p *Pacer) paceWhileCrowded(now time.Time, m mark, d departure) {
	c, rtt := &p.crowded, now.Sub(m.sent)
	arriving := max(rateOf(p.inbound.read-m.read, rtt), p.inbound.peakRate())
	if !c.active() {
		c.reference = p.rate
	}
	if !p.measured && p.inbound.peakRate() == 0 || !p.measured && !c.active() {
		c.reference = arriving
	}
	if p.behindRadio() {
		// The air may be shared, and a buffer that drops never shows a long queue.
		c.since = reading{now, m.offset}
		c.reference = max(rateOf(p.inbound.read-m.read, rtt), p.leastRate(now, m, d), inflight.SlowestRate)
		p.rate = min(c.reference*leanRadio, 0.89*p.line.Nominal)
		return
	}
	elapsed := now.Sub(c.since.at)
	renew := !c.active() || !p.waiting || elapsed > crowdedTrips*rtt
	if c.active() && elapsed >= max(rateWindow, 2*rtt) {
		c.reference = max(c.reference, rateOf(m.offset-c.written, elapsed))
		if rtt > c.rtt+2*p.FrameTime()+usualSlack && p.waiting { // one of the two queues is growing
			c.reference = min(c.reference, max(rateOf(m.offset-c.since.count, elapsed), arriving))
			renew = true
		}
	}
	if renew {
		c.since, c.written, c.rtt = reading{now, m.offset}, p.written, rtt
	}
	c.reference = max(c.reference, p.leastRate(now, m, d), min(p.line.Nominal, inflight.SlowestRate))
	p.rate = c.reference * leanUp
	if rtt-p.trip.least > crowdedFrames*p.FrameTime()+usualSlack {
		p.rate = c.reference * leanDown
	}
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
	in := &p.inbound
	in.watchFresh = in.watchFresh || now.Sub(in.watchedAt) > max(watchPause, 2*timeFor(p.line.Frame, p.inboundRate()))
	in.watchedAt = now
}

func (in *inbound) echoSent(now time.Time) { in.lastEcho, in.watchFresh = reading{now, in.read}, false }

func (p *Pacer) wantsPeerQueue(now time.Time) bool {
	in := &p.inbound
	if !in.watchedAt.Equal(now) {
		return false
	}
	octets := in.read - in.lastEcho.count
	return in.watchFresh && octets >= int64(p.line.Frame/2) ||
		octets >= watchOctets && now.Sub(in.lastEcho.at) >= watchInterval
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
	if in := &p.inbound; !m.sent.Before(in.queueAt) && m.size < smallEcho {
		in.queue, in.queueAt = p.peerQueue(now, m), now
		in.queue.Final = true
	}
}

// TakePeerQueue returns a new measurement, if there is one. Otherwise it tells how
// long the latest echo has been waiting.
func (p *Pacer) TakePeerQueue(now time.Time) (q PeerQueue, ok bool) {
	q, p.inbound.queue = p.inbound.queue, PeerQueue{}
	if pending := p.echoes.pending; !q.Final && len(pending) > 0 {
		return p.peerQueue(now, pending[len(pending)-1]), true
	}
	return q, q.Final
}
