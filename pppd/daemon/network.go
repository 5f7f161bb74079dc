//go:build linux

package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"

	"github.com/sirupsen/logrus"

	"pppq/lqm"
	"pppq/pppd"
	"pppq/pppd/daemon/internal/hooks"
	"pppq/pppd/daemon/internal/options"
	"pppq/pppd/daemon/internal/route"
	"pppq/pppd/daemon/internal/tun"
)

var causeInterfaceLost = &pppd.Cause{
	Reason: pppd.ReasonHost, Text: "The network interface was deleted", Advice: "start the daemon again",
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

	ipv4, ipv6 family
	proxy      *route.Proxy
	verdict    lqm.Quality
	lost       bool // someone has deleted the interface

	call *callEvents // nil between calls
	// In this call, a network protocol has come up; and traffic could pass.
	wasUp, wasAnnounced bool
}

// A family is the state of one IP version.
type family struct {
	pppd.Network      // as last agreed
	addressed    bool // the interface has the address
	announced    bool // its up hook has run, and so its down hook must
	changes      int  // counts ups and downs, so that a late ip-pre-up is noticed

	wantRoute bool // the options ask for a default route
	hasRoute  bool // and no other route keeps it out
	route     route.Default

	lane             hooks.Lane
	upHook, downHook options.Hook
}

func newNetwork(o *options.Options, log logrus.FieldLogger, l *loop, t *tun.Interface, s *scripts) *network {
	index := t.Index()
	n := &network{
		opt: o, log: log, loop: l, tun: t, scripts: s, traffic: newTraffic(),
		ipv4: family{
			lane: hooks.IPv4, upHook: options.IPUp, downHook: options.IPDown,
			wantRoute: o.DefaultRoute, route: route.Default{Interface: index, Metric: o.Metric},
		},
		ipv6: family{
			lane: hooks.IPv6, upHook: options.IPv6Up, downHook: options.IPv6Down,
			wantRoute: o.DefaultRoute6, route: route.Default{Interface: index, Metric: o.Metric, IPv6: true},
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
	if err := n.traffic.forward(n.tun, n.iface); errors.Is(err, os.ErrClosed) {
		return
	}
	n.loop.do(func() {
		n.lost = true
		n.traffic.want()
		if n.call != nil {
			n.call.hangUp(causeInterfaceLost)
		}
	})
}

func (n *network) isLost() bool { return n.lost }

func (n *network) newLink(line io.ReadWriteCloser, cfg pppd.Config) (*pppd.Link, error) {
	return pppd.NewLink(line, n.iface, cfg)
}

func (n *network) beginCall(events callEvents) {
	n.call, n.wasUp, n.wasAnnounced = &events, false, false
	if n.lost {
		events.hangUp(causeInterfaceLost)
	}
}

func (n *network) endCall() (wasUp bool) {
	n.call = nil
	n.rankRoute(&n.ipv4)
	return n.wasUp
}

func (n *network) addresses() pppd.Network {
	if n.ipv4.Local.IsValid() {
		return n.ipv4.Network
	}
	return n.ipv6.Network
}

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

// up gives the interface its address. It comes up only after ip-pre-up, which
// may be setting up a firewall, and the link does not wait for that.
func (n *network) up(agreed pppd.Network) error {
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
	n.wasUp = n.wasUp || n.makesCallSucceed(f)
	f.changes++
	n.scripts.set(networkVariables(agreed))
	if n.opt.Link.IPCP.AskDNS && len(agreed.DNS) > 0 {
		n.usePeerDNS(agreed.DNS)
	}
	if f == &n.ipv6 || standingBy || !n.hasPreUp() {
		return n.announce(f)
	}
	n.traffic.holdIPv4.Store(true) // IPv6 may bring the interface up meanwhile
	changes, preUpEnded := f.changes, n.scripts.runIP(hooks.PreUp, options.IPPreUp, agreed, nil)
	n.loop.spawn(func(ctx context.Context) {
		select {
		case <-preUpEnded:
		case <-ctx.Done():
		}
		n.loop.do(func() {
			if f.changes == changes {
				n.traffic.holdIPv4.Store(false)
				n.warn(n.announce(f))
			}
		})
	})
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
	if !n.wasAnnounced && n.makesCallSucceed(f) {
		n.wasAnnounced = true
		n.call.up()
		n.traffic.touch()
		n.watchIdle(*n.call)
	}
	return nil
}

// down undoes up. On demand, IPv4 keeps its address and route, to catch the
// packet that starts the next call.
func (n *network) down(agreed pppd.Network) {
	f := n.familyOf(agreed)
	f.changes++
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

func (n *network) close() { n.unaddress(&n.ipv4) }

func (n *network) warn(err error) {
	if err != nil && !n.lost {
		n.log.Warn(err)
	}
}

// unitOf returns the N of pppN, and 0 for any other name.
func unitOf(iface string) int {
	unit, _ := strconv.Atoi(strings.TrimPrefix(iface, "ppp"))
	return max(unit, 0)
}
