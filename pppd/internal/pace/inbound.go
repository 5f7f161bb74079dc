package pace

import (
	"slices"
	"time"
)

const (
	// rateWindow is the shortest time over which the inbound rate is measured.
	rateWindow = time.Second
	// The line counts as busy while data fills one part in runDuty of it, as octets
	// may come in lumps, or take turns with ours.
	runDuty    = 3
	longestRun = time.Minute

	closingFlag = 0x7e // RFC 1662 §4.1
)

// inbound is what the line brings.
type inbound struct {
	read    int64
	readAt  time.Time
	inFrame bool
	// busy is all the time that the line has spent on those octets, and run the
	// time since its last pause.
	busy, run time.Duration

	window reading
	rates  [8]float64 // of the last windows that held data
}

// Read takes the octets that the line has just brought.
func (p *Pacer) Read(now time.Time, octets []byte) {
	in, n := &p.inbound, len(octets)
	took := timeFor(n, p.inboundRate())
	if in.inFrame { // then the line has not been idle, however slow it is
		took = max(took, now.Sub(in.readAt))
	}
	in.busy, in.inFrame = in.busy+took, n > 0 && octets[n-1] != closingFlag
	in.run = max(took, min(in.run+runDuty*took-min(now.Sub(in.readAt), longestRun), longestRun))
	in.read, in.readAt = in.read+int64(n), now
	if elapsed := now.Sub(in.window.at); elapsed >= max(rateWindow, 2*p.FrameTime()) {
		if octets := in.read - in.window.count; octets >= int64(p.line.Frame/2) && !in.window.at.IsZero() {
			copy(in.rates[1:], in.rates[:])
			in.rates[0] = rateOf(octets, elapsed)
		}
		in.window = reading{now, in.read}
	}
}

// since counts the octets that have come since m was sent, but for its reply.
func (in *inbound) since(m mark) int64 { return max(in.read-m.read-m.size, 0) }

func (in *inbound) peakRate() float64 { return slices.Max(in.rates[:]) }

// inboundRate takes the line to be as fast in as out, unless it has been faster.
func (p *Pacer) inboundRate() float64 { return max(p.inbound.peakRate(), min(p.rate, p.line.Nominal)) }

// reverseDelay is the longest that the reply to m can have waited, by now, behind
// the peer's other frames.
func (p *Pacer) reverseDelay(now time.Time, m mark) time.Duration {
	in, rate := &p.inbound, p.inboundRate()
	if !p.measured && in.since(m) > int64(p.line.Frame/2) && in.peakRate() < rate/2 {
		return now.Sub(m.sent) // neither rate is known, so the data may have taken all the time
	}
	return max(0, min(min(in.busy-m.busy, in.run)-timeFor(m.size, rate), now.Sub(m.sent)))
}
