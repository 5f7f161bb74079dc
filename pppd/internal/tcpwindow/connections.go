// Package tcpwindow steers the TCP connections that cross a link, by lowering
// the receive windows that it lets pass. It keeps the peer's queue short
// (ingress.go), and has our own senders send in bursts that VJ can compress
// (bursts.go).
//
// It never raises a window, closes one, or drops a segment. It touches only
// connections whose handshake it saw, as only that tells the window's scale,
// and whose options it knows. It does no I/O, and is told the time.
package tcpwindow

import (
	"time"

	"pppq/pppd/internal/segment"
)

const (
	// maxConnections bounds the memory. One that is forgotten is left alone.
	maxConnections = 256
	// calmSegments is how many segments must follow a loss before a connection is
	// made to send bursts again. VJ loses the rest of a burst with one frame, which
	// outweighs its gain above a loss of about 2%.
	calmSegments = 64
	// bulkData is more than a keystroke, and less than any usable MSS.
	bulkData = 128
)

// Control follows the connections of one link. The zero value is ready.
type Control struct {
	// Passive has it only watch.
	Passive bool

	connections map[key]*connection
	ingress     ingress
	scratch     []byte
}

type key struct{ local, remote segment.Endpoint }

type connection struct {
	out, in  stream // by the direction of their data
	lastSeen time.Time
	foreign  bool

	// roundTrip is from us to the remote end and back, as the handshake showed.
	synSent   time.Time
	roundTrip time.Duration

	bursts bursts
}

// stream is one direction of a connection.
type stream struct {
	began   bool // its SYN has passed
	first   segment.Seq
	offered segment.Options // in that SYN
	sent    segment.Seq     // the end of the highest segment that has passed
	acked   segment.Seq
	skipped segment.Seq // the end of the last gap
	size    int         // of the data in its largest segment
	calm    int         // segments since the last sign of loss
	recent  int         // octets since the peer's queue was last measured

	limited bool        // the window for this stream's data is being lowered
	edge    segment.Seq // that window's right edge
}

// Departure is what Control knows of an outbound segment.
type Departure struct {
	// Bounded means that the connection's window keeps its share of our queue
	// short, so that none of it need be dropped.
	Bounded bool
	// Repeat means that the same data has gone onto the line before, and was lost.
	Repeat bool
}

// Outbound takes a segment as it leaves our queue for the line, and may change
// it. backlog describes that queue.
func (c *Control) Outbound(now time.Time, s segment.Segment, backlog Backlog) (d Departure) {
	local, remote := s.Endpoints()
	options := s.Options()
	conn := c.find(now, key{local, remote}, s, options, true)
	if conn == nil {
		return d
	}
	if s.Has(segment.SYN) {
		conn.synSent = now
	}
	d.Repeat = conn.out.noteRepeat(s)
	conn.out.passed(s, options)
	if !conn.understands(s, &conn.in) || c.Passive {
		return d
	}
	conn.bursts.sent(s, &conn.out, backlog)
	d.Bounded = conn.bursts.steering
	if !c.ingress.active(now) {
		conn.in.limited = false
		return d
	}
	room, step := c.ingress.window(conn)
	// Data that has been acknowledged selectively is no longer in any queue. So the
	// sender can go on while it repairs a loss, and needs no timeout.
	conn.in.moveEdge(options.Received.Plus(room), step)
	s.SetWindow(conn.in.window(s, conn.scale(&conn.out)))
	return d
}

// Inbound takes a segment from the line, and returns it or a changed copy, which
// is valid until the following call. bulk says that the segment brought data whose
// sender could be slowed, so that the peer's queue is worth measuring.
func (c *Control) Inbound(now time.Time, s segment.Segment) (_ segment.Segment, bulk bool) {
	remote, local := s.Endpoints()
	options := s.Options()
	conn := c.find(now, key{local, remote}, s, options, false)
	if conn == nil {
		return s, false
	}
	if conn.roundTrip == 0 && conn.out.began && s.Has(segment.ACK) {
		conn.roundTrip = max(now.Sub(conn.synSent), time.Microsecond)
	}
	if s.DataLen() > 0 && s.Seq() != conn.in.sent {
		conn.in.calm = 0
	}
	conn.in.passed(s, options)
	if !conn.understands(s, &conn.out) {
		return s, false
	}
	conn.out.acked = segment.Later(conn.out.acked, s.Ack())
	if c.Passive {
		return s, false
	}
	conn.in.recent += len(s.Packet)
	c.ingress.understood += len(s.Packet)
	steered := conn.bursts.steer(&conn.out)
	if window := conn.out.window(s, conn.scale(&conn.in)); steered && window != s.Window() {
		s = s.CopyTo(c.scratch) // a decompressor may still need the original
		s.SetWindow(window)
		c.scratch = s.Packet
	}
	return s, s.DataLen() >= bulkData
}

// find returns a segment's connection, or nil if its handshake was not seen.
func (c *Control) find(now time.Time, k key, s segment.Segment, options segment.Options, outbound bool) *connection {
	conn := c.connections[k]
	if s.Has(segment.SYN) && !s.Has(segment.ACK) && (conn == nil || !conn.repeatsSYN(s, outbound)) {
		conn = c.add(k)
	}
	if conn != nil {
		conn.lastSeen = now
		conn.foreign = conn.foreign || options.Foreign
	}
	return conn
}

func (c *Control) add(k key) *connection {
	if c.connections == nil {
		c.connections = map[key]*connection{}
	}
	conn := c.connections[k]
	if conn == nil && len(c.connections) == maxConnections {
		var oldest key
		for other, candidate := range c.connections {
			if conn == nil || candidate.lastSeen.Before(conn.lastSeen) {
				oldest, conn = other, candidate
			}
		}
		delete(c.connections, oldest)
	}
	if conn == nil {
		conn = new(connection)
	}
	*conn = connection{}
	c.connections[k] = conn
	return conn
}

func (c *connection) repeatsSYN(s segment.Segment, outbound bool) bool {
	own := &c.in
	if outbound {
		own = &c.out
	}
	return own.began && own.first == s.Seq()
}

// understands reports whether s may be changed. acknowledged is the stream that
// s acknowledges. If s acknowledges data that never passed here, that data takes
// another way.
func (c *connection) understands(s segment.Segment, acknowledged *stream) bool {
	if !c.in.began || !c.out.began || !s.Has(segment.ACK) || s.Has(segment.SYN|segment.RST) {
		return false
	}
	c.foreign = c.foreign || s.Ack().Minus(acknowledged.sent) > 0
	return !c.foreign
}

// scale is the shift of the windows that a stream's segments carry. It applies
// only if both ends offered one (RFC 7323 §2.2).
func (c *connection) scale(carrier *stream) uint8 {
	if c.in.offered.Scales && c.out.offered.Scales {
		return carrier.offered.Scale
	}
	return 0
}

// passed notes a segment of this stream.
func (st *stream) passed(s segment.Segment, options segment.Options) {
	if s.Has(segment.SYN) {
		if !st.began {
			*st = stream{began: true, first: s.Seq(), sent: s.End(), acked: s.End(), skipped: s.End(), calm: calmSegments}
		}
		st.offered = options // a repeated SYN may offer less
	}
	if s.DataLen() > 0 {
		st.size = max(st.size, s.DataLen())
		st.calm = min(st.calm+1, calmSegments)
	}
	st.sent = segment.Later(st.sent, s.End())
}

// noteRepeat looks for loss in the outbound stream. A gap there is our own
// queue's drop, and the repeat that fills it says nothing of the line. Nor does a
// repeat of what has been acknowledged.
func (st *stream) noteRepeat(s segment.Segment) (lost bool) {
	switch {
	case s.DataLen() == 0 || !st.began:
	case s.Seq().Minus(st.sent) > 0:
		st.skipped = s.Seq()
	case s.Seq() != st.sent && s.Seq().Minus(segment.Later(st.skipped, st.acked)) >= 0:
		st.calm, lost = 0, true
	}
	return lost
}

// moveEdge moves the window's right edge to target, if that is at least step
// further on. Only the first move can take back any of the receiver's offer,
// which a sender must tolerate (RFC 9293 §3.8.6). What it has already sent is
// still accepted, as the receiver's own window is as it was.
func (st *stream) moveEdge(target segment.Seq, step int) {
	if !st.limited || target.Minus(st.edge) >= step {
		st.limited, st.edge = true, target
	}
}

// window returns the window field with which s offers no more than the edge,
// rounded up to its scale.
func (st *stream) window(s segment.Segment, scale uint8) uint16 {
	octets := max(st.edge.Minus(s.Ack()), 1)
	return uint16(min((octets-1)>>scale+1, int(s.Window())))
}
