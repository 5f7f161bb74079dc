package echo

import "time"

// KeepAlive is pppd's test for a dead peer: one echo each Interval, and the end
// after Failure of them in a row go unanswered. Any Echo-Reply clears the
// count, so that further echoes sent for other purposes do not change its meaning.
type KeepAlive struct {
	Interval time.Duration
	Failure  int
	// Adaptive lets data from the peer stand in for an echo and its reply.
	Adaptive bool

	next    time.Time
	missed  int
	traffic bool
}

// Start makes the first echo due now.
func (k *KeepAlive) Start(now time.Time) {
	if k.Interval > 0 {
		k.next = now
	}
}

// Replied notes an Echo-Reply.
func (k *KeepAlive) Replied() { k.missed = 0 }

// Traffic notes data from the peer.
func (k *KeepAlive) Traffic() { k.traffic = true }

// Deadline is when Tick is next needed, or zero.
func (k *KeepAlive) Deadline() time.Time { return k.next }

// Tick says whether to send an echo, or that the peer is dead.
func (k *KeepAlive) Tick(now time.Time) (send, dead bool) {
	if k.next.IsZero() || now.Before(k.next) {
		return false, false
	}
	k.next = now.Add(k.Interval)
	if k.Adaptive && k.traffic {
		k.missed, k.traffic = 0, false
		return false, false
	}
	if k.Failure > 0 && k.missed >= k.Failure {
		return false, true
	}
	k.missed++
	return true, false
}
