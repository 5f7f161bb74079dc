package quality

import (
	"time"

	"pppq/pppd/internal/instant"
)

const (
	// busyShare is the most of the line that probes take while data is waiting.
	busyShare = 0.02
	// idleShare is the most that they take of a line that nothing else uses, and
	// recoveryShare the same while it is bad. That lets 9600 baud recover in 3 minutes.
	idleShare, recoveryShare = 0.3, 0.75
	// headroom is the part of a share that is handed out. The rest allows for bursts,
	// and for the echoes that are sent whatever the budget says.
	headroom = 0.8

	// The pacer's echoes may add pacingShare to our data, and ingressShare of the peer's.
	// It may spend pacingBurst octets ahead of that, to find a rate.
	pacingShare, ingressShare, pacingBurst = 0.015, 0.0025, 512

	// pingBudgetSpan is the time that lqm-ping-budget covers. A thirtieth of the
	// budget can be saved up, to be spent on a doubt or a recovery.
	pingBudgetSpan = 30 * 24 * time.Hour
	pingSavings    = 1.0 / 30
)

// A bucket is a token bucket of octets, whose rate and depth may change at any time.
type bucket struct {
	octets, rate, depth float64
	at                  time.Time
}

// set brings the bucket up to date, and gives its rate in octets a second from now on.
func (b *bucket) set(now time.Time, rate, depth float64) {
	if !b.at.IsZero() {
		b.octets += b.rate * now.Sub(b.at).Seconds()
	}
	b.octets, b.rate, b.depth, b.at = min(b.octets, depth), rate, depth, now
}

// spend may run into debt, but no deeper than the bucket is: what a peer makes us
// send must not stop our own measuring for long.
func (b *bucket) spend(octets float64) { b.octets = max(b.octets-octets, -b.depth) }

// readyAt is when the bucket will hold so many octets, or false if it will not
// within the longest span that any budget covers.
func (b *bucket) readyAt(octets float64) (time.Time, bool) {
	if b.octets >= octets {
		return b.at, true
	}
	if octets > b.depth || octets-b.octets > b.rate*pingBudgetSpan.Seconds() {
		return time.Time{}, false
	}
	return b.at.Add(time.Duration((octets-b.octets)/b.rate*float64(time.Second)) + time.Microsecond), true
}

// A load is how the user's traffic uses the line.
type load uint8

const (
	idleAndBad load = iota
	idle
	inUse // packets have passed of late
	busy  // data is waiting for the line, at our end or at the peer's
)

// A budget holds measuring to its share of the line. All that measuring sends is
// charged to it: our echoes, our replies to the peer's, and reports beyond those
// that were agreed. So two ends that both probe share one budget.
type budget struct {
	load load
	// overall fills at the share that the load allows. whileBusy fills, and is
	// spent, only while data is waiting, so that a quiet spell buys no probes then.
	overall, whileBusy bucket
	pacing             float64 // the octets that the pacer may spend
}

// update follows the load. lineRate is in octets a second, and largest is the size
// of the largest probe.
func (b *budget) update(now time.Time, l load, share, lineRate float64, period time.Duration, largest int) {
	rate := lineRate * headroom * [...]float64{idleAndBad: recoveryShare, idle: idleShare, inUse: share, busy: min(share, busyShare)}[l]
	busyRate := lineRate * min(share, busyShare) * headroom
	depth := func(rate float64) float64 { return max(float64(largest), rate*period.Seconds()/4) }
	overallDepth := depth(lineRate * share * headroom)
	if l <= idle { // room for a probe and a reply, so that nothing spills while one waits
		overallDepth = max(overallDepth, 2*float64(largest))
	}
	b.overall.set(now, rate, overallDepth)
	if b.load <= idle && l > idle {
		b.overall.octets = min(b.overall.octets, 0) // what was saved while idle may not be spent beside traffic
	}
	b.whileBusy.set(now, 0, depth(busyRate))
	if l == busy {
		b.whileBusy.rate = busyRate
	}
	b.load = l
}

// earnPacing adds to what the pacer may spend.
func (b *budget) earnPacing(octets float64) { b.pacing = min(b.pacing+octets, pacingBurst) }

func (b *budget) spend(octets float64) {
	b.overall.spend(octets)
	if b.load == busy {
		b.whileBusy.spend(octets)
	}
}

// readyAt is when a probe of so many octets can be afforded, or false if it cannot
// under the present load.
func (b *budget) readyAt(octets int) (time.Time, bool) {
	at, ok := b.overall.readyAt(float64(octets))
	if !ok || b.load != busy {
		return at, ok
	}
	busyAt, ok := b.whileBusy.readyAt(float64(octets))
	return instant.Later(at, busyAt), ok
}
