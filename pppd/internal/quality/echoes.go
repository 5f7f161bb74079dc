package quality

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"time"

	"pppq/hdlc"
	"pppq/lcp"
	"pppq/lqm"
	"pppq/pppd/internal/inflight"
	"pppq/pppd/internal/pace"
	"pppq/pppd/internal/wire"
)

const (
	// echoHeader is an Echo-Request without its data (RFC 1661 §5.8).
	echoHeader = 8
	// A peer is taken to ignore echoes, or large ones, once it has answered none
	// of this many.
	ignoresAfter, ignoresLargeAfter = 3, 16
	// safeEchoSize is an Echo-Request that the smallest stacks have room for.
	safeEchoSize = 120
)

// echoes is the source that draws on LCP Echo. It sends every echo of a link, for
// the keep-alive and the pacer as well, so that their Identifiers cannot clash.
type echoes struct {
	wire    *wire.Wire
	tally   *tally
	totals  *Totals
	memory  *memory
	pending inflight.Tracker[echoNote]

	answered bool // the peer has ever answered one
	// nonce marks our echoes on a link without a Magic-Number. looped means that one
	// has come back as a request, and that no reply has come since.
	nonce  []byte
	looped bool

	request []byte
	random  rand.PCG // need only defeat compression, so it has no seed

	paddedQueued  bool
	paddedPending int
	// paddedRate is the line's rate in octets a second, as the quickest padded echo
	// showed it, or zero.
	paddedRate    float64
	paddedIgnored int // those lost before the first was answered
	// unansweredSinceLarge means that no reply has come since the first large echo.
	unansweredSinceLarge bool
}

type echoNote struct {
	padded bool
	size   int
	pace   pace.Echo
}

func (e *echoes) start(line *wire.Wire, t *tally, totals *Totals, m *memory) {
	*e = echoes{wire: line, tally: t, totals: totals, memory: m}
	e.pending = inflight.Tracker[echoNote]{Line: line.InFlight, Lost: e.lost}
	if line.Ours.Magic == 0 {
		e.nonce = binary.BigEndian.AppendUint32(nil, rand.Uint32())
	}
}

// bareSize is the octets that a bare echo takes on the line, with its opening flag.
func (e *echoes) bareSize() int { return echoHeader + len(e.nonce) + hdlc.Overhead + 1 }

// largest is the largest Echo-Request that the peer is thought to take.
func (e *echoes) largest(wanted int) int {
	if e.memory.diesOnLargeEchoes || e.paddedIgnored >= ignoresLargeAfter {
		return min(wanted, safeEchoSize)
	}
	return wanted
}

// sendBare queues an echo ahead of data.
func (e *echoes) sendBare() {
	e.wire.Pacer.EchoQueued()
	e.wire.SendAhead(wire.Packet{Protocol: hdlc.LCP, Info: e.build(0), Label: wire.Label{Purpose: wire.Echo}})
}

// sendPadded queues an echo of size octets, which yields to data.
func (e *echoes) sendPadded(size int) {
	e.paddedQueued = true
	e.wire.SendProbe(e.build(size), wire.Label{Purpose: wire.PaddedEcho})
}

// build pads with random octets, which no modem's compression can shorten.
func (e *echoes) build(size int) []byte {
	e.totals.echoID++
	b := binary.BigEndian.AppendUint32(append(e.request[:0], byte(lcp.EchoRequest), e.totals.echoID, 0, 0), e.wire.Ours.Magic)
	b = append(b, e.nonce...)
	size = max(size, len(b))
	for len(b) < size {
		b = binary.LittleEndian.AppendUint64(b, e.random.Uint64())
	}
	binary.BigEndian.PutUint16(b[2:], uint16(size))
	e.request = b[:size]
	return e.request
}

// sent takes one of our echoes as it leaves.
func (e *echoes) sent(now time.Time, f hdlc.Frame, padded bool) {
	if padded {
		e.paddedQueued = false
		e.paddedPending++
		e.unansweredSinceLarge = e.unansweredSinceLarge || len(f.Info) > safeEchoSize && !e.memory.answersLargeEchoes
	}
	e.pending.Sent(now, uint32(f.Info[1]), f.Wire, echoNote{padded, len(f.Info), e.wire.Pacer.EchoSent(now, f.Wire)})
}

// isOwn reports whether an LCP packet from the line is one of our own requests.
func (e *echoes) isOwn(info []byte) bool {
	return e.nonce != nil && len(info) > echoHeader && info[0] == byte(lcp.EchoRequest) && bytes.HasPrefix(info[echoHeader:], e.nonce)
}

// replied takes an Echo-Reply.
func (e *echoes) replied(now time.Time, id uint8) {
	r, ok := e.pending.Answer(now, uint32(id))
	if !ok {
		return
	}
	e.wire.Pacer.EchoReplied(now, r.Note.pace)
	e.answered, e.looped = true, false
	if e.unansweredSinceLarge && (r.Note.padded || e.paddedPending == 0) {
		// The peer has outlived a large echo, so any silence since was the line's.
		e.unansweredSinceLarge, e.memory.diesOnLargeEchoes = false, false
	}
	rtt, s := now.Sub(r.Sent), bareEchoes
	if r.Note.padded {
		s = paddedEchoes
		e.paddedPending--
		e.memory.answersLargeEchoes = e.memory.answersLargeEchoes || r.Note.size > safeEchoSize
		// The padding crossed the line twice.
		crossing := max(rtt-e.wire.InFlight.MinRTT, time.Microsecond)
		e.paddedRate = max(e.paddedRate, 2*float64(r.Note.size)/crossing.Seconds())
	}
	e.tally.samples[s].sent++
	e.tally.count(func(f *Figures) { addAnswer(&f.Echoes, rtt, !r.Note.padded) })
}

func addAnswer(r *lqm.RoundTrips, rtt time.Duration, timed bool) {
	r.Sent++
	if timed {
		r.Time(rtt)
	}
}

func (e *echoes) lost(r inflight.Request[echoNote]) {
	s := bareEchoes
	if r.Note.padded {
		s = paddedEchoes
		e.paddedPending--
	}
	if !e.answered {
		return // the peer may not have been listening yet
	}
	e.tally.count(func(f *Figures) { f.Echoes.Sent++; f.Echoes.Lost++ })
	if r.Judged {
		return
	}
	_, noisy := e.totals.Noise.BitErrorRate()
	if r.Note.size > safeEchoSize && !e.memory.answersLargeEchoes && !noisy {
		e.paddedIgnored++ // which may be the peer's doing, and not the line's
		return
	}
	e.tally.samples[s].add(sample{sent: 1, lost: 1})
}

// missed is the overdue echoes since the last reply, of a peer that does answer.
func (e *echoes) missed() (n int, since time.Time) {
	if !e.answered {
		return 0, since
	}
	return e.pending.Missed()
}

// ignored reports whether the peer seems never to answer, as some modems do not.
func (e *echoes) ignored() bool {
	missed, _ := e.pending.Missed()
	return !e.answered && missed >= ignoresAfter
}
