// Package gateway is the network behind a board's link, made of ordinary
// sockets. It ends the board's TCP and UDP in a stack of its own and carries
// them on as this program's connections, so it needs no privileges.
package gateway

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"pppq/internal/netstack"
	"pppq/pppd"
)

// Config describes a Gateway.
type Config struct {
	// LocalOnly keeps the board from reaching anything but this machine's loopback.
	LocalOnly bool
	// Hosts are names to answer for, in lower case and without a final dot.
	Hosts    map[string]netip.Addr
	Forwards []Forward
	// Connected, if set, reports whether packets can pass at all.
	Connected func() bool
	// Logf is told of what the board could not reach.
	Logf func(format string, args ...any)
}

// outside is this machine's network. Tests stand in for it.
type outside struct {
	dial   func(ctx context.Context, network, address string) (net.Conn, error)
	lookUp func(ctx context.Context, network, name string) ([]netip.Addr, error)
	ping   func(ctx context.Context, to netip.Addr, data []byte) error
}

// Gateway is a [pppd.Host] for IPv4. It outlives each link.
type Gateway struct {
	config  Config
	outside outside
	iface   *pppd.Interface

	current          atomic.Pointer[network] // nil while IP is down
	connections      slots
	lookups, pings   slots
	flows            flowTable
	complaints       *rate.Limiter
	explainPingsOnce sync.Once
	forwards         []Forward
	closeForwards    []func() error
	workers          sync.WaitGroup
}

// network is one spell of IP. A board that has reset uses the same ports again,
// so each spell has a new stack that remembers no connections.
type network struct {
	*Gateway
	pppd.Network
	host   *netstack.Host
	ctx    context.Context
	cancel context.CancelFunc
}

// New opens the forwarded ports.
func New(config Config) (*Gateway, error) {
	g := &Gateway{
		config:      config,
		outside:     outside{new(net.Dialer).DialContext, net.DefaultResolver.LookupNetIP, pingBySocket},
		connections: make(slots, maxConnections),
		lookups:     make(slots, maxLookups),
		pings:       make(slots, maxPings),
		complaints:  rate.NewLimiter(1, 10), // a board may retry in a tight loop
	}
	g.iface = pppd.NewInterface(g)
	for _, f := range config.Forwards {
		if err := g.openForward(f); err != nil {
			g.Close()
			return nil, err
		}
	}
	return g, nil
}

// Interface returns what to give to [pppd.NewLink].
func (g *Gateway) Interface() *pppd.Interface { return g.iface }

// Up implements [pppd.Host].
func (g *Gateway) Up(agreed pppd.Network) error {
	n := &network{Gateway: g, Network: agreed}
	n.ctx, n.cancel = context.WithCancel(context.Background())
	n.host = netstack.New(n.send)
	// The stack plays every host that the board asks for.
	netstack.Must(n.host.Stack.SetPromiscuousMode(netstack.NIC, true))
	netstack.Must(n.host.Stack.SetSpoofing(netstack.NIC, true))
	n.serveTCP()
	n.serveUDP()
	err := n.host.Up(agreed)
	if err == nil {
		err = n.serveNames()
	}
	if err != nil {
		n.close()
		return err
	}
	g.current.Store(n)
	return nil
}

// Down implements [pppd.Host]. It breaks every connection.
func (g *Gateway) Down(pppd.Network) {
	if n := g.current.Swap(nil); n != nil {
		n.close()
	}
}

func (n *network) close() {
	n.cancel()
	n.workers.Go(n.host.Close)
}

// Deliver implements [pppd.Host].
func (g *Gateway) Deliver(packet []byte) error {
	n := g.current.Load()
	if n == nil || !g.connected() || n.takePing(packet) {
		return nil
	}
	return n.host.Deliver(packet)
}

func (n *network) send(packet []byte) {
	if n.ctx.Err() == nil && n.connected() {
		n.iface.Send(packet)
	}
}

func (g *Gateway) connected() bool { return g.config.Connected == nil || g.config.Connected() }

// Close closes the forwarded ports. Call it once the last link has ended.
func (g *Gateway) Close() {
	g.Down(pppd.Network{})
	for _, closeForward := range g.closeForwards {
		_ = closeForward()
	}
	g.workers.Wait()
}

var (
	errLocalOnly = errors.New("--local-only keeps it to this machine")
	errNotRouted = errors.New("a router does not pass such an address on")
	loopback     = netip.AddrFrom4([4]byte{127, 0, 0, 1})
	thisNetwork  = netip.MustParsePrefix("0.0.0.0/8") // RFC 1122 §3.2.1.3
)

// destination returns the address at which this machine finds what the board asked for.
func (n *network) destination(asked netip.Addr) (netip.Addr, error) {
	switch {
	case asked == n.Local:
		return loopback, nil
	case !asked.Is4() || !asked.IsGlobalUnicast() || thisNetwork.Contains(asked) || asked == n.Remote:
		return netip.Addr{}, errNotRouted
	case n.config.LocalOnly:
		return netip.Addr{}, errLocalOnly
	}
	return asked, nil
}

// dialTimeout is under the time for which small stacks repeat a SYN, so that
// they hear of the failure.
const dialTimeout = 15 * time.Second

// dial opens this machine's side of a connection or a flow from the board.
func (n *network) dial(protocol string, id stack.TransportEndpointID) (net.Conn, error) {
	to, err := n.destination(asked(id).Addr())
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(n.ctx, dialTimeout)
	defer cancel()
	return n.outside.dial(ctx, protocol, netip.AddrPortFrom(to, id.LocalPort).String())
}

func asked(id stack.TransportEndpointID) netip.AddrPort {
	return netip.AddrPortFrom(addressOf(id.LocalAddress), id.LocalPort)
}

func addressOf(a tcpip.Address) netip.Addr {
	address, _ := netip.AddrFromSlice(a.AsSlice())
	return address
}

func (g *Gateway) complain(what string, err error) {
	if !errors.Is(err, context.Canceled) && g.complaints.Allow() {
		g.config.Logf("%s: %v", what, err)
	}
}

// slots bounds how many of something exist at once.
type slots chan struct{}

func (s slots) take() error {
	select {
	case s <- struct{}{}:
		return nil
	default:
		return fmt.Errorf("%d are open already, which is the limit", cap(s))
	}
}

func (s slots) free() { <-s }
