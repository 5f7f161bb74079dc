package ippm

import (
	"slices"
	"time"
)

// everyN is the largest n up to which n-reordering is given for every n. Above
// it, only those with one significant digit are.
const everyN = 100

// arrival is a packet's place in both orders.
type arrival struct {
	key
	position int64
}

// leader is an arrival that was in order.
type leader struct {
	arrival
	received     time.Duration
	octetsBefore int64
	overtook     bool // it is a reordering discontinuity
}

// reordering applies RFC 4737 to the first copy of each packet that is in time.
type reordering struct {
	detail bool
	// leaders ascend in both orders; the last sets NextExp.
	leaders []leader
	// rising holds each arrival that no later one has undercut.
	rising []arrival
	octets int64

	runs                                  FreeRuns
	extent, lateTime, offset, draftOffset tally
	gap, gapTime, maxN                    tally
	smallN                                [everyN + 1]int64
	lastDiscontinuity                     leader
	packets                               []ReorderedPacket
	discontinuities                       []Discontinuity
}

// overtaker returns the first arrival that was sent after k, or nil if k passes
// the non-reversing order test (§3.3).
func (r *reordering) overtaker(k key) *leader {
	i := upTo(len(r.leaders), k, func(i int) key { return r.leaders[i].key })
	if i == len(r.leaders) {
		return nil
	}
	return &r.leaders[i]
}

// arrive takes a packet with its overtaker and byte offset.
func (r *reordering) arrive(e *entry, at time.Duration, overtaker *leader, offset int64) {
	r.runs.P++
	this := arrival{e.key, r.runs.P}
	octetsBefore := r.octets
	r.octets += e.octets()

	// All that came since the last smaller number are larger (§5.3).
	maxN := this.position - 1
	smaller := upTo(len(r.rising), e.key, func(i int) key { return r.rising[i].key })
	if smaller > 0 {
		maxN -= r.rising[smaller-1].position
	}
	r.rising = append(r.rising[:smaller], this)

	if overtaker == nil {
		r.leaders = append(r.leaders, leader{arrival: this, received: at, octetsBefore: octetsBefore})
		r.runs.A++
		r.runs.Open++
		return
	}
	r.runs.X++
	r.runs.Q += r.runs.Open * r.runs.Open
	r.runs.Open = 0

	overtaker.overtook = true
	lateTime := max(at-overtaker.received, 0)
	p := ReorderedPacket{
		Seq: wireOrWide(e.seq), Position: this.position, Extent: this.position - overtaker.position, MaxN: maxN,
		ByteOffset: offset, DraftByteOffset: r.octets - overtaker.octetsBefore, LateTime: seconds(lateTime),
	}
	r.extent.add(p.Extent)
	r.lateTime.add(int64(lateTime))
	r.offset.add(p.ByteOffset)
	r.draftOffset.add(p.DraftByteOffset)
	r.maxN.add(maxN)
	r.smallN[min(maxN, everyN)]++
	if r.detail {
		if len(r.packets) == cap(r.packets) {
			r.packets = slices.Grow(r.packets, len(r.packets)) // append's small steps would copy a long list five times
		}
		r.packets = append(r.packets, p)
	}
}

// retire forgets the oldest leader. Only now is it sure whether that is a
// discontinuity, as they may be found out of order (1, 3, 5, 4, 2).
func (r *reordering) retire() key {
	l := r.leaders[0]
	r.leaders = r.leaders[1:]
	for len(r.rising) > 1 && !l.before(r.rising[1].key) {
		r.rising = r.rising[1:]
	}
	if !l.overtook {
		return l.key
	}
	d := Discontinuity{Seq: wireOrWide(l.seq), Position: l.position}
	if last := r.lastDiscontinuity; last.overtook {
		gapTime := max(l.received-last.received, 0)
		d.Gap, d.GapTime = l.position-last.position, seconds(gapTime)
		r.gap.add(d.Gap)
		r.gapTime.add(int64(gapTime))
	}
	r.lastDiscontinuity = l
	if r.detail {
		r.discontinuities = append(r.discontinuities, d)
	}
	return l.key
}

func (r *reordering) report(result *Result) {
	const second = float64(time.Second)
	result.Reordered, result.ReorderedRatio = r.runs.X, ratio(r.runs.X, r.runs.P)
	result.Extent, result.LateTime = r.extent.distribution(1), r.lateTime.distribution(second)
	result.ByteOffset, result.DraftByteOffset = r.offset.distribution(1), r.draftOffset.distribution(1)
	result.Gap, result.GapTime = r.gap.distribution(1), r.gapTime.distribution(second)
	result.FreeRuns = r.runs
	result.FreeRuns.Mean = ratio(r.runs.A, r.runs.X)
	result.ReorderedPackets, result.Discontinuities = r.packets, r.discontinuities

	// A packet that is n-reordered is so for each smaller n too.
	result.NReordering = []NReordering{}
	var count int64
	note := func(n, more int64) {
		count += more
		if count > 0 {
			result.NReordering = append(result.NReordering, NReordering{N: n, Count: count, Degree: *ratio(count, r.runs.P)})
		}
	}
	if r.maxN.max > everyN {
		for _, bin := range slices.Backward(r.maxN.distribution(1).Histogram) {
			if bin.From > everyN {
				note(int64(bin.From), bin.Count)
			}
		}
	}
	count = 0
	for n := int64(everyN); n > 0; n-- {
		note(n, r.smallN[n])
	}
	slices.Reverse(result.NReordering)
}
