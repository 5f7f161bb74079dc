package repair

import "time"

const (
	// ackEvery is the most fragments that wait for an Ack.
	ackEvery = 8
	// A gap is reported once this many octets have come since the last Ack, so that
	// Acks take little of a very noisy line.
	gapAckOctets = 128
	// ackCopies is how many Acks in a row tell of each fragment. Only if all of them
	// are lost is it repeated without need.
	ackCopies = 4
)

// arrivals is which of the peer's fragments have come, and when to tell it.
type arrivals struct {
	epoch   time.Time // of our stamps
	latest  uint16
	arrived uint64
	stamp   uint16

	// fresh[0] is how far latest has moved since the last Ack, and the others are
	// the same for the Acks before.
	fresh  [ackCopies]int
	octets int  // received since the last Ack
	gap    bool // among the fresh ones
	dueAt  time.Time
}

// advance moves the latest serial on. A line keeps order, so any fragments before it
// that have not come are lost.
func (a *arrivals) advance(steps int) {
	a.latest, a.arrived = (a.latest+uint16(steps))&serialBits, a.arrived<<steps
	a.fresh[0] += steps
}

func (a *arrivals) fragment(now time.Time, serial uint8, octets int, delay time.Duration) {
	steps := int((serial - uint8(a.latest)) & lowBits)
	if steps > maxInFlight { // it has come out of order
		a.arrived |= 1 << (lowBits + 1 - steps)
		return
	}
	a.advance(steps)
	a.gap = a.gap || steps > 1
	a.arrived |= 1
	a.stamp = milliseconds(now.Sub(a.epoch))
	a.octets += octets
	switch {
	case a.fresh[0] >= ackEvery || a.gap && a.octets >= gapAckOctets:
		a.dueBy(now)
	case a.gap:
		a.dueBy(now.Add(delay / 8))
	default:
		a.dueBy(now.Add(delay))
	}
}

func (a *arrivals) ack(now time.Time, ack Ack) {
	// Unlike a fragment's serial, this one is whole and checked, so it is believed.
	steps := int((ack.Sent - a.latest) & serialBits)
	if steps > serialBits/2 {
		a.latest, a.arrived = ack.Sent, a.arrived>>(serialBits+1-steps)
	} else {
		a.advance(steps)
	}
	if steps != 0 || ack.Poll {
		a.dueBy(now)
	}
}

func (a *arrivals) dueBy(t time.Time) {
	if a.dueAt.IsZero() || t.Before(a.dueAt) {
		a.dueAt = t
	}
}

// report returns an Ack of what has come, which the caller must send.
func (a *arrivals) report() Ack {
	recent := 0
	for _, n := range a.fresh {
		recent += n
	}
	if a.fresh[0] > 0 {
		copy(a.fresh[1:], a.fresh[:])
		a.fresh[0] = 0
	}
	a.octets, a.gap, a.dueAt = 0, false, time.Time{}
	covered := 8 * min(max(divideUp(recent, 8), 1), maxBitmapLen)
	return Ack{Latest: a.latest, Arrived: a.arrived, Covered: covered, Stamp: a.stamp}
}

// milliseconds is d as a stamp, which wraps.
func milliseconds(d time.Duration) uint16 { return uint16(d / time.Millisecond) }
