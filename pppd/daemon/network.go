//go:build linux

package daemon

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync"

	"github.com/sirupsen/logrus"

	"pppq/pppd"
	"pppq/pppd/daemon/internal/hooks"
	"pppq/pppd/daemon/internal/options"
	"pppq/pppd/daemon/internal/route"
	"pppq/pppd/daemon/internal/tun"
)

var causeInterfaceLost = &pppd.Cause{
	Reason: pppd.ReasonHost, Text: "The network interface was deleted", Advice: "start the daemon again",
}

// A network is the kernel's side of the link: it is the pppd.Host, and keeps
// addresses, routes and hooks in step with what the link says.
type network struct {
	opt     *options.Options
	log     logrus.FieldLogger
	tun     *tun.Interface
	scripts *scripts
	traffic *traffic
	gone    chan struct{} // closed if someone deletes the interface

	mu            sync.Mutex
	ipv4, ipv6    family
	proxy         *route.Proxy
	up            chan struct{} // closed when this call's first family is announced
	inCall, wasUp bool
	bad           bool
}

// A family is the state of one IP version.
type family struct {
	pppd.Network      // as last agreed
	addressed    bool // the interface has the address
	announced    bool // its up hook has run, and so its down hook must
	turn         int  // counts Ups and Downs, so that a late ip-pre-up is noticed

	wantRoute bool // the options ask for a default route
	hasRoute  bool // and no other route keeps it out
	route     route.Default

	lane             hooks.Lane
	upHook, downHook options.Hook
}

// newNetwork takes a nil interface for a shim, whose network never comes up and
// only runs the quality hooks.
func newNetwork(o *options.Options, log logrus.FieldLogger, t *tun.Interface, s *scripts) *network {
	index := 0
	if t != nil {
		index = t.Index()
	}
	return &network{
		opt: o, log: log, tun: t, scripts: s, traffic: newTraffic(), gone: make(chan struct{}),
		ipv4: family{
			lane: hooks.IPv4, upHook: options.IPUp, downHook: options.IPDown,
			wantRoute: o.DefaultRoute, route: route.Default{Interface: index, Metric: o.Metric},
		},
		ipv6: family{
			lane: hooks.IPv6, upHook: options.IPv6Up, downHook: options.IPv6Down,
			wantRoute: o.DefaultRoute6, route: route.Default{Interface: index, Metric: o.Metric, IPv6: true},
		},
	}
}

func (n *network) lost() { close(n.gone) }

func (n *network) isLost() bool { return isClosed(n.gone) }

// begin starts a call. The channel closes when traffic can first pass.
func (n *network) begin() <-chan struct{} {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.up, n.inCall, n.wasUp = make(chan struct{}), true, false
	return n.up
}

// end finishes a call, and reports whether a network came up in it.
func (n *network) end() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.inCall = false
	n.rankRoute(&n.ipv4)
	return n.wasUp
}

func (n *network) familyOf(agreed pppd.Network) *family {
	if agreed.Local.Is6() {
		return &n.ipv6
	}
	return &n.ipv4
}

// counts reports whether f alone makes a call a success. IPv6 that nobody asked
// for does not.
func (n *network) counts(f *family) bool {
	return f == &n.ipv4 || !n.opt.Link.IPV6CP.Optional || n.opt.Link.IPCP.Disabled
}

// Deliver hands a packet to the kernel.
func (n *network) Deliver(packet []byte) error {
	if n.traffic.holds(packet) {
		return nil
	}
	n.traffic.saw(packet)
	_, err := n.tun.Write(packet)
	return err
}

// Up gives the interface its address. It comes up only after ip-pre-up, which
// may be setting up a firewall, and the link does not wait for that.
func (n *network) Up(agreed pppd.Network) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	f := n.familyOf(agreed)
	if f == &n.ipv6 && agreed.MTU < options.MinIPv6MTU {
		return fmt.Errorf("IPv6 needs an MTU of %d, and the peer takes only %d", options.MinIPv6MTU, agreed.MTU)
	}
	standingBy := f.addressed
	if standingBy && (f.Local != agreed.Local || f.Remote != agreed.Remote) {
		n.readdress(f, agreed)
	}
	if err := n.address(f, agreed); err != nil {
		return err
	}
	n.wasUp = n.wasUp || n.counts(f)
	f.turn++
	n.scripts.set(networkVariables(agreed))
	if n.opt.Link.IPCP.AskDNS && len(agreed.DNS) > 0 {
		n.usePeerDNS(agreed.DNS)
	}
	if f == &n.ipv6 || standingBy || !n.hasPreUp() {
		return n.announce(f)
	}
	n.traffic.holdIPv4.Store(true) // IPv6 may bring the interface up meanwhile
	turn, passed := f.turn, n.scripts.runIP(hooks.PreUp, options.IPPreUp, agreed, nil)
	go func() {
		<-passed
		n.mu.Lock()
		defer n.mu.Unlock()
		if f.turn == turn {
			n.traffic.holdIPv4.Store(false)
			n.warn(n.announce(f))
		}
	}()
	return nil
}

func (n *network) hasPreUp() bool {
	path, optional := n.scripts.path(options.IPPreUp)
	_, err := os.Stat(path)
	return err == nil || !optional
}

func (n *network) address(f *family, agreed pppd.Network) error {
	if err := n.tun.SetMTU(agreed.MTU); err != nil {
		return err
	}
	if err := n.tun.AddAddress(agreed.Local, agreed.Remote); err != nil {
		return err
	}
	f.Network, f.addressed = agreed, true
	return nil
}

// announce lets traffic pass, and runs the up hook.
func (n *network) announce(f *family) error {
	if err := n.enable(f); err != nil {
		return err
	}
	f.announced = true
	n.scripts.runIP(f.lane, f.upHook, f.Network, nil)
	if n.up != nil && n.counts(f) {
		close(n.up)
		n.up = nil
	}
	return nil
}

// Down undoes Up. On demand, IPv4 keeps its address and route, to catch the
// packet that starts the next call.
func (n *network) Down(agreed pppd.Network) {
	n.mu.Lock()
	defer n.mu.Unlock()
	f := n.familyOf(agreed)
	f.turn++
	if f == &n.ipv4 {
		n.traffic.holdIPv4.Store(false)
	}
	if !n.opt.Link.Demand || f == &n.ipv6 {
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
	n.mu.Lock()
	defer n.mu.Unlock()
	n.unaddress(&n.ipv4)
}

func (n *network) warn(err error) {
	if err != nil && !n.isLost() {
		n.log.Warn(err)
	}
}

// unitOf returns the N of pppN, and 0 for any other name.
func unitOf(iface string) int {
	unit, _ := strconv.Atoi(strings.TrimPrefix(iface, "ppp"))
	return max(unit, 0)
}
