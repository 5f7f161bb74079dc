package ptpoverppp

import (
	"encoding/json"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"testing"
	"time"
)

var (
	sender4   = netip.MustParseAddr("192.0.2.1")
	receiver4 = netip.MustParseAddr("203.0.113.9")
)

func show[T any](v T) string {
	b, _ := json.Marshal(v)
	return string(b)
}

// link carries a steady load, in bit/s.
type link struct {
	mtu         int
	speed, load uint64
}

// network is a path in virtual time. Router n, 'P' or plain '-', joins links n and
// n+1, and has the address 10.0.L.n on link L.
type network struct {
	routers    string
	links      []link
	loss       float64 // of each packet
	delay      time.Duration
	noReceiver bool
	filtered   bool          // protocol 123 does not pass
	step       time.Duration // of the routers' clocks, after half a second

	mu       sync.Mutex
	random   *rand.Rand
	asked    []ContentType
	start    time.Time
	receiver *Receiver
}

// sender returns a Sender on the network. Call it inside a synctest bubble.
func (n *network) sender(t *testing.T) *Sender {
	n.random, n.start, n.receiver = rand.New(rand.NewPCG(1, 2)), time.Now(), newReceiver()
	packets, feedback := newEnd(), newEnd()
	packets.write = func(b []byte) { n.probe(b, packets) }
	feedback.write = func(b []byte) {
		n.carry(n.delay, func() {
			if n.noReceiver {
				feedback.in <- nil
				return
			}
			n.receiver.request(sender4, b, func(reply []byte) { n.carry(n.delay, func() { feedback.in <- reply }) })
		})
	}
	s := NewSender(packets, feedback)
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

func (n *network) carry(delay time.Duration, arrive func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.random.Float64() >= n.loss {
		time.AfterFunc(delay, arrive)
	}
}

func (n *network) facts(router, index int) Interface {
	l := n.links[index]
	octets := 1<<32 - 500 + uint64(time.Since(n.start).Seconds()*float64(l.load)/8)
	now := time.Now()
	if now.Sub(n.start) > 500*time.Millisecond {
		now = now.Add(n.step)
	}
	return Interface{netip.AddrFrom4([4]byte{10, 0, byte(index), byte(router)}), l.mtu, l.speed, octets, octets, now}
}

func (n *network) probe(b []byte, back *end) {
	n.asked = append(n.asked, ContentType(b[24+3]))
	action := Forward
	for i := 0; i < len(n.routers) && action == Forward; i++ {
		var in, out Interface
		if n.routers[i] == 'P' {
			in, out = n.facts(i, i), n.facts(i, i+1)
		}
		b, action = Route(b, in, out)
	}
	if action == Echo {
		n.carry(3*n.delay, func() { back.in <- b })
	} else if !n.filtered {
		n.carry(n.delay+time.Millisecond, func() { n.receiver.Deliver(b) })
	}
}

// end is one of the sender's sockets. A nil packet stands for Port Unreachable.
type end struct {
	net.Conn
	in     chan []byte
	closed chan struct{}
	write  func([]byte)
}

func newEnd() *end { return &end{in: make(chan []byte, 1000), closed: make(chan struct{})} }

func (e *end) Read(b []byte) (int, error) {
	select {
	case packet := <-e.in:
		if packet == nil {
			return 0, syscall.ECONNREFUSED
		}
		return copy(b, packet), nil
	case <-e.closed:
		return 0, net.ErrClosed
	}
}

func (e *end) Write(b []byte) (int, error) { e.write(b); return len(b), nil }
func (e *end) Close() error                { close(e.closed); return nil }
func (*end) LocalAddr() net.Addr           { return &net.UDPAddr{IP: sender4.AsSlice(), Port: 4000} }
func (*end) RemoteAddr() net.Addr          { return &net.UDPAddr{IP: receiver4.AsSlice(), Port: FeedbackPort} }
