package quality

import (
	"math"
	"time"

	"pppq/hdlc"
	"pppq/lqm"
	"pppq/pppd/internal/instant"
)

const (
	// mostPerPeriod is how many bare echoes, or pings, a period in doubt is given.
	// They are spread over its first half, so that their fate is known by its end.
	mostPerPeriod = 36
	// busyEchoes is how many echoes a period a busy link sends, so that the estimate
	// of its queues stays fresh. extraReports is the same for reports in a doubt.
	busyEchoes, extraReports = 5, 5
	// deadAfter is the overdue answers after which more probes would tell no more.
	deadAfter = 4
	// maxUnanswered stops all but the period's own echo. Linux keeps 32 control
	// frames for a pppd that is slow to run, and drops the rest.
	maxUnanswered = 24

	// A sign of loss starts a check of large frames. It ends when checkSize of them
	// have left no doubt, and no mere sign starts another for checkRest periods.
	checkSize, checkRest = 8, 24
	// spotShare is the most of the line that padded echoes take without any sign of
	// loss. They go only beside large outbound traffic that nothing else watches, and
	// never while data is waiting.
	spotShare = 0.015

	// paddedAhead is how many padded echoes a recovery sends beyond its present need,
	// so that a slow line does not stand idle until the period ends.
	paddedAhead = 2
	// Failed tries at recovery are followed by pauses, which double up to so many
	// periods. Pings pause for longer, as they are billed.
	longestPaddedPause, longestPingPause = 1, 12
)

// The prober decides which probes to send, and when. The judge says what is in
// doubt, the sources what they can tell without a probe, and the budget what can be
// afforded. Only the period's own echo and the keep-alive's go even when the budget is spent.
type prober struct {
	m      *Meter
	budget budget
	next   time.Time // when something will be due

	bareSent, pingsSent      int // in this period
	bareAt, paddedAt, pingAt time.Time
	carriedAtEcho            uint64 // what the line had carried at the last bare echo
	extraReportQueued        bool

	checking  bool
	checked   float64 // large frames that the check has seen
	checkRest int
	// pause is the periods left before a bad link is probed again.
	pause, lastPause int
}

// probe sends what is due. keepAlive asks for an echo in any case.
func (p *prober) probe(now time.Time, keepAlive bool) {
	m := p.m
	p.next = time.Time{}
	p.budget.update(now, m.load(now), m.cfg.ProbeShare, m.lineRate(), m.period(), m.paddedSize()+paddedOverhead)

	if p.due(now, p.extraReportAt(), lqm.ReportLen+hdlc.Overhead) {
		p.extraReportQueued = true
		m.reports.monitor.Prompt(now)
	}
	p.probeBeyond(now)

	mayEcho := p.hasRoomForEcho(now)
	padded := time.Time{}
	if mayEcho {
		padded = p.paddedEchoAt()
	}
	if p.due(now, padded, m.paddedSize()+paddedOverhead) {
		p.paddedAt = now
		m.echoes.sendPadded(m.paddedSize())
	}
	if keepAlive || mayEcho && (p.ownEchoDue() || p.pacingEchoDue(now) || p.due(now, p.bareEchoAt(padded.IsZero()), m.echoes.bareSize())) {
		p.bareSent, p.bareAt, p.carriedAtEcho = p.bareSent+1, now, m.wire.Tx.Wire+m.wire.Rx.Wire
		m.echoes.sendBare()
	}
}

// paddedOverhead allows for a padded echo's framing, and for its escapes.
const paddedOverhead = hdlc.Overhead + 16

// due reports whether a probe that is wanted at a time, if any, can go now.
// Otherwise it notes when to look again.
func (p *prober) due(now, wanted time.Time, octets int) bool {
	affordable, ok := p.budget.readyAt(octets)
	if wanted.IsZero() || !ok {
		return false
	}
	at := instant.Later(wanted, affordable)
	if at.After(now) {
		p.next = instant.Earliest(p.next, at)
	}
	return !at.After(now)
}

// mayEcho applies the user's options. An action that has taken the traffic away
// overrules them, as nothing else could show a recovery.
func (p *prober) mayEcho(now time.Time) bool {
	m, c := p.m, p.m.cfg
	if m.judge.bad && c.Action.Effects(lqm.Bad) != (Effects{}) {
		return true
	}
	dataArrives := now.Sub(m.traffic.receivedAt) <= max(c.KeepAlive, m.period())
	return !c.NoEcho && (!c.QuietEcho || !dataArrives)
}

func (p *prober) hasRoomForEcho(now time.Time) bool {
	pending := &p.m.echoes.pending
	return p.mayEcho(now) && !pending.Full() && (p.bareSent == 0 || pending.Unanswered() < maxUnanswered)
}

// pacesByEchoes reports whether echoes can tell the pace at which to send.
func (p *prober) pacesByEchoes(now time.Time) bool {
	m := p.m
	return !m.cfg.Unpaced && !m.repaired && m.echoes.answered && p.mayEcho(now)
}

// ownEchoDue reports whether the period's own echo has yet to go. A quiet link may
// leave that to the keep-alive, once it is known whether the peer answers.
func (p *prober) ownEchoDue() bool {
	e := &p.m.echoes
	missed, _ := e.pending.Missed()
	return p.bareSent == 0 && (!p.m.cfg.KeepAliveOnly || e.answered && missed > 0 || !e.answered && missed+e.pending.Waiting() < ignoresAfter)
}

func (p *prober) pacingEchoDue(now time.Time) bool {
	size := float64(p.m.echoes.bareSize())
	if !p.pacesByEchoes(now) || p.budget.pacing < size || !p.m.wire.Pacer.WantsEcho(now) {
		return false
	}
	p.budget.pacing -= size
	return true
}

// bareEchoAt is when the next bare echo is wanted, or zero. An echo that merely
// keeps estimates fresh is wanted only if there is budget to spare.
func (p *prober) bareEchoAt(budgetToSpare bool) time.Time {
	m := p.m
	carried := m.wire.Tx.Wire + m.wire.Rx.Wire - p.carriedAtEcho
	switch {
	case !m.echoes.answered:
	case p.bareSent < mostPerPeriod && p.wantsBareEchoes():
		return p.bareAt.Add(m.period() / (2 * mostPerPeriod))
	case budgetToSpare && !m.repaired && carried > uint64(2*m.wire.InFlight.Frame):
		return p.bareAt.Add(m.period() / busyEchoes)
	}
	return time.Time{}
}

func (p *prober) wantsBareEchoes() bool {
	m, j, soFar := p.m, &p.m.judge, &p.m.tally.samples
	missed, _ := m.echoes.missed()
	switch {
	case m.repaired:
		return 0 < missed && missed < repairedSilentAfter
	case missed > 0:
		return missed < deadAfter
	case j.bad:
		wanted := p.shortfall(inPackets, outPackets, bareEchoes) > float64(m.echoes.pending.Waiting())
		return wanted && !j.hasFailed(m.rules(), bareEchoes, soFar)
	case m.reports.active() && m.reports.unacknowledged+btoi(m.reports.late) > 0:
		return p.bareSent < deadAfter // enough to tell a lost report from a dead line
	case m.judgesByReports() && min(m.wire.Tx.Packets-m.tx.Packets, m.wire.Rx.Packets-m.rx.Packets) >= mostPerPeriod:
		return false // the traffic is sample enough
	}
	return soFar[bareEchoes].lost > 0 || p.inDoubt(inPackets, outPackets, bareEchoes)
}

func btoi(b bool) int {
	if b {
		return 1
	}
	return 0
}

func (p *prober) inDoubt(all ...series) bool {
	for _, s := range all {
		if p.m.judge.inDoubt(p.m.rules(), s, &p.m.tally.samples) {
			return true
		}
	}
	return false
}

func (p *prober) shortfall(all ...series) float64 {
	most := math.Inf(-1)
	for _, s := range all {
		most = max(most, p.m.judge.shortfall(p.m.rules(), s, &p.m.tally.samples))
	}
	return most
}

// paddedEchoAt is when the next padded echo is wanted, or zero.
func (p *prober) paddedEchoAt() time.Time {
	m, e := p.m, &p.m.echoes
	missed, _ := e.missed()
	// Until one has been timed, the line may be far slower than its port.
	if !e.answered || m.repaired || missed > 0 || e.paddedQueued || e.paddedRate == 0 && e.paddedPending > 0 {
		return time.Time{}
	}
	if m.judge.bad {
		if p.wantsPaddedToRecover() {
			return m.start
		}
		return time.Time{}
	}
	// While small frames are failing, large ones have nothing to add.
	j := &m.judge
	if m.paddedSize() <= safeEchoSize/2 || j.accounts[bareEchoes].suspect > 0 || m.tally.samples[bareEchoes].lost > 1 {
		return time.Time{}
	}
	p.checking = p.checking || p.seesSignOfLoss()
	switch {
	case m.judgesByReports() && (m.dataFrames() >= 2 || p.budget.load == busy):
		// Reports tell what becomes of the traffic itself.
	case p.inDoubt(inOctets, outOctets, paddedEchoes) && m.tally.samples[paddedEchoes].sent < mostPerPeriod:
		return m.start
	case p.checking && p.checked+m.tally.samples[paddedEchoes].sent+float64(e.paddedPending) < checkSize:
		return m.start
	case !m.reports.active() && p.budget.load != busy && m.paddedSize() > safeEchoSize && (m.traffic.unwatched() || m.traffic.before.unwatched()):
		gap := time.Duration(float64(m.paddedSize()) / (spotShare * m.lineRate()) * float64(time.Second))
		return instant.Later(p.paddedAt, m.opened).Add(max(gap, m.period()))
	}
	return time.Time{}
}

// seesSignOfLoss reports whether anything suggests that large frames may suffer.
func (p *prober) seesSignOfLoss() bool {
	m, t := p.m, &p.m.traffic
	if t.repeats >= 2 && float64(t.repeats) > m.cfg.MaxLoss*float64(t.tcpSegments) {
		return true // more than a mere sign
	}
	lost := t.repeats > 0 || m.wire.Rx.Errors > m.rx.Errors
	for _, s := range m.tally.samples[:pings] {
		lost = lost || s.lost > 0
	}
	return lost && p.checkRest == 0
}

func (p *prober) wantsPaddedToRecover() bool {
	m := p.m
	short := p.shortfall(inOctets, outOctets, paddedEchoes)
	switch {
	case short+paddedAhead <= float64(m.echoes.paddedPending), p.pause > 0 && p.lastPause-p.pause < longestPaddedPause:
		return false
	case m.judge.hasFailed(m.rules(), paddedEchoes, &m.tally.samples), m.judge.hasFailed(m.rules(), bareEchoes, &m.tally.samples):
		return false
	}
	// With reports, traffic that fills the line is the best sample there is.
	return !m.judgesByReports() || p.budget.load != busy || m.dataFrames() < 1
}

// extraReportAt is when a report would help before its time, or zero
// (RFC 1333 §2.9). While a loss is in doubt, extra reports draw fresh figures from the peer.
// On a bad link they help only if outbound still works.
func (p *prober) extraReportAt() time.Time {
	m, r := p.m, &p.m.reports
	if !r.active() || p.extraReportQueued || m.repaired {
		return time.Time{}
	}
	helps := r.unacknowledged < silentAfter && (r.late || r.unacknowledged > 0 || p.inDoubt(inPackets, outPackets))
	if m.judge.bad {
		helps = m.memory.lastFault != nil && m.memory.lastFault.Direction == In
	}
	if !helps {
		return time.Time{}
	}
	return r.sentAt.Add(m.period() / extraReports)
}

// probeBeyond sends a ping if one is due, and the ping budget has room for it.
func (p *prober) probeBeyond(now time.Time) {
	m := p.m
	host, ok := m.pinger.next()
	if !ok || m.outside.Unregistered {
		return
	}
	cost, savings := m.pinger.cost(host), &m.memory.pingSavings
	wanted, quietGap := p.pingWantedAt(), time.Duration(0)
	if budget := float64(m.cfg.PingBudget); budget > 0 {
		rate, depth := budget*(1-pingSavings)/pingBudgetSpan.Seconds(), max(budget*pingSavings, float64(cost))
		if savings.at.IsZero() {
			savings.octets = float64(mostPerPeriod * cost) // enough to judge a new link
		}
		savings.set(now, rate, depth)
		// A quiet link spends half of the budget, and saves the rest.
		quietGap = time.Duration(2 * float64(cost) / rate * float64(time.Second))
		affordable, _ := savings.readyAt(float64(cost))
		if affordable.After(now) {
			p.next = instant.Earliest(p.next, affordable)
			return
		}
	}
	if !p.due(now, wanted, cost/2+hdlc.Overhead) && !p.quietPingDue(now, quietGap) {
		return
	}
	savings.spend(float64(cost))
	p.pingsSent, p.pingAt = p.pingsSent+1, now
	m.pinger.ping(now, host)
}

// pingWantedAt is when a doubt or a recovery calls for a ping, or zero.
func (p *prober) pingWantedAt() time.Time {
	m, j := p.m, &p.m.judge
	missed, _ := m.pinger.missed()
	waiting := float64(m.pinger.waiting())
	var wanted bool
	switch {
	case missed >= deadAfter && m.pinger.allMissed() || p.pingsSent >= mostPerPeriod:
	case j.bad:
		short := p.shortfall(pings)
		if m.echoes.ignored() && !m.reports.active() { // pings must speak for the line too
			short = p.shortfall(pings, inPackets, outPackets, bareEchoes)
		}
		wanted = p.pause == 0 && short > waiting && !j.hasFailed(m.rules(), pings, &m.tally.samples)
	case j.accounts[pings].suspect > 0:
		wanted = true
	default: // as many as would settle the doubt
		excess := j.accounts[pings].excessWith(m.tally.samples[pings], m.rules().limit(pings)) + float64(missed)
		wanted = excess > waiting*m.rules().limit(pings)
	}
	if !wanted {
		return time.Time{}
	}
	return instant.Later(m.start, p.pingAt.Add(m.period()/(2*mostPerPeriod)))
}

// quietPingDue reports whether the one ping of a period without doubt is due. It is
// spared while traffic from beyond the peer proves the way.
func (p *prober) quietPingDue(now time.Time, leastGap time.Duration) bool {
	m := p.m
	missed, _ := m.pinger.missed()
	if m.cfg.KeepAliveOnly && missed == 0 {
		leastGap = max(leastGap, m.cfg.KeepAlive)
	}
	if p.pingsSent > 0 && leastGap <= m.period() && !m.cfg.KeepAliveOnly || p.pingsSent > 0 && missed > 0 {
		return false
	}
	at := instant.Later(m.start, p.pingAt.Add(leastGap))
	if missed == 0 && !m.judge.bad && !m.traffic.beyondAt.IsZero() {
		at = instant.Later(at, m.traffic.beyondAt.Add(max(m.period(), leastGap)))
	}
	if at.After(now) {
		p.next = instant.Earliest(p.next, at)
	}
	return !at.After(now)
}

// endPeriod plans the next period from the outcome of this one.
func (p *prober) endPeriod(e evidence, fault *Fault) {
	m := p.m
	p.bareSent, p.pingsSent = 0, 0
	p.checkRest = max(0, p.checkRest-1)
	if p.checking {
		p.checked += max(m.tally.samples[paddedEchoes].sent, min(e.samples[inOctets].sent, e.samples[outOctets].sent))
		if p.checked >= checkSize || m.judgesByReports() && m.dataFrames() >= 2 {
			p.checking, p.checked, p.checkRest = false, 0, checkRest
		}
	}
	paused := p.pause > 0
	p.pause = max(0, p.pause-1)
	if fault != nil && m.judge.bad && !paused && (fault.Kind != Silence || fault.Direction == Beyond) {
		p.lastPause = min(max(1, 2*p.lastPause), longestPingPause)
		p.pause = p.lastPause
	}
}

// verdictChanged drops the plans that were made under the old verdict.
func (p *prober) verdictChanged() {
	p.checking, p.checked, p.checkRest, p.pause, p.lastPause = false, 0, 0, 0, 0
}
