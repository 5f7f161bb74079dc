// Package echo knows what is in flight on a line. A frame that calls for an
// answer is a Mark, and its answer proves that all before it has left the
// line. From those proofs come the line's true rate, and the time at which a
// missing answer can no longer be blamed on a queue.
package echo

import (
	"slices"
	"time"

	"pppq/pppd/internal/instant"
)

const (
	// slowestRate is 1200 baud, in octets a second. assumedRate, 115200 baud,
	// stands in for a port that tells no speed.
	slowestRate = 120
	assumedRate = 11520
	// hiddenLimit is the most octets that we allow for in buffers that we cannot
	// see, in each direction. A pty holds 20 KB, and pppd on two of them 33 KB.
	hiddenLimit = 64 << 10
	// rateWindow is the shortest time over which a rate is measured.
	rateWindow = time.Second
)

// Flight estimates the queues of one line. It trusts a port's nominal speed
// for margins only: a radio behind the port may be far slower, and a USB modem
// far faster.
type Flight struct {
	nominal float64 // octets a second
	frame   int     // octets in a full frame
	grace   time.Duration

	written uint64
	read    int64     // but for small control frames
	proven  uint64    // written octets known to have left
	drained time.Time // when all that was written will have left

	outRate, inRate float64 // what each direction has been seen to carry
	outBase, inBase reading // where each one's rate window starts
	// calm is the lowest inbound rate that answers have come through, in each of
	// the last few spans of time. Together they could fill the hidden buffers.
	calm      [4]float64
	calmSince time.Time
	minRTT    time.Duration
	recentRTT [8]time.Duration
	answers   int

	pace pacer
	// Writing means that the port has yet to take the last write.
	Writing bool
}

// Stuck reports whether the port still holds a write that should have left.
func (f *Flight) Stuck(now time.Time) bool { return f.Writing && now.Sub(f.drained) > f.margin() }

// reading is a count of octets at a time.
type reading struct {
	at    time.Time
	count int64
}

// NewFlight returns a Flight for a line of the given baud rate, or zero, and
// largest frame. grace is the time that the far end may take to answer.
func NewFlight(baud, frame int, grace time.Duration) *Flight {
	f := &Flight{nominal: float64(baud) / 10, frame: frame, grace: grace}
	if baud == 0 {
		f.nominal = assumedRate
	}
	f.outRate = min(f.nominal, slowestRate)
	f.inRate, f.pace.rate = f.outRate, f.nominal
	return f
}

// SetFrame changes the size of the largest frame.
func (f *Flight) SetFrame(octets int) { f.frame = octets }

func timeFor(octets, rate float64) time.Duration {
	return time.Duration(octets / rate * float64(time.Second))
}

// FrameTime is how long a full frame takes, at the best rate known.
func (f *Flight) FrameTime() time.Duration {
	return timeFor(float64(f.frame), max(f.nominal, f.outRate))
}

// MinRTT is the shortest round trip seen, or zero.
func (f *Flight) MinRTT() time.Duration { return f.minRTT }

// Wait is how long a frame written now is likely to wait for the line. It is
// at most two frame times, so that a stuck line cannot stretch a timer.
func (f *Flight) Wait(now time.Time) time.Duration {
	backlog := max(0, f.drained.Sub(now).Seconds()) * f.outRate
	if backlog < float64(f.frame)/4 {
		return 0 // only control packets, which every timer allows for
	}
	return min(timeFor(backlog, max(f.nominal, f.outRate)), 2*f.FrameTime())
}

// Wrote counts bytes given to the line.
func (f *Flight) Wrote(now time.Time, n int) {
	f.written += uint64(n)
	f.drained = instant.Later(f.drained, now).Add(timeFor(float64(n), f.outRate))
	f.bound(now, hiddenLimit)
	f.pace.wrote(now, n)
}

// bound applies the knowledge that at most backlog octets are still to leave.
func (f *Flight) bound(now time.Time, backlog uint64) {
	if by := now.Add(timeFor(float64(backlog), f.outRate)); by.Before(f.drained) {
		f.drained = by
	}
}

// Read counts bytes that the line brought.
func (f *Flight) Read(n int) { f.read += int64(n) }

// Discount takes back bytes that were a small control frame. Those cannot be
// what holds up an answer, and a peer that hears nothing sends many of them.
func (f *Flight) Discount(n int) { f.read -= int64(n) }

func (f *Flight) margin() time.Duration { return f.grace + 2*f.FrameTime() }

// mark describes the frame that was written last.
func (f *Flight) mark(now time.Time, size int) Mark {
	left := f.drained.Add(timeFor(float64(size), f.inRate)) // and the answer's way back
	// Allow for the queue that we can count, or for twice the one that recent
	// round trips have met.
	trip, queued := f.minRTT*3/2, max(0, slices.Max(f.recentRTT[:])-f.minRTT)
	due := instant.Later(left.Add(trip+f.margin()), now.Add(trip+2*queued+f.grace))
	return Mark{
		Sent: now, size: size, offset: f.written, left: left,
		due: due, looked: now, read: f.read,
		readAtSend: f.read, ahead: f.pace.frame, burst: f.pace.burst,

		alone: f.written-f.proven <= uint64(size+f.frame/8) && f.pace.empty.Sub(now) <= timeFor(float64(size+1), f.pace.rate),
	}
}

// overdue reports whether m's answer should have come. It may put off m.due.
func (f *Flight) overdue(now time.Time, m *Mark) bool {
	if now.Before(m.due) {
		return false
	}
	// The answer may be behind a burst of the peer's data, which the recent
	// round trips did not meet. Wait while that burst lasts and fills the line.
	read, elapsed := float64(f.read-m.read), now.Sub(m.looked)
	burst := read/elapsed.Seconds() > 1.1*slices.Min(f.calm[:])
	if m.looked.Equal(m.Sent) {
		elapsed = f.margin() // it need not have begun until the mark arrived
	}
	burst = burst && read >= 0.4*f.inRate*elapsed.Seconds()
	limit := m.left.Add(timeFor(hiddenLimit, f.inRate))
	if !burst || !now.Before(limit) {
		return true
	}
	// Some radios hand over whole frames only, so look again after a frame or two.
	step := min(timeFor(float64(2*f.frame), f.inRate), 4*f.margin()+2*f.minRTT)
	m.looked, m.read, m.due = now, f.read, now.Add(max(step, f.grace))
	return false
}

// answered learns from the answer to m. rtt is the least that its round trip
// can have taken: an LQR's answer also waits for the peer's timer.
func (f *Flight) answered(now time.Time, m Mark, rtt time.Duration) {
	took := max(now.Sub(m.Sent), time.Microsecond)
	f.minRTT = max(f.minRTT, slices.Min(f.pace.idleRTT[:])) // the way may have grown longer
	if f.minRTT == 0 || took < f.minRTT {
		f.minRTT = took
	}
	if rtt > 0 {
		f.recentRTT[f.answers%len(f.recentRTT)] = rtt
		f.answers++
	}
	if m.offset <= f.proven {
		return
	}
	f.proven = m.offset
	// The mark went one way and its answer the other.
	crossed := 2 * float64(m.size) / took.Seconds()
	f.outRate, f.inRate = max(f.outRate, crossed/2), max(f.inRate, crossed)
	f.measureOut(now, m)
	f.measureIn(now)
	f.bound(now, f.written-m.offset)
}

// measureOut bounds the outbound rate from below: all that was written since an
// earlier mark has left by now. A long window makes the bound a close one.
func (f *Flight) measureOut(now time.Time, m Mark) {
	b := f.outBase
	octets, elapsed := int64(m.offset)-b.count, now.Sub(b.at)
	if m.Overdue && octets > int64(2*f.frame) {
		f.outRate = max(f.outRate/2, min(f.nominal, slowestRate)) // the line may have slowed
	}
	if !b.at.IsZero() && elapsed > 0 {
		f.outRate = max(f.outRate, float64(octets)/elapsed.Seconds())
	}
	if elapsed > max(rateWindow, 16*now.Sub(m.Sent)) {
		f.outBase = reading{m.Sent, int64(m.offset)}
	}
}

func (f *Flight) measureIn(now time.Time) {
	b := f.inBase
	if elapsed := now.Sub(b.at); elapsed < max(rateWindow, 4*f.FrameTime()) {
		return
	} else if !b.at.IsZero() {
		rate := float64(f.read-b.count) / elapsed.Seconds()
		f.inRate, f.calm[0] = max(f.inRate, rate), min(f.calm[0], rate)
		if now.Sub(f.calmSince) > timeFor(hiddenLimit, f.inRate)/time.Duration(len(f.calm)-1) {
			copy(f.calm[1:], f.calm[:])
			f.calm[0], f.calmSince = rate, now
		}
	}
	f.inBase = reading{now, f.read}
}
