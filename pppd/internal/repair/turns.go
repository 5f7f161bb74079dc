package repair

import (
	"time"

	"pppq/pppd/internal/instant"
)

const (
	// turnTime is how long a full turn lasts, beyond turnRatio times what it costs to
	// turn the line. An urgent packet and its answer can wait for one turn each.
	turnTime  = 160 * time.Millisecond
	turnRatio = 3
	// A turn has at least minTurnOctets, and no more fragments than an Ack can cover.
	minTurnOctets    = 128
	maxTurnFragments = 8*maxBitmapLen - ackEvery

	// An end with nothing to say keeps the turn for an eighth of the time that the
	// line has been idle, up to maxLinger. The protocol fixes maxLinger.
	maxLinger = 200 * time.Millisecond

	// turnMargin allows for a late timer, a USB adapter's latency and the like.
	turnMargin = 40 * time.Millisecond
	// The wait for a turn that does not come back doubles every second time, up to maxTurnWait more.
	maxTurnWait = 2 * time.Second
	// The second end waits this much longer than the first can, before it stops
	// counting on turns.
	abandonTurnsAfter = 2 * maxTurnWait

	// An exchange of up to shortExchange octets measures the turnaround, and a longer
	// one the rate.
	shortExchange  = 96
	emptyTurnEvery = 16
	// Each measurement moves an estimate by this share.
	turnSmoothing = 0.25
	// A long turn that is overdue may only have been slower than we thought. It cannot be
	// measured, so it lowers the rate by this factor.
	overdueDiscount = 0.85
)

// turns passes a half-duplex line back and forth. The end that has the turn writes
// all its frames at once, and the last is an Ack that hands the turn over. If that
// is lost the line falls silent. Only the first end then takes the turn, so the two
// never do so together. It also numbers the rounds, and ignores the answer to any but
// the last, so that a turn which was only late does not live on beside the new one.
//
// The model is that the time from the start of our turn to the peer's first frame
// is a fixed turnaround, and the time of the octets at a steady rate.
type turns struct {
	medium *Medium
	noise  *noise
	first  bool
	state  turnState
	round  uint8

	rate       float64 // octets a second
	measured   bool
	turnaround time.Duration
	count      int // of our turns

	// These describe our present or last turn.
	startedAt         time.Time
	octets, fragments int
	prompt            bool // the peer is to hand the turn back without lingering
	timed             bool // the peer's next frame will measure it
	reclaimed         bool
	exchange          exchange

	answered  bool      // the peer has spoken since
	emptyLost bool      // the turn before this reclaimed one was empty, and not itself reclaimed
	late      bool      // a turn has come back after we gave it up, and none was timed since
	talkAt    time.Time // when our turn may begin
	guard     guard
	lingerEnd time.Time
	busyAt    time.Time // when either end last had something to say
	backoff   int
}

// exchange is a turn of ours and the first frame of the answer.
type exchange struct {
	octets  int
	elapsed time.Duration
}

type turnState uint8

const (
	// contending is before the peer has handed us a turn. The Medium's rules hold.
	contending turnState = iota
	holding
	waiting
)

func newTurns(now time.Time, medium *Medium, noise *noise, first bool) *turns {
	return &turns{medium: medium, noise: noise, first: first, rate: medium.rate, busyAt: now}
}

// take is for an Ack that hands us the turn.
func (t *turns) take(now time.Time, a Ack) {
	expected := t.round
	if !t.first {
		expected++
	}
	switch {
	case a.Round == expected && t.state == waiting:
		t.measure()
		if !t.late {
			t.backoff = 0
		}
	case t.first || a.Round == t.round && t.state != contending:
		t.exchange, t.late = exchange{}, t.first
		return
	}
	if t.state == waiting && t.fragments == 0 {
		t.judgeEmptyTurn(a.Round)
	}
	t.round = a.Round
	t.begin(false)
	t.talkAt, t.lingerEnd = now.Add(t.guard.pause(t.rate)), now
	if a.Poll {
		t.busyAt = now
	} else if t.turnaround > 0 {
		t.lingerEnd = now.Add(min(now.Sub(t.busyAt)/8, maxLinger))
	}
}

// judgeEmptyTurn works out, from the round that has come back, whether our last turn
// arrived although it had no fragment for the peer to acknowledge.
func (t *turns) judgeEmptyTurn(round uint8) {
	switch {
	case !t.first: // the first end adds 1 for an answer, and 2 for each silence
		t.opened((round-t.round)%2 == 1, t.octets)
	case !t.reclaimed:
		t.opened(true, t.octets)
	case t.emptyLost: // or its answer was, but the peer's answers do get through
		t.opened(false, 2*t.octets)
	}
}

// opened takes the fate of the first frame of a turn of ours, and the octets that noise
// could have hit.
func (t *turns) opened(arrived bool, octets int) {
	t.guard.add(arrived, t.noise.frameLoss(octets), t.rate)
}

func (t *turns) begin(reclaimed bool) {
	t.state, t.reclaimed, t.timed = holding, reclaimed, false
	t.octets, t.fragments, t.lingerEnd, t.exchange = 0, 0, time.Time{}, exchange{}
	t.count++
	if t.first {
		t.round++
	}
	if reclaimed { // the gap tells the second end not to time this round
		t.round++
	}
}

// tick acts on a turn that has not come back.
func (t *turns) tick(now time.Time) {
	if t.state != waiting || now.Before(t.overdueAt()) {
		return
	}
	if !t.first {
		t.state = contending
		return
	}
	if t.fragments > 0 && !t.answered {
		t.rate = max(t.rate*overdueDiscount, minRate)
	}
	t.emptyLost = t.fragments == 0 && !t.reclaimed
	t.backoff++
	t.begin(true)
}

// overdueAt is when the turn must have been lost.
func (t *turns) overdueAt() time.Time {
	turnaround := t.turnaround
	if turnaround == 0 {
		turnaround = maxLinger
	}
	margin := min(turnMargin<<min(t.backoff/2, 8), maxTurnWait) + turnaround/2
	if !t.first {
		margin += abandonTurnsAfter + turnaround
	}
	at := t.medium.heardAt.Add(lineTime(quietOctets, t.rate))
	if !t.answered {
		wait := turnaround + lineTime(t.octets+quietOctets, t.rate)*9/8
		if !t.prompt {
			wait += maxLinger
		}
		at = instant.Later(at, t.startedAt.Add(wait))
	}
	return at.Add(margin)
}

// mayPass reports whether we have the turn. At the start the first end has it, as
// soon as the Medium allows.
func (t *turns) mayPass(now time.Time) bool {
	if t.state == contending && t.first && t.medium.Clear(now) {
		t.begin(true)
	}
	return t.state == holding
}

// hasRoom reports whether the turn can take another fragment. A reclaimed turn is
// kept short, in case the peer was only slow.
func (t *turns) hasRoom() bool {
	budget := t.rate * (turnTime + turnRatio*t.turnaround).Seconds()
	if !t.measured {
		budget = min(budget, firstWindow)
	}
	return !t.reclaimed && !t.timesTurnaround() && t.fragments < maxTurnFragments && t.octets < max(int(budget), minTurnOctets)
}

// timesTurnaround reports whether this turn is left empty, as a busy line would
// otherwise never show its turnaround.
func (t *turns) timesTurnaround() bool { return t.turnaround == 0 || t.count%emptyTurnEvery == 0 }

func (t *turns) lingers(now time.Time) bool { return t.octets == 0 && now.Before(t.lingerEnd) }

func (t *turns) passAt() time.Time {
	if t.state != holding {
		return time.Time{}
	}
	return t.lingerEnd
}

// pass ends our turn, and reports whether to ask for it back at once.
func (t *turns) pass(now time.Time, busy bool) (prompt bool) {
	if busy {
		t.busyAt = now
	}
	t.prompt = busy || t.timesTurnaround() || t.reclaimed || t.backoff > 0
	// After a reclaimed turn, the peer may be answering the turn before (Karn's rule).
	t.state, t.answered, t.timed = waiting, false, t.prompt && !t.reclaimed
	return t.prompt
}

// sent takes every frame of ours.
func (t *turns) sent(now time.Time, octets int) {
	if t.octets == 0 {
		t.startedAt = now
	}
	t.octets += octets
}

// heard takes every frame of the peer's, good or damaged.
func (t *turns) heard(now time.Time, octets int, good bool) {
	t.answered = t.answered || good
	if t.timed {
		t.exchange = exchange{t.octets + octets, now.Sub(t.startedAt)}
	}
	t.timed = false
}

// measure learns from the last exchange, if it was timed.
func (t *turns) measure() {
	octets, elapsed := t.exchange.octets, t.exchange.elapsed
	if octets == 0 {
		return
	}
	t.late = false
	if octets <= shortExchange || t.fragments == 0 && t.timesTurnaround() {
		sample := max(elapsed-lineTime(octets, t.rate), time.Millisecond)
		if t.turnaround == 0 || sample < t.turnaround/2 {
			t.turnaround = sample
		}
		t.turnaround += time.Duration(turnSmoothing * float64(sample-t.turnaround))
		return
	}
	// A turnaround that was overestimated must not make the line seem endlessly fast.
	sample := float64(octets) / max(elapsed-t.turnaround, elapsed/4, time.Millisecond).Seconds()
	if !t.measured {
		t.rate, t.measured = sample, true
	}
	t.rate = max(t.rate+turnSmoothing*(sample-t.rate), minRate)
}
