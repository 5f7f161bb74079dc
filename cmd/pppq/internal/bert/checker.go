package bert

import "math/bits"

const (
	// lag is how many octets wait before they are counted. A lost octet makes
	// all after it look wrong, and that must be understood first.
	lag = 64
	// huntLag is how many are kept while there is no sync, to be counted once
	// their place is known.
	huntLag = 4096
	// Sync is lost when a quarter of the waiting bits are wrong.
	lossErrors = lag * 8 / 4
	// maxInserted is the longest step back that is taken for inserted octets.
	maxInserted = 32

	// Where one place in the pattern gives way to another, the checker takes the
	// cheapest account: an octet with one wrong bit is compared, and a worse one skipped.
	errorCost = 10
	skipCost  = 11
)

// arrival is an octet, and the second of the test in which it came.
type arrival struct {
	octet  byte
	second int
}

// second is what one second of the test held.
type second struct {
	bits, errors int64
	defect       bool // a slip, or no pattern
}

// checker compares what arrives with a pattern. The reference is never taken
// from the data, as a self-synchronising checker's is, so one wrong bit counts once.
type checker struct {
	pattern *Pattern
	waiting []arrival
	place   int // of waiting[0], since the first sync
	wrong   int // bits of waiting, while in sync
	synced  bool
	started bool // it has been in sync

	seconds             []second
	lastSecond          int // of the last octet compared
	bits, errors        int64
	slips, syncLosses   int64
	lost, extra, passed int64 // octets; passed were not compared
}

func (c *checker) take(octet byte, second int) {
	c.waiting = append(c.waiting, arrival{octet, second})
	if c.synced {
		c.wrong += c.distance(c.place, len(c.waiting)-1)
	}
	if n := len(c.waiting) - lockOctets; n >= 0 && (!c.synced || c.wrong > 0) {
		var run [lockOctets]byte
		for i := range run {
			run[i] = c.waiting[n+i].octet
		}
		if place, ok := c.pattern.find(run[:]); ok && (!c.synced || c.pattern.wrap(place-n-c.place) != 0) {
			c.realign(place - n)
		}
	}
	switch {
	case c.synced && c.wrong >= lossErrors:
		c.compare(c.goodPrefix())
		c.synced = false
		c.syncLosses++
	case c.synced:
		c.compare(len(c.waiting) - lag)
	case len(c.waiting) > huntLag:
		c.skip(1)
	}
}

// distance is the wrong bits in waiting[i], if waiting[0] belongs at place.
func (c *checker) distance(place, i int) int {
	return bits.OnesCount8(c.waiting[i].octet ^ c.pattern.at(place+i))
}

// goodPrefix is how many of the waiting octets still fit the present place.
func (c *checker) goodPrefix() (n int) {
	cost, best := 0, 0
	for i := range c.waiting {
		cost += errorCost*c.distance(c.place, i) - skipCost
		if cost < best {
			n, best = i+1, cost
		}
	}
	return n
}

// realign moves to a new place for waiting[0]. The octets before from keep the
// old place, those from to on take the new, and any between are skipped.
func (c *checker) realign(place int) {
	step := c.pattern.wrap(place - c.place)
	inserted := 0
	if back := c.pattern.period - step; c.started && back <= min(maxInserted, len(c.waiting)) {
		inserted = back
	}
	// Costs are relative to skipping everything.
	n := len(c.waiting)
	before, after := make([]int, n+1), make([]int, n+1)
	for i := range n {
		before[i+1] = before[i] + errorCost*c.distance(c.place, i) - skipCost
		after[n-1-i] = after[n-i] + errorCost*c.distance(place, n-1-i) - skipCost
	}
	from, to, bestFrom := 0, n, 0
	for j := inserted; j <= n; j++ {
		switch i := j - inserted; {
		case !c.synced:
		case step == 1 || before[i] < before[bestFrom]: // one lost octet leaves nothing to skip
			bestFrom = i
		}
		if before[bestFrom]+after[j] < before[from]+after[to] {
			from, to = bestFrom, j
		}
	}
	c.compare(from)
	c.skip(to - from)
	if c.started && step != 0 {
		c.slips++
		if inserted > 0 {
			c.extra += int64(inserted)
		} else {
			c.lost += int64(step)
		}
	}
	if c.started && len(c.waiting) > 0 {
		c.spoil(c.lastSecond, c.waiting[0].second)
	}
	c.place, c.synced, c.started, c.wrong = c.pattern.wrap(place+to), true, true, 0
	for i := range c.waiting {
		c.wrong += c.distance(c.place, i)
	}
}

// compare counts the first n waiting octets.
func (c *checker) compare(n int) {
	for range n {
		wrong := c.distance(c.place, 0)
		c.lastSecond = c.waiting[0].second
		s := c.second(c.lastSecond)
		s.bits, s.errors = s.bits+8, s.errors+int64(wrong)
		c.bits, c.errors, c.wrong = c.bits+8, c.errors+int64(wrong), c.wrong-wrong
		c.waiting, c.place = c.waiting[1:], c.pattern.wrap(c.place+1)
	}
}

func (c *checker) skip(n int) {
	if c.started && n > 0 {
		c.passed += int64(n)
		c.spoil(c.waiting[0].second, c.waiting[n-1].second)
	}
	c.waiting, c.place = c.waiting[n:], c.pattern.wrap(c.place+n)
}

// spoil marks the seconds from first to last as having a defect.
func (c *checker) spoil(first, last int) {
	for i := first; i <= last; i++ {
		c.second(i).defect = true
	}
}

func (c *checker) second(i int) *second {
	for len(c.seconds) <= i {
		c.seconds = append(c.seconds, second{})
	}
	return &c.seconds[i]
}

// finish counts what still waits, but for the last n octets.
func (c *checker) finish(n int) {
	c.waiting = c.waiting[:max(len(c.waiting)-n, 0)]
	if c.synced {
		c.compare(c.goodPrefix())
	} else {
		c.skip(len(c.waiting))
	}
}
