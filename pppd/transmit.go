package pppd

import (
	"time"

	"pppq/hdlc"
)

// transmit appends what the line has room for to dst: one frame, or on a fast
// line as many as are worth one write.
func (m *manager) transmit(dst []byte) []byte {
	for ok := true; ok && (len(dst) == 0 || len(dst) < m.flight.Batch()); {
		if text := m.owner.unframed(); len(text) > 0 {
			dst = append(dst, text...)
			continue
		}
		m.mux.Hold = m.roomAt().After(m.now)
		var f, plain hdlc.Frame
		if dst, f, plain, ok = m.tx.Pull(m.now, m.mux, dst); ok {
			m.sent(f, plain)
		}
	}
	m.flight.Waiting(m.mux.Backlogged())
	return dst
}

func (m *manager) sent(f, plain hdlc.Frame) {
	own := !m.owner.relayed()
	if isData(f) {
		m.flight.WroteData(m.now, f.Wire)
	} else {
		m.flight.Wrote(m.now, f.Wire)
	}
	if m.watch.meter != nil && own {
		m.watch.meter.Sent(m.now, plain)
	}
	m.observe(f, true)
}

// isData tells network-layer packets from control packets (RFC 1661 §2).
func isData(f hdlc.Frame) bool { return f.Kind == hdlc.Good && f.Protocol < 0x4000 }

// roomAt is when data may next be sent without filling the buffers below us.
func (m *manager) roomAt() time.Time {
	return m.flight.RoomAt(m.watch.meter != nil && m.watch.meter.Steering(m.now))
}

// transmitDeadline is when transmit will have something that it has not now.
func (m *manager) transmitDeadline() (t time.Time) {
	if m.mux.Reports != nil {
		t = m.mux.Reports.Deadline()
	}
	if !m.mux.Backlogged() {
		return t
	}
	if room := m.roomAt(); room.Before(m.now) {
		return m.now
	} else if t.IsZero() || room.Before(t) {
		return room
	}
	return t
}

// scaleQueue fits the queue's idea of a long wait to the line.
func (m *manager) scaleQueue() {
	m.iface.queue.Scale(m.mtu(), m.flight.PacedFrameTime(), m.flight.MinRTT())
}
