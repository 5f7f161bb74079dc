package pace

import (
	"math"
	"slices"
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

	// fullSpan is the shortest time over which a rate is reported.
	fullSpan = 3 * time.Second
)

// departure is when an echo left the queue, and all before it had gone.
type departure struct {
	offset, size             int64
	earliest, likely, latest time.Time
}

// learn corrects the model by the reply to m.
func (p *Pacer) learn(now time.Time, m mark) {
	reverse := p.reverseDelay(now, m)
	d := p.timeDeparture(now, m, reverse)
	p.measurePeerQueue(now, m)
	if !p.fixed {
		p.learnRate(now, m, d, reverse)
	}

	d.likely = clamp(p.drained(m.offset), d.earliest, d.latest)
	if p.behindRadio() && !p.crowded.active() {
		// A little idle air costs less than one overflow, so a late reply counts in full.
		d.likely = instant.Later(d.likely, now.Add(-p.trip.least-reverse))
	}
	p.known = d
	p.writes = slices.DeleteFunc(p.writes, func(w reading) bool { return w.count <= m.offset })
	if !p.fixed {
		p.empty = p.drained(p.written)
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
	before, expected := p.rate, p.drained(m.offset)
	late := clamp(expected, d.earliest, d.latest).Sub(expected)
	if m.loaded && p.measured {
		p.trip.surprised(late)
	}
	if reverse > now.Sub(m.sent)/2 && reverse > p.FrameTime()/4+usualSlack {
		p.paceWhileCrowded(now, m, d)
	} else {
		p.leaveCrowded()
		p.correctRate(now, m, d)
	}
	p.echoes.tested(m, before, p.rate, late.Abs() <= max(p.slack(), p.trip.jitter())/2)
	p.checkTrip(now, m)
	p.watchFullLine(now, m)
}

func clamp(t, earliest, latest time.Time) time.Time {
	if t.After(latest) {
		return latest
	}
	return instant.Later(t, earliest)
}

// drained runs the model from the last known departure, and returns when all
// before offset will have left.
func (p *Pacer) drained(offset int64) time.Time {
	at := p.known.likely.Add(timeFor(offset-p.known.offset, p.rate))
	for _, w := range p.writes {
		if w.count > offset {
			break
		}
		at = instant.Later(at, w.at.Add(timeFor(offset-w.count, p.rate)))
	}
	return at
}

// rateToLeaveBy returns the least rate at which all before offset leaves by t, if
// the last answered echo left at previous. Every write gives a lower bound, and the
// one that last found the line idle gives the rate itself. Each bound is passed
// through believe.
func (p *Pacer) rateToLeaveBy(t time.Time, offset int64, previous time.Time, believe func(rate float64, start reading) float64) (rate float64) {
	bound := func(start reading) {
		if !start.at.IsZero() && start.count < offset {
			rate = max(rate, believe(rateOf(offset-start.count, t.Sub(start.at)), start))
		}
	}
	bound(reading{previous, p.known.offset})
	for _, w := range p.writes {
		if w.count >= offset {
			break
		}
		bound(w)
	}
	return rate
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

// fullLine measures what the line carries while data is always waiting for it.
type fullLine struct {
	since   reading
	rate    float64 // the model's, back then
	carried [3]float64
}

func (p *Pacer) watchFullLine(now time.Time, m mark) {
	f := &p.full
	steady := p.waiting && !p.crowded.active() && math.Abs(p.rate/f.rate-1) < 0.1
	if elapsed := now.Sub(f.since.at); steady && !f.since.at.IsZero() {
		if elapsed < max(fullSpan, 4*p.trip.least) {
			return
		}
		copy(f.carried[1:], f.carried[:])
		f.carried[0] = rateOf(m.offset-f.since.count, elapsed)
	}
	f.since, f.rate = reading{now, m.offset}, p.rate
}

// Rate is the line's true rate in baud, or zero until data has filled it.
func (p *Pacer) Rate() int { return int(10 * slices.Max(p.full.carried[:])) }
