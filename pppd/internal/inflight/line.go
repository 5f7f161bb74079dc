// Package inflight knows what is unanswered on a line, and when a missing answer
// is overdue: when no queue can explain it any more.
//
// The model: a line keeps order, so the answer to a request proves that all that
// was written before the request has left. Each answer thus gives a lower bound
// of the line's rate. At that rate the package works out when the octets written
// since will have left. The answer may also wait behind the peer's data, in
// buffers that we cannot see, so the deadline moves while that data keeps coming.
//
// These bounds err towards patience. Package pace estimates the true rate.
package inflight

import (
	"slices"
	"time"

	"pppq/pppd/internal/instant"
)

const (
	// SlowestRate is 1200 baud, in octets a second. No line is taken to be slower.
	SlowestRate = 120
	// assumedRate, 115200 baud, stands in for a port that tells no speed.
	assumedRate = 11520
	// hiddenLimit is the most octets that we allow for in buffers that we cannot
	// see, in each direction. A pty holds 20 KB, and pppd on two of them 33 KB.
	hiddenLimit = 64 << 10
	// RateWindow is the shortest time over which a rate is measured.
	RateWindow = time.Second

	// Inbound data can hold up an answer if it comes faster, by burstRise, than in
	// the calmest recent span, and takes at least burstShare of the line.
	burstRise  = 1.1
	burstShare = 0.4
)

// Line is what is known of one line's queues. It trusts a port's nominal speed
// for margins only: a radio behind the port may be far slower, and a USB modem
// far faster. Rates are in octets a second.
type Line struct {
	// Nominal is the port's rate, and Frame the octets in a full frame.
	Nominal float64
	Frame   int
	// Writing means that the port has yet to take the last write.
	Writing bool

	// The rest is for reading. Written counts the octets given to the line, and
	// Proven those known to have left it. Read leaves out small control frames.
	Written, Proven, Read int64
	// OutRate and InRate are what each direction has been seen to carry.
	OutRate, InRate float64
	// MinRTT is the shortest round trip seen, or zero.
	MinRTT time.Duration

	grace           time.Duration
	drained         time.Time // when all that was written will have left
	outBase, inBase Reading   // where each direction's rate window starts
	// calm is the lowest inbound rate that answers have come through, in each of
	// the last few spans of time. Together they could fill the hidden buffers.
	calm      [4]float64
	calmSince time.Time
	recentRTT [8]time.Duration
	answers   int
	idleRTT   [4]time.Duration // recent round trips that met no queue
}

// Reading is a count of octets at a time.
type Reading struct {
	At    time.Time
	Count int64
}

// NewLine takes the line's baud rate, or zero, and its largest frame. grace is
// the time that the far end may take to answer.
func NewLine(baud, frame int, grace time.Duration) *Line {
	l := &Line{Nominal: float64(baud) / 10, Frame: frame, grace: grace}
	if baud == 0 {
		l.Nominal = assumedRate
	}
	l.OutRate = min(l.Nominal, SlowestRate)
	l.InRate = l.OutRate
	return l
}

// TimeFor is how long so many octets take at a rate.
func TimeFor(octets, rate float64) time.Duration {
	return time.Duration(octets / rate * float64(time.Second))
}

// FrameTime is how long a full frame takes, at the best rate known.
func (l *Line) FrameTime() time.Duration { return TimeFor(float64(l.Frame), max(l.Nominal, l.OutRate)) }

// margin is how late anything may be without a reason.
func (l *Line) margin() time.Duration { return l.grace + 2*l.FrameTime() }

// Stuck reports whether the port still holds a write that should have left.
func (l *Line) Stuck(now time.Time) bool { return l.Writing && now.After(l.StuckAt()) }

// StuckAt is when the last write should have left, at the latest.
func (l *Line) StuckAt() time.Time { return l.drained.Add(l.margin()) }

// Wait is how long a frame written now is likely to wait for the line. It is
// at most two frame times, so that a stuck line cannot stretch a timer.
func (l *Line) Wait(now time.Time) time.Duration {
	backlog := max(0, l.drained.Sub(now).Seconds()) * l.OutRate
	if backlog < float64(l.Frame)/4 {
		return 0 // only control packets, which every timer allows for
	}
	return min(TimeFor(backlog, max(l.Nominal, l.OutRate)), 2*l.FrameTime())
}

// Wrote counts octets given to the line.
func (l *Line) Wrote(now time.Time, octets int) {
	l.Written += int64(octets)
	l.drained = instant.Later(l.drained, now).Add(TimeFor(float64(octets), l.OutRate))
	l.limitBacklog(now, hiddenLimit)
}

// limitBacklog applies the knowledge that at most so many octets have yet to leave.
func (l *Line) limitBacklog(now time.Time, octets int64) {
	if by := now.Add(TimeFor(float64(octets), l.OutRate)); by.Before(l.drained) {
		l.drained = by
	}
}

// Received counts octets that the line brought.
func (l *Line) Received(octets int) { l.Read += int64(octets) }

// Discount takes back octets that were a small control frame. Those cannot be
// what holds up an answer, and a peer that hears nothing sends many of them.
func (l *Line) Discount(octets int) { l.Read -= int64(octets) }

// NoteIdleRTT takes a round trip that met no queue in either direction. If the
// last few were all longer than MinRTT, the way itself has grown longer.
func (l *Line) NoteIdleRTT(rtt time.Duration) {
	copy(l.idleRTT[1:], l.idleRTT[:])
	l.idleRTT[0] = rtt
}

// timing is where a request stands on its line.
type timing struct {
	// Sent is when it was given to the line.
	Sent time.Time
	// Overdue means that no queue can explain the missing answer.
	Overdue bool

	size    int
	offset  int64     // of its end, in what was written
	left    time.Time // by when it will have left the line
	due     time.Time
	checked Reading // what had been read when it was last found not to be overdue
}

// timeRequest describes the frame that was written last.
func (l *Line) timeRequest(now time.Time, size int) timing {
	left := l.drained.Add(TimeFor(float64(size), l.InRate)) // and the answer's way back
	// Allow for the queue that we can count, or for twice the one that recent
	// round trips have met.
	trip, queued := l.MinRTT*3/2, max(0, slices.Max(l.recentRTT[:])-l.MinRTT)
	due := instant.Later(left.Add(trip+l.margin()), now.Add(trip+2*queued+l.grace))
	return timing{Sent: now, size: size, offset: l.Written, left: left, due: due, checked: Reading{now, l.Read}}
}

// overdue reports whether a request's answer should have come. It may put off r.due.
func (l *Line) overdue(now time.Time, r *timing) bool {
	if now.Before(r.due) {
		return false
	}
	// The answer may be behind a burst of the peer's data, which the recent
	// round trips did not meet. Wait while that burst lasts and fills the line.
	read, elapsed := float64(l.Read-r.checked.Count), now.Sub(r.checked.At)
	burst := read/elapsed.Seconds() > burstRise*slices.Min(l.calm[:])
	if r.checked.At.Equal(r.Sent) {
		elapsed = l.margin() // the burst need not have begun until the request arrived
	}
	burst = burst && read >= burstShare*l.InRate*elapsed.Seconds()
	limit := r.left.Add(TimeFor(hiddenLimit, l.InRate))
	if !burst || !now.Before(limit) {
		return true
	}
	// Some radios hand over whole frames only, so look again after a frame or two.
	step := min(TimeFor(float64(2*l.Frame), l.InRate), 4*l.margin()+2*l.MinRTT)
	r.checked, r.due = Reading{now, l.Read}, now.Add(max(step, l.grace))
	return false
}

// answered learns from the answer to a request. rtt is the least that its round
// trip can have taken: the answer to a report also waits for the peer's timer.
func (l *Line) answered(now time.Time, r timing, rtt time.Duration) {
	took := max(now.Sub(r.Sent), time.Microsecond)
	l.MinRTT = max(l.MinRTT, slices.Min(l.idleRTT[:]))
	if l.MinRTT == 0 || took < l.MinRTT {
		l.MinRTT = took
	}
	if rtt > 0 {
		l.recentRTT[l.answers%len(l.recentRTT)] = rtt
		l.answers++
	}
	if r.offset <= l.Proven {
		return
	}
	l.Proven = r.offset
	// The request went one way and its answer the other.
	crossed := 2 * float64(r.size) / took.Seconds()
	l.OutRate, l.InRate = max(l.OutRate, crossed/2), max(l.InRate, crossed)
	l.measureOut(now, r)
	l.measureIn(now)
	l.limitBacklog(now, l.Written-r.offset)
}

// measureOut bounds the outbound rate from below: all that was written since an
// earlier request has left by now. A window of many round trips makes the bound
// a close one.
func (l *Line) measureOut(now time.Time, r timing) {
	const roundTripsInWindow = 16
	base := l.outBase
	octets, elapsed := r.offset-base.Count, now.Sub(base.At)
	if r.Overdue && octets > int64(2*l.Frame) {
		l.OutRate = max(l.OutRate/2, min(l.Nominal, SlowestRate)) // the line may have slowed
	}
	if !base.At.IsZero() && elapsed > 0 {
		l.OutRate = max(l.OutRate, float64(octets)/elapsed.Seconds())
	}
	if elapsed > max(RateWindow, roundTripsInWindow*now.Sub(r.Sent)) {
		l.outBase = Reading{r.Sent, r.offset}
	}
}

func (l *Line) measureIn(now time.Time) {
	base := l.inBase
	elapsed := now.Sub(base.At)
	if elapsed < max(RateWindow, 4*l.FrameTime()) {
		return
	}
	l.inBase = Reading{now, l.Read}
	if base.At.IsZero() {
		return
	}
	rate := float64(l.Read-base.Count) / elapsed.Seconds()
	l.InRate, l.calm[0] = max(l.InRate, rate), min(l.calm[0], rate)
	if now.Sub(l.calmSince) > TimeFor(hiddenLimit, l.InRate)/time.Duration(len(l.calm)-1) {
		copy(l.calm[1:], l.calm[:])
		l.calm[0], l.calmSince = rate, now
	}
}
