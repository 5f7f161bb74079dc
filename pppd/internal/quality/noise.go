package quality

import (
	"math"

	"pppq/hdlc"
)

// memory is the number of periods over which the estimate fades.
const memory = 60

// Noise estimates the bit error rate from the frames that arrived damaged,
// taking errors as independent. Bursts make the true rate higher.
type Noise struct{ in, out exposure }

// exposure is damaged frames, and the bits that passed before each met its
// first error: all those of a good frame, and half those of a damaged one.
type exposure struct{ errors, bits float64 }

func (e *exposure) add(errors, goodOctets, damagedOctets int64) {
	const keep = 1 - 1.0/memory
	e.errors = e.errors*keep + float64(errors)
	e.bits = e.bits*keep + 8*(float64(goodOctets)+float64(max(0, damagedOctets))/2)
}

func (e exposure) rate() float64 {
	if e.errors < 0.5 || e.bits <= 0 {
		return 0
	}
	return e.errors / e.bits
}

func (n *Noise) add(p *Period) {
	n.in.add(int64(p.Rx.Errors), int64(p.Rx.Octets), int64(p.Rx.Wire-p.Rx.Octets))
	if l := p.Out; l != nil && !l.Lapped {
		n.out.add(l.Errors, l.OctetsSent-l.OctetsLost, l.OctetsLost)
	}
}

// BitErrorRate is the estimate for the worse direction. ok is false while there
// are no recent errors to estimate from.
func (n *Noise) BitErrorRate() (rate float64, ok bool) {
	rate = max(n.in.rate(), n.out.rate())
	return rate, rate > 0
}

// BestMTU returns the MTU, up to limit, that carries the most TCP payload at a
// bit error rate. It maximises (MTU−40)/(MTU+7) · exp(−8·rate·(MTU+7)).
func BestMTU(rate float64, limit int) int {
	const headers, overhead, least = 40, 40 + hdlc.Overhead, 128
	payload := (math.Sqrt(overhead*overhead+4*overhead/(8*rate)) - overhead) / 2
	return int(max(least, min(math.Round(payload)+headers, float64(limit))))
}

// BitErrorRate is the Noise's estimate for this line.
func (w *Watcher) BitErrorRate() (rate float64, ok bool) { return w.totals.Noise.BitErrorRate() }
