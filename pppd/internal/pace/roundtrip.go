package pace

import (
	"slices"
	"time"
)

const (
	// timerError is how late a reply may be for no reason that we can see.
	timerError = 2 * time.Millisecond

	// The round trip is measured afresh when the rate has fallen by doubtfulFall,
	// as a longer way looks just like a slower line. That idles the line for one
	// round trip, so it is done once in tripsPerCheck at most.
	doubtfulFall  = 0.95
	tripsPerCheck = 30

	// Scatter is forgotten over so many replies, and has a limit.
	scatterMemory = 32
	maxScatter    = 150 * time.Millisecond
)

// roundTrip is the time that an echo takes when it meets no queue.
type roundTrip struct {
	least  time.Duration
	recent [4]time.Duration // of echoes that met none
	clean  bool             // there has been such an echo

	// On half duplex a reply also waits for our own data, and a busy peer answers
	// when it can. That shows as one reply that is late, and a next that is early.
	lastLate, scatter time.Duration

	checkedAt         time.Time
	bestRate          float64 // since then
	draining, drained bool
}

// jitter is how much longer than the least a round trip may be.
func (t *roundTrip) jitter() time.Duration {
	return max(slices.Max(t.recent[:])-t.least, t.scatter) + timerError
}

// surprised takes how much later than the model's time an echo left, beyond its bounds.
func (t *roundTrip) surprised(late time.Duration) {
	t.scatter -= t.scatter / scatterMemory
	if late < 0 && t.lastLate > 0 {
		t.scatter = min(t.scatter+min(t.lastLate, -late), maxScatter)
	}
	t.lastLate = late
}

// addUnqueued takes the round trip of an echo that met no queue either way.
func (t *roundTrip) addUnqueued(rtt time.Duration) {
	copy(t.recent[1:], t.recent[:])
	t.recent[0], t.clean = rtt, true
	t.least = max(t.least, slices.Min(t.recent[:])) // the way may have grown longer
}

// check decides whether to let the line drain, for an echo that meets no queue.
// tested says that the reply to m has tested the rate.
func (t *roundTrip) check(now time.Time, m mark, rate float64, tested bool, lastData write) {
	switch {
	case !tested:
		t.bestRate, t.draining = 0, false
	case m.alone:
		t.bestRate, t.draining = rate, false
	case t.draining:
		if lastData.end <= m.offset {
			t.checkedAt, t.bestRate, t.draining, t.drained = now, rate, false, true
		}
	default:
		t.bestRate = max(t.bestRate, rate)
		doubtful := !t.clean || rate < doubtfulFall*t.bestRate
		t.draining = doubtful && now.Sub(t.checkedAt) > tripsPerCheck*t.least
		if t.draining && lastData.end <= m.offset {
			t.check(now, m, rate, tested, lastData)
		}
	}
}
