package pace

import (
	"math"
	"slices"
	"time"
)

// fullSpan is the shortest time over which a rate is reported.
const fullSpan = 3 * time.Second

// fullLine measures what the line carries while data is always waiting for it.
type fullLine struct {
	since   reading
	rate    float64 // the model's, back then
	carried [3]float64
}

func (f *fullLine) watch(now time.Time, m mark, rate float64, isFull bool, trip time.Duration) {
	steady := isFull && math.Abs(rate/f.rate-1) < 0.1
	if elapsed := now.Sub(f.since.at); steady && !f.since.at.IsZero() {
		if elapsed < max(fullSpan, 4*trip) {
			return
		}
		copy(f.carried[1:], f.carried[:])
		f.carried[0] = rateOf(m.offset-f.since.count, elapsed)
	}
	f.since, f.rate = reading{now, m.offset}, rate
}

// Rate is the line's true rate in baud, or zero until data has filled it.
func (p *Pacer) Rate() int { return int(10 * slices.Max(p.full.carried[:])) }
