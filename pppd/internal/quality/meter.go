// Package quality measures a line, and judges it (RFC 1333 §2.9, §2.10).
//
//	reports, echoes, pings, traffic -> samples -> judge -> outcome -> policy -> verdict -> effects
//	              ^                                 |
//	              +------ prober, within its budget +
//
// The four sources yield samples, and the Meter gathers them into periods. The judge
// gives each period an outcome, from which the policy reaches a verdict. One table
// says what the action then does. docs/quality-rules.md gives the rules in words.
//
// The package does no I/O, and needs no LCP of its own.
package quality

import (
	"cmp"
	"time"

	"pppq/hdlc"
	"pppq/lcp"
	"pppq/lqm"
	"pppq/pppd/internal/instant"
	"pppq/pppd/internal/wire"
)

const (
	// silentAfter is the missed answers that show a dead line. One is only a lost
	// packet, and the prober soon supplies the second. A repaired line is of use even
	// while it loses a third of its echoes, so there it takes more.
	silentAfter, repairedSilentAfter = 2, 10
	// mostRepeats is the share of what repair sends that may be repeats.
	mostRepeats = 0.75
	// stall is a lateness of our own timer that scheduling does not explain.
	stall = 100 * time.Millisecond
)

// Source is where the figures come from.
type Source string

// The sources, best first.
const (
	LQR  Source = "lqr"
	Echo Source = "echo"
	None Source = "none"
)

// Figures are sums over some time.
type Figures struct {
	// In and Out are nil until a report tells of them.
	In, Out       *lqm.Loss
	Echoes, Pings lqm.RoundTrips
}

// Totals cover a whole call, and so outlast renegotiation.
type Totals struct {
	Figures
	Noise Noise
	// ProbeOctets is what measuring has sent, beyond the reports that were agreed.
	ProbeOctets uint64
	// echoID goes on, so that a late reply cannot pass for a very quick one.
	echoID uint8
}

// Period is one finished policy period.
type Period struct {
	Figures
	Duration time.Duration
	Source   Source
	Outcome  lqm.Outcome
	Fault    *Fault
	// Tx and Rx count this period alone.
	Tx, Rx                      wire.Counts
	overdueEchoes, overduePings int
}

// Meter measures one stay of LCP in the Opened state.
type Meter struct {
	// These belong to the Watcher.
	cfg     *Config
	wire    *wire.Wire
	totals  *Totals
	memory  *memory
	outside *Outside

	reports reports
	echoes  echoes
	pinger  pinger
	traffic traffic
	tally   tally
	judge   judge
	prober  prober

	opened     time.Time
	start, end time.Time   // of this period
	tx, rx     wire.Counts // at its start, as are the next three
	probeStart uint64
	drops      Drops
	repair     RepairCounts
	repaired   bool
	// probeShare is what measuring took of the line in the last period.
	probeShare   *float64
	smallControl uint64 // what the inflight Lines have been told of
	lastInbound  int    // the size of the frame in hand
}

func (w *Watcher) newMeter(now time.Time) *Meter {
	line := w.wire
	m := &Meter{
		cfg: &w.cfg, wire: line, totals: &w.totals, memory: &w.verdict.memory, outside: &w.outside,
		tally: tally{total: &w.totals.Figures}, opened: now, smallControl: line.Rx.SmallControl,
	}
	if w.verdict.Quality == lqm.Bad {
		m.judge = m.memory.judge
		m.judge.bad = true
		m.judge.startAfresh(&samples{})
	}
	if len(w.cfg.PingHosts) == 0 { // the last call may have had some
		m.judge.accounts[pings] = account{}
	}
	// Until the peer shows its pace, allow for the longer of the two ends' periods.
	m.reports = reports{monitor: line.Reports, last: now, pace: max(line.Ours.Period, line.Theirs.Period, line.ReportTimer)}
	m.reports.ours.Line = line.InFlight
	m.echoes.start(line, &m.tally, m.totals, m.memory)
	m.pinger = pinger{send: w.pinger, tally: &m.tally, id: uint16(line.Ours.Magic)}
	m.pinger.setHosts(w.cfg.PingHosts, w.cfg.Baud, line.InFlight.Frame)
	m.traffic.size = &m.memory.trafficSize
	m.prober = prober{m: m, budget: budget{pacing: pacingBurst}}
	m.begin(now)
	return m
}

// source is where the figures come from at present.
func (m *Meter) source() Source {
	switch {
	case m.reports.active():
		return LQR
	case m.cfg.NoEcho, m.echoes.ignored():
		return None
	}
	return Echo
}

// judgesByReports reports whether they come often enough to speak for each period.
// If not, echoes fill the gaps.
func (m *Meter) judgesByReports() bool {
	return m.reports.active() && (m.reports.pace <= m.period()*3/2 || !m.echoes.answered)
}

// periodLength is the length of a policy period: our own choice, whatever the peer
// asked for. It is long enough for two full frames, and for two round trips.
func (m *Meter) periodLength() time.Duration {
	period := m.cfg.EchoPeriod
	if m.reports.active() {
		period = cmp.Or(m.cfg.ReportPeriod, max(m.wire.ReportTimer, m.wire.Ours.Period))
	}
	if m.echoes.answered {
		period = max(period, 2*m.wire.InFlight.MinRTT)
	}
	return max(period, 2*m.wire.InFlight.FrameTime())
}

func (m *Meter) period() time.Duration { return m.end.Sub(m.start) }

func (m *Meter) rules() rules {
	return rules{maxLoss: m.cfg.MaxLoss, window: m.cfg.Stay.N, recoverK: m.cfg.recoverRule().K}
}

// frameSize is the size of the link's traffic. One that has had none may get any.
func (m *Meter) frameSize() int {
	return cmp.Or(m.traffic.size.octets(), m.wire.MTU())
}

// paddedSize is the size of a padded echo, whose reply must fit our own MRU.
func (m *Meter) paddedSize() int {
	return m.echoes.largest(min(m.frameSize(), m.wire.MTU(), m.wire.Ours.MRU, cmp.Or(m.cfg.ProbeSize, m.frameSize())))
}

// dataFrames is how many frames of the traffic's size the busier direction has
// carried, in this period or the last.
func (m *Meter) dataFrames() float64 {
	t := &m.traffic
	return float64(max(t.inOctets, t.outOctets, t.before.inOctets, t.before.outOctets)) / float64(m.frameSize())
}

// lineRate is the line's rate in octets a second, erring low.
func (m *Meter) lineRate() float64 {
	l := m.wire.InFlight
	rate := min(l.Nominal, float64(l.Frame)/m.wire.Pacer.FrameTime().Seconds())
	if m.echoes.paddedRate > 0 {
		rate = min(rate, m.echoes.paddedRate)
	}
	return max(rate, l.OutRate)
}

// load says how the user's traffic uses the line. Our probes draw replies, so the
// line is also busy when the peer's data takes half of it.
func (m *Meter) load(now time.Time) load {
	t := &m.traffic
	halfFull := m.lineRate() * m.period().Seconds() / 2
	switch {
	case m.judge.bad && m.cfg.Action.Effects(lqm.Bad).HoldIP:
		return idleAndBad
	case m.wire.Source.Waiting() || float64(max(t.inOctets, t.before.inOctets)) > halfFull:
		return busy
	case t.inUse(now, m.wire.InFlight.FrameTime()):
		return inUse
	case m.judge.bad:
		return idleAndBad
	}
	return idle
}

// Sent, Read, Received and Report make the Meter a wire.Meter.

// Sent takes each frame as it is given to the line.
func (m *Meter) Sent(now time.Time, f hdlc.Frame, label wire.Label) {
	m.pinger.sent(now, f, label)
	cost := float64(f.Wire)
	switch label.Purpose {
	case wire.Data:
		cost = 0
		if wire.IsData(f) {
			m.traffic.dataSent(now, f)
			m.prober.budget.earnPacing(pacingShare * float64(f.Wire))
		}
	case wire.Report: // costs as much of itself as it is early
		if timer := m.wire.ReportTimer; timer > 0 {
			cost *= max(0, 1-now.Sub(m.reports.sentAt).Seconds()/timer.Seconds())
		} else if !m.prober.extraReportQueued {
			cost = 0
		}
		m.reports.sentAt, m.prober.extraReportQueued = now, false
		m.reports.ours.Sent(now, label.ID, f.Wire, struct{}{})
	case wire.Echo, wire.PaddedEcho:
		m.echoes.sent(now, f, label.Purpose == wire.PaddedEcho)
	case wire.Control:
		if f.Protocol != hdlc.LCP || f.Info[0] != byte(lcp.EchoReply) {
			cost = 0
		}
	}
	m.prober.budget.spend(cost)
	m.totals.ProbeOctets += uint64(cost)
}

// Read takes the size of each read from the line.
func (m *Meter) Read(octets int) { m.pinger.line.Received(octets) }

// Received takes each frame from the line. It reports whether the frame is our own,
// come back on a looped line that has no Magic-Number to show that.
func (m *Meter) Received(f hdlc.Frame) (ours bool) {
	m.lastInbound = len(f.Info)
	switch {
	case f.Kind.IsError():
		m.traffic.damaged(f)
	case f.Kind != hdlc.Good:
	case f.Protocol == hdlc.LCP && m.echoes.isOwn(f.Info):
		m.echoes.looped = true
		return true
	case f.Protocol == hdlc.LQR:
		return m.echoes.looped
	}
	return false
}

// Report takes a report from the peer, and what the Monitor made of it.
func (m *Meter) Report(now time.Time, r lqm.Report, iv lqm.Interval) {
	if iv.In != nil && !m.reports.in.judged {
		m.totals.Noise.in.addReported(*iv.In)
	}
	if iv.Out != nil && !m.reports.out.judged {
		m.totals.Noise.out.addReported(*iv.Out)
	}
	m.reports.receive(now, r, iv, m.frameSize()+hdlc.Overhead, &m.tally)
}

// discount keeps small control frames out of what the inflight Lines have read.
func (m *Meter) discount() {
	octets := int(m.wire.Rx.SmallControl - m.smallControl)
	m.smallControl = m.wire.Rx.SmallControl
	m.wire.InFlight.Discount(octets)
	m.pinger.line.Discount(octets)
}

// expire finds the answers that have become overdue.
func (m *Meter) expire(now time.Time) {
	m.discount()
	m.echoes.pending.Tick(now)
	m.pinger.tick(now)
	_, m.repaired = m.repairCounts()
	if r := &m.reports; r.active() && !now.Before(r.lateAt()) {
		r.late = true
	}
}

func (m *Meter) deadline() time.Time {
	t := instant.Earliest(m.end, m.echoes.pending.Deadline(), m.pinger.deadline(), m.prober.next)
	if r := &m.reports; r.active() && !r.late {
		t = instant.Earliest(t, r.lateAt())
	}
	return t
}

// diedOnLargeEcho reports whether the peer has been silent since the first large echo
// that it ever got. One that sends reports is known to be no such small stack.
func (m *Meter) diedOnLargeEcho() bool {
	return m.echoes.unansweredSinceLarge && m.reports.monitor == nil
}
