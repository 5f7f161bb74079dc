package stamp

import (
	"math"
	"time"

	"pppq/lqm/ippm"
)

// judge applies the loss threshold as well as the clocks allow.
type judge struct {
	*Session
	synchronised                   bool
	offset, offsetError            time.Duration
	fastestForward, fastestReverse time.Duration
}

func (s *Session) newJudge(replies []Reply, stepped bool) judge {
	j := judge{s, false, ippm.NoTime, ippm.NoTime, math.MaxInt64, math.MaxInt64}
	for _, r := range replies {
		forward := r.Received - s.Sent[r.Seq]
		j.fastestForward = min(j.fastestForward, forward)
		if r.Returned == ippm.NoTime {
			continue
		}
		reverse := r.Returned - r.Reflected
		j.fastestReverse = min(j.fastestReverse, reverse)
		if half := max(forward+reverse, 0) / 2; j.offset == ippm.NoTime || half < j.offsetError {
			j.offset, j.offsetError = forward-half, half
		}
	}
	if stepped {
		j.offset, j.offsetError = ippm.NoTime, ippm.NoTime
		return j
	}
	claimed := s.Local.Error + s.Remote.Error
	j.synchronised = s.Local.Synchronised && s.Remote.Synchronised && claimed < s.Threshold &&
		min(j.fastestForward, j.fastestReverse) >= -claimed
	return j
}

func (j judge) lateForward(r Reply) bool {
	delay := r.Received - j.Sent[r.Seq]
	switch {
	case j.synchronised:
		return delay > j.Threshold
	case r.Returned == ippm.NoTime:
		return delay-j.fastestForward > j.Threshold
	}
	return r.Returned-j.Sent[r.Seq] > j.Threshold && delay-j.fastestForward >= r.Returned-r.Reflected-j.fastestReverse
}

func (j judge) lateReverse(r Reply) bool {
	if j.synchronised {
		return r.Returned-r.Reflected > j.Threshold
	}
	return r.Returned-j.Sent[r.Seq] > j.Threshold && !j.lateForward(r)
}
