// Package pace keeps the buffers between pppq and the line nearly empty, so that
// packets wait in our own queue, where they can be put in order, and so that a
// radio's small buffer does not overflow.
//
// The model: below us is one queue, which drains at a steady rate whenever it
// holds anything. The pacer runs that queue on what was written, and lets data
// go when only a little slack is left in it. The rate starts as the port's speed.
//
// An LCP Echo that follows data tests the model. Its reply tells, within bounds,
// when the echo left the queue: at the latest one shortest round trip ago, and
// earlier by as long as the reply may have waited behind the peer's data. If the
// model's time is within those bounds it stands, and echoes grow rarer. If not,
// the rate moves to the nearest value that explains the reply (estimate.go).
//
// The pacer never sends faster than its rate in order to look for a faster line,
// as a buffer that drops would count that as carried. It has no need to: a frame
// that finds the line idle shows the line's own speed.
//
// Two things can hide the answer. The peer's data may fill the way back
// (crowded.go), and echoes may be lost, to noise or to overflow (echoes.go). The same
// replies also measure the peer's queue (peerqueue.go).
package pace

import (
	"time"

	"pppq/pppd/internal/inflight"
	"pppq/pppd/internal/instant"
)

const (
	// Rates are in octets a second. Radios with small buffers are slower than this.
	fastestRadio = 11520
	// radioShare is how much slower than its port a line must be, to count as a radio.
	radioShare = 0.8

	// usualSlack is how much line time may wait below us, to ride out scheduling.
	// A line that is slower than its port has a buffer that may be small.
	usualSlack, tightSlack = 30 * time.Millisecond, 8 * time.Millisecond
	// fifoOctets is the least slack on a slow port, whose write ends with that much
	// left in a UART.
	fifoOctets = 20
	// replyPatience is the longest that data waits for an Echo-Reply, beyond the
	// round trip.
	replyPatience = time.Second
)

// Pacer paces one line. It does no I/O, and is told the time.
type Pacer struct {
	line  *inflight.Line // for the port's rate and the size of a frame
	fixed bool           // that rate was given, and is kept to

	rate     float64
	measured bool      // a reply has tested the rate
	empty    time.Time // when the model's queue will be empty

	written                  int64
	lastData                 write
	previousWrite, lastWrite time.Time
	backlog

	// Control frames are never held, and alone can outrun a pace that is too low.
	// So data that waits is owed half as many octets as they take.
	waiting bool
	owed    int

	trip     roundTrip
	echoes   echoes
	inbound  inbound
	crowded  crowded
	watch    peerWatch
	oversize oversize
	full     fullLine
}

// reading is a count of octets at a time.
type reading struct {
	at    time.Time
	count int64
}

// write is a frame among all that was written.
type write struct {
	end  int64
	size int
}

// New returns a Pacer that starts at the line's nominal rate. If that is fixed,
// it keeps to it whatever the replies say.
func New(line *inflight.Line, fixed bool) *Pacer {
	return &Pacer{line: line, fixed: fixed, rate: line.Nominal, echoes: echoes{tolerated: leastTolerated}}
}

func timeFor[N int | int64](octets N, rate float64) time.Duration {
	return time.Duration(float64(octets) / rate * float64(time.Second))
}

func rateOf(octets int64, d time.Duration) float64 {
	return float64(octets) / max(d, time.Microsecond).Seconds()
}

// Wrote counts a frame that was given to the line.
func (p *Pacer) Wrote(now time.Time, n int, isData bool) {
	switch {
	case isData:
		p.owed, p.lastData = max(0, p.owed-n), write{p.written + int64(n), n}
	case p.waiting:
		p.owed += n / 2
	}
	p.add(now, p.written)
	p.written, p.previousWrite, p.lastWrite = p.written+int64(n), p.lastWrite, now
	p.empty = instant.Later(p.empty, now).Add(timeFor(n, p.rate/p.caution(now)))
}

// behindRadio reports whether the line is a slow one behind a faster port.
func (p *Pacer) behindRadio() bool { return p.rate < radioShare*min(p.line.Nominal, fastestRadio) }

func (p *Pacer) slack() time.Duration {
	if p.behindRadio() {
		// On half duplex, leave a gap for what the peer sends, which would otherwise
		// hold up our next frame while the port is filling the buffer.
		return tightSlack - min(p.trip.scatter/2, p.FrameTime()/8)
	}
	return max(usualSlack, timeFor(fifoOctets, p.rate))
}

// RoomAt is when the line will have room for more data. steered says whether
// echoes are being sent and answered; if not, only a given rate can be kept to.
func (p *Pacer) RoomAt(steered bool) time.Time {
	if !steered && !p.fixed {
		p.empty = time.Time{}
		return time.Time{}
	}
	if p.owed >= p.line.Frame {
		return time.Time{}
	}
	at := p.empty.Add(-p.slack())
	if p.awaitsReply() {
		at = instant.Later(at, p.empty.Add(p.trip.least+replyPatience))
	}
	return at
}

// RadioFreeAt is when a radio's buffer will be nearly empty, or zero if the line is
// not behind a radio.
func (p *Pacer) RadioFreeAt() time.Time {
	if !p.behindRadio() {
		return time.Time{}
	}
	return p.empty.Add(-tightSlack)
}

// awaitsReply reports whether data should wait for the echo that is on its way.
func (p *Pacer) awaitsReply() bool {
	if p.fixed || p.crowded.active() || !p.echoes.follows(p.lastData) {
		return false
	}
	// Until the first measurement the port's speed is a guess.
	inFlight := p.written - p.known.offset
	return p.trip.draining || !p.measured && timeFor(inFlight-int64(p.line.Frame/2), p.rate) > p.trip.least
}

// Waiting says whether data is waiting for room.
func (p *Pacer) Waiting(data bool) {
	p.waiting = data
	if !data {
		p.owed, p.full.since = 0, reading{}
	}
}

// Batch is how many octets are worth one write.
func (p *Pacer) Batch() int {
	const lineTime, most = 2 * time.Millisecond, 32 << 10
	return int(min(p.rate*lineTime.Seconds(), most))
}

// SendingRate is the rate that we send at, in octets a second.
func (p *Pacer) SendingRate() float64 { return p.rate }

// FrameTime is how long a full frame takes at the rate that we send at.
func (p *Pacer) FrameTime() time.Duration { return timeFor(p.line.Frame, p.rate) }
