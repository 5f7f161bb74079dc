package history

import "time"

const day = 24 * time.Hour

// tiers gives the width of buckets by their age. Older ones are dropped. Each
// width is a multiple of the one before, so that buckets merge whole.
var tiers = []struct{ age, width time.Duration }{
	{time.Hour, finest},
	{25 * time.Hour, time.Minute},
	{32 * day, time.Hour},
	{400 * day, day},
}

const (
	finest = 10 * time.Second

	// A file is compacted when it would pass maxFile, and is then no larger than
	// maxCompacted. Both exist for a moment, beside two copies of the traces, and
	// all four come to less than 1 MiB.
	maxFile      = 400 << 10
	maxCompacted = 320 << 10
	maxTraces    = 144 << 10
	outageRoom   = 64 << 10
	eventRoom    = 16 << 10
)

// compact appends the records of data to file, in less room. It merges buckets by
// their age, and drops the outages and events that do not fit. Every sum stays as
// it was, unless it is older than the last tier.
func compact(file, data []byte, now time.Time) []byte {
	h := read(data, func(*Bucket) {})
	oldest := now.Add(-tiers[len(tiers)-1].age).Truncate(day)
	for len(h.Outages) > 0 && h.Outages[0].End.Before(oldest) {
		h.Outages = h.Outages[1:]
	}
	outages, forgotten := forget(h.Outages, outageRoom, func(o *Outage) int { return len(appendOutage(nil, o)) })

	if h.Interface != "" {
		file = appendLink(file, h.Interface, h.Device)
	}
	for i := range outages {
		if i > 0 {
			outages[i].resumed = false // it must not join an outage that it did not follow
		}
		file = appendOutage(file, &outages[i])
	}
	first := len(h.Events)
	for room := eventRoom; first > 0 && room > 0 && !h.Events[first-1].Last.Before(oldest); first-- {
		room -= len(appendEvent(nil, h.Events[first-1]))
	}
	for _, e := range h.Events[first:] {
		file = appendEvent(file, e)
	}

	// A link with very many faults has larger buckets. It keeps less of the detail.
	for squeeze := time.Duration(1); ; squeeze *= 2 {
		whole := appendMerged(file, data, forgotten, oldest, func(b *Bucket) time.Duration {
			for _, tier := range tiers {
				if now.Sub(b.End) < tier.age/squeeze {
					return tier.width
				}
			}
			return day * max(squeeze/32, 1)
		})
		if len(whole) <= maxCompacted || squeeze > 1<<12 {
			return whole
		}
	}
}

// appendMerged appends the buckets of data, merged to the widths given. It holds
// one at a time, as a daemon has no memory for a year of them.
func appendMerged(file, data []byte, forgotten []time.Time, oldest time.Time, widthOf func(*Bucket) time.Duration) []byte {
	var sum Bucket
	flush := func(next time.Time) {
		for len(forgotten) > 0 && forgotten[0].Before(next) {
			sum.Sums[ForgottenOutages]++
			forgotten = forgotten[1:]
		}
		file = appendBucket(file, &sum)
		sum = Bucket{}
	}
	read(data, func(b *Bucket) {
		if b.Start.Before(oldest) {
			return
		}
		width := widthOf(b)
		sameSlot := sum.Start.Truncate(width).Equal(b.Start.Truncate(width))
		if !sum.Start.IsZero() && !sameSlot {
			flush(b.Start)
		}
		sum.Add(b)
	})
	if !sum.Start.IsZero() {
		flush(time.UnixMilli(latest))
	}
	return file
}
