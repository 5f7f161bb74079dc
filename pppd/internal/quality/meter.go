// Package quality turns reports, echoes and pings into policy periods, each a
// success, a failure or without evidence (RFC 1333 §2.9). It sends the probes
// that it needs to decide. docs/quality.md gives the rules and their reasons.
//
// It does no I/O and needs no LCP of its own.
package quality

import (
	"time"

	"pppq/hdlc"
	"pppq/lcp"
	"pppq/lqm"
	"pppq/pppd/internal/inflight"
	"pppq/pppd/internal/instant"
	"pppq/pppd/internal/wire"
)

// Source is where the figures come from.
type Source string

// The sources, best first.
const (
	LQR  Source = "lqr"
	Echo Source = "echo"
	None Source = "none"
)

// meterConfig is what a Meter needs to know of one stay of LCP in the Opened state.
type meterConfig struct {
	Config
	wire     *wire.Wire
	pinger   Pinger
	Flight   *inflight.Line
	Tx, Rx   *wire.Counts
	Totals   *Totals
	FullSize int
	Reports  *lqm.Monitor
	// MustProbe permits probes on a bad link whatever the options say.
	MustProbe bool
	Window    int
}

// Figures are sums over some time.
type Figures struct {
	// In and Out are nil until a report tells of them.
	In, Out       *lqm.Loss
	Echoes, Pings lqm.RoundTrips
}

// Totals outlast renegotiation.
type Totals struct {
	Figures
	Noise Noise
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
	Tx, Rx wire.Counts
}

// Meter measures one stay of LCP in the Opened state.
type Meter struct {
	cfg          meterConfig
	bad          bool
	dataReceived uint64

	start, end time.Time
	tx, rx     wire.Counts // at the start of the period
	figures    Figures
	chatter    uint64 // what Flight has been told of

	reports reportState
	echoes  echoState
	pings   pingState
	in, out stream // from reports
	trips   stream // from echoes
	damaged stream // from our own count of errors
	beyond  stream // from pings
	plan    plan
}

// newMeter starts the first period. bad is the verdict so far.
func newMeter(now time.Time, c Config, line *wire.Wire, pinger Pinger, totals *Totals, bad bool) *Meter {
	c.ReportPeriod = max(line.ReportTimer, line.Ours.Period)
	cfg := meterConfig{
		Config: c, wire: line, pinger: pinger, Flight: line.InFlight, Tx: &line.Tx.Counts, Rx: &line.Rx.Counts, Totals: totals,
		FullSize: min(line.MTU(), line.Ours.MRU), Reports: line.Reports, MustProbe: c.Action != "log", Window: c.Stay.N,
	}
	twoWay := 1 - (1-cfg.MaxLoss)*(1-cfg.MaxLoss)
	m := &Meter{
		cfg: cfg, bad: bad, chatter: cfg.Rx.SmallControl,
		in:      stream{direction: In, limit: cfg.MaxLoss},
		out:     stream{direction: Out, limit: cfg.MaxLoss},
		damaged: stream{direction: In, limit: cfg.MaxLoss},
		trips:   stream{direction: RoundTrip, limit: twoWay},
		beyond:  stream{direction: Beyond, limit: twoWay},
	}
	m.reports = reportState{marks: inflight.Tracker[uint64]{Line: cfg.Flight}, last: now}
	m.echoes.marks = inflight.Tracker[echoNote]{Line: cfg.Flight, Lost: m.echoLost}
	m.initPings()
	m.begin(now)
	return m
}

// Source is where the figures come from at present.
func (m *Meter) Source() Source {
	missed, _ := m.echoes.marks.Missed()
	switch {
	case m.cfg.Reports != nil && !m.reports.absent:
		return LQR
	case m.cfg.NoEcho, !m.echoes.answered && missed >= muteAfter:
		return None // some modems never answer an echo
	}
	return Echo
}

// PeriodLength is the length of a policy period. It is long enough for two
// full frames, and for two round trips (RFC 1333 §2.9).
func (m *Meter) PeriodLength() time.Duration {
	period := m.cfg.EchoPeriod
	if m.Source() == LQR {
		period = m.cfg.ReportPeriod
	}
	if m.echoes.answered {
		period = max(period, 2*m.cfg.Flight.MinRTT)
	}
	return max(period, 2*m.cfg.Flight.FrameTime())
}

// Overdue returns the echoes and pings that have gone unanswered since the last
// answer. They count as lost only once a later one is answered.
func (m *Meter) Overdue() (echoes, pings int) {
	echoes, _ = m.echoes.marks.Missed()
	pings, _ = m.pings.marks.Missed()
	return echoes, pings
}

// SetBad tells the Meter that the verdict has changed.
func (m *Meter) SetBad(bad bool) {
	m.bad = bad
	m.plan = plan{lastFault: m.plan.lastFault}
	m.clearSamples()
}

// Sent takes each frame as it is given to the line.
func (m *Meter) Sent(now time.Time, f hdlc.Frame, label wire.Label) {
	if m.pings.marks.Line != nil {
		m.pings.marks.Line.Wrote(now, f.Wire)
	}
	switch {
	case label.Purpose == wire.Report:
		m.reportSent(now, f, label.ID)
	case label.Purpose == wire.Echo || label.Purpose == wire.PaddedEcho:
		m.echoSent(now, f)
	case label.Purpose == wire.Control && f.Protocol == hdlc.LCP && f.Info[0] == byte(lcp.EchoReply) && len(f.Info) > m.cfg.FullSize/2 && m.Source() == LQR:
		// Reports tell of the peer's probes as well as of ours. On a link in use,
		// two ends that probe at the same moments must share the quarter.
		if m.echoes.paddedAt = now; !m.bad {
			m.echoes.paddedAt = now.Add(4 * m.cfg.Flight.FrameTime())
		}
	case label.Purpose == wire.Ping:
		m.pings.marks.Sent(now, label.ID, f.Wire, 0)
	}
}

// Read takes the size of each read from the line.
func (m *Meter) Read(n int) {
	if m.pings.marks.Line != nil {
		m.pings.marks.Line.Received(n)
	}
}

// Deadline is when Tick is next needed, unless something arrives first.
func (m *Meter) Deadline() time.Time {
	return instant.Earliest(m.end, m.echoes.marks.Deadline(), m.pings.marks.Deadline(),
		m.reportDeadline(), m.echoes.next, m.echoes.nextPadded, m.pings.next)
}

// endPeriod returns the period, if it is over.
func (m *Meter) endPeriod(now time.Time) *Period {
	m.discount()
	if m.echoes.marks.Tick(now) && m.echoes.answered {
		m.plan.suspect(false)
	}
	if m.pings.marks.Tick(now) {
		m.plan.pingDoubt = max(m.plan.pingDoubt, 1)
	}
	if !now.Before(m.end) {
		p := m.finish(now)
		m.begin(now)
		return p
	}
	return nil
}

func (m *Meter) probe(now time.Time, keepAlive bool) {
	m.tickReports(now)
	m.tickPings(now)
	m.tickEchoes(now, keepAlive)
}

func (m *Meter) discount() {
	n := int(m.cfg.Rx.SmallControl - m.chatter)
	m.chatter = m.cfg.Rx.SmallControl
	m.cfg.Flight.Discount(n)
	if m.pings.marks.Line != nil {
		m.pings.marks.Line.Discount(n)
	}
}

func (m *Meter) begin(now time.Time) {
	m.start, m.end = now, now.Add(m.PeriodLength())
	m.tx, m.rx, m.figures = *m.cfg.Tx, *m.cfg.Rx, Figures{}
	m.echoes.sent, m.echoes.padded, m.pings.sent = 0, 0, 0
}

func (m *Meter) finish(now time.Time) *Period {
	p := &Period{
		Figures: m.figures, Duration: now.Sub(m.start), Source: m.Source(),
		Tx: m.cfg.Tx.Since(m.tx), Rx: m.cfg.Rx.Since(m.rx),
	}
	p.Outcome, p.Fault = m.judge(now, p)
	m.cfg.Totals.Noise.add(p)
	m.noteAbsence(p)
	return p
}

// tally applies one change to the period's figures and to the totals.
func (m *Meter) tally(change func(*Figures)) {
	change(&m.figures)
	change(&m.cfg.Totals.Figures)
}
