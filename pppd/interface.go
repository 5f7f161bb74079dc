package pppd

import (
	"sync"
	"sync/atomic"
	"time"

	"pppq/pppd/internal/bundle"
	"pppq/pppd/internal/quality"
	"pppq/pppd/internal/queue"
)

// Host is the IP stack behind a link: a TUN device, or a stack in user space.
// The Link-Manager calls its methods one at a time. They must return promptly
// and must not call the Link.
type Host interface {
	// Up sets up one IP version. An error ends the link.
	Up(Network) error
	// Down undoes the Up that had the same argument.
	Down(Network)
	// Deliver takes one IP packet. The slice is valid only during the call.
	Deliver(packet []byte) error
}

// Network is what a network control protocol agreed, for one IP version. Its
// fields are:
//
//	// For IPv6 these are link-local. Remote is the zero Addr if an IPv4 peer has
//	// no address and none stands in for it.
//	Local, Remote netip.Addr
//	DNS           []netip.Addr // the name servers that the peer offered, primary first
//	MTU           int
//	PeerName      string // the name that the peer proved, if it had to, with anything unprintable escaped
type Network = bundle.Network

// queueLimit is the most packets that wait for the line.
const queueLimit = 128

// Interface is the IP side of a link. It outlives each Link, and keeps the
// queue of outbound packets and the verdict on the line from call to call.
// Only one Link may use it at a time.
type Interface struct {
	host  Host
	queue *queue.Flows
	// widenPassword is the form of the MS-CHAPv2 password to try next.
	widenPassword atomic.Bool

	mu      sync.Mutex
	verdict quality.Verdict // as the last call left it
}

// NewInterface returns an Interface that delivers to host.
func NewInterface(host Host) *Interface {
	return &Interface{host: host, queue: queue.NewFlows(queueLimit)}
}

// Send queues a copy of one IP packet for the line. It never blocks: when the
// queue is full it drops a packet of the largest flow and returns false. A packet
// over the MTU is dropped when its turn comes. Status counts both.
func (i *Interface) Send(packet []byte) bool { return i.queue.Push(time.Now(), 0, packet) }

// Flush drops the queued packets, as after a failed call on demand.
func (i *Interface) Flush() { i.queue.Flush() }

func (i *Interface) lastVerdict() quality.Verdict {
	i.mu.Lock()
	defer i.mu.Unlock()
	return i.verdict
}

func (i *Interface) keepVerdict(v quality.Verdict) {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.verdict = v
}
