package diagnose

import (
	"math"
	"slices"

	"pppq/cmd/pppq/internal/figure"
)

// noiseEvents is how many lost or damaged frames make a line noisy. One alone
// may come from plugging in.
const noiseEvents = 2

// missedPackets is the same with the other packets counted in, which a peer may also
// have discarded by right.
const missedPackets = 3

const noiseAdvice = "Check the connectors, the ground and the shield, keep the cable away from power wiring, and try a lower speed. " +
	"\"pppq bert\" measures each change. Until it is cured, give the option repair if both ends are pppqd, or else \"mtu 296 mru 296\"."

// trial is a frame, or a pair of them, that one wrong bit would spoil.
type trial struct {
	bits   int
	failed bool
}

func totalBits(trials []trial) (n int) {
	for _, t := range trials {
		n += t.bits
	}
	return n
}

// errorRate is the likeliest rate of independent bit errors. It needs at least
// one trial that failed and one that did not.
func errorRate(trials []trial) float64 {
	low, high := 1e-12, 0.5
	for range 40 {
		rate, slope := math.Sqrt(low*high), 0.0 // of the log-likelihood
		for _, t := range trials {
			if bits := float64(t.bits); t.failed {
				slope += bits / math.Expm1(rate*bits)
			} else {
				slope -= bits
			}
		}
		if slope > 0 {
			low = rate
		} else {
			high = rate
		}
	}
	return low
}

func (s *session) explainNoise(trials []trial) {
	failed := slices.ContainsFunc(trials, func(t trial) bool { return t.failed })
	passed := slices.ContainsFunc(trials, func(t trial) bool { return !t.failed })
	switch {
	case failed && passed:
		s.BitErrorRate = new(errorRate(trials))
		s.note("From %s, the bit error rate is about %.0e, if errors are independent.", figure.Plural(len(trials), "sample"), *s.BitErrorRate)
	case failed:
		s.note("No frame came intact, which takes a bit error rate of %.0e or more.", float64(len(trials))/float64(totalBits(trials)))
	}
	s.conclude(Noisy, "The line damages or loses frames.", noiseAdvice)
}
