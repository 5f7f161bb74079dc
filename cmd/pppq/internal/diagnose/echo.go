package diagnose

import (
	"slices"
	"time"

	"pppq/lcp"
	"pppq/lcp/fsm"
)

// Sizes of LCP packets, in octets.
const (
	smallEcho  = 32
	mediumEcho = 256
	echoHeader = fsm.HeaderLen + magicLen
)

// Rounds of echoes, before and after the tests of control characters.
const (
	firstRounds = 3
	laterRounds = 22
)

// deafTries is how many small echoes may go unanswered before LCP is in doubt.
const deafTries = 4

// echo is one Echo-Request.
type echo struct {
	size int
	wire int // octets, one way
	// trick marks a test of special characters, whose loss says nothing of noise.
	trick     bool
	epoch     int
	sent      time.Time
	roundTrip time.Duration
	answered  bool
	// lost is set once a later echo is answered, as a line keeps order. An echo
	// that is merely late is never counted, however slow the line or this machine.
	lost bool
}

// echoer sends echoes and learns their fate.
type echoer struct {
	*talk
	log      []*echo
	byID     map[uint8]int
	perOctet time.Duration // of round trip, as last seen
	sizeTest sizeTest
}

func newEchoer(t *talk) *echoer {
	e := &echoer{talk: t, byID: map[uint8]int{}, perOctet: t.wire.lineTime(2)}
	t.onReply = e.replied
	return e
}

func (e *echoer) replied(id uint8) {
	i, ok := e.byID[id]
	if !ok {
		return
	}
	delete(e.byID, id)
	p := e.log[i]
	p.answered, p.lost, p.roundTrip = true, false, time.Since(p.sent)
	for _, earlier := range e.log[:i] {
		// A peer that has sent a Configure-Request since was not open, and
		// discarded echoes by right (RFC 1661 §5.8).
		if earlier.epoch == p.epoch {
			earlier.lost = !earlier.answered
		}
	}
	if p.size >= mediumEcho { // a modem's own line may be slower than its port
		e.perOctet = max(e.wire.lineTime(2), (p.roundTrip-e.roundTrip)/time.Duration(p.wire))
	}
}

// post sends an Echo-Request, with the characters in raw unescaped.
func (e *echoer) post(data, raw []byte, trick bool) *echo {
	p, wire := e.prepare(data, raw, trick)
	e.wire.send(wire)
	return p
}

func (e *echoer) prepare(data, raw []byte, trick bool) (*echo, []byte) {
	id := e.id()
	wire := frame(fsm.Packet{Code: lcp.EchoRequest, ID: id, Data: e.withMagic(data)}, raw)
	p := &echo{size: echoHeader + len(data), wire: len(wire), trick: trick, epoch: e.epoch, sent: time.Now()}
	e.byID[id] = len(e.log)
	e.log = append(e.log, p)
	return p, wire
}

// filler is random, so that a modem cannot compress it, and needs no escapes.
func (e *echoer) filler(size int) []byte {
	data := make([]byte, 0, size-echoHeader)
	for len(data) < cap(data) {
		if c := byte(e.random.Uint32()); c&0x7f >= '0' && c&0x7f <= 'z' {
			data = append(data, c)
		}
	}
	return data
}

func (e *echoer) expected(octets int) time.Duration {
	return e.roundTrip + e.perOctet*time.Duration(octets)
}

// wait allows for the given octets to go there and back.
func (e *echoer) wait(p *echo, octets int) bool {
	return e.wire.await(e.expected(octets)*5/4+slack, func() bool { return p.answered })
}

// settle sends small echoes until one returns, which decides all before it.
// queued is the octets that may still be ahead of it.
func (e *echoer) settle(queued int, deadline time.Time) bool {
	first := len(e.log)
	returned := func() bool { return slices.ContainsFunc(e.log[first:], func(p *echo) bool { return p.answered }) }
	for tries := 0; !returned() && e.wire.before(deadline) && e.negotiate(deadline); tries++ {
		e.wait(e.post(e.filler(smallEcho), nil, false), queued+smallEcho<<min(tries, 4))
		queued = 0
		// If the peer missed our Configure-Ack, it discards every echo (RFC 1661 §5.8).
		if tries%deafTries == deafTries-1 && e.missed > 0 && e.open() && !returned() && !e.heardInEpoch() {
			e.renegotiate()
		}
	}
	return returned()
}

// heardInEpoch reports whether an echo has returned since the peer's last request.
func (e *echoer) heardInEpoch() bool {
	return slices.ContainsFunc(e.log, func(p *echo) bool { return p.answered && p.epoch == e.epoch })
}

// measure sends echoes one at a time, so that none waits behind another.
func (e *echoer) measure(rounds int, deadline time.Time) {
	full := min(max(e.theirs.MRU, smallEcho), maxMRU)
	medium := min(mediumEcho, full)
	for range rounds {
		for _, size := range []int{smallEcho, medium, smallEcho, medium, medium, full} {
			if !e.wire.before(deadline.Add(-e.expected(size))) || !e.negotiate(deadline) {
				continue
			}
			if !e.wait(e.post(e.filler(size), nil, false), size) {
				e.settle(0, deadline)
			}
		}
		if limit := sizeLimit(bySize(e.decided())); limit > 0 && !e.sizeTest.done {
			e.testSize(limit)
		}
	}
}

// decided returns the ordinary echoes whose fate is known.
func (e *echoer) decided() []*echo {
	return slices.DeleteFunc(slices.Clone(e.log), func(p *echo) bool { return p.trick || !p.answered && !p.lost })
}

// bySize sums up, smallest first.
func bySize(log []*echo) []Echoes {
	slices.SortStableFunc(log, func(a, b *echo) int { return a.size - b.size })
	var sums []Echoes
	for len(log) > 0 {
		sum := Echoes{Size: log[0].size}
		var times []time.Duration
		for ; len(log) > 0 && log[0].size == sum.Size; log = log[1:] {
			sum.Sent++
			if log[0].answered {
				times = append(times, log[0].roundTrip)
			}
		}
		sum.Lost = sum.Sent - len(times)
		if len(times) > 0 {
			slices.Sort(times)
			sum.RoundTrip = new(times[len(times)/2].Seconds())
		}
		sums = append(sums, sum)
	}
	return sums
}
