package fsm

import (
	"bytes"
	"time"
)

const (
	// Until the round trip is known, a hurried request waits firstHurriedWait more than
	// was expected, and hurriedStep longer for each copy, as the line may be far slower
	// than its port and the copies must not pile up on it.
	firstHurriedWait = 150 * time.Millisecond
	hurriedStep      = 50 * time.Millisecond
	// minHurriedWait leaves a busy peer time to answer.
	minHurriedWait = 100 * time.Millisecond
)

// Hurry is for a line that loses many frames. From now on, a Configure-Request is
// repeated at the pace of the measured round trip, where that is shorter than the
// Restart timer. Until there is a measurement, the round trip is taken to be expected.
// The Machine still takes as long to give up.
func (m *Machine) Hurry(now time.Time, expected time.Duration) {
	m.hurried, m.expectedRTT = true, expected
	if at := now.Add(m.hurriedWait()); (m.state == RequestSent || m.state == AckSent) && at.Before(m.deadline) {
		m.deadline = at
	}
}

// RoundTrip is how long the last request that was answered took, or zero.
func (m *Machine) RoundTrip() time.Duration { return m.rtt }

func (m *Machine) hurriedWait() time.Duration {
	if m.rtt > 0 {
		return max(2*m.rtt, minHurriedWait)
	}
	step := hurriedStep
	if m.round.heard { // so it is more likely that they were lost
		step /= 2
	}
	return m.expectedRTT + firstHurriedWait + time.Duration(len(m.round.copies))*step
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
