package repair

import (
	"hash/crc32"
	"math/rand/v2"
	"time"

	"pppq/hdlc"
	"pppq/lcp/fsm"
	"pppq/pppd/internal/instant"
)

const (
	// The line is quiet when nothing has come for the time of quietOctets, which is
	// more than a UART's FIFO holds back, and for quietTime.
	quietOctets = 24
	quietTime   = 5 * time.Millisecond
	// An end then waits up to backoffSlots such times more, chosen at random.
	backoffSlots = 6

	// maxEchoes is more frames than a turn has.
	maxEchoes = 128
	// A line no longer echoes if so many of our frames in a row have not come back.
	echoMisses = 16
)

// Medium says when any frame may go on a half-duplex line. While repair is open the
// ends take turns. Before that, each listens before it talks, and waits for a random
// time. It also knows our own echo, which a two-wire bus returns.
type Medium struct {
	rate   float64
	random *rand.Rand
	turns  *turns // while repair is open

	heardAt   time.Time
	doneAt    time.Time // when our own frames will have left
	chanceAt  time.Time // when we may next begin to talk
	talkingAt time.Time // when we last did

	echoes  bool
	pending []uint32 // the checksums of our frames that may yet come back
	missed  int
}

// NewMedium returns a Medium for a port's speed, which is zero if it has none.
func NewMedium(baud int, random *rand.Rand) *Medium {
	return &Medium{rate: portRate(baud), random: random, pending: make([]uint32, 0, maxEchoes)}
}

func (m *Medium) takingTurns() bool { return m.turns != nil && m.turns.state != contending }

func (m *Medium) slot() time.Duration { return quietTime + lineTime(quietOctets, m.rate) }

func (m *Medium) backOff(from time.Time) {
	m.chanceAt = instant.Later(from, m.doneAt).Add(m.slot() + time.Duration(m.random.Int64N(int64(backoffSlots*m.slot()))))
}

// Clear reports whether a frame may be sent now.
func (m *Medium) Clear(now time.Time) bool {
	if m.turns != nil {
		m.turns.tick(now)
	}
	switch {
	case m.takingTurns():
		return m.turns.state == holding && !now.Before(m.turns.talkAt)
	case now.Equal(m.talkingAt):
		return true
	case m.chanceAt.IsZero():
		m.backOff(now)
	case !now.Before(m.chanceAt):
		m.talkingAt, m.chanceAt = now, time.Time{}
		return true
	}
	return false
}

// ClearAt is when Clear, which has just returned false, should be asked again.
func (m *Medium) ClearAt() time.Time {
	switch {
	case !m.takingTurns():
		return m.chanceAt
	case m.turns.state == waiting:
		return m.turns.overdueAt()
	}
	return m.turns.talkAt
}

// Heard is told whenever bytes arrive.
func (m *Medium) Heard(now time.Time) {
	m.heardAt, m.talkingAt = now, time.Time{}
	if !m.chanceAt.IsZero() {
		m.backOff(now)
	}
}

func checksumOf(f hdlc.Frame) uint32 { return crc32.ChecksumIEEE(f.Info) ^ uint32(f.Protocol) }

// Sent is told of every frame that goes on the line.
func (m *Medium) Sent(now time.Time, f hdlc.Frame) {
	m.doneAt = instant.Later(m.doneAt, now).Add(lineTime(f.Wire, m.rate))
	if m.takingTurns() {
		m.doneAt = now // the turns know the rate better
		m.turns.sent(now, f.Wire)
	}
	if len(m.pending) == maxEchoes {
		m.forget(1)
	}
	m.pending = append(m.pending, checksumOf(f))
}

func (m *Medium) forget(n int) { m.pending = m.pending[:copy(m.pending, m.pending[n:])] }

// Echo is told of every frame that arrives, and reports whether it is our own.
//
// The peer may send the very frame that we did. But its Configure-Request has
// another Magic-Number, so the return of ours shows that the line echoes.
func (m *Medium) Echo(now time.Time, f hdlc.Frame) bool {
	good := f.Kind == hdlc.Good
	if good && (m.echoes || f.Protocol == hdlc.LCP && len(f.Info) > 0 && fsm.Code(f.Info[0]) == fsm.ConfigureRequest) {
		sum := checksumOf(f)
		for i, ours := range m.pending {
			if ours == sum {
				m.forget(i + 1)
				m.echoes, m.missed = true, 0
				return true
			}
		}
	}
	if good { // the peer is talking, so all of ours have passed
		m.missed += len(m.pending)
		m.echoes = m.echoes && m.missed < echoMisses
		m.forget(len(m.pending))
	} else if m.echoes && len(m.pending) > 0 {
		return true
	}
	if m.takingTurns() {
		m.turns.heard(now, f.Wire, good)
	}
	return false
}
