package pppd

import (
	"encoding/binary"
	"net/netip"
	"sync"
	"time"

	"pppq/pppd/internal/segment/segmenttest"
)

// transfer is a TCP connection that never ends. Its sender has a congestion window,
// which shrinks when a segment is dropped, but it repeats nothing.
type transfer struct {
	from, to *simEnd
	port     uint16
	mss      int
	// beyond is the one-way delay between the sender and its end of the link, and
	// perSegment the time that a bottleneck there takes for each segment.
	beyond, perSegment time.Duration
	extraOption        []byte
	noHandshake        bool

	mu                   sync.Mutex
	stopped              bool
	sent, acked, arrived uint32
	congestionWindow     int
	avoiding             bool // congestion
	octets               int  // that have arrived
	bottleneckFree       time.Time
	changedWindows       int // of the receiver's, as the sender saw them
	announcedMSS         int // to the sender
}

const (
	transferScale  = 7
	transferWindow = 4000 // half a megabyte
	transferStart  = 1<<32 - 100_000
)

func (c *transfer) packet(fromSender bool, spec segmenttest.Spec) []byte {
	spec.From, spec.To = netip.AddrPortFrom(c.from.cfg.IPCP.Local, c.port), netip.AddrPortFrom(c.to.cfg.IPCP.Local, 80)
	if !fromSender {
		spec.From, spec.To = spec.To, spec.From
	}
	timestamp := binary.BigEndian.AppendUint32([]byte{1, 1, 8, 10}, uint32(time.Now().UnixMilli()))
	spec.Options = append(append(timestamp, 0, 0, 0, 0), c.extraOption...)
	if spec.Flags&segmenttest.SYN != 0 {
		spec.Options = binary.BigEndian.AppendUint16(append(spec.Options, 4, 2, 3, 3, transferScale, 2, 4), uint16(c.mss))
	}
	spec.Window = transferWindow
	return spec.Packet()
}

// start has the receiver open the connection.
func (c *transfer) start(s *sim) {
	c.sent, c.acked, c.arrived, c.congestionWindow = transferStart, transferStart, transferStart, 10*c.mss
	c.from.alsoOnPacket(c.port, func(p []byte) { time.AfterFunc(c.beyond, func() { c.atSender(p) }) })
	c.to.alsoOnPacket(c.port, c.atReceiver)
	quiet := s.quiet
	s.loads.Go(func() {
		<-quiet
		c.mu.Lock()
		defer c.mu.Unlock()
		c.stopped = true
	})
	if c.noHandshake {
		c.to.iface.Send(c.packet(false, segmenttest.Spec{Flags: segmenttest.ACK, Seq: 1, Ack: transferStart}))
		return
	}
	c.to.iface.Send(c.packet(false, segmenttest.Spec{Flags: segmenttest.SYN}))
}

// alsoOnPacket gives f a copy of each segment to or from a port.
func (e *simEnd) alsoOnPacket(port uint16, f func([]byte)) {
	e.mu.Lock()
	defer e.mu.Unlock()
	earlier := e.onPacket
	e.onPacket = func(p []byte) {
		if len(p) >= 40 && p[9] == 6 && segmenttest.Network(p).Checksum() != 0 {
			if tcp := segmenttest.TCP(p); tcp != nil && (tcp.SourcePort() == port || tcp.DestinationPort() == port) {
				f(append([]byte(nil), p...))
			}
		}
		if earlier != nil {
			earlier(p)
		}
	}
}

func (c *transfer) atReceiver(p []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	tcp := segmenttest.TCP(p)
	if size := uint32(len(tcp.Payload())); size > 0 {
		if tcp.SequenceNumber() != c.arrived {
			c.congestionWindow, c.avoiding = max(c.congestionWindow*7/10, 2*c.mss), true
		}
		c.arrived, c.octets = tcp.SequenceNumber()+size, c.octets+int(size)
	}
	c.to.iface.Send(c.packet(false, segmenttest.Spec{Flags: segmenttest.ACK, Seq: 1, Ack: c.arrived}))
}

func (c *transfer) atSender(p []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	tcp := segmenttest.TCP(p)
	if tcp.Flags()&segmenttest.SYN != 0 {
		c.announcedMSS = segmenttest.MSS(tcp)
		c.send(segmenttest.Spec{Flags: segmenttest.SYN | segmenttest.ACK, Seq: transferStart - 1, Ack: 1})
		return
	}
	if tcp.WindowSize() != transferWindow {
		c.changedWindows++
	}
	window := int(tcp.WindowSize()) << transferScale
	const most = 60_000 // which fits the simulated line's buffer
	if advance := int(int32(tcp.AckNumber() - c.acked)); advance > 0 {
		if c.avoiding {
			advance = advance * c.mss / c.congestionWindow
		}
		c.acked, c.congestionWindow = tcp.AckNumber(), min(c.congestionWindow+advance, most)
	}
	for size := c.mss - 12 - len(c.extraOption); !c.stopped && int(c.sent-c.acked)+size <= min(window, c.congestionWindow); c.sent += uint32(size) {
		c.send(segmenttest.Spec{Flags: segmenttest.ACK, Seq: c.sent, Ack: 1, Data: size})
	}
}

func (c *transfer) send(spec segmenttest.Spec) {
	p := c.packet(true, spec)
	if c.beyond+c.perSegment == 0 {
		c.from.iface.Send(p)
		return
	}
	if now := time.Now(); c.bottleneckFree.Before(now) {
		c.bottleneckFree = now
	}
	c.bottleneckFree = c.bottleneckFree.Add(c.perSegment + time.Microsecond)
	time.AfterFunc(time.Until(c.bottleneckFree)+c.beyond, func() { c.from.iface.Send(p) })
}

// progress returns the data that has arrived, and how many windows were changed.
func (c *transfer) progress() (octets, changedWindows int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.octets, c.changedWindows
}
