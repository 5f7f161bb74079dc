package ptpoverppp

import "time"

const day = 24 * time.Hour

// wrapTime is how long a full link of speed bit/s takes to wrap ifOctets (§4.2).
func wrapTime(speed uint64) time.Duration {
	return time.Duration(min((1<<35)/float64(speed), day.Seconds()) * float64(time.Second))
}

// between is the time from one dataset to another, by their router's clock.
func between(first, second Dataset) time.Duration {
	elapsed := time.Duration(int64(second.Timestamp)-int64(first.Timestamp)) * time.Millisecond
	return (elapsed%day + day) % day
}

// span is when a probe was under way, by the sender's monotonic clock.
type span struct{ asked, answered time.Time }

// reading is a dataset, which was written at some time in the span.
type reading struct {
	Dataset
	span
}

// steady reports whether the router's clock kept pace with ours. If it was set
// in between, the traffic would be spread over the wrong time.
func steady(first, second reading) bool {
	const stale = 250 * time.Millisecond // a router may reuse what it has just read
	least, most := second.asked.Sub(first.answered), second.answered.Sub(first.asked)
	allowed, elapsed := stale+most/1000, between(first.Dataset, second.Dataset)
	return elapsed >= least-allowed && elapsed <= most+allowed
}

// used returns the bit/s that a link carried between two of its datasets. ok is
// false if they cannot tell.
func used(first, second Dataset, speed uint64) (bps uint64, ok bool) {
	// A link without a speed may have had no counter to read either.
	if first.Speed == 0 || second.Speed == 0 || speed == 0 {
		return 0, false
	}
	elapsed := between(first, second)
	// Half a day means that the clock stepped back.
	if elapsed == 0 || elapsed > day/2 || elapsed > wrapTime(speed)/10*9 {
		return 0, false
	}
	bps = 8000 * uint64(second.Octets-first.Octets) / uint64(elapsed.Milliseconds())
	// A counter that was reset looks like a wrap, and so like a flood. Some excess
	// is real, as a sender counts what still waits in its buffers.
	return bps, bps <= 4*speed
}
