package pathmtu

const (
	// repeatMemory is the number of segments over which the counts fade.
	repeatMemory = 500
	// leastRepeats is more than the start of a connection causes by itself.
	leastRepeats = 3
)

// Repeats estimates the outbound bit error rate from the segments that TCP
// repeats, for a peer that does not report what it loses. The loss may really lie
// beyond the peer, and not depend on size, so LeastMTU bounds what it can justify.
type Repeats struct{ repeats, bits float64 }

// LeastMTU is the smallest that Repeats alone should lead to.
const LeastMTU = leastIPv4Path

// Sent counts a segment with data.
func (r *Repeats) Sent(octets int, isRepeat bool) {
	const keep = 1 - 1.0/repeatMemory
	r.repeats, r.bits = r.repeats*keep, r.bits*keep+8*float64(octets)
	if isRepeat {
		r.repeats++
	}
}

// BitErrorRate is the estimate, if there have been enough repeats for one.
func (r *Repeats) BitErrorRate() (rate float64, ok bool) {
	if r.repeats <= leastRepeats-1 {
		return 0, false
	}
	return r.repeats / r.bits, true
}
