// Package echo knows what is in flight on a line. A frame that calls for an
// answer is a Mark, and its answer proves that all before it has left the
// line. From those proofs come the line's true rate, and the time at which a
// missing answer can no longer be blamed on a queue.
package echo

import (
	"slices"
	"time"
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

	written, read uint64
	proven        uint64    // written octets known to have left
	drained       time.Time // when all that was written will have left

	outRate, inRate float64 // what each direction has been seen to carry
	base            answer  // the start of the current rate window
	inbound         [3]float64
	minRTT          time.Duration
	recentRTT       [8]time.Duration
	answers         int
}

type answer struct {
	sent, at     time.Time
	offset, read uint64
}

// NewFlight returns a Flight for a line of the given baud rate, or zero, and
// largest frame. grace is the time that the far end may take to answer.
func NewFlight(baud, frame int, grace time.Duration) *Flight {
	f := &Flight{nominal: float64(baud) / 10, frame: frame, grace: grace}
	if baud == 0 {
		f.nominal = assumedRate
	}
	f.outRate = min(f.nominal, slowestRate)
	f.inRate = f.outRate
	return f
}

// SetFrame changes the size of the largest frame.
func (f *Flight) SetFrame(octets int) { f.frame = octets }

func timeFor(octets, rate float64) time.Duration {
	return time.Duration(octets / rate * float64(time.Second))
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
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
	f.drained = later(f.drained, now).Add(timeFor(float64(n), f.outRate))
	f.bound(now, hiddenLimit)
}

// bound applies the knowledge that at most backlog octets are still to leave.
func (f *Flight) bound(now time.Time, backlog uint64) {
	if by := now.Add(timeFor(float64(backlog), f.outRate)); by.Before(f.drained) {
		f.drained = by
	}
}

// Read counts bytes that the line brought.
func (f *Flight) Read(n int) { f.read += uint64(n) }

func (f *Flight) margin() time.Duration { return f.grace + 2*f.FrameTime() }

// mark describes the frame that was written last.
func (f *Flight) mark(now time.Time, size int) Mark {
	left := f.drained.Add(timeFor(float64(size), f.inRate)) // and the answer's way back
	due := later(left.Add(2*f.minRTT), now.Add(2*slices.Max(f.recentRTT[:])))
	return Mark{
		Sent: now, size: size, offset: f.written, left: left,
		due: due.Add(f.margin()), looked: now, read: f.read,
	}
}

// overdue reports whether m's answer should have come. It may put off m.due.
func (f *Flight) overdue(now time.Time, m *Mark) bool {
	if now.Before(m.due) {
		return false
	}
	// The answer may be behind a burst of the peer's data, which the recent
	// round trips did not meet. Wait while that burst lasts and fills the line.
	rate := float64(f.read-m.read) / now.Sub(m.looked).Seconds()
	burst := rate > 1.03*slices.Min(f.inbound[:])
	if !m.looked.Equal(m.Sent) {
		burst = burst && rate >= 0.4*f.inRate
	}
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
	f.measureRates(now, m)
	f.bound(now, f.written-m.offset)
}

func (f *Flight) measureRates(now time.Time, m Mark) {
	b := f.base
	if !b.at.IsZero() {
		elapsed := now.Sub(b.at)
		if elapsed < rateWindow {
			return
		}
		// Answers can bunch up in the peer's queue, so take the slower clock.
		out := float64(m.offset-b.offset) / max(elapsed, m.Sent.Sub(b.sent)).Seconds()
		in := float64(f.read-b.read) / elapsed.Seconds()
		if m.Overdue && m.offset-b.offset > uint64(2*f.frame) {
			f.outRate = max(f.outRate/2, min(f.nominal, slowestRate)) // the line has slowed
		}
		f.outRate, f.inRate = max(f.outRate, out), max(f.inRate, in)
		f.inbound = [...]float64{in, f.inbound[0], f.inbound[1]}
	}
	f.base = answer{sent: m.Sent, at: now, offset: m.offset, read: f.read}
}
