package decode

import (
	"fmt"
	"time"

	"pppq/cmd/pppq/internal/trace"
	"pppq/hdlc"
	"pppq/lcp/fsm"
	"pppq/lqm"
)

// Loss is what one direction sent and lost, in an interval or in all of them.
type Loss struct {
	PacketsSent  int64  `json:"packets_sent"`
	PacketsLost  int64  `json:"packets_lost"`
	OctetsSent   *int64 `json:"octets_sent"`
	OctetsLost   *int64 `json:"octets_lost"`
	ReportsSent  int64  `json:"reports_sent"`
	ReportsLost  int64  `json:"reports_lost"`
	Errors       int64  `json:"errors"`
	Discards     int64  `json:"discards"`
	Inconsistent bool   `json:"inconsistent"`
}

func lossOf(l *lqm.Loss) *Loss {
	if l == nil {
		return nil
	}
	loss := &Loss{
		PacketsSent: l.PacketsSent, PacketsLost: l.PacketsLost, ReportsSent: l.LQRsSent, ReportsLost: l.LQRsLost,
		Errors: l.Errors, Discards: l.Discards, Inconsistent: !l.Consistent(),
	}
	if !l.Lapped {
		loss.OctetsSent, loss.OctetsLost = new(l.OctetsSent), new(l.OctetsLost)
	}
	return loss
}

// meter works out loss from reports (RFC 1333 §2.8).
//
// Two reports from one end give the loss towards that end, from their own
// fields alone. So with both ends' reports, it does not matter where the capture
// was taken or what it missed. A raw dump has only one end's, and the loss from
// that end is found by counting the dump's frames, as its receiver would.
type meter struct {
	counting bool
	story    *story
	counted  lqm.InCounters
	ends     [3]reporter // by the direction of their reports
	sums     [3]*lqm.Loss
	// local is the Magic-Number taken as ours, in a file without directions.
	local uint32
}

type reporter struct {
	monitor *lqm.Monitor
	// stale counts the latest reports that had no news of the other end's.
	stale int
	// unheard counts the reports sent since the other end last had news of one.
	unheard int
}

const (
	// maxFrame is what a frame of the default MRU counts.
	maxFrame = 1500 + hdlc.Overhead
	// deadAfter is how many reports without news show a cut, rather than heavy loss.
	deadAfter = 5
)

func (m *meter) total(d trace.Direction) *Loss { return lossOf(m.sums[d]) }

func (m *meter) add(d trace.Direction, l *lqm.Loss, line *Line) {
	if l == nil {
		return
	}
	if m.sums[d] == nil {
		m.sums[d] = new(lqm.Loss)
	}
	m.sums[d].Add(*l)
	if d == trace.Received {
		line.In = lossOf(l)
	} else {
		line.Out = lossOf(l)
	}
}

func (m *meter) see(e trace.Entry, line *Line) {
	f := e.Frame
	if f.Kind.IsError() {
		m.counted.Errors++
	}
	if f.Kind != hdlc.Good {
		return
	}
	m.counted.Packets++
	m.counted.Octets += uint32(f.Octets)
	switch f.Protocol {
	case hdlc.LCP:
		if len(f.Info) > 0 && fsm.Code(f.Info[0]) == fsm.ConfigureAck {
			m.restart()
		}
	case hdlc.LQR:
		if r, err := lqm.ParseReport(f.Info); err == nil {
			m.report(e.Direction, r, line)
		}
	}
}

func (m *meter) report(d trace.Direction, r lqm.Report, line *Line) {
	if d == trace.Unknown {
		d = m.directionOf(r)
		if d == trace.Unknown {
			line.note = "with neither directions nor Magic-Numbers, loss cannot be worked out"
			return
		}
	}
	end := &m.ends[d]
	if end.monitor == nil {
		end.monitor = lqm.NewMonitor(time.Time{}, lqm.Config{MaxFrame: maxFrame})
	}
	interval, _ := end.monitor.Receive(time.Time{}, r, m.counted) // it fails only if given a Magic-Number
	m.add(d.Reverse(), interval.Out, line)
	if m.counting {
		m.add(d, interval.In, line)
	}
	end.unheard++
	if interval.Repeated {
		end.stale++
		line.note = "no " + ways[d.Reverse()] + " report has arrived since the last"
	} else {
		end.stale, m.ends[d.Reverse()].unheard = 0, 0
	}
}

func (m *meter) directionOf(r lqm.Report) trace.Direction {
	switch {
	case r.Magic == 0:
		return trace.Unknown
	case m.local == 0:
		m.local = r.Magic
		m.story.note("assumed-direction", fmt.Sprintf("The file has no directions. Outbound is taken to be from the end with Magic-Number %#x.", r.Magic))
	case r.Magic != m.local:
		return trace.Received
	}
	return trace.Sent
}

// restart ends a stay in the Opened state, after which counters start anew
// (RFC 1333 §2.2). A dead direction shows no loss, as no report crosses it to
// close an interval, so it is told of here.
func (m *meter) restart() {
	const uncounted = " That loss is not in the totals."
	ours, theirs := m.ends[trace.Sent], m.ends[trace.Received]
	switch {
	case theirs.stale >= deadAfter && ours.unheard >= persistent:
		m.story.fault("one-way", fmt.Sprintf("The outbound direction went dead: its last %d reports were never confirmed, while %d came the other way.",
			ours.unheard, theirs.stale)+uncounted, adviceOneWay(trace.Sent))
	case theirs.stale >= deadAfter && m.counting:
		m.story.fault("one-way", fmt.Sprintf("The outbound direction went dead: the peer's last %d reports had no news of it.", theirs.stale)+uncounted,
			adviceOneWay(trace.Sent))
	case ours.stale >= deadAfter:
		m.story.fault("fell-silent", fmt.Sprintf("This end sent %d reports after the last one from the peer arrived.", ours.stale)+uncounted, adviceSilent)
	}
	m.ends, m.local = [3]reporter{}, 0
}
