package pace

import (
	"time"

	"pppq/pppd/internal/inflight"
)

// The line is crowded when the peer's data fills the inbound direction. An Echo-Reply
// may then be late because it waited at the peer, so it sets no upper bound on our rate.
// We send at about a reference rate: the measured one, or failing that the inbound one.
// While replies are later than a peer that paces would make them, that rate is multiplied
// by leanDown, so that any queue of ours drains. Otherwise it is multiplied by leanUp.
const (
	leanUp, leanDown = 1.03, 0.985
	crowdedFrames    = 2.4
	// crowdedTrips is enough round trips to tell a rate to within those two factors.
	crowdedTrips = 100
	// roughShare allows for the error of a rate that is taken over one round trip.
	roughShare = 0.85
	// A steady stream that does not fill the inbound direction can look like a slow, full line if
	// the idle line was never timed. The reference rises by unfilledStep whenever an
	// echo comes back sooner than the frame ahead of it could have left at that rate.
	unfilledStep = 1.25

	// Half-duplex radios share the air evenly, and a buffer that drops never shows a
	// long queue. So behind a radio that has lost echoes within lossMemory, we send a
	// little less than the peer does, but no less than leastShare of our own rate.
	leanRadio, leastShare = 0.92, 0.35
	lossMemory            = time.Minute
)

type crowded struct {
	reference float64
	entryRate float64
	rough     bool // both come from a single round trip

	// The rest is from the start of the span over which the line is watched.
	since   reading // the echo that had been answered
	written int64
	rtt     time.Duration
}

func (c *crowded) active() bool { return !c.since.at.IsZero() }

// leave ends the state, and returns the reference rate.
func (c *crowded) leave(rate float64) float64 {
	if c.active() {
		rate, *c = c.reference, crowded{}
	}
	return rate
}

func (p *Pacer) paceWhileCrowded(now time.Time, m mark, d departure) {
	c, rtt := &p.crowded, now.Sub(m.sent)
	arriving := rateOf(p.inbound.read-m.read, rtt)
	// The peak is the steadier figure, unless it dates from before the line was full.
	inboundRate := p.inbound.peakRate()
	rough := inboundRate < roughShare*arriving
	if rough {
		inboundRate = arriving
	}
	floor := max(p.leastRate(now, m, d), min(p.line.Nominal, inflight.SlowestRate))
	switch {
	case !p.measured && (!c.active() || c.rough):
		c.reference, c.entryRate, c.rough = inboundRate, inboundRate, rough
	case !c.active():
		c.reference, c.entryRate = p.rate, p.rate
	}
	c.watchSpan(now, m, inboundRate, p.FrameTime(), p.written, p.waiting)

	if p.behindRadio() && now.Sub(p.echoes.lostAt) < lossMemory {
		c.reference = max(min(arriving, c.entryRate), leastShare*c.entryRate, floor)
		p.rate = c.reference * leanRadio
		return
	}
	c.reference = max(c.reference, floor)
	if wait := rtt - p.trip.least; !p.trip.clean && m.loaded && wait > 0 && rateOf(int64(m.behind), wait) > unfilledStep*c.reference {
		c.reference, c.rough = max(c.reference, min(unfilledStep*c.reference, p.line.Nominal)), false
	}
	p.rate = c.reference * leanUp
	if rtt-p.trip.least > time.Duration(crowdedFrames*float64(p.FrameTime()))+2*usualSlack {
		p.rate = c.reference * leanDown
	}
}

// watchSpan corrects the reference by what the line has carried over many round trips.
func (c *crowded) watchSpan(now time.Time, m mark, inboundRate float64, frameTime time.Duration, written int64, waiting bool) {
	rtt := now.Sub(m.sent)
	elapsed := now.Sub(c.since.at)
	renew := !c.active() || !waiting || elapsed > crowdedTrips*rtt
	if c.active() && elapsed >= max(rateWindow, 2*rtt) {
		c.reference = max(c.reference, rateOf(m.offset-c.written, elapsed))
		// One of the two queues is growing. If inbound is much the slower, it is the peer's.
		if rtt > c.rtt+2*frameTime+usualSlack && waiting && inboundRate > leastShare*c.entryRate {
			c.reference = min(c.reference, max(rateOf(m.offset-c.since.count, elapsed), inboundRate))
			renew = true
		}
	}
	if renew {
		c.since, c.written, c.rtt = reading{now, m.offset}, written, rtt
	}
}
