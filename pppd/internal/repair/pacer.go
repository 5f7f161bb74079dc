package repair

import (
	"slices"
	"time"

	"pppq/pppd/internal/instant"
)

const (
	// assumedRate, in octets a second, stands in for a port that has no speed.
	assumedRate = 11520
	// minRate is 100 baud.
	minRate = 10

	// lead is how much may be waiting for the line when the next fragment is sent.
	// It covers a timer that fires late.
	lead = 10 * time.Millisecond

	// Fragments are paced a little above the measured rate, so that a faster line
	// shows itself, and far above it while the rate keeps growing.
	steadyGain  = 1.1
	growingGain = 2
	// A sample this much above the rate means that it is growing.
	growth = 1.07

	// A rate sample spans at least this much time and this many octets, and the rate
	// is the highest of the last few.
	sampleTime   = 100 * time.Millisecond
	sampleOctets = 192
	rateSamples  = 6
	// maxSentPerArrived bounds what a sample counts of lost fragments.
	maxSentPerArrived = 4

	// drainEvery is how often a busy line is drained, to see its delay when empty.
	drainEvery = 10 * time.Second
	// If no wait is as short as shortQueue for stuckTime, the line's own delay may
	// have grown, and it is drained early.
	shortQueue = 50 * time.Millisecond
	stuckTime  = 700 * time.Millisecond
	// longQueue is a wait in the line's buffer that jitter does not explain.
	longQueue = 200 * time.Millisecond

	// firstWindow is the octets in flight until the line has shown that it takes more.
	// It is well within the buffer of a small radio.
	firstWindow  = 384
	windowGrowth = 4
)

// pacer keeps a full-duplex line busy and its buffers nearly empty.
//
// The model is a queue that is served at a steady rate, followed by a fixed delay.
// The pacer predicts when the queue will be empty, and sends just before. Each Ack
// tells when a fragment arrived, and so how long it queued, which corrects the
// prediction. As those stamps are the receiver's, neither late Acks nor traffic in
// the other direction disturb it. The two clocks need not agree, as only the
// differences between delays are used.
type pacer struct {
	epoch  time.Time
	freeAt time.Time // when the queue will be empty
	total  uint64    // octets sent
	lost   uint64    // of them, since the sample in progress began
	idles  uint64

	rate    float64 // octets a second
	samples [rateSamples]float64
	growing bool
	from    arrival // the start of the sample in progress

	// floors are the best that was seen since the line was last empty, and in the
	// period before that.
	floors   [2]floor
	emptyAt  time.Time
	shortAt  time.Time // when a fragment last had a short wait
	draining bool      // the next fragment is to find the queue empty

	ceiling int // of the window, which grows as the line proves to take it
}

// arrival is a fragment and the peer's stamp for it.
type arrival struct {
	transmission
	stamp uint16
}

// floor is the fragment that queued least, and the shortest round trip.
type floor struct {
	delay     uint16 // from our clock to the peer's
	octets    int
	roundTrip time.Duration
}

func newPacer(now time.Time, baud int) pacer {
	return pacer{epoch: now, rate: portRate(baud), ceiling: firstWindow}
}

// portRate is the octets a second of a port with ten bits to each.
func portRate(baud int) float64 {
	if baud <= 0 {
		return assumedRate
	}
	return max(float64(baud)/10, minRate)
}

// lineTime is how long octets take at a rate.
func lineTime(octets int, rate float64) time.Duration {
	return time.Duration(float64(octets) / rate * float64(time.Second))
}

func (p *pacer) pace() float64 {
	if p.growing {
		return p.rate * growingGain
	}
	return p.rate * steadyGain
}

// roomAt is when the next fragment may be sent.
func (p *pacer) roomAt() time.Time {
	if p.draining { // allow for what the gain has added to the queue
		return p.freeAt.Add(lead + p.roundTrip()/6)
	}
	return p.freeAt.Add(-lead)
}

// sent takes every frame, of whatever protocol.
func (p *pacer) sent(now time.Time, octets int) {
	p.total += uint64(octets)
	p.freeAt = instant.Later(p.freeAt, now).Add(lineTime(octets, p.pace()))
}

// findsEmpty is for each fragment that is sent, and reports whether the queue is empty.
func (p *pacer) findsEmpty(now time.Time, inFlight int) bool {
	if !p.draining && (inFlight > 0 || now.Before(p.freeAt)) {
		return false
	}
	p.draining, p.emptyAt = false, now
	return true
}

// roundTrip is the shortest of late, or zero.
func (p *pacer) roundTrip() time.Duration {
	if p.floors[1].octets == 0 {
		return p.floors[0].roundTrip
	}
	return min(p.floors[0].roundTrip, p.floors[1].roundTrip)
}

// drainInterval is longer on a long line, where a drain costs more.
func (p *pacer) drainInterval() time.Duration { return drainEvery + 10*p.roundTrip() }

// window bounds the octets in flight, for when Acks stop coming.
func (p *pacer) window(ackDelay time.Duration) int {
	return min(p.ceiling, firstWindow+int(2*p.rate*(p.roundTrip()+ackDelay).Seconds()))
}

// above is how much longer than f's fragment another one queued.
func (p *pacer) above(f, other floor) time.Duration {
	return time.Duration(int16(other.delay-f.delay))*time.Millisecond - lineTime(other.octets-f.octets, p.rate)
}

// arrived takes the newest fragment that an Ack confirms. still is what remains in flight.
func (p *pacer) arrived(now time.Time, a arrival, still *flight) {
	queued := p.queueing(now, a)
	p.measure(a, queued)
	if queued < longQueue {
		p.ceiling = max(p.ceiling, windowGrowth*a.inFlight)
	}

	free, total := a.sentAt.Add(queued+lineTime(a.octets, p.rate)), a.total
	for i := range still.count() {
		t := still.at(i)
		free = instant.Later(free, t.sentAt).Add(lineTime(int(t.total-total), p.pace()))
		total = t.total
	}
	p.freeAt = free.Add(lineTime(int(p.total-total), p.pace()))
}

// queueing returns how long a fragment waited for the line.
func (p *pacer) queueing(now time.Time, a arrival) time.Duration {
	seen := floor{a.stamp - milliseconds(a.sentAt.Sub(p.epoch)), a.octets, now.Sub(a.sentAt)}
	if current := &p.floors[0]; a.alone || current.octets == 0 {
		p.floors[0], p.floors[1] = seen, *current
	} else {
		current.roundTrip = min(current.roundTrip, seen.roundTrip)
		if p.above(*current, seen) < 0 {
			current.delay, current.octets = seen.delay, seen.octets
		}
	}
	queued := p.above(p.floors[0], seen)
	if p.floors[1].octets > 0 {
		queued = max(queued, p.above(p.floors[1], seen))
	}
	if queued < shortQueue+p.roundTrip()/4 {
		p.shortAt = now
	}
	stuck := now.Sub(instant.Later(p.shortAt, p.emptyAt)) > stuckTime+2*p.roundTrip()
	p.draining = stuck || now.Sub(p.emptyAt) > p.drainInterval()
	// Whatever the stamp says, the wait was part of the round trip.
	return min(max(queued, 0), seen.roundTrip)
}

// measure takes a rate sample, if enough has arrived since the last.
func (p *pacer) measure(a arrival, queued time.Duration) {
	sending := a.sentAt.Sub(p.from.sentAt)
	arriving := time.Duration(a.stamp-p.from.stamp) * time.Millisecond
	octets := a.total - p.from.total
	if p.from.octets == 0 || sending > time.Minute { // the stamps may have wrapped
		p.from, p.lost = a, 0
		return
	}
	if max(sending, arriving) < sampleTime || octets < sampleOctets {
		return
	}
	// A damaged fragment has taken its time on the line. But where most are lost, a
	// buffer may be dropping them, and they prove no rate.
	credible := min(octets, maxSentPerArrived*(octets-min(p.lost, octets)))
	sample := max(float64(credible)/max(sending, arriving).Seconds(), minRate)
	idle := a.idles != p.from.idles
	p.from, p.lost = a, 0

	switch {
	case queued > longQueue && arriving > 2*sending: // the line is far slower than we thought
		p.samples = [rateSamples]float64{sample}
	case sample > p.rate || !idle || credible < octets:
		copy(p.samples[1:], p.samples[:])
		p.samples[0] = sample
	default:
		return // it shows only that we sent little
	}
	p.growing = sample > p.rate*growth && queued < 2*lead
	p.rate = slices.Max(p.samples[:])
}
