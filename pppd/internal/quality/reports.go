package quality

import (
	"time"

	"pppq/lqm"
	"pppq/pppd/internal/inflight"
)

// A peer that answers echoes is taken to send no reports once they have been
// overdue for so many periods: the first if it has never sent one, else the second.
const neverReportedAfter, stoppedReportingAfter = 3, 12

// reports is the source that draws on Link-Quality-Reports (RFC 1333 §2.8).
type reports struct {
	monitor *lqm.Monitor // nil unless they are agreed, and not rejected since
	ours    inflight.Tracker[struct{}]
	sentAt  time.Time

	heard bool
	last  time.Time // the arrival of the latest report
	// pace is the longest gap to expect between two. A peer may keep a slower pace
	// than it promised: its counters then show that nothing was lost.
	pace           time.Duration
	late           bool // the next is overdue
	unacknowledged int  // our reports that the peer's latest LastOutLQRs should have covered
	in, out        reported

	latePeriods int // in a row, with echo replies but no report
	absent      bool
}

// reported is what the source remembers of one direction.
type reported struct {
	// judged means that a period has failed for the present gap in its figures.
	judged bool
	// gain is packets received beyond those sent, not yet set against a loss. Peers
	// that report live counters show such gains. It is at most the most that one
	// interval has carried, so that a peer that counts too many cannot hide loss.
	gain, peak int64
}

func (r *reports) active() bool { return r.monitor != nil && !r.absent }

// receive takes a report from the peer, and what the Monitor made of it. frameSize
// is the size of the link's traffic.
func (r *reports) receive(now time.Time, report lqm.Report, iv lqm.Interval, frameSize int, t *tally) {
	if !r.heard {
		// Report at once, so that the peer's LastOutLQRs names our first report, and
		// outbound loss counts from there.
		r.monitor.Prompt(now)
	}
	if iv.In != nil {
		t.count(func(f *Figures) { f.In = sum(f.In, *iv.In) })
		r.in.sample(*iv.In, frameSize, &t.samples[inPackets], &t.samples[inOctets])
		if iv.In.LQRsLost == 0 && !r.in.judged {
			r.notePace(now.Sub(r.last))
		}
	}
	var named uint32
	if report.PeerIn.LQRs != 0 {
		named = report.LastOut.LQRs
	}
	ours, known := r.ours.Mention(now, named)
	if iv.Out != nil {
		t.count(func(f *Figures) { f.Out = sum(f.Out, *iv.Out) })
		r.out.sample(*iv.Out, frameSize, &t.samples[outPackets], &t.samples[outOctets])
	}
	// The gap in the outbound figures ends with a report that was sent after the failure.
	r.in.judged, r.out.judged = false, r.out.judged && (!known || ours.Judged || iv.Out == nil)

	r.ours.Tick(now)
	r.unacknowledged, _ = r.ours.Missed()
	r.heard, r.last, r.late = true, now, false
	r.latePeriods, r.absent = 0, false
}

// notePace follows a slower pace at once, and a faster one by an eighth at a time.
func (r *reports) notePace(gap time.Duration) {
	r.pace = max(r.pace*7/8, gap)
}

func sum(total *lqm.Loss, l lqm.Loss) *lqm.Loss {
	if total == nil {
		total = new(lqm.Loss)
	}
	total.Add(l)
	return total
}

// sample adds an interval to a direction's two series.
func (d *reported) sample(l lqm.Loss, frameSize int, packets, octets *sample) {
	if d.judged {
		return
	}
	d.peak = max(d.peak, l.PacketsSent-l.PacketsLost)
	net := l.PacketsLost - d.gain
	d.gain = min(max(-net, 0), d.peak)
	s := sample{sent: float64(l.PacketsSent), lost: float64(max(net, 0)), damaged: float64(l.Errors)}
	if !l.Consistent() { // as with Plan 9, which counts escapes, and files damage under discards
		packets.add(s)
		return
	}
	s.discarded = float64(l.Discards)
	packets.add(s)
	if l.Lapped {
		return
	}
	// One lost frame counts for at most one, however large it was.
	lostSize := float64(l.OctetsLost) / float64(max(l.PacketsLost, 1))
	unit := max(float64(frameSize), lostSize)
	weight := lostSize / unit
	octets.add(sample{sent: float64(l.OctetsSent) / unit, lost: s.lost * weight, damaged: s.damaged * weight, discarded: s.discarded * weight})
}

// markJudged notes that a period has failed for what the next reports will tell.
func (r *reports) markJudged() {
	r.in.judged, r.out.judged = true, true
	r.ours.MarkJudged()
}

// lateAt is when the peer's next report is overdue.
func (r *reports) lateAt() time.Time {
	return r.last.Add(r.pace + r.pace/8 + 2*r.ours.Line.FrameTime())
}

// silent reports whether reports alone show a dead line: they come with no news of
// ours, or they are overdue and nothing else has come in this period either.
func (r *reports) silent(now time.Time, packetsReceived uint64) bool {
	r.ours.Tick(now)
	missed, _ := r.ours.Missed()
	r.unacknowledged = min(r.unacknowledged, missed) // an echo may have got through since
	return r.unacknowledged >= silentAfter || r.late && missed >= silentAfter && packetsReceived == 0
}

// noteAbsence takes each period in which an echo was answered.
func (r *reports) noteAbsence() {
	if !r.late {
		return
	}
	r.latePeriods++
	r.absent = r.latePeriods >= stoppedReportingAfter || !r.heard && r.latePeriods >= neverReportedAfter
	if r.absent {
		r.unacknowledged = 0
	}
}
