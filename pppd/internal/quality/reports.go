package quality

import (
	"math"
	"time"

	"pppq/hdlc"
	"pppq/lqm"
	"pppq/pppd/internal/inflight"
	"pppq/pppd/internal/instant"
)

// hurry is how many reports a period we send while more would help.
const hurry = 5

// reportState is the Meter's view of the exchange of LQRs.
type reportState struct {
	marks   inflight.Tracker[uint64]
	sentAt  time.Time
	hurried bool // an extra one is on its way

	heard bool
	last  time.Time     // the arrival of the latest report
	pace  time.Duration // the longest gap between two with none lost
	late  bool          // the next is overdue
	stale int           // of ours, those that the latest should have named
	// A period has failed for the present gap in each direction's figures.
	charged, outCharged bool

	// The counts of large frames at the latest report each way.
	largeIn, largeOut uint64

	quiet  int // periods in a row with echo replies but no report
	absent bool
}

func (m *Meter) reportSent(now time.Time, f hdlc.Frame, number uint32) {
	m.reports.sentAt, m.reports.hurried = now, false
	m.reports.marks.Sent(now, number, f.Wire, m.cfg.Tx.Large)
}

// Report takes a report from the peer, and what the Monitor made of it.
func (m *Meter) Report(now time.Time, report lqm.Report, iv lqm.Interval) {
	r := &m.reports
	if !r.heard && m.cfg.Reports != nil {
		// Outbound loss is counted from the first report of ours that the peer
		// names. Ours names its first now, before any later one can take its place.
		m.cfg.Reports.Prompt(now)
	}
	if iv.In != nil {
		m.tally(func(f *Figures) { f.In = sum(f.In, *iv.In) })
		if !r.charged {
			large := int64(m.cfg.Rx.Large - r.largeIn)
			in := *iv.In
			lost := m.largeLost(in, in.PacketsSent-in.PacketsLost, in.OctetsSent-in.OctetsLost, large)
			m.sampleLoss(&m.in, in, large+lost, lost)
		}
		if iv.In.LQRsLost == 0 && !r.charged {
			r.pace = max(r.pace*7/8, now.Sub(r.last))
		}
	}
	r.largeIn = m.cfg.Rx.Large

	var named uint32
	if report.PeerIn.LQRs != 0 {
		named = report.LastOut.LQRs
	}
	mark, known := r.marks.Mention(now, named)
	if iv.Out != nil {
		m.tally(func(f *Figures) { f.Out = sum(f.Out, *iv.Out) })
	}
	if known {
		if iv.Out != nil && !r.outCharged {
			out, large := *iv.Out, int64(mark.Note-r.largeOut)
			m.sampleLoss(&m.out, out, large, m.largeLost(out, out.PacketsSent, out.OctetsSent, large))
		}
		r.largeOut, r.outCharged = mark.Note, false
	}

	r.marks.Tick(now)
	if r.stale, _ = r.marks.Missed(); r.stale > 0 {
		m.plan.suspect(false)
	}
	r.heard, r.last, r.late, r.charged = true, now, false, false
	r.quiet, r.absent = 0, false
}

func sum(total *lqm.Loss, l lqm.Loss) *lqm.Loss {
	if total == nil {
		total = new(lqm.Loss)
	}
	total.Add(l)
	return total
}

// largeLost estimates how many of the lost frames were large. Reports give only
// packets and octets, so it takes the frames to be of two sizes, and solves for
// the mix. large is how many of the packets, with those octets, were large.
func (m *Meter) largeLost(l lqm.Loss, packets, octets, large int64) int64 {
	if l.Lapped || !l.Consistent() {
		return max(0, l.PacketsLost)
	}
	big, small := float64(m.cfg.FullSize), 0.0
	if large > 0 {
		big = min(big, float64(octets)/float64(large))
	}
	if packets > large {
		small = min((float64(octets)-float64(large)*big)/float64(packets-large), big*3/4)
	}
	lost := (float64(l.OctetsLost) - float64(l.PacketsLost)*small) / (big - small)
	return max(0, min(l.PacketsLost, int64(math.Round(lost))))
}

func (m *Meter) sampleLoss(s *stream, l lqm.Loss, largeSent, largeLost int64) {
	if !l.Consistent() {
		l.Discards = 0 // Plan 9, which counts escapes, files damaged frames there
	}
	before := s.all.lost
	s.all.add(l)
	// Only what is left after gains have been set against it is loss.
	l.PacketsSent, l.PacketsLost = largeSent, max(0, min(largeLost, largeSent, s.all.lost-before))
	s.large.add(l)
	if s.all.lost > before {
		s.lossy = true
		m.plan.suspect(true)
	}
}

// StopReports falls back to echoes, as the peer has rejected the LQR protocol.
func (m *Meter) StopReports() {
	m.cfg.Reports, m.reports.stale = nil, 0
}

// lateAt is when the peer's next report is overdue. The peer may keep a slower
// pace than it promised: its counters show that nothing was lost.
func (m *Meter) lateAt() time.Time {
	pace := max(m.cfg.ReportPeriod, m.reports.pace)
	return m.reports.last.Add(pace + pace/8 + 2*m.cfg.Flight.FrameTime())
}

// hurrying reports whether faster LQRs would help (RFC 1333 §2.9). While a loss
// is in doubt they draw fresh figures from the peer. On a bad link they help
// only if outbound still works.
func (m *Meter) hurrying() bool {
	if f := m.plan.lastFault; m.bad {
		return f != nil && f.Direction == In
	}
	return m.plan.doubt > 0 && m.reports.stale < 2
}

func (m *Meter) hurryAt() time.Time { return m.reports.sentAt.Add(m.end.Sub(m.start) / hurry) }

func (m *Meter) reportDeadline() (t time.Time) {
	if m.Source() != LQR {
		return t
	}
	if !m.reports.late {
		t = m.lateAt()
	}
	if m.hurrying() && !m.reports.hurried {
		t = instant.Earliest(t, m.hurryAt())
	}
	return t
}

func (m *Meter) tickReports(now time.Time) {
	r := &m.reports
	if m.Source() != LQR {
		return
	}
	if !r.late && !now.Before(m.lateAt()) {
		r.late = true
		m.cfg.Reports.Prompt(now)
		m.plan.suspect(false)
	}
	if m.hurrying() && !r.hurried && !now.Before(m.hurryAt()) {
		r.hurried = true
		m.cfg.Reports.Prompt(now)
	}
}

// reportsSilent reports whether LQRs alone show a dead line: they come with no
// news of ours, or they are overdue and nothing else comes either.
func (m *Meter) reportsSilent(now time.Time, p *Period) bool {
	r := &m.reports
	r.marks.Tick(now)
	missed, _ := r.marks.Missed()
	r.stale = min(r.stale, missed) // an echo may have got through since
	return r.stale >= 2 || r.late && missed >= 2 && p.Rx.Packets == 0
}

// noteAbsence falls back to echoes when a peer that answers them sends no
// reports, though it agreed to.
func (m *Meter) noteAbsence(p *Period) {
	r := &m.reports
	if !r.late || p.Echoes.Sent == p.Echoes.Lost {
		return
	}
	patience := 3
	if r.heard {
		patience = 12
	}
	r.quiet++
	if r.absent = r.quiet >= patience; r.absent {
		r.stale = 0
	}
}
