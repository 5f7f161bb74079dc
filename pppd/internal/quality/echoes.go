package quality

import (
	"encoding/binary"
	"math/rand/v2"
	"time"

	"pppq/hdlc"
	"pppq/lcp"
	"pppq/lqm"
	"pppq/pppd/internal/inflight"
	"pppq/pppd/internal/instant"
	"pppq/pppd/internal/pace"
	"pppq/pppd/internal/wire"
)

const (
	// topUp is how many packets a period in doubt is given: a full sample, even
	// when some are lost. They are spread over the first half of the period.
	topUp      = 36
	topUpSlots = 2 * topUp
	// busyEchoes is how many echoes a period a busy link sends, so that the
	// estimate of its queues stays fresh.
	busyEchoes = 5
	// A peer is taken to ignore echoes, or large ones, once it has answered none
	// of this many.
	muteAfter, muteLargeAfter = 3, 16
	// maxUnanswered stops all but the period's own echo. Linux keeps 32 control
	// frames for a pppd that is slow to run, and drops the rest.
	maxUnanswered = 24
	// echoHeader is an Echo-Request without its data (RFC 1661 §5.8).
	echoHeader = 8
)

// echoState is the one owner of LCP Echo, for keep-alive and quality alike.
type echoState struct {
	marks    inflight.Tracker[echoNote]
	answered bool // the peer has ever answered one

	sent      int       // small ones, in this period
	lastAt    time.Time // of the last small one
	wire      uint64    // what the line had carried by then
	next      time.Time
	trafficAt time.Time

	random           rand.PCG // need only defeat compression, so it has no seed
	scratch, padding []byte
	padded           int // in this period
	paddedQueued     bool
	paddedAt         time.Time
	nextPadded       time.Time
	// paddedCost is the least time that padding has added to a round trip.
	paddedCost    time.Duration
	paddedSeen    bool
	paddedIgnored int // those lost before the first was answered
}

type echoNote struct {
	padded bool
	pace   pace.Echo
}

func (m *Meter) mayEcho(now time.Time) bool {
	c := &m.cfg
	if m.bad && c.MustProbe {
		return true
	}
	busy := now.Sub(m.echoes.trafficAt) <= max(c.KeepAlive, m.end.Sub(m.start))
	return !c.NoEcho && (!c.QuietEcho || !busy)
}

func (m *Meter) hasRoomForEcho(now time.Time) bool {
	e := &m.echoes
	return m.mayEcho(now) && !e.marks.Full() && (e.sent == 0 || e.marks.Unanswered() < maxUnanswered)
}

// Steering reports whether echoes can tell the pace at which to send.
func (m *Meter) Steering(now time.Time) bool {
	return !m.cfg.Unpaced && m.echoes.answered && m.mayEcho(now)
}

// pingsAlone reports whether the peer is a modem that answers no echo, and pings
// must speak for the line too.
func (m *Meter) pingsAlone() bool { return !m.echoes.answered && m.cfg.Ping.IsValid() }

func (m *Meter) echoMissing() bool {
	missed, _ := m.echoes.marks.Missed()
	return missed > 0 && m.echoes.answered
}

func (m *Meter) tickEchoes(now time.Time, send bool) {
	e := &m.echoes
	e.next, e.nextPadded = time.Time{}, time.Time{}
	if m.hasRoomForEcho(now) {
		if at := m.smallEchoAt(); !at.IsZero() && !now.Before(at) || m.Steering(now) && m.cfg.wire.Pacer.WantsEcho(now) {
			send = true
		}
		if at := m.paddedEchoAt(); at.After(now) {
			e.nextPadded = at
		} else if !at.IsZero() {
			m.sendPadded()
		}
	}
	if send {
		m.cfg.Totals.echoID++
		e.sent, e.lastAt, e.wire = e.sent+1, now, m.cfg.Tx.Wire+m.cfg.Rx.Wire
		m.cfg.wire.Pacer.EchoQueued()
		m.cfg.wire.SendAhead(wire.Packet{Protocol: hdlc.LCP, Info: m.echoRequest(nil), Label: wire.Label{Purpose: wire.Echo}})
	}
	if m.hasRoomForEcho(now) {
		e.next = m.smallEchoAt()
	}
}

// smallEchoAt is when the next small echo is due, or zero.
func (m *Meter) smallEchoAt() time.Time {
	e, period := &m.echoes, m.end.Sub(m.start)
	carried := m.cfg.Tx.Wire + m.cfg.Rx.Wire - e.wire
	missed, _ := e.marks.Missed()
	switch {
	case e.sent == 0 && (!m.cfg.KeepAliveOnly || e.answered && missed > 0 || !e.answered && missed+e.marks.Waiting() < muteAfter):
		return m.start
	case !e.answered:
		return time.Time{}
	case m.plan.doubt > 0 && !m.bad && e.sent < topUp && m.sampleShort():
		return e.lastAt.Add(period / topUpSlots)
	case carried > uint64(2*m.cfg.FullSize):
		return e.lastAt.Add(period / busyEchoes)
	}
	return time.Time{}
}

// sampleShort reports whether real traffic leaves this period's sample short.
// Without reports it always does, as only echoes tell of outbound loss.
func (m *Meter) sampleShort() bool {
	return m.Source() != LQR || min(m.cfg.Tx.Packets-m.tx.Packets, m.cfg.Rx.Packets-m.rx.Packets) < topUp
}

// paddedEchoAt is when the next full-size probe is due, or zero.
func (m *Meter) paddedEchoAt() time.Time {
	e := &m.echoes
	if !m.wantsLarge() || m.pingsAlone() || m.plan.pause > 0 || e.paddedQueued || !e.paddedSeen && e.marks.Waiting() > 8 {
		return time.Time{}
	}
	source := m.Source()
	sent, lost := m.largeProgress(m.streams(source))
	need := uint64(topUp)
	if !m.bad && lost == 0 && m.plan.largeDoubt == 0 {
		need = scoutSize + 2
	}
	// Reports tell of real traffic too, so only what that lacks is sent.
	have := uint64(e.padded)
	if source == LQR {
		if !m.bad && (m.in.flowing || !m.doubted(&m.in)) && (m.out.flowing || !m.doubted(&m.out)) {
			return time.Time{}
		}
		have = max(have, min(m.cfg.Tx.Large-m.tx.Large, m.cfg.Rx.Large-m.rx.Large))
	}
	if have >= need || sent >= sampleSize {
		return time.Time{}
	}
	// A probe takes a frame time each way, so this leaves half of the line free,
	// and three quarters while the link is still in use.
	gap := max(2*m.cfg.Flight.FrameTime(), e.paddedCost)
	if !m.bad {
		gap *= 2
	}
	return instant.Later(m.start, e.paddedAt.Add(gap))
}

// sendPadded pads with random octets, which no compression can shorten.
func (m *Meter) sendPadded() {
	e := &m.echoes
	if e.padding == nil {
		e.padding = make([]byte, m.cfg.FullSize-echoHeader)
	}
	if e.paddedIgnored >= muteLargeAfter {
		e.padding = e.padding[:8] // small ones will have to do
	}
	for p := e.padding; len(p) >= 8; p = p[8:] {
		binary.LittleEndian.PutUint64(p, e.random.Uint64())
	}
	m.cfg.Totals.echoID++
	e.paddedQueued = true
	m.cfg.wire.SendProbe(m.echoRequest(e.padding), wire.Label{Purpose: wire.PaddedEcho})
}

func (m *Meter) echoRequest(padding []byte) []byte {
	e := &m.echoes
	e.scratch = binary.BigEndian.AppendUint16(append(e.scratch[:0], byte(lcp.EchoRequest), m.cfg.Totals.echoID), uint16(echoHeader+len(padding)))
	e.scratch = append(binary.BigEndian.AppendUint32(e.scratch, m.cfg.wire.Ours.Magic), padding...)
	return e.scratch
}

func (m *Meter) echoSent(now time.Time, f hdlc.Frame) {
	e, kind := &m.echoes, echoNote{pace: m.cfg.wire.Pacer.EchoSent(now, f.Wire)}
	if len(f.Info) > echoHeader {
		kind.padded, e.paddedQueued, e.paddedAt = true, false, now
		e.padded++
	}
	e.marks.Sent(now, uint32(f.Info[1]), f.Wire, kind)
}

// EchoReply takes an Echo-Reply.
func (m *Meter) EchoReply(now time.Time, id uint8) {
	e := &m.echoes
	m.discount()
	mark, ok := e.marks.Answer(now, uint32(id))
	if !ok {
		return
	}
	e.answered = true
	m.cfg.wire.Pacer.EchoReplied(now, mark.Note.pace)
	rtt := now.Sub(mark.Sent)
	if mark.Note.padded {
		if cost := max(0, rtt-m.cfg.Totals.Echoes.Smoothed); !e.paddedSeen || cost < e.paddedCost {
			e.paddedCost, e.paddedSeen = cost, true
		}
		m.trips.large.addOne(false)
	}
	m.trips.all.addOne(false)
	m.tally(func(f *Figures) { answered(&f.Echoes, rtt, !mark.Note.padded) })
}

func answered(r *lqm.RoundTrips, rtt time.Duration, timed bool) {
	if r.Sent++; timed {
		r.Time(rtt)
	}
}

func (m *Meter) echoLost(mark inflight.Request[echoNote]) {
	if !m.echoes.answered {
		return // the peer may not have been listening yet
	}
	m.tally(func(f *Figures) { f.Echoes.Sent++; f.Echoes.Lost++ })
	if mark.Charged {
		return
	}
	_, noisy := m.cfg.Totals.Noise.BitErrorRate()
	if mark.Note.padded && !m.echoes.paddedSeen && !noisy {
		m.echoes.paddedIgnored++ // which may be the peer's doing
		return
	}
	if mark.Note.padded {
		m.trips.large.addOne(true)
	} else {
		m.plan.suspect(true)
	}
	m.trips.all.addOne(true)
}
