package ippm

import (
	"cmp"
	"math"
	"slices"
	"time"
)

// Analyzer takes a stream one packet at a time, each in logarithmic time.
//
// It remembers only the arrivals of the last Threshold. That is enough whatever
// the clocks say: a packet that comes so long after one that was sent later has
// itself taken longer than Threshold.
type Analyzer struct {
	window     window
	reordering reordering
	sample     sample

	wide    bool // the numbers have more than 32 bits
	started bool
	highest int64
	settled key // all up to here has left the window

	duplicates, late int64
}

// NewAnalyzer starts an empty sample.
func NewAnalyzer(config Config) *Analyzer {
	return &Analyzer{sample: sample{Config: config}, settled: key{math.MinInt64, math.MinInt64}}
}

// Add takes the next arrival. It also takes a lost packet, at any time until
// Threshold after a later one has arrived.
//
// What comes after that cannot be told from a copy, and counts only as Late; a
// receiver that never hears of lost packets therefore needs GapsAreLost.
// The only error is a [*ConflictError], which leaves the sample as it was.
func (a *Analyzer) Add(p Packet) error {
	config := &a.sample.Config
	e := entry{key: key{seq: p.Seq}, sent: p.Sent, size: int32(p.Size), fate: lost}
	if config.Order == ByTime {
		e.time = p.Sent
	} else {
		e.seq = a.extend(p.Seq)
	}

	var overtaker *leader
	if p.Received != NoTime {
		a.expire(p.Received)
		e.fate, e.delay = received, p.Received-p.Sent
		overtaker = a.reordering.overtaker(e.key)
		if limit := config.Threshold; limit > 0 &&
			(!config.Unsynchronised && e.delay > limit || overtaker != nil && p.Received-overtaker.received > limit) {
			e.fate = late
		}
	}
	if !a.settled.before(e.key) {
		if e.fate != lost {
			a.late++
		}
		return nil
	}

	switch offset, holder := a.window.add(&e); {
	case holder == nil && e.fate == received:
		a.reordering.arrive(&e, p.Received, overtaker, offset)
	case holder == nil && e.fate == late:
		a.late++
	case holder == nil:
	case holder.sent != e.sent || (holder.fate == lost) != (e.fate == lost):
		return &ConflictError{p.Seq}
	case holder.fate == received:
		a.duplicates++
	}
	return nil
}

// extend undoes rollover, by the signed distance from the highest number so far
// (RFC 4737 §6).
func (a *Analyzer) extend(seq int64) int64 {
	a.wide = a.wide || seq > math.MaxUint32
	if a.started && !a.wide {
		seq = a.highest + int64(int32(seq-a.highest))
	}
	if !a.started || seq > a.highest {
		a.started, a.highest = true, seq
	}
	return seq
}

// wireOrWide gives an extended number for display. One that precedes a rollover
// which came before the first arrival is as it was on the wire.
func wireOrWide(seq int64) int64 {
	if seq < 0 {
		return int64(uint32(seq))
	}
	return seq
}

// expire settles what no packet that is still in time can change.
func (a *Analyzer) expire(now time.Duration) {
	limit := a.sample.Threshold
	if limit == 0 || a.sample.detail {
		return
	}
	for r := &a.reordering; len(r.leaders) > 0 && now-r.leaders[0].received > limit; {
		a.settled = r.retire()
	}
	a.window.take(a.settled, a.sample.settle)
}

// Finish ends the sample and returns its metrics. Add no more after it.
func (a *Analyzer) Finish() Result {
	for len(a.reordering.leaders) > 0 {
		a.reordering.retire()
	}
	a.window.take(key{math.MaxInt64, math.MaxInt64}, a.sample.settle)
	result := Result{Duplicates: a.duplicates, Late: a.late}
	a.reordering.report(&result)
	a.sample.report(&result)
	return result
}

// Analyze returns the metrics of a whole record, which may be in any order, and
// names each packet that was lost or reordered. Packets that arrived at the same
// time are taken to have come in order. The only error is a [*ConflictError].
func Analyze(packets []Packet, config Config) (Result, error) {
	a := NewAnalyzer(config)
	a.sample.detail, a.reordering.detail = true, true
	a.sample.packets = []LostPacket{}
	a.reordering.packets, a.reordering.discontinuities = []ReorderedPacket{}, []Discontinuity{}
	a.reordering.leaders, a.reordering.rising = make([]leader, 0, len(packets)), make([]arrival, 0, len(packets))
	a.sample.delay.kept, a.sample.ipdv.kept = make([]time.Duration, 0, len(packets)), make([]time.Duration, 0, len(packets))

	var least time.Duration = math.MaxInt64
	for _, p := range packets {
		a.wide = a.wide || p.Seq > math.MaxUint32
		if p.Received != NoTime {
			least = min(least, p.Received-p.Sent)
		}
	}
	type turn struct {
		at    time.Duration
		index int
	}
	turns := make([]turn, len(packets))
	for i, p := range packets {
		turns[i] = (turn{p.Received, i})
		switch {
		case p.Received != NoTime:
		case p.Sent == NoTime:
			turns[i].at = math.MaxInt64
		case least == math.MaxInt64:
			turns[i].at = p.Sent
		default:
			turns[i].at = p.Sent + least // among its neighbours, for extend's sake
		}
	}
	slices.SortFunc(turns, func(x, y turn) int {
		if x.at != y.at {
			return cmp.Compare(x.at, y.at)
		}
		p, q := &packets[x.index], &packets[y.index]
		switch {
		case config.Order == ByTime:
			return cmp.Or(cmp.Compare(p.Sent, q.Sent), cmp.Compare(p.Seq, q.Seq))
		case a.wide:
			return cmp.Compare(p.Seq, q.Seq)
		}
		return int(int32(p.Seq - q.Seq))
	})
	for _, t := range turns {
		if err := a.Add(packets[t.index]); err != nil {
			return Result{}, err
		}
	}
	return a.Finish(), nil
}
