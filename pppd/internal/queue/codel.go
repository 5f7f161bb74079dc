package queue

import (
	"math"
	"time"
)

// TCP needs packets after a lost one, or only a timeout tells it of the loss. So a
// flow may always have a few waiting: sparedTime's worth, within these bounds.
const (
	sparedTime              = 160 * time.Millisecond
	leastSpared, mostSpared = 2, 6
)

// law is CoDel's parameters.
type law struct {
	target, interval time.Duration
	// spared is how many octets of a flow may wait however long.
	spared int
}

// newLaw starts from the defaults of RFC 8290 §5.2. A slow line needs a target
// above the time of one frame (§5.2.2), and an interval that covers TCP's round
// trip through it.
func newLaw(mtu int, frameTime, rtt time.Duration) law {
	spared := min(max(int(sparedTime/max(frameTime, 1)), leastSpared), mostSpared)
	target := max(5*time.Millisecond, frameTime*3/2)
	return law{target: target, interval: max(100*time.Millisecond, rtt+4*target), spared: spared * mtu}
}

// codel is one flow's state of the algorithm in RFC 8289.
type codel struct {
	aboveSince, nextDrop time.Time
	dropping             bool
	count, lastCount     int
}

// condemns reports whether to drop a packet that has waited so long, and that
// leaves so many octets of its flow behind it.
func (c *codel) condemns(now time.Time, waited time.Duration, behind int, l law) bool {
	if waited < l.target || behind <= l.spared {
		c.aboveSince, c.dropping = time.Time{}, false
		return false
	}
	if c.aboveSince.IsZero() {
		c.aboveSince = now
	}
	switch {
	case c.dropping && !now.Before(c.nextDrop):
		c.count++
	case !c.dropping && now.Sub(c.aboveSince) >= l.interval:
		// Resume at the rate that last controlled the queue, if that was recent.
		recent := c.count - c.lastCount
		c.count = 1
		if recent > 1 && now.Sub(c.nextDrop) < 16*l.interval {
			c.count = recent
		}
		c.dropping, c.lastCount, c.nextDrop = true, c.count, now
	default:
		return false
	}
	c.nextDrop = c.nextDrop.Add(time.Duration(float64(l.interval) / math.Sqrt(float64(c.count))))
	return true
}
