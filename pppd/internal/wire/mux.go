package wire

import (
	"time"

	"pppq/hdlc"
	"pppq/pppd/internal/instant"
)

// mux orders everything that wants the line: a report first (RFC 1333 §2.4),
// then other control packets, then data, and padded probes last.
type mux struct {
	control        fifo
	aheadOfReports int  // control packets that must precede the first report
	reported       bool // the last frame was a report

	// These are the Scheduler's last answer.
	clear   bool
	clearAt time.Time

	probe     Packet // has no Info unless one waits
	overtaken int    // octets of data that have passed it
}

// SendAhead queues a copy of a packet ahead of all data, if there is room.
func (w *Wire) SendAhead(p Packet) { w.mux.control.push(p) }

// SendProbe sets the one padded LCP packet that waits for free time on the line.
func (w *Wire) SendProbe(info []byte, label Label) {
	m := &w.mux
	m.probe, m.overtaken = Packet{Protocol: hdlc.LCP, Info: append(m.probe.Info[:0], info...), Label: label}, 0
}

// ControlWaiting reports whether a control packet has yet to go.
func (w *Wire) ControlWaiting() bool { return w.mux.control.count > 0 }

// ControlDrops counts the control packets that found their queue full.
func (w *Wire) ControlDrops() uint64 { return w.mux.control.drops }

// backlogged reports whether data or a probe is waiting.
func (w *Wire) backlogged() bool { return len(w.mux.probe.Info) > 0 || w.Source.Waiting() }

// next chooses the next packet. For a report it returns only the label, as Tx
// fills that in.
func (w *Wire) next(now time.Time) (Packet, bool) {
	m := &w.mux
	m.clear, m.clearAt = w.Scheduler.Clear(now)
	if !m.clear {
		return Packet{}, false
	}
	hasRoom := w.Scheduler.Paces() || !w.Pacer.RoomAt(w.PacedByEchoes).After(now)
	m.reported = w.reportDue(now, hasRoom)
	if m.reported {
		return Packet{Protocol: hdlc.LQR, Label: Label{Purpose: Report}}, true
	}
	if p, ok := m.control.pop(); ok {
		m.aheadOfReports = max(0, m.aheadOfReports-1)
		return p, true
	}
	if !hasRoom {
		return Packet{}, false
	}
	// Data may overtake a probe until one and a half times its size has: a line that
	// data fills must still be testable.
	probe := m.probe
	if len(probe.Info) == 0 || m.overtaken < len(probe.Info)*3/2 {
		if p, ok := w.Source.Next(now); ok {
			m.overtaken += len(p.Info)
			if p.Label.Purpose == Control {
				p.Label.Purpose = Data
			}
			return p, true
		}
		if w.ControlWaiting() { // the Source has sent a packet ahead instead
			return w.next(now)
		}
	}
	m.probe.Info = probe.Info[:0]
	return probe, len(probe.Info) > 0
}

func (w *Wire) reportDue(now time.Time, hasRoom bool) bool {
	m := &w.mux
	if w.Reports == nil || m.aheadOfReports > 0 {
		return false
	}
	// A period shorter than a report's own time must leave room for other frames.
	if m.reported && (w.ControlWaiting() || hasRoom && w.backlogged() || w.Scheduler.Paces()) {
		return false
	}
	return instant.Due(now, w.reportAt())
}

// reportAt is when the next report may go, or zero. Behind a radio it waits for
// room, as the buffer that holds a frame may not hold a report as well. That delays
// its arrival no more than the buffer would.
func (w *Wire) reportAt() time.Time {
	at := w.Reports.Deadline()
	if at.IsZero() || w.Scheduler.Paces() || !w.PacedByEchoes {
		return at
	}
	return instant.Later(at, w.Pacer.RadioFreeAt())
}

// transmitDeadline is when next will have something that it has not now.
func (w *Wire) transmitDeadline(now time.Time) (t time.Time) {
	if w.Scheduler.Shared() && !w.mux.clear {
		return w.mux.clearAt
	}
	if w.Reports != nil {
		t = w.reportAt()
	}
	if w.Scheduler.Paces() {
		return instant.Earliest(t, w.Scheduler.SendAt())
	}
	if w.PacedByEchoes {
		t = instant.Earliest(t, w.Pacer.Deadline(now))
	}
	if w.backlogged() {
		t = instant.Earliest(t, instant.Later(now, w.Pacer.RoomAt(w.PacedByEchoes)))
	}
	return t
}

// controlLimit is the most control packets that wait for the line. Only a peer
// that provokes answers faster than it reads them can reach it.
const controlLimit = 64

// fifo is the queue of control packets. It reuses its buffers, so that once warm
// it allocates nothing.
type fifo struct {
	slots       [controlLimit]Packet
	head, count int
	drops       uint64
	spare       []byte // the buffer that pop last lent out
}

func (q *fifo) push(p Packet) {
	if q.count == controlLimit {
		q.drops++
		return
	}
	slot := &q.slots[(q.head+q.count)%controlLimit]
	p.Info = append(slot.Info[:0], p.Info...)
	*slot = p
	q.count++
}

// pop takes the oldest packet, whose Info is valid until the following call.
func (q *fifo) pop() (p Packet, ok bool) {
	if q.count == 0 {
		return p, false
	}
	p = q.slots[q.head]
	q.slots[q.head].Info, q.spare = q.spare, p.Info
	q.head, q.count = (q.head+1)%controlLimit, q.count-1
	return p, true
}
