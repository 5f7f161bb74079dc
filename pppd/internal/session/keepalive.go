package session

import (
	"time"

	"github.com/sirupsen/logrus"

	"pppq/pppd/internal/instant"
)

// KeepAlive is pppd's test for a dead peer: one echo each Interval, and the end
// after Failure of them in a row go unanswered. Any Echo-Reply clears the
// count, so that further echoes sent for other purposes do not change its meaning.
type KeepAlive struct {
	Interval time.Duration
	Failure  int
	// Adaptive lets data from the peer stand in for an echo and its reply.
	Adaptive bool

	next         time.Time
	missed       int
	dataReceived uint64 // as of the last echo that was spared
}

// Started returns a copy whose first echo is due now.
func (k KeepAlive) Started(now time.Time) KeepAlive {
	if k.Interval > 0 {
		k.next = now
	}
	return k
}

// Replied notes an Echo-Reply.
func (k *KeepAlive) Replied() { k.missed = 0 }

// Deadline is when Tick is next needed, or zero.
func (k *KeepAlive) Deadline() time.Time { return k.next }

// Tick says whether to send an echo, or that the peer is dead. dataReceived counts
// the peer's data packets since the start.
func (k *KeepAlive) Tick(now time.Time, dataReceived uint64, log logrus.FieldLogger) (send, dead bool) {
	if !instant.Due(now, k.next) {
		return false, false
	}
	k.next = now.Add(k.Interval)
	if k.Adaptive && dataReceived != k.dataReceived {
		k.missed, k.dataReceived = 0, dataReceived
		return false, false
	}
	if k.Failure > 0 && k.missed >= k.Failure {
		log.Infof("No response to %d echo-requests", k.Failure)
		return false, true
	}
	k.missed++
	return true, false
}
