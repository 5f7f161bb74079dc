package pace

import (
	"slices"
	"time"

	"pppq/pppd/internal/inflight"
)

const (
	// gain is how much faster than the estimate we send. Each reply takes the
	// excess back.
	gain = 1.2
	// keptUp is the share of our pace at which a line is taken to have kept up with
	// it, and fellBehind the share under which it has shown its own rate. Both lie
	// between 1/gain and 1.
	keptUp, fellBehind = 0.9, 0.92
	// rise is the least increase of the pace that is more than jitter.
	rise = 1.05
	// reportSpan is the shortest time over which the rate for status is measured.
	reportSpan = 3 * time.Second

	// When pacing from the inbound rate, we send at leanOver times that rate, or at
	// leanUnder times once replies are later than lateFrames full frames explain.
	leanOver, leanUnder = 1.05, 0.98
	lateFrames          = 3
)

// estimator is the Pacer's measuring of the line's rate.
type estimator struct {
	samples [8]float64
	sampled int
	last    inflight.Reading // when the last reply would have come, but for the peer's data
	// Since the last reply, data has waited for the line; and has run out.
	dataWaited, dataRanOut bool

	inboundSince inflight.Reading // when the peer's data began to delay replies, and what had been read
	span         inflight.Reading // since when data has always been waiting
	spanRate     float64          // our pace back then
	roseAt       time.Time        // when the pace last rose
	measured     [3]float64       // over the latest spans
}

// inboundFull reports whether the peer's data fills the way back.
func (e *estimator) inboundFull() bool { return !e.inboundSince.At.IsZero() }

// Rate is the line's true rate in baud, or zero until data has filled it.
func (p *Pacer) Rate() int { return int(10 * slices.Max(p.measured[:])) }

// sample measures the rate in three ways, each of which can only err low: between
// two replies, over the frame just ahead of the echo, and over a burst that began
// since the last echo to be answered.
func (p *Pacer) sample(now time.Time, e Echo, reverseDelay time.Duration) {
	l, sent, offset := p.line, e.end.At, e.end.Count
	p.inboundSince = inflight.Reading{}
	backlogged := p.dataWaited && !p.dataRanOut
	var rate float64
	// A low figure means a slow line only if there was always more to send: in
	// our queue, or below us, where this echo waited together with the last.
	var lineLimited, paceLimited bool
	if gap := now.Sub(p.last.At); !p.last.At.IsZero() && gap > 0 {
		// Replies can bunch, but the line cannot carry more than we sent.
		rate = min(float64(offset-p.last.Count)/gap.Seconds(), p.rate)
		lineLimited = backlogged && offset-p.last.Count >= int64(l.Frame/2) || p.last.At.Sub(sent) > l.MinRTT
		// If the line kept up with us, and the echo met no queue, it may be far faster.
		paceLimited = backlogged && rate > keptUp*p.rate && now.Sub(sent) < l.MinRTT+slack/4
		if paceLimited {
			rate *= 2
		}
	}
	if overFrame := p.rateSince(e.ahead, now, e); overFrame > 0 {
		rate = max(rate, overFrame)
		lineLimited = lineLimited || sent.Sub(e.ahead.At) < slack && now.Sub(e.ahead.At) > 2*l.MinRTT+slack
	}
	if e.burst.Count >= p.last.Count {
		rate = max(rate, p.rateSince(e.burst, now, e))
	}
	if lineLimited || rate*gain > p.rate {
		p.addSample(now, rate)
	}
	p.last = inflight.Reading{At: now.Add(-reverseDelay), Count: offset}
	p.measureSpan(now, e, backlogged && !paceLimited)
}

func (p *Pacer) addSample(now time.Time, rate float64) {
	p.samples[p.sampled%len(p.samples)] = rate
	p.sampled++
	before := p.rate
	p.rate = gain * max(slices.Max(p.samples[:]), min(p.line.Nominal, inflight.SlowestRate))
	if p.rate > rise*before {
		p.roseAt = now
	}
}

// measureSpan finds the rate for status, over a span in which the line was full.
func (p *Pacer) measureSpan(now time.Time, e Echo, lineFull bool) {
	// On a long line, replies tell of an older and slower pace for a round trip.
	stale := p.line.MinRTT > reportSpan/30 && e.end.At.Before(p.roseAt)
	if lineFull && !stale && !p.span.At.IsZero() {
		elapsed := now.Sub(p.span.At)
		if elapsed < reportSpan {
			return
		}
		if carried := float64(e.end.Count-p.span.Count) / elapsed.Seconds(); carried < fellBehind*p.spanRate {
			p.measured = [...]float64{carried, p.measured[0], p.measured[1]}
		}
	}
	p.span, p.spanRate = inflight.Reading{At: now, Count: e.end.Count}, p.rate
}

// rateSince is the rate at which the line carried everything from start up to an
// echo that has just been answered. It is zero if that is too little to tell.
func (p *Pacer) rateSince(start inflight.Reading, now time.Time, e Echo) float64 {
	octets, took := e.end.Count-start.Count, now.Sub(start.At)
	if start.At.IsZero() || octets < int64(p.line.Frame/8) || took <= 0 {
		return 0
	}
	return float64(octets) / max(took-p.line.MinRTT, took/4).Seconds()
}

// paceFromInbound sets the rate while the peer's data fills the way back, when a
// late reply may be no fault of ours. It takes the line to be as fast out as in.
func (p *Pacer) paceFromInbound(now time.Time, late time.Duration) {
	l := p.line
	p.last, p.span = inflight.Reading{}, inflight.Reading{}
	if !p.inboundFull() {
		p.inboundSince = inflight.Reading{At: now, Count: l.Read}
		p.rate = max(l.OutRate, min(p.rate/gain, max(l.Nominal, l.InRate)))
	}
	elapsed := now.Sub(p.inboundSince.At)
	if elapsed < inflight.RateWindow {
		return
	}
	rate := max(l.OutRate, float64(l.Read-p.inboundSince.Count)/elapsed.Seconds())
	p.rate = rate * leanOver
	if late > lateFrames*inflight.TimeFor(float64(l.Frame), rate)+slack {
		p.rate = rate * leanUnder
	}
}
