package quality

import (
	"time"

	"pppq/lqm"
)

// This file is the Meter's part at the two ends of a period: it gathers the evidence
// for the judge.

func (m *Meter) begin(now time.Time) {
	m.start, m.end = now, now.Add(m.periodLength())
	m.tx, m.rx, m.probeStart, m.drops = m.wire.Tx.Counts, m.wire.Rx.Counts, m.totals.ProbeOctets, m.cfg.Drops()
	m.tally.samples, m.tally.period = samples{}, Figures{}
	m.repair, _ = m.repairCounts()
}

func (m *Meter) repairCounts() (counts RepairCounts, open bool) {
	if m.cfg.Repair == nil {
		return counts, false
	}
	return m.cfg.Repair()
}

// endPeriod judges the period that has just ended, and begins the next.
func (m *Meter) endPeriod(now time.Time) *Period {
	p := &Period{
		Figures: m.tally.period, Duration: now.Sub(m.start), Source: m.source(),
		Tx: m.wire.Tx.Since(m.tx), Rx: m.wire.Rx.Since(m.rx),
	}
	p.overdueEchoes, _ = m.echoes.missed()
	p.overduePings, _ = m.pinger.missed()
	m.totals.Noise.out.oversize = m.wire.Pacer.Oversize() > 0
	m.totals.Noise.endPeriod(p, m.traffic.trafficCounts)
	e := m.gather(now, p)
	p.Outcome, p.Fault = m.judge.endPeriod(m.rules(), e)
	if p.Fault != nil {
		m.markJudged(p.Fault)
	}
	if p.Echoes.Sent > p.Echoes.Lost {
		m.reports.noteAbsence()
	}
	m.prober.endPeriod(e, p.Fault)
	m.traffic.endPeriod(m.judge.bad && m.cfg.Action.Effects(lqm.Bad) != Effects{})
	if p.Duration > 0 {
		m.probeShare = new(min(1, float64(m.totals.ProbeOctets-m.probeStart)/(m.lineRate()*p.Duration.Seconds())))
	}
	m.begin(now)
	return p
}

// gather puts together what the sources have shown.
func (m *Meter) gather(now time.Time, p *Period) evidence {
	e := evidence{samples: m.tally.samples, fault: m.outside.fault()}
	s := &e.samples
	provenBeyond := len(m.pinger.hosts) > 0 && !m.traffic.beyondAt.Before(m.start)
	e.measured = p.In != nil || p.Out != nil || s[bareEchoes].sent+s[paddedEchoes].sent+s[pings].sent > 0 || provenBeyond
	e.overdue = p.overduePings > 0 && !provenBeyond
	if m.repaired {
		m.gatherRepaired(now, p, &e)
		return e
	}
	e.overdue = e.overdue || p.overdueEchoes > 0 || m.reports.active() && m.reports.unacknowledged > 0
	if e.fault == nil {
		e.fault = m.silence(now, p, provenBeyond)
	}

	switch {
	case m.judgesByReports() && !m.judge.bad:
		s[bareEchoes], s[paddedEchoes] = sample{}, sample{} // the reports tell of the same losses
	case m.reports.active():
	case m.echoes.answered: // our own count of damaged frames tells something of inbound
		errors, unit := float64(p.Rx.Errors), float64(m.frameSize())
		damaged := min(float64(m.traffic.damagedOctets)/unit, errors)
		s[inPackets] = sample{sent: float64(p.Rx.Packets) + errors, lost: errors, damaged: errors}
		s[inOctets] = sample{sent: float64(p.Rx.Octets)/unit + damaged, lost: damaged, damaged: damaged}
		s[bareEchoes].damaged, s[paddedEchoes].damaged = min(errors, s[bareEchoes].lost), min(errors, s[paddedEchoes].lost)
	case len(m.pinger.hosts) > 0: // a modem that answers no echo, so pings speak for the line too
		s[bareEchoes] = sample{sent: s[pings].sent - s[pings].lost}
		return e
	default: // with nothing to measure by, it must do that the fault has ended
		sends := p.Tx.Packets > 0 && (m.echoes.pending.Unanswered() >= ignoresAfter || m.cfg.NoEcho)
		e.conclusive = sends || m.memory.lastFault != nil && m.memory.lastFault.fromOutside()
		return e
	}

	// What decompression drops is lost between the two interfaces too.
	drops := m.cfg.Drops()
	in, out := float64(drops.Undecodable-m.drops.Undecodable), float64(drops.UndecodableAtPeer-m.drops.UndecodableAtPeer)
	s[inPackets].add(sample{lost: in, undecodable: in})
	s[outPackets].add(sample{lost: out, undecodable: out})
	if !m.reports.active() {
		s[outPackets].sent += float64(m.traffic.outPackets) * min(1, out+m.judge.accounts[outPackets].excess)
	}
	return e
}

// gatherRepaired judges a repaired link by what repair could not mend. The line's
// own loss is still shown, but is no longer the user's.
func (m *Meter) gatherRepaired(now time.Time, p *Period, e *evidence) {
	counts, _ := m.repairCounts()
	e.samples = samples{pings: e.samples[pings]}
	was := m.repair
	givenUp, lost := float64(counts.GivenUp-was.GivenUp), float64(counts.Lost-was.Lost)
	e.samples[outPackets] = sample{sent: float64(counts.Confirmed-was.Confirmed) + givenUp, lost: givenUp}
	e.samples[inPackets] = sample{sent: float64(counts.Delivered-was.Delivered) + lost, lost: lost}
	// Less than a frame's worth of octets is too little to tell.
	octets, repeated := counts.Octets-was.Octets, counts.RepeatedOctets-was.RepeatedOctets
	if e.fault == nil && octets >= uint64(m.wire.MTU()) && float64(repeated) > mostRepeats*float64(octets) {
		e.fault = &Fault{Direction: Out, Kind: Repeats}
	}
	missed := p.overdueEchoes
	switch {
	case e.fault != nil || now.Sub(m.end) > stall:
	case p.Rx.Packets == 0 && (missed >= silentAfter || m.reports.late):
		e.fault = &Fault{Direction: In, Kind: Silence}
	case missed >= repairedSilentAfter || p.Tx.Packets == 0 && m.wire.InFlight.Stuck(now):
		e.fault = &Fault{Direction: Out, Kind: Silence}
	case m.pingsSilent(now, p) && m.traffic.beyondAt.Before(m.start):
		e.fault = &Fault{Direction: Beyond, Kind: Silence}
	}
	e.measured = p.Rx.Packets > 0
	e.conclusive = e.measured && givenUp+lost == 0 && !m.judge.accounts[pings].failed
}

// silence finds a line, or a way beyond it, that has stopped answering.
func (m *Meter) silence(now time.Time, p *Period, provenBeyond bool) *Fault {
	if now.Sub(m.end) > stall {
		return nil // it is we who were not running, and the answers may be unread
	}
	missed, since := m.echoes.missed()
	echoesSilent := missed >= silentAfter && now.Sub(since) >= p.Duration/2
	switch {
	case p.Tx.Packets == 0 && m.wire.InFlight.Stuck(now): // as when CTS stays low
		return &Fault{Direction: Out, Kind: Silence}
	case p.Source == LQR && !m.echoes.looped && (echoesSilent || m.reports.silent(now, p.Rx.Packets)):
		if p.Rx.Packets > 0 {
			return &Fault{Direction: Out, Kind: Silence}
		}
		return &Fault{Direction: In, Kind: Silence}
	case echoesSilent || m.echoes.looped:
		return &Fault{Direction: RoundTrip, Kind: Silence}
	case m.pingsSilent(now, p) && !provenBeyond:
		return &Fault{Direction: Beyond, Kind: Silence}
	}
	return nil
}

func (m *Meter) pingsSilent(now time.Time, p *Period) bool {
	missed, since := m.pinger.missed()
	return missed >= silentAfter && now.Sub(since) >= p.Duration/2 && m.pinger.allMissed()
}

// markJudged makes sure that no later period fails for the same loss, and tells an
// overflow from other loss.
func (m *Meter) markJudged(f *Fault) {
	if f.Kind == Silence || f.Kind == Unregistered {
		m.pinger.markJudged()
	}
	if f.Kind == Silence && f.Direction != Beyond {
		m.echoes.pending.MarkJudged()
	}
	// The next report covers what the echoes have just been judged by.
	if f.Kind == Silence && f.Direction != Beyond || f.Direction == RoundTrip {
		m.reports.markJudged()
	}
	if (f.Kind == Damage || f.Kind == Loss) && f.Direction != Beyond && m.totals.Noise.overflows() {
		f.Kind = Overflow
	}
}
