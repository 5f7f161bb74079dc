package quality

import (
	"math"

	"pppq/hdlc"
	"pppq/lqm"
)

const (
	// noiseMemory is the number of periods over which the estimate fades.
	noiseMemory = 60
	// A bit error damages one frame, and leaves its length alone. A buffer that
	// overflows cuts frames short, runs them together and swallows others whole. So
	// damage is put down to overflow if half of the damaged IP packets have the wrong length,
	// if lostPerDamaged times as many frames are lost as arrive damaged, or if so many
	// times their octets are. It takes leastDamaged frames to tell.
	lostPerDamaged, leastDamaged = 1.3, 8
)

// Noise estimates the bit error rate from the frames that arrived damaged,
// taking errors as independent. Bursts make the true rate higher.
type Noise struct{ in, out exposure }

// exposure is one direction's recent damage.
type exposure struct {
	// damaged is frames, and bits those that passed before each met its first
	// error: all those of a good frame, and half those of a damaged one.
	damaged, bits float64
	// Inbound only: the damaged frames whose length could be checked.
	rightLength, wrongLength float64
	// What reports say was lost, and arrived damaged.
	reportedLost, reportedDamaged float64
	// Inbound only: the octets that reports say were lost, and those of damaged frames.
	lostOctets, damagedOctets float64
	// Outbound only: the pacer has found frames that overflow a buffer all by themselves.
	oversize bool
}

func (e *exposure) addReported(l lqm.Loss) {
	if l.Consistent() {
		e.reportedLost += float64(l.PacketsLost - l.Discards)
		e.reportedDamaged += float64(l.Errors)
		e.lostOctets += float64(l.OctetsLost)
	}
}

func (e *exposure) add(damaged, goodOctets, damagedOctets int64) {
	const keep = 1 - 1.0/noiseMemory
	*e = exposure{
		damaged: e.damaged*keep + float64(damaged), rightLength: e.rightLength * keep, wrongLength: e.wrongLength * keep,
		bits:         e.bits*keep + 8*(float64(goodOctets)+float64(max(0, damagedOctets))/2),
		reportedLost: e.reportedLost * keep, reportedDamaged: e.reportedDamaged * keep,
		lostOctets: e.lostOctets * keep, damagedOctets: e.damagedOctets * keep, oversize: e.oversize,
	}
}

func (e *exposure) overflows() bool {
	cutShort := e.wrongLength >= max(e.rightLength, leastDamaged/2) || e.damagedOctets > 0 && e.lostOctets >= lostPerDamaged*e.damagedOctets
	swallowed := e.reportedLost >= lostPerDamaged*e.reportedDamaged
	return e.oversize || e.damaged >= leastDamaged && cutShort || e.reportedDamaged >= leastDamaged && swallowed
}

func (e *exposure) rate() float64 {
	if e.damaged < 0.5 || e.bits <= 0 {
		return 0
	}
	return e.damaged / e.bits
}

func (n *Noise) endPeriod(p *Period, t trafficCounts) {
	n.in.add(int64(p.Rx.Errors), int64(p.Rx.Octets), int64(p.Rx.Wire-p.Rx.Octets))
	n.in.rightLength += float64(t.rightLength)
	n.in.wrongLength += float64(t.wrongLength)
	n.in.damagedOctets += float64(t.damagedOctets)
	if l := p.Out; l != nil && !l.Lapped {
		n.out.add(l.Errors, l.OctetsSent-l.OctetsLost, l.OctetsLost)
	}
}

// overflows reports whether a buffer on the line seems to overflow. The two ends of a
// line are usually alike, so a sign in either direction speaks for both.
func (n *Noise) overflows() bool { return n.in.overflows() || n.out.overflows() }

// BitErrorRate is the estimate for the worse direction. ok is false while there
// are no recent bit errors to estimate from.
func (n *Noise) BitErrorRate() (rate float64, ok bool) {
	rate = max(n.in.rate(), n.out.rate())
	return rate, rate > 0 && !n.overflows()
}

// BestMTU returns the MTU, up to limit, that carries the most TCP payload at a
// bit error rate. It maximises (MTU−40)/(MTU+7) · exp(−8·rate·(MTU+7)).
func BestMTU(rate float64, limit int) int {
	const headers, overhead, least = 40, 40 + hdlc.Overhead, 128
	payload := (math.Sqrt(overhead*overhead+4*overhead/(8*rate)) - overhead) / 2
	return int(max(least, min(math.Round(payload)+headers, float64(limit))))
}
