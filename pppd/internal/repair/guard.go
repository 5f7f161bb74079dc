package repair

import (
	"math"
	"time"
)

const (
	// A transceiver holds the bus a little beyond its last octet, so a turn begins
	// after at least minGuard and the time of guardOctets. The protocol fixes maxGuard.
	minGuard    = 500 * time.Microsecond
	guardOctets = 2
	maxGuard    = 100 * time.Millisecond

	// The guard doubles on a run of losses that noise would cause less often than
	// unlikelyStreak. No line is taken to lose less than leastFrameLoss.
	unlikelyStreak = 0.002
	leastFrameLoss = 0.04
	// It shrinks a little with each turn that begins well, in case it grew by chance.
	guardDecay = 0.999
)

// guard is the pause before a turn. One that is too short loses the first frame of
// every turn, and that is how a slow transceiver is told from noise.
type guard struct {
	learnt time.Duration
	streak int
}

func (g *guard) pause(rate float64) time.Duration {
	return min(max(g.learnt, minGuard+lineTime(guardOctets, rate)), maxGuard)
}

// add takes the fate of a turn's first frame, and the chance that any other is lost.
func (g *guard) add(arrived bool, frameLoss, rate float64) {
	if arrived {
		g.learnt, g.streak = time.Duration(guardDecay*float64(g.learnt)), 0
		return
	}
	g.streak++
	if math.Pow(max(frameLoss, leastFrameLoss), float64(g.streak)) < unlikelyStreak {
		g.learnt, g.streak = min(2*g.pause(rate), maxGuard), 0
	}
}
