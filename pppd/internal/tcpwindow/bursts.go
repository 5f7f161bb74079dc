package tcpwindow

import (
	"time"

	"pppq/pppd/internal/segment"
)

// VJ must send a whole header whenever the TCP timestamp has changed (RFC 1144
// §3.2.3), and a sender that is clocked by single ACKs changes it with every
// segment. So while a connection's data is always waiting in our queue, its
// window is opened in steps, and each step's segments share one timestamp. The
// window is counted from what has left the queue, so it bounds only the data
// that waits here, whatever the path beyond. Other flows overtake that data.
const (
	// A burst lasts burstTime, within these bounds. Four segments give three
	// quarters of VJ's gain, and beyond sixteen there is little left to win.
	burstTime            = 300 * time.Millisecond
	leastBurst, maxBurst = 4, 16
	// The window opens while a reserve is still waiting. That covers an ACK that
	// is delayed for two segments, and a sender that is slow to wake.
	reserveSegments = 2
	reserveTime     = 40 * time.Millisecond
	// On a line that needs more in reserve, senders make bursts by themselves.
	maxReserve = 8
	// proofSegments in a row must find a queue before bursts begin. The number
	// doubles whenever the queue then runs dry, as it would for a distant sender.
	proofSegments    = 4
	maxProofDoubling = 16
)

// Backlog describes our own queue as a segment leaves it.
type Backlog struct {
	// Waiting means that more of the segment's flow is waiting, and that VJ is
	// there to compress it.
	Waiting bool
	// Rate is how fast the queue drains, in octets a second.
	Rate float64
}

type bursts struct {
	queued   int // segments in a row that left a queue behind them
	ranDry   int
	steering bool
	rate     float64
}

func (b *bursts) sent(s segment.Segment, out *stream, backlog Backlog) {
	if s.DataLen() == 0 {
		return
	}
	b.queued, b.rate = b.queued+1, backlog.Rate
	if !backlog.Waiting {
		if out.limited && out.edge.Minus(out.sent) < out.size { // and the window was the cause
			b.ranDry = min(b.ranDry+1, maxProofDoubling)
		}
		b.queued = 0
	}
	worthwhile := s.OptionsLen() >= timestampsLen && b.reserve(out) <= maxReserve
	b.steering = worthwhile && b.queued >= proofSegments<<b.ranDry && out.calm == calmSegments
}

func (b *bursts) segmentsIn(d time.Duration, out *stream) int {
	return int(min(b.rate*d.Seconds(), 1<<30)) / out.size
}

func (b *bursts) reserve(out *stream) int { return reserveSegments + b.segmentsIn(reserveTime, out) }

// steer moves the edge of the outbound stream's window, and reports whether it applies.
func (b *bursts) steer(out *stream) bool {
	if !b.steering || out.calm < calmSegments {
		out.limited = false
		return false
	}
	burst := min(max(b.segmentsIn(burstTime, out), leastBurst), maxBurst)
	out.moveEdge(out.sent.Plus((b.reserve(out)+burst)*out.size), burst*out.size)
	return true
}
