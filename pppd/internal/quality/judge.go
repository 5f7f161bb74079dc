package quality

import (
	"time"

	"pppq/lqm"
)

const (
	// scoutSize is how many full-size frames must pass, with none lost, to end a
	// check of them early. scoutRest is the periods before the next check.
	scoutSize = 8
	scoutRest = 60
	// maxPause is the longest rest, in periods, after a failed try at recovery.
	maxPause = 12
	// stall is a lateness of our own timer that scheduling does not explain.
	stall = 100 * time.Millisecond
)

// plan is what the Meter is trying to find out, and so which probes it sends.
type plan struct {
	// doubt and pingDoubt are the periods for which small probes go on.
	doubt, pingDoubt int
	lossSeen         bool
	// scouting checks full-size frames on a link that passes small ones.
	// largeDoubt is the samples of them still needed after one failed.
	scouting         bool
	largeDoubt, rest int
	// pause is the periods left before a bad link is probed again.
	pause, lastPause int
	lastFault        *Fault
}

// suspect starts small probes. A sure loss also calls for a check of large frames.
func (p *plan) suspect(sure bool) { p.doubt, p.lossSeen = max(p.doubt, 1), p.lossSeen || sure }

// streams returns what a source measures on the line itself.
func (m *Meter) streams(source Source) []*stream {
	switch {
	case source == LQR:
		return []*stream{&m.in, &m.out}
	case source == Echo && m.echoes.answered:
		return []*stream{&m.trips, &m.damaged}
	case m.bad && m.cfg.MustProbe && !m.pingsAlone():
		return []*stream{&m.trips}
	}
	return nil
}

func (m *Meter) clearSamples() {
	for _, s := range []*stream{&m.in, &m.out, &m.trips, &m.damaged, &m.beyond} {
		s.all.clear()
		s.large.clear()
	}
}

// judge ends a period.
func (m *Meter) judge(now time.Time, p *Period) (lqm.Outcome, *Fault) {
	errors := int64(p.Rx.Errors)
	m.damaged.all.add(lqm.Loss{PacketsSent: int64(p.Rx.Packets) + errors, PacketsLost: errors, Errors: errors})
	m.trips.all.errors += errors
	m.trips.large.errors += errors
	if errors > 0 {
		m.plan.lossSeen = true
	}

	probes := uint64(m.echoes.padded)
	m.in.flowing, m.out.flowing = p.Rx.Large > probes+scoutSize/2, p.Tx.Large > probes+scoutSize/2

	line := m.streams(p.Source)
	fault := m.silence(now, p)
	if fault == nil {
		fault = m.loss(line)
	}
	if fault != nil {
		m.failed(now, fault)
		return lqm.Failure, fault
	}

	var passed bool
	if m.bad {
		m.plan.pause = max(0, m.plan.pause-1)
		passed = m.recovered(line)
	} else {
		passed = m.passed(now, line)
	}
	if p.Source == LQR {
		m.trips.all.clear() // the reports tell of the same losses
		m.trips.large.clear()
		m.damaged.all.clear()
	}
	if passed {
		return lqm.Success, nil
	}
	return lqm.NoEvidence, nil
}

// silence finds a line that has stopped answering. One missed answer is only a
// lost packet: it takes two, of which the probes soon supply the second.
func (m *Meter) silence(now time.Time, p *Period) *Fault {
	if now.Sub(m.end) > stall {
		return nil // it is we who were not running, and the answers may be unread
	}
	lasting := func(missed int, since time.Time) bool { return missed >= 2 && now.Sub(since) >= p.Duration/2 }
	silent := m.echoes.answered && lasting(m.echoes.marks.Missed())
	switch {
	case p.Tx.Packets == 0 && m.cfg.Flight.Stuck(now): // as when CTS stays low
		return &Fault{Direction: Out, Kind: Silence}
	case p.Source == LQR && (silent || m.reportsSilent(now, p)):
		if p.Rx.Packets > 0 {
			return &Fault{Direction: Out, Kind: Silence}
		}
		return &Fault{Direction: In, Kind: Silence}
	case silent:
		return &Fault{Direction: RoundTrip, Kind: Silence}
	case lasting(m.pings.marks.Missed()):
		return &Fault{Direction: Beyond, Kind: Silence}
	}
	return nil
}

// loss finds a sample that has lost too much.
func (m *Meter) loss(line []*stream) (fault *Fault) {
	strict := spare
	if m.bad {
		strict = 0
	}
	for _, s := range line {
		if s.all.exceeds(s.limit, spare) {
			fault = fault.merge(s.fault(&s.all))
		} else if m.wantsLarge() && s.large.exceeds(s.limit, strict) {
			fault = fault.merge(s.fault(&s.large))
		}
	}
	if s := &m.beyond; fault == nil && s.all.exceeds(s.limit, strict) {
		return s.fault(&s.all)
	}
	return fault
}

func (m *Meter) wantsLarge() bool { return m.bad || m.plan.scouting }

// failed plans what follows a failure, and makes sure that no later period is
// charged with the same loss.
func (m *Meter) failed(now time.Time, f *Fault) {
	m.clearSamples()
	if f.Kind == Silence {
		m.pings.marks.Charge()
	}
	if f.Kind == Silence && f.Direction != Beyond {
		m.echoes.marks.Charge()
		m.reports.charged, m.reports.outCharged = true, true
	}
	if m.cfg.Reports != nil && f.Direction != Beyond && (!m.bad || m.plan.pause == 0) {
		m.cfg.Reports.Prompt(now) // RFC 1333 §2.9
	}

	p := &m.plan
	p.lastFault = f
	switch {
	case m.bad && p.pause > 0:
		p.pause--
	case m.bad:
		p.lastPause = min(max(1, 2*p.lastPause), maxPause)
		p.pause = p.lastPause
	case f.Direction == Beyond:
		p.pingDoubt = m.cfg.Window
	case f.Large:
		p.largeDoubt = m.cfg.Window - 1
	default:
		p.doubt = m.cfg.Window
	}
}

// passed reports whether a period without a fault counts for a link that is not
// bad. A sample that is too small to excuse its loss is carried over.
func (m *Meter) passed(now time.Time, line []*stream) bool {
	p := &m.plan
	lineSeen, lineOpen := settle(line)
	pingSeen, pingOpen := settle([]*stream{&m.beyond})
	lineOpen = lineOpen || m.reports.stale > 0 || m.echoMissing()
	if missed, _ := m.pings.marks.Missed(); missed > 0 {
		pingOpen = true
	}
	p.doubt, p.pingDoubt = countDown(p.doubt, lineOpen), countDown(p.pingDoubt, pingOpen)
	largeOpen := m.scout(now, line)
	return (lineSeen || pingSeen) && !lineOpen && !pingOpen && !largeOpen
}

func countDown(doubt int, open bool) int {
	if open {
		return max(doubt, 1)
	}
	return max(doubt-1, 0)
}

// settle clears the samples that have passed.
func settle(streams []*stream) (seen, open bool) {
	for _, s := range streams {
		if s.all.open() {
			open = true
			continue
		}
		seen = seen || s.all.sent > 0
		s.all.clear()
	}
	return seen, open
}

// scout follows any loss with a check of full-size frames, and reports whether
// those are in doubt. Small frames then cannot speak for the link.
func (m *Meter) scout(now time.Time, line []*stream) (open bool) {
	p := &m.plan
	p.rest = max(0, p.rest-1)
	sent, lost := m.largeProgress(line)
	switch {
	case !m.echoes.answered || !m.mayEcho(now):
		p.scouting, p.largeDoubt = false, 0
	case !p.scouting:
		p.scouting = p.lossSeen && p.rest == 0 && p.doubt == 0
	case sent >= sampleSize && p.largeDoubt > 1:
		p.largeDoubt--
	case sent >= sampleSize, sent >= scoutSize && lost == 0 && p.largeDoubt == 0:
		p.scouting, p.largeDoubt, p.rest = false, 0, scoutRest
		m.in.lossy, m.out.lossy = false, false
	default:
		return lost > 0 || p.largeDoubt > 0
	}
	p.lossSeen = p.lossSeen && p.doubt > 0
	for _, s := range line {
		s.large.clear()
	}
	return false
}

// doubted reports whether a stream needs a sample of large frames. On a link in
// use, a direction whose reports show no loss does not, if the other's do.
func (m *Meter) doubted(s *stream) bool {
	return m.bad || s == &m.trips || s.lossy || !m.in.lossy && !m.out.lossy
}

// largeProgress returns the size of the smallest sample of large frames, and
// their losses.
func (m *Meter) largeProgress(line []*stream) (sent, lost int64) {
	sent = sampleSize
	for _, s := range line {
		if s != &m.damaged && m.doubted(s) { // no one knows how large a damaged frame was
			sent, lost = min(sent, s.large.sent), lost+s.large.lost
		}
	}
	return sent, lost
}

// recovered reports whether a bad link has passed a full sample of everything.
func (m *Meter) recovered(line []*stream) bool {
	settle(line)
	sent, _ := m.largeProgress(line)
	if sent < sampleSize || m.cfg.Ping.IsValid() && m.beyond.all.sent < sampleSize {
		return false
	}
	m.clearSamples()
	return len(line) > 0 || m.cfg.Ping.IsValid()
}
