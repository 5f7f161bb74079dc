package fsm

import (
	"bytes"
	"time"
)

const (
	// Until the round trip is known, a hurried request waits firstHurriedWait, and
	// hurriedStep longer for each copy, in case the line is long and not lossy.
	firstHurriedWait = 200 * time.Millisecond
	hurriedStep      = 100 * time.Millisecond
	// minHurriedWait leaves a busy peer time to answer.
	minHurriedWait = 100 * time.Millisecond
)

// Hurry is for a line that loses many frames. From now on, a Configure-Request is
// repeated at the pace of the measured round trip, where that is shorter than the
// Restart timer. The Machine still takes as long to give up.
func (m *Machine) Hurry(now time.Time) {
	if !m.hurried && (m.state == RequestSent || m.state == AckSent) && m.deadline.Sub(now) > firstHurriedWait {
		m.deadline = now.Add(firstHurriedWait)
	}
	m.hurried = true
}

// hurriedWait is how long to wait for an answer to a request that takes sending to
// leave the line. The answer is as long as the request.
func (m *Machine) hurriedWait(sending time.Duration) time.Duration {
	if m.rtt == 0 {
		return 3*sending + firstHurriedWait + time.Duration(len(m.round.copies))*hurriedStep
	}
	return max(2*m.rtt, minHurriedWait)
}

// repeatsAcked reports whether a request that finds the Machine open is only a copy
// of the one that it acknowledged. RFC 1661 would start again.
func (m *Machine) repeatsAcked(now time.Time, request []byte) bool {
	r := &m.round
	if m.state != Opened || !bytes.Equal(r.acked, request) {
		return false
	}
	// The copy may have crossed our Ack on a long line, and then both ends would start
	// again for ever. On a lossy line our Ack may be lost, and so may the new start.
	return now.Sub(r.ackedAt) < m.rtt*5/4 || m.hurried && now.Sub(r.openedAt) < 2*m.cfg.Limits.Restart
}
