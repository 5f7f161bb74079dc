// Package pace keeps the buffers below us nearly empty, so that packets wait in
// our own queue, where they can be put in order.
//
// The model: below us is one buffer that drains at a steady rate. Each write adds
// to it, and data may be sent when the model says that it is nearly empty. Each
// Echo-Reply corrects the model in two ways. It tells when the echo left the
// buffer, which fixes the buffer's level. And it gives a sample of the rate, which
// can only err low, so the estimate is the highest of the recent samples. We send
// a little faster than the estimate, which is how a faster line is found. Between
// replies, or without any, the model runs on by itself.
package pace

import (
	"time"

	"pppq/pppd/internal/inflight"
	"pppq/pppd/internal/instant"
)

// slack is how much line time may wait below us, to ride out scheduling.
const slack = 30 * time.Millisecond

// Pacer says when the line has room for data.
type Pacer struct {
	line    *inflight.Line
	fixed   bool      // the user gave the rate
	rate    float64   // at which the model drains, in octets a second
	empty   time.Time // when it will have drained
	wroteAt time.Time

	frame  inflight.Reading // the start of the last frame of data
	burst  inflight.Reading // the start of the last one that found the line idle
	echoed int64            // what had been written when the last echo was queued

	// Control frames are never held, and alone can outrun a pace that is too low.
	// So data that waits is owed half as many octets as they take.
	waiting bool
	owed    int

	estimator
}

// New returns a Pacer that starts at the line's nominal rate. If that is fixed,
// it keeps to it whatever the replies say.
func New(line *inflight.Line, fixed bool) *Pacer {
	return &Pacer{line: line, fixed: fixed, rate: line.Nominal}
}

// Wrote takes each frame, just before the inflight.Line counts it.
func (p *Pacer) Wrote(now time.Time, octets int, isData bool) {
	switch {
	case isData:
		if !now.Equal(p.frame.At) { // a batch counts as one frame
			p.frame = inflight.Reading{At: now, Count: p.line.Written}
		}
		if !p.empty.After(now) {
			p.burst = p.frame
		}
		p.owed = max(0, p.owed-octets)
	case p.waiting:
		p.owed += octets / 2
	}
	p.empty, p.wroteAt = instant.Later(p.empty, now).Add(inflight.TimeFor(float64(octets), p.rate)), now
}

// RoomAt is when the line will have room for more data. steered says whether
// echoes are being sent and answered; if not, only a given rate can be kept to.
func (p *Pacer) RoomAt(steered bool) time.Time {
	l := p.line
	if !steered && !p.fixed {
		p.empty = time.Time{}
	}
	if p.owed >= l.Frame {
		return time.Time{}
	}
	at := p.empty.Add(-slack)
	// Until the first measurement the port's speed is a guess: send two frames
	// beyond what the round trip holds, and after that one a second.
	guess := float64(2*l.Frame) + p.rate*l.MinRTT.Seconds()
	if steered && !p.fixed && p.sampled == 0 && !p.inboundFull() && float64(l.Written-l.Proven) > guess {
		at = instant.Later(at, p.wroteAt.Add(time.Second))
	}
	return at
}

// Waiting says whether data is waiting for room.
func (p *Pacer) Waiting(data bool) {
	p.waiting = data
	if data {
		p.dataWaited = true
	} else {
		p.owed, p.dataRanOut = 0, true
	}
}

// WantsEcho reports whether enough has been written to call for another echo.
// They come closer together until the rate has been measured.
func (p *Pacer) WantsEcho() bool {
	l := p.line
	spacing := float64(l.Frame) / 2
	if p.sampled > 1 || p.inboundFull() {
		spacing = max(float64(l.Frame)*3/2, p.rate*slack.Seconds())
	}
	return !p.fixed && p.frame.Count >= p.echoed && float64(l.Written-p.echoed) >= spacing
}

// EchoQueued notes that an echo is on its way to the line.
func (p *Pacer) EchoQueued() { p.echoed = p.line.Written }

// Batch is how many octets are worth one write.
func (p *Pacer) Batch() int {
	const lineTime, most = 2 * time.Millisecond, 32 << 10
	return int(min(max(p.rate, p.line.OutRate)*lineTime.Seconds(), most))
}

// FrameTime is how long a full frame takes at the rate that we send at.
func (p *Pacer) FrameTime() time.Duration { return inflight.TimeFor(float64(p.line.Frame), p.rate) }

// Echo is how things stood when an Echo-Request was written.
type Echo struct {
	end          inflight.Reading // when it was written, and where it ended
	read         int64
	ahead, burst inflight.Reading // the Pacer's frame and burst
	alone        bool             // next to nothing was in flight before it
}

// EchoSent describes the echo that was written last. Give the result to EchoReplied.
func (p *Pacer) EchoSent(now time.Time, size int) Echo {
	l := p.line
	return Echo{
		end: inflight.Reading{At: now, Count: l.Written}, read: l.Read, ahead: p.frame, burst: p.burst,
		alone: l.Written-l.Proven <= int64(size+l.Frame/8) && p.empty.Sub(now) <= inflight.TimeFor(float64(size+1), p.rate),
	}
}

// EchoReplied corrects the model, once the inflight.Line has had the reply.
func (p *Pacer) EchoReplied(now time.Time, e Echo) {
	l, rtt := p.line, now.Sub(e.end.At)
	// The reply may have waited behind whatever the peer sent meanwhile.
	reverseDelay := min(inflight.TimeFor(float64(max(0, l.Read-e.read)), max(l.InRate, min(p.rate, l.Nominal))), rtt)
	if e.alone && reverseDelay == 0 {
		l.NoteIdleRTT(rtt)
	}
	if p.fixed {
		return
	}
	idleRTT := min(l.MaxIdleRTT(), rtt)
	if reverseDelay > rtt/2 && rtt > idleRTT+slack {
		p.paceFromInbound(now, rtt-idleRTT)
	} else {
		p.sample(now, e, reverseDelay)
	}
	p.dataWaited, p.dataRanOut = false, false

	// The echo left the line at least one minimum round trip ago. It may have left
	// earlier, if its reply waited behind the peer's data.
	latest := now.Add(inflight.TimeFor(float64(l.Written-e.end.Count), p.rate) - l.MinRTT)
	earliest := latest.Add(l.MinRTT - idleRTT - reverseDelay)
	if p.empty.Before(earliest) {
		p.empty = earliest
	} else if p.empty.After(latest) {
		p.empty = instant.Later(latest, p.wroteAt)
	}
}
