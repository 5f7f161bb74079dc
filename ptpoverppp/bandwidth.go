package ptpoverppp

import "time"

const day = 24 * time.Hour

// wrapTime is how long a full link of speed bit/s takes to wrap ifOctets (§4.2).
func wrapTime(speed uint64) time.Duration {
	return time.Duration(min((1<<35)/float64(speed), day.Seconds()) * float64(time.Second))
}

// used returns the bit/s that a link carried between two of its datasets. ok is
// false if they cannot tell.
func used(first, second Dataset, speed uint64) (bps uint64, ok bool) {
	// A link without a speed may have had no counter to read either.
	if first.Speed == 0 || second.Speed == 0 || speed == 0 {
		return 0, false
	}
	elapsed := time.Duration(int64(second.Timestamp)-int64(first.Timestamp)) * time.Millisecond
	elapsed = (elapsed%day + day) % day
	// Half a day means that the clock stepped back.
	if elapsed == 0 || elapsed > day/2 || elapsed > wrapTime(speed)/10*9 {
		return 0, false
	}
	bps = 8000 * uint64(second.Octets-first.Octets) / uint64(elapsed.Milliseconds())
	// A counter that was reset looks like a wrap, and so like a flood. Some excess
	// is real, as a sender counts what still waits in its buffers.
	return bps, bps <= 4*speed
}
