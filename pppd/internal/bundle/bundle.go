// Package bundle is all that lies above a line: the queue, the gate, the network
// protocols, compression and plugins.
//
//	Host -> queue -> gate -> TCP -> VJ -> CCP -> line -> CCP -> VJ -> TCP -> gate -> Host
//
// The gate drops the packets of a protocol that is closed or held. TCP stands for the
// clamping of its window and segment size, and the line for repair and the wire.
//
// outbound.go and inbound.go follow a packet through those stages. A Bundle holds
// no state of a line, so that it can one day have several (RFC 1990). It does no
// I/O, and takes the time as an argument.
package bundle

import (
	"net/netip"
	"time"

	"github.com/sirupsen/logrus"

	"pppq/hdlc"
	"pppq/lcp/fsm"
	"pppq/pppd/internal/ccp"
	"pppq/pppd/internal/explain"
	"pppq/pppd/internal/instant"
	"pppq/pppd/internal/ipcp"
	"pppq/pppd/internal/ipv6cp"
	"pppq/pppd/internal/queue"
	"pppq/pppd/internal/vj"
	"pppq/pppd/internal/wire"
)

// Network is what a network control protocol agreed, for one IP version.
type Network struct {
	// For IPv6 these are link-local. Remote is the zero Addr if an IPv4 peer has
	// no address and none stands in for it.
	Local, Remote netip.Addr
	// DNS is the name servers that the peer offered, primary first.
	DNS []netip.Addr
	MTU int
	// PeerName is the name that the peer proved, if it had to. It is the peer's
	// own text, with anything unprintable escaped.
	PeerName string
}

// Host is the IP stack above a Bundle.
type Host interface {
	Up(Network) error
	Down(Network)
	Deliver(packet []byte) error
}

// Line is what is below a Bundle. Data is not sent to it: it pulls that with Next.
type Line interface {
	// SendControl queues a control packet, and returns how long it may wait.
	SendControl(now time.Time, protocol hdlc.Protocol, p fsm.Packet) time.Duration
	// SendAhead queues a packet ahead of all that has yet to be pulled.
	SendAhead(wire.Packet)
	// HasReports reports whether the peer measures the line too.
	HasReports() bool
}

// Session is the LCP under a Bundle.
type Session interface {
	RejectProtocol(now time.Time, protocol hdlc.Protocol, info []byte)
	HangUp(*explain.Cause)
}

// Watcher sees the IP that passes, for the sake of quality.
type Watcher interface {
	// SetAddresses gives those of one IP version. They are zero while it is down.
	SetAddresses(version byte, local, remote netip.Addr)
	// Outbound takes each packet that has passed the gate.
	Outbound(packet []byte)
	// Inbound takes each packet, and reports whether it was for the Watcher alone.
	Inbound(now time.Time, packet []byte) bool
}

// Config describes a Bundle.
type Config struct {
	Host  Host
	Queue *queue.Flows
	// Demand keeps packets in the queue until IP is up, in place of dropping them.
	Demand bool
	// KeepWindows leaves the windows of TCP connections alone.
	KeepWindows bool

	// IPv4 and IPv6 are nil if that version is off, as is CCP if Deflate is.
	IPv4    *IPv4Config
	IPv6    *IPv6Config
	VJ      vj.Params
	CCP     *ccp.Config
	Plugins []Plugin

	Log *logrus.Logger
}

// IPv4Config is what IPCP asks for and accepts.
type IPv4Config struct {
	ipcp.Config
	// StandIn is taken for the address of a peer that names none.
	StandIn netip.Addr
	Limits  fsm.Limits
}

// IPv6Config is what IPV6CP asks for and accepts.
type IPv6Config struct {
	ipv6cp.Config
	// Optional means that IPv6 alone does not keep the link up.
	Optional bool
	Limits   fsm.Limits
}

// Terms are what LCP and authentication have settled, for one Network phase.
type Terms struct {
	MTU, PeerMRU  int
	PeerName      string
	PeerAddresses ipcp.Rules // nil if it may use any
}

// A protocol is one of those that run in the Network phase.
type protocol interface {
	// owns reports whether a Protocol field is its own, for control or for data.
	owns(number hdlc.Protocol) bool
	// start and stop bracket each Network phase.
	start()
	stop()
	// receive takes one of its packets, and rejected the peer's Protocol-Reject of one.
	receive(number hdlc.Protocol, info []byte)
	rejected(number hdlc.Protocol)
	// tick runs its timers, and is next needed at deadline, unless that is zero.
	tick()
	deadline() time.Time
}

// Bundle is the state of one call above its line.
type Bundle struct {
	// The owner sets these before Start.
	Line    Line
	Session Session
	Watcher Watcher
	Gauge   Gauge

	// Repaired means that repair is running. Packet size then hardly matters, and the peer keeps
	// its own queue short, so TCP is left alone.
	Repaired bool

	cfg     Config
	now     time.Time // of the event in hand
	running bool      // this is the Network phase
	terms   Terms
	// While quality is bad, an action may hold IP, or close the network protocols.
	holdIP, closeNetworks bool

	protocols   []protocol // all of those below, in the order in which they start
	plugins     []*plugin
	networks    []*network // IPv4 first
	tcp         tcpStage
	compression compression
	ipcp        ipcp.Options
	ipv6cp      ipv6cp.Options

	Drops Drops
}

// Drops counts the packets that a Bundle did not pass on.
type Drops struct {
	// Decompression is the packets that arrived whole, but could not be expanded.
	Decompression uint64
	// The gate drops packets that exceed the MTU, packets of a protocol that is not
	// open, and IP in both directions while an action holds it.
	TooBig, NotOpen, Held uint64
	// Refused is the packets that the host would not take.
	Refused uint64
}

// New returns a Bundle, or an error if a plugin's protocol is not valid.
func New(cfg Config) (*Bundle, error) {
	b := &Bundle{cfg: cfg}
	b.tcp.windows.Passive = cfg.KeepWindows
	if err := b.addPlugins(); err != nil {
		return nil, err
	}
	b.addCompression()
	b.addNetworks()
	for _, p := range b.plugins {
		b.protocols = append(b.protocols, p)
	}
	for _, n := range b.networks {
		b.protocols = append(b.protocols, n)
	}
	b.protocols = append(b.protocols, &b.compression)
	return b, nil
}

// Start begins the Network phase (RFC 1661 §3.6).
func (b *Bundle) Start(now time.Time, terms Terms) {
	b.now, b.running, b.terms = now, true, terms
	for _, n := range b.networks {
		n.attempt = attempt{}
	}
	for _, p := range b.protocols {
		p.start()
	}
}

// Stop ends the Network phase, if there was one.
func (b *Bundle) Stop(now time.Time) {
	b.now, b.running = now, false
	for _, p := range b.protocols {
		p.stop()
	}
}

// ProtocolRejected takes the peer's Protocol-Reject.
func (b *Bundle) ProtocolRejected(now time.Time, number hdlc.Protocol) {
	b.now = now
	if p := b.owner(number); p != nil {
		p.rejected(number)
	}
}

func (b *Bundle) owner(number hdlc.Protocol) protocol {
	for _, p := range b.protocols {
		if p.owns(number) {
			return p
		}
	}
	return nil
}

// Tick runs the timers that have expired.
func (b *Bundle) Tick(now time.Time) {
	b.now = now
	for _, p := range b.protocols {
		p.tick()
	}
}

// Deadline is when Tick is next needed, or zero.
func (b *Bundle) Deadline() (t time.Time) {
	for _, p := range b.protocols {
		t = instant.Earliest(t, p.deadline())
	}
	return t
}

// Act applies what the policy's action asks of a Bundle (RFC 1333 §2.10).
func (b *Bundle) Act(now time.Time, holdIP, closeNetworks bool) {
	changed := closeNetworks != b.closeNetworks
	b.now, b.holdIP, b.closeNetworks = now, holdIP, closeNetworks
	if !changed || !b.running {
		return
	}
	for _, n := range b.networks {
		n.setClosed(closeNetworks)
	}
}

// Networks returns those that are up.
func (b *Bundle) Networks() (up []Network) {
	for _, n := range b.networks {
		if n.up != nil {
			up = append(up, *n.up)
		}
	}
	return up
}
