package pppd

import (
	"net/netip"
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

	changed chan struct{} // wakes the running link

	mu       sync.Mutex
	lessons  lessons
	settings *quality.Settings // that the running link has yet to take
	outside  quality.Outside
}

// lessons are what each call leaves for the next.
type lessons struct {
	verdict  quality.Verdict
	fallback lqrFallback
}

// NewInterface returns an Interface that delivers to host.
func NewInterface(host Host) *Interface {
	return &Interface{host: host, queue: queue.NewFlows(queueLimit), changed: make(chan struct{}, 1)}
}

// Send queues a copy of one IP packet for the line. It never blocks: when the
// queue is full it drops a packet of the largest flow and returns false. A packet
// over the MTU is dropped when its turn comes. Status counts both.
func (i *Interface) Send(packet []byte) bool { return i.queue.Push(time.Now(), 0, packet) }

// Flush drops the queued packets, as after a failed call on demand.
func (i *Interface) Flush() { i.queue.Flush() }

// The next four methods may be called from any goroutine, even from a Host's.

// SetQuality changes how the running link is judged, and keeps its verdict. Each
// later link is judged by its own Config.
func (i *Interface) SetQuality(q QualityConfig) error {
	if err := q.check(true, true); err != nil {
		return err
	}
	i.change(func() { i.settings = new(q.settings()) })
	return nil
}

// SetRegistered says whether a cellular modem is registered with its network. While
// it is not, each period fails, the first at once, and no ping is sent.
func (i *Interface) SetRegistered(registered bool) {
	i.change(func() { i.outside.Unregistered = !registered })
}

// SetUsable says whether the Host can carry packets. While it cannot, each period fails.
func (i *Interface) SetUsable(usable bool) { i.change(func() { i.outside.Unusable = !usable }) }

// SetIPv6Source gives the global address from which to ping IPv6 hosts, as IPV6CP
// agrees only on a link-local one. The zero Addr stops those pings.
func (i *Interface) SetIPv6Source(a netip.Addr) { i.change(func() { i.outside.IPv6Source = a }) }

func (i *Interface) change(apply func()) {
	i.mu.Lock()
	defer i.mu.Unlock()
	apply()
	select {
	case i.changed <- struct{}{}:
	default:
	}
}

// takeChanges returns the settings, if they are new, and what is known from outside.
func (i *Interface) takeChanges() (settings *quality.Settings, outside quality.Outside) {
	i.mu.Lock()
	defer i.mu.Unlock()
	settings, i.settings = i.settings, nil
	return settings, i.outside
}

func (i *Interface) lastLessons() lessons {
	i.mu.Lock()
	defer i.mu.Unlock()
	return i.lessons
}

func (i *Interface) keep(l lessons) {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.lessons = l
}
