package datapath

import (
	"time"

	"pppq/hdlc"
	"pppq/lqm"
	"pppq/pppd/internal/queue"
)

// controlLimit is the most control packets that wait for the line. Only a peer
// that provokes answers faster than it reads them can reach it.
const controlLimit = 64

// Mux orders everything that wants the line: a report first (RFC 1333 §2.4),
// then other control packets, then data, and padded probes last.
type Mux struct {
	// Reports, if not nil, says when a report is due. StartReports sets it.
	Reports *lqm.Monitor
	// Admit returns the protocol for a packet of the data queue, or false to
	// drop it. While it is nil the queue is left alone.
	Admit func(queue.Packet) (hdlc.Protocol, bool)

	// Hold keeps back data and probes, while the line has no room for them.
	Hold bool

	control   *queue.FIFO
	data      *queue.Flows
	ahead     int // control packets that must precede the first report
	probe     []byte
	overtaken int
	reported  bool // the last frame was a report
}

// NewMux returns a Mux that takes its data from q.
func NewMux(data *queue.Flows) *Mux {
	return &Mux{control: queue.NewFIFO(controlLimit), data: data}
}

// Control queues a copy of a control packet, if there is room.
func (m *Mux) Control(p hdlc.Protocol, info []byte) bool { return m.control.Push(uint16(p), info) }

// Probe sets the one padded LCP packet that waits for free time on the line.
func (m *Mux) Probe(info []byte) { m.probe, m.overtaken = append(m.probe[:0], info...), 0 }

// StartReports begins the reports. The first must not overtake the
// Configure-Ack that opens the link, or the peer would discard it.
func (m *Mux) StartReports(monitor *lqm.Monitor) { m.Reports, m.ahead = monitor, m.control.Len() }

// Reset stops reports and probes, as LCP leaves the Opened state.
func (m *Mux) Reset() { m.Reports, m.probe = nil, nil }

// Empty reports whether nothing waits but reports and probes.
func (m *Mux) Empty() bool { return m.control.Len() == 0 && m.data.Len() == 0 }

// Backlogged reports whether data or a probe is waiting.
func (m *Mux) Backlogged() bool { return len(m.probe) > 0 || m.Admit != nil && m.data.Len() > 0 }

func (m *Mux) reportDue(now time.Time) bool {
	// A period shorter than a report's own time must leave room for other frames.
	if m.Reports == nil || m.ahead > 0 || m.reported && (m.control.Len() > 0 || !m.Hold && m.Backlogged()) {
		return false
	}
	due := m.Reports.Deadline()
	return !due.IsZero() && !now.Before(due)
}

func (m *Mux) next(now time.Time) (_ hdlc.Protocol, info []byte, ok bool) {
	m.reported = false
	if p, ok := m.control.Pop(); ok {
		m.ahead = max(0, m.ahead-1)
		return hdlc.Protocol(p.Protocol), p.Data, true
	}
	if m.Hold {
		return 0, nil, false
	}
	// Two full frames of data may overtake a probe, and no more: a line that
	// data fills must still be testable.
	for m.Admit != nil && (len(m.probe) == 0 || m.overtaken < len(m.probe)*3/2) {
		p, ok := m.data.Pop(now)
		if !ok {
			break
		}
		if protocol, ok := m.Admit(p); ok {
			m.overtaken += len(p.Data)
			return protocol, p.Data, true
		}
	}
	info, m.probe = m.probe, m.probe[:0]
	return hdlc.LCP, info, len(info) > 0
}
