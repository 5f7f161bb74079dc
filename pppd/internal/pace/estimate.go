package pace

import (
	"math"
	"time"

	"pppq/pppd/internal/inflight"
	"pppq/pppd/internal/instant"
)

const (
	// maxStep bounds the change of rate on one reply, which a busy host may have
	// delayed, or which may time too few octets.
	maxStep = 2
	// bunchedStep bounds a rise that only the gap between two replies shows, as
	// replies can bunch.
	bunchedStep = 1.1
	// Replies that scatter leave a range of rates open. A line that is nearly as fast
	// as its port is likely to be just as fast, so the rate creeps up within that range.
	creep = 1.03

	// clearWait is a wait that only a queue can explain.
	clearWait = 2 * maxScatter
)

// learn corrects the model by the reply to m.
func (p *Pacer) learn(now time.Time, m mark) {
	reverse := p.reverseDelay(now, m)
	d := p.timeDeparture(now, m, reverse)
	p.measurePeerQueue(now, m)
	if !p.fixed {
		p.learnRate(now, m, d, reverse)
	}

	d.likely = clamp(p.drained(m.offset, p.rate), d.earliest, d.latest)
	if p.behindRadio() && !p.crowded.active() {
		// A little idle air costs less than one overflow, so a late reply counts in full.
		d.likely = instant.Later(d.likely, now.Add(-p.trip.least-reverse))
	}
	p.prove(d)
	if !p.fixed {
		p.empty = p.drained(p.written, p.rate)
	}
}

// timeDeparture takes the round trip of m, and bounds the time at which it left.
func (p *Pacer) timeDeparture(now time.Time, m mark, reverse time.Duration) departure {
	rtt := max(now.Sub(m.sent), time.Microsecond)
	if p.trip.least == 0 || rtt < p.trip.least {
		p.trip.least = rtt
	}
	if met := timeFor(p.inbound.since(m), p.inboundRate()); m.alone && met <= rtt/4 {
		p.trip.addUnqueued(rtt - met)
		p.line.NoteIdleRTT(rtt - met)
	}
	d := departure{offset: m.offset, size: m.size, latest: now.Add(-p.trip.least)}
	d.earliest = instant.Later(m.sent, d.latest.Add(-reverse-p.trip.jitter()))
	if !p.trip.clean {
		d.latest = now // the least so far may include a queue
	}
	return d
}

func (p *Pacer) learnRate(now time.Time, m mark, d departure, reverse time.Duration) {
	before, expected := p.rate, p.drained(m.offset, p.rate)
	late := clamp(expected, d.earliest, d.latest).Sub(expected)
	if m.loaded && p.measured {
		p.trip.surprised(late)
	}
	// The inbound rate is only a guess at ours, and not worth making before we have data to send.
	mayBeFull := p.measured || p.lastData.size > 0 || p.waiting
	if mayBeFull && reverse > now.Sub(m.sent)/2 && reverse > p.FrameTime()/4+usualSlack {
		p.paceWhileCrowded(now, m, d)
	} else {
		p.rate = p.crowded.leave(p.rate)
		p.correctRate(now, m, d)
	}
	p.echoes.tested(m, before, p.rate, late.Abs() <= max(p.slack(), p.trip.jitter())/2)
	p.trip.check(now, m, p.rate, p.measured && !p.crowded.active(), p.lastData)
	p.full.watch(now, m, p.rate, p.waiting && !p.crowded.active(), p.trip.least)
}

func clamp(t, earliest, latest time.Time) time.Time {
	if t.After(latest) {
		return latest
	}
	return instant.Later(t, earliest)
}

// leastRate is the rate that the reply to m proves.
func (p *Pacer) leastRate(now time.Time, m mark, d departure) float64 {
	// Where replies scatter, this one may have beaten the least round trip.
	left := d.latest.Add(min(p.trip.least, p.trip.scatter) / 2)
	return p.rateToLeaveBy(left, m.offset, p.known.earliest, func(rate float64, start reading) float64 {
		octets := m.offset - start.count
		if octets < int64(p.line.Frame/8) {
			return 0 // too few to time
		}
		if start.count == p.known.offset && start.at.Equal(p.known.earliest) {
			return min(rate, bunchedStep*p.rate)
		}
		// What is left after taking away the round trip may be mostly error.
		return min(rate, max(maxStep*p.rate, rateOf(octets, now.Sub(start.at)/4)))
	})
}

// correctRate moves the rate to the nearest that explains d.
func (p *Pacer) correctRate(now time.Time, m mark, d departure) {
	if m.offset-p.known.offset < int64(p.line.Frame/8) {
		return
	}
	most := math.Inf(1)
	// A few small packets take too little time to be told from a late reply.
	wait := d.earliest.Sub(m.sent)
	if wait > clearWait || wait > 0 && m.loaded {
		most = p.rateToLeaveBy(d.earliest, m.offset, p.known.latest, func(rate float64, _ reading) float64 { return rate })
	}
	// The first measurement may find any rate, but on a fast port a short wait is more
	// likely to be a late reply.
	if p.measured || p.line.Nominal > fastestRadio && wait < maxScatter {
		most = max(most, p.rate/maxStep)
	}
	if m.loaded && p.rate < p.line.Nominal && !p.behindRadio() {
		p.rate = min(p.rate*creep, p.line.Nominal)
	}
	p.rate = max(min(p.rate, most), p.leastRate(now, m, d), min(p.line.Nominal, inflight.SlowestRate))
	p.measured = p.measured || m.loaded
}
