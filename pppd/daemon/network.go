//go:build linux

package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"

	"github.com/sirupsen/logrus"

	"pppq/lqm"
	"pppq/pppd"
	"pppq/pppd/daemon/internal/hooks"
	"pppq/pppd/daemon/internal/options"
	"pppq/pppd/daemon/internal/route"
	"pppq/pppd/daemon/internal/rtnl"
	"pppq/pppd/daemon/internal/tun"
)

var causeInterfaceLost = &pppd.Cause{
	Reason: pppd.ReasonHost, Text: "The network interface was deleted, and cannot be made again", Advice: "start the daemon again",
}

// A network is the host side of an ordinary link: the kernel's, behind a TUN
// interface. It keeps addresses, routes and hooks in step with what the link says.
type network struct {
	opt     *options.Options
	log     logrus.FieldLogger
	loop    *loop
	tun     *tun.Interface
	iface   *pppd.Interface
	scripts *scripts
	traffic *traffic

	ipv4, ipv6  family
	proxy       *route.Proxy
	verdict     lqm.Quality
	lost        bool // the interface is gone for good
	preparing   int  // counts the hooks that must end before traffic passes
	owesIPPreUp bool // IPv4 has a new address, and that hook is yet to be queued
	renamed     func(name string)

	call *callEvents // nil between calls
	// In this call, net-pre-up was queued; a network protocol has come up; and
	// traffic could pass.
	ranNetPreUp, wasUp, wasAnnounced bool
}

// A family is the state of one IP version.
type family struct {
	pppd.Network      // as last agreed
	addressed    bool // the interface has the address
	announced    bool // its up hook has run, and so its down hook must
	open         bool // its control protocol is open
	standsBy     bool // it keeps its address and route between calls, for demand

	wantRoute bool // the options ask for a default route
	hasRoute  bool // and no other route keeps it out
	route     route.Route
	// specific holds the routes to the peer and to each prefix of the option route.
	specific []*route.Route

	lane             hooks.Lane
	upHook, downHook options.Hook
}

func newNetwork(o *options.Options, log logrus.FieldLogger, l *loop, t *tun.Interface, s *scripts) *network {
	index, metric6 := t.Index(), o.Metric6
	if metric6 < 0 {
		metric6 = o.Metric
	}
	n := &network{
		opt: o, log: log, loop: l, tun: t, scripts: s, traffic: newTraffic(o.Traffic), renamed: func(string) {},
		ipv4: family{
			lane: hooks.IPv4, upHook: options.IPUp, downHook: options.IPDown,
			wantRoute: o.DefaultRoute, route: route.Route{Interface: index, Metric: o.Metric},
		},
		ipv6: family{
			lane: hooks.IPv6, upHook: options.IPv6Up, downHook: options.IPv6Down,
			wantRoute: o.DefaultRoute6, route: route.Route{Interface: index, Metric: metric6, IPv6: true},
		},
	}
	n.iface = pppd.NewInterface(linkHost{n})
	return n
}

// linkHost is the network as a pppd.Host. The link calls it from its own
// goroutine, so all but the packets go by way of the loop.
type linkHost struct{ n *network }

func (h linkHost) Up(agreed pppd.Network) (err error) {
	h.n.loop.do(func() { err = h.n.up(agreed) })
	return err
}

func (h linkHost) Down(agreed pppd.Network) { h.n.loop.do(func() { h.n.down(agreed) }) }

func (h linkHost) Deliver(packet []byte) error { return h.n.traffic.deliver(h.n.tun, packet) }

// forward passes the kernel's packets to the link, until the interface is closed.
func (n *network) forward(context.Context) {
	if err := n.traffic.forward(n.tun, n.iface); !errors.Is(err, os.ErrClosed) {
		n.loop.do(n.remake)
	}
}

func (n *network) isLost() bool { return n.lost }

func (n *network) newLink(line io.ReadWriteCloser, cfg pppd.Config) (*pppd.Link, error) {
	return pppd.NewLink(line, n.iface, cfg)
}

func (n *network) beginCall(events callEvents) {
	n.call, n.ranNetPreUp, n.wasUp, n.wasAnnounced = &events, false, false, false
	n.remake()
	if n.lost {
		events.hangUp(causeInterfaceLost)
	}
	n.traffic.beginCall()
	if n.scripts.has(options.NetInit) && !n.opt.Link.Demand {
		n.prepare(n.scripts.runNet(options.NetInit, nil))
	}
}

func (n *network) endCall() (wasUp bool) {
	n.call = nil
	n.traffic.inCall.Store(false)
	n.rankRoute(&n.ipv4)
	n.rankRoute(&n.ipv6)
	n.scripts.runNet(options.NetDown, n.scripts.totals())
	return n.wasUp
}

func (n *network) addresses() pppd.Network {
	if n.ipv4.Local.IsValid() {
		return n.ipv4.Network
	}
	return n.ipv6.Network
}

func (n *network) families() []*family { return []*family{&n.ipv4, &n.ipv6} }

func (n *network) familyOf(agreed pppd.Network) *family {
	if agreed.Local.Is6() {
		return &n.ipv6
	}
	return &n.ipv4
}

// makesCallSucceed reports whether f alone makes a call a success. IPv6 that nobody asked
// for does not.
func (n *network) makesCallSucceed(f *family) bool {
	return f == &n.ipv4 || !n.opt.Link.IPV6CP.Optional || n.opt.Link.IPCP.Disabled
}

// up gives the interface its address. It comes up only after the pre-up hooks,
// which may be setting up a firewall, and the link does not wait for those.
func (n *network) up(agreed pppd.Network) error {
	f := n.familyOf(agreed)
	if f == &n.ipv6 && agreed.MTU < options.MinIPv6MTU {
		return fmt.Errorf("IPv6 needs an MTU of %d, and the peer takes only %d", options.MinIPv6MTU, agreed.MTU)
	}
	standingBy := f.addressed
	if standingBy && (f == &n.ipv6 || f.Local != agreed.Local || f.Remote != agreed.Remote) {
		n.readdress(f, agreed)
	}
	if err := n.address(f, agreed); err != nil {
		return err
	}
	f.open, n.wasUp = true, n.wasUp || n.makesCallSucceed(f)
	n.warnOfSharedAddress(agreed)
	if !n.ranNetPreUp && n.scripts.has(options.NetPreUp) {
		n.ranNetPreUp = true
		n.prepare(n.scripts.runNet(options.NetPreUp, nil))
	}
	n.owesIPPreUp = n.owesIPPreUp || f == &n.ipv4 && !standingBy
	n.scripts.set(networkVariables(agreed))
	if n.opt.Link.IPCP.AskDNS && len(agreed.DNS) > 0 {
		n.usePeerDNS(agreed.DNS)
	}
	return n.proceed()
}

// prepare holds all traffic until a hook has ended.
func (n *network) prepare(ended <-chan struct{}) {
	n.preparing++
	n.traffic.held.Store(true)
	n.loop.when(ended, func() {
		n.preparing--
		n.traffic.held.Store(n.preparing > 0)
		n.followName()
		n.warn(n.proceed())
	})
}

// proceed lets traffic pass, and runs the up hooks, unless a hook is to end first.
func (n *network) proceed() error {
	// Only now, as the hook before it may have renamed the interface.
	if n.owesIPPreUp && n.preparing == 0 {
		n.owesIPPreUp = false
		if n.ipv4.addressed && n.scripts.has(options.IPPreUp) {
			n.prepare(n.scripts.runIP(hooks.PreUp, options.IPPreUp, n.ipv4.Network, networkVariables(n.ipv4.Network)))
		}
	}
	// IPv6 that nobody asked for must not bring the interface up ahead of ip-pre-up.
	awaitsIPv4 := !n.makesCallSucceed(&n.ipv6) && !n.ipv4.addressed && n.scripts.has(options.IPPreUp)
	if n.preparing > 0 || awaitsIPv4 {
		return nil
	}
	for _, f := range n.families() {
		if !f.addressed || f.announced {
			continue
		}
		if f == &n.ipv6 {
			// The kernel solicits a router as soon as there is an address. If the
			// interface were still down, it would try again only after 4 s.
			if err := errors.Join(n.tun.Up(), n.tun.AddAddress(f.Local, f.Remote)); err != nil {
				return err
			}
		}
		if err := n.enable(f); err != nil {
			return err
		}
		if f.open {
			n.announce(f)
		}
	}
	return nil
}

// warnOfSharedAddress notices a user who has called on two lines, and was given
// one address on both.
func (n *network) warnOfSharedAddress(agreed pppd.Network) {
	if agreed.PeerName == "" || !agreed.Remote.Is4() {
		return
	}
	peer := netip.PrefixFrom(agreed.Remote, 32)
	for _, other := range rtnl.Paths(func(p rtnl.Path) bool { return p.To == peer && p.Interface != n.tun.Index() }) {
		if link, err := net.InterfaceByIndex(other.Interface); err == nil {
			n.log.Warnf("Peer %q has the address %v, which is already in use on %s; only one line gets its traffic. "+
				"Give each line an address of its own, as with /BITS+ in the secrets file", agreed.PeerName, agreed.Remote, link.Name)
		}
	}
}

func (n *network) address(f *family, agreed pppd.Network) error {
	if err := n.tun.SetMTU(agreed.MTU); err != nil {
		return err
	}
	if f == &n.ipv4 { // IPv6 waits for proceed
		if err := n.tun.AddAddress(agreed.Local, agreed.Remote); err != nil {
			return err
		}
	}
	f.Network, f.addressed = agreed, true
	return nil
}

// announce runs the up hook, and starts the limits on the call.
func (n *network) announce(f *family) {
	f.announced = true
	n.scripts.runIP(f.lane, f.upHook, f.Network, nil)
	if !n.wasAnnounced && n.makesCallSucceed(f) {
		n.wasAnnounced = true
		n.call.up()
		n.traffic.limit(n.loop, *n.call, n.opt.Idle)
	}
}

// down undoes up. On demand the address and the route stay, to catch the packet
// that starts the next call.
func (n *network) down(agreed pppd.Network) {
	f := n.familyOf(agreed)
	f.open = false
	if !f.standsBy {
		n.unaddress(f)
	}
	if !n.ipv4.addressed && !n.ipv6.addressed {
		n.warn(n.tun.Down())
	}
	if f.announced {
		f.announced = false
		n.scripts.runIP(f.lane, f.downHook, f.Network, n.scripts.totals())
	}
}

func (n *network) unaddress(f *family) {
	if f.addressed {
		n.disable(f)
		n.warn(n.tun.RemoveAddress(f.Local, f.Remote))
		f.addressed = false
	}
}

func (n *network) close() {
	for _, f := range n.families() {
		f.standsBy = false
		n.unaddress(f)
	}
}

func (n *network) warn(err error) {
	if err != nil && !n.lost {
		n.log.Warn(err)
	}
}
