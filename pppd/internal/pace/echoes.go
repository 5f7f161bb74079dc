package pace

import (
	"slices"
	"time"

	"pppq/pppd/internal/instant"
)

// A buffer that overflows loses the echo behind the frame too, so it may give no
// reply to learn from. When several echoes in a row are missing, the pacer slows
// down by steps until frames find the line idle, and the next reply tells the
// rate. If that is the old rate after all, the losses were noise, and it takes
// one more to slow down the next time. If no step helps, the old pace returns.
var cautionSteps = [...]float64{2, 2, 4, 4, 8}

const (
	leastTolerated, mostTolerated = 1, 8

	// While replies bear the model out, the data between echoes doubles up to
	// maxDoublings times. It stops at maxSpacing of line time, or at two frames.
	// Behind a radio it stops sooner, as a small error adds up to an overflow.
	maxDoublings    = 5
	maxSpacing      = 1500 * time.Millisecond
	maxRadioSpacing = 600 * time.Millisecond

	// smallEcho is the most that an echo without padding takes on the line.
	smallEcho = 24
	// maxCleanTries is how many of the first echoes may be spent on timing the idle line.
	maxCleanTries = 3
	// maxMarks bounds the unanswered echoes that are remembered.
	maxMarks = 64
)

// Echo names an Echo-Request to the Pacer.
type Echo uint64

// mark is an Echo-Request on its way.
type mark struct {
	id     Echo
	sent   time.Time
	offset int64 // of what was written before it, and of its padding
	size   int64 // without the padding
	leaves time.Time
	read   int64         // what the line had brought by then
	busy   time.Duration // and the time that it had spent on that
	behind int           // the size of the frame of data just ahead of it, if any
	loaded bool          // that frame was large, or more data was waiting
	alone  bool          // nothing was in flight ahead of it
}

type echoes struct {
	pending   []mark
	marked    int64 // what had been written when the last one was queued
	queued    bool
	doublings int
	lostAt    time.Time
	sent      Echo
	tolerated int  // missing echoes that do not slow the pace
	slowed    bool // since the last test of the rate
}

// follows reports whether an unanswered echo was sent after w.
func (e *echoes) follows(w write) bool {
	return slices.ContainsFunc(e.pending, func(m mark) bool { return m.offset >= w.end && m.behind > 0 })
}

// EchoQueued notes that an echo is about to be sent.
func (p *Pacer) EchoQueued() {
	p.echoes.marked, p.echoes.queued, p.trip.drained = p.written, true, false
}

// EchoSent says that the frame that was written last, of size octets, was an Echo-Request.
func (p *Pacer) EchoSent(now time.Time, size int) Echo {
	e := &p.echoes
	small := int64(min(size, smallEcho))
	e.sent++
	m := mark{id: e.sent, sent: now, offset: p.written - small, size: small, read: p.inbound.read, busy: p.inbound.busy}
	m.leaves = instant.Later(now, p.empty.Add(-timeFor(small, p.rate)))
	if ahead := m.offset - p.lastData.end; ahead < int64(p.line.Frame/8+smallEcho) && p.lastData.end >= e.marked && m.leaves.After(now) {
		m.behind = p.lastData.size
		m.loaded = p.waiting || m.behind >= p.line.Frame/4
	}
	// Whatever the model says, the little that is unproven has had ample time to leave.
	unproven := m.offset - p.known.offset - p.known.size
	m.alone = size <= smallEcho && (unproven <= 0 || unproven <= int64(p.line.Frame/8) && now.Sub(p.previousWrite) > timeFor(4*unproven, p.rate))
	if len(e.pending) == maxMarks {
		e.pending = slices.Delete(e.pending, 0, 1)
	}
	e.pending, e.queued = append(e.pending, m), false
	p.watch.lastEcho, p.watch.fresh = reading{now, p.inbound.read}, false
	return m.id
}

// EchoReplied takes an Echo-Reply, whose octets Read has already counted.
func (p *Pacer) EchoReplied(now time.Time, id Echo) {
	e := &p.echoes
	i := slices.IndexFunc(e.pending, func(m mark) bool { return m.id == id })
	if i < 0 {
		return
	}
	m := e.pending[i]
	p.oversize.watch(m, e.pending[:i]) // a line keeps order, so those are lost
	if i > 0 {
		e.lostAt = now
	}
	e.pending = slices.Delete(e.pending, 0, i+1)
	p.learn(now, m)
}

// tested takes the outcome of a reply: the rate before and after it, and whether
// it came when the model said.
func (e *echoes) tested(m mark, before, after float64, foreseen bool) {
	switch {
	case !foreseen:
		e.doublings = max(e.doublings-2, 0)
	case m.loaded:
		e.doublings = min(e.doublings+1, maxDoublings)
	}
	switch {
	case after < 0.9*before:
		e.tolerated, e.slowed = leastTolerated, false
	case e.slowed && m.loaded:
		e.tolerated, e.slowed = min(e.tolerated+1, mostTolerated), false
	}
}

// dueAt is when the reply to m is missing, unless the peer's data holds it up.
func (p *Pacer) dueAt(m mark) time.Time {
	return m.leaves.Add(p.trip.least*5/4 + p.trip.jitter() + p.FrameTime()/2 + 2*usualSlack)
}

// missing counts the echoes in a row whose replies should have come.
func (p *Pacer) missing(now time.Time) (n int) {
	for _, m := range p.echoes.pending {
		if now.Before(p.dueAt(m).Add(p.reverseDelay(now, m) * 3 / 2)) {
			break
		}
		n++
	}
	return n
}

// caution is the factor by which missing echoes slow the pace.
func (p *Pacer) caution(now time.Time) float64 {
	step := p.missing(now) - p.echoes.tolerated - 1
	if p.fixed || step < 0 || step >= len(cautionSteps) {
		return 1
	}
	p.echoes.slowed = true
	return cautionSteps[step]
}

// spacing is how many octets call for the next echo.
func (p *Pacer) spacing(now time.Time) float64 {
	frame := float64(p.line.Frame)
	least := max(frame/2, p.rate*usualSlack.Seconds())
	if !p.measured && !p.crowded.active() {
		return frame / 2
	}
	if p.trip.draining || p.missing(now) > 0 {
		return least
	}
	most := maxSpacing
	if p.behindRadio() {
		most = maxRadioSpacing
	}
	return min(least*float64(int(1)<<p.echoes.doublings), max(p.rate*most.Seconds(), frame*3/2))
}

// WantsEcho reports whether an echo should be sent now.
func (p *Pacer) WantsEcho(now time.Time) bool { return instant.Due(now, p.echoAt(now)) }

// Deadline is when WantsEcho will become true by itself, or zero.
func (p *Pacer) Deadline(now time.Time) time.Time {
	if at := p.echoAt(now); at.After(now) {
		return at
	}
	return time.Time{}
}

// echoAt is when the pacer next wants an echo, or zero if it waits for traffic.
func (p *Pacer) echoAt(now time.Time) time.Time {
	e := &p.echoes
	switch {
	case e.queued:
		return time.Time{}
	case p.watch.wantsEcho(now, p.inbound.read, p.line.Frame):
		return now
	case p.fixed:
		return time.Time{}
	case p.lastData.end > e.marked && p.lastData.end == p.written && float64(p.written-e.marked) >= p.spacing(now):
		return now
	case !p.trip.clean && p.trip.least > 0 && e.sent < maxCleanTries && len(e.pending) == 0 && p.lastData.size == 0:
		return p.empty.Add(p.trip.least) // negotiation was ahead of the first
	case p.trip.drained:
		return now
	case e.follows(p.lastData) && e.pending[len(e.pending)-1].behind > 0 && !p.crowded.active() && (!p.waiting || p.awaitsReply()):
		// If this one is lost, find out whether an echo by itself gets through.
		last := e.pending[len(e.pending)-1]
		return p.dueAt(last).Add(p.FrameTime() + p.reverseDelay(now, last))
	}
	return time.Time{}
}
