//go:build linux

package daemon

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"pppq/pppd/daemon/internal/rtnl"
)

// mendDelay lets a series of changes finish, such as a flush. It also paces a
// contest with a program that undoes each repair.
const mendDelay = 500 * time.Millisecond

// A mender puts back what other programs take from the interface, in a call or
// between calls.
//
// What the user's own hooks do is meant: lqm-bad may well delete the route. So the
// right state is the one in which the last hook left the interface. A hook follows
// each change that the daemon makes itself, even where there is no script to run.
type mender struct {
	n        *network
	expected interfaceState
	hooks    int // queued or running
}

// An interfaceState is what the kernel has of the interface.
type interfaceState struct {
	up        bool
	mtu       int
	addresses []netip.Addr // only those of the link
	paths     []rtnl.Path
}

func startMender(n *network) *mender {
	m := &mender{n: n}
	n.scripts.queued = func(ended <-chan struct{}) {
		m.hooks++
		n.loop.when(ended, func() {
			m.hooks--
			m.expected, _ = m.inspect()
		})
	}
	awaitChange, err := rtnl.Watch(n.loop.running, n.tun.Index())
	if err != nil {
		n.log.Warnf("Changes to the interface will not be noticed: %v", err)
		return m
	}
	n.loop.spawn(func(ctx context.Context) {
		changed := make(chan struct{}, 1)
		n.loop.spawn(func(context.Context) {
			defer close(changed)
			for awaitChange() {
				select {
				case changed <- struct{}{}:
				default:
				}
			}
		})
		for range changed {
			if pause(ctx, mendDelay) {
				n.loop.do(m.mend)
			}
		}
	})
	return m
}

func (m *mender) inspect() (s interfaceState, exists bool) {
	n := m.n
	link := n.followName()
	if link == nil {
		return s, false
	}
	s.up, s.mtu = link.Flags&net.FlagUp != 0, link.MTU
	addresses, _ := link.Addrs()
	var pingSource netip.Addr // a router advertisement or a hook gives it
	for _, a := range addresses {
		prefix, _ := netip.ParsePrefix(a.String())
		if addr := prefix.Addr(); addr.Is6() && addr.IsGlobalUnicast() && (!pingSource.IsValid() || pingSource.IsPrivate()) {
			pingSource = addr
		}
		if prefix.Addr() == n.ipv4.Local || prefix.Addr() == n.ipv6.Local {
			s.addresses = append(s.addresses, prefix.Addr())
		}
	}
	n.iface.SetIPv6Source(pingSource)
	// Routing daemons and router advertisements see to their own routes.
	s.paths = rtnl.Paths(func(p rtnl.Path) bool {
		return p.Interface == link.Index && (p.Origin == unix.RTPROT_BOOT || p.Origin == unix.RTPROT_KERNEL && p.To.Addr().Is4())
	})
	return s, true
}

func missing[T comparable](expected, found []T) []T {
	return slices.DeleteFunc(slices.Clone(expected), func(x T) bool { return slices.Contains(found, x) })
}

func (m *mender) mend() {
	n, was := m.n, m.expected
	now, exists := m.inspect()
	if !exists || m.hooks > 0 || !n.ipv4.addressed && !n.ipv6.addressed {
		return
	}
	lost := missing(was.paths, now.paths)
	switch {
	case was.up && !now.up:
		n.setUpAgain("was taken down")
	case len(missing(was.addresses, now.addresses)) > 0:
		n.setUpAgain("has lost its address")
	case slices.ContainsFunc(lost, func(p rtnl.Path) bool { return p.Origin == unix.RTPROT_KERNEL && p.To.Addr() == n.ipv4.Remote }):
		n.setUpAgain("has lost its routes")
	case len(lost) > 0:
		m.mendRoutes(lost, now)
	}
	if now.mtu != was.mtu && was.mtu != 0 && now.mtu > n.addresses().MTU {
		n.log.Warnf("The MTU of %s was raised to %d, which is more than the peer takes; setting it back", n.tun.Name(), now.mtu)
		n.warn(n.tun.SetMTU(was.mtu))
	}
	if m.hooks == 0 {
		m.expected, _ = m.inspect()
	}
}

// mendRoutes adds our own routes again. Those of ip-up need that hook, which is
// run only if all went at once, as when the interface was down for a moment.
func (m *mender) mendRoutes(lost []rtnl.Path, before interfaceState) {
	n := m.n
	for _, f := range n.families() {
		if f.addressed {
			n.disable(f)
			n.warn(n.enable(f))
		}
	}
	after, _ := m.inspect()
	stillLost := missing(lost, after.paths)
	if len(stillLost) < len(lost) {
		n.log.Warnf("A route through %s was removed; added it again", n.tun.Name())
	}
	isAdded := func(p rtnl.Path) bool { return p.Origin == unix.RTPROT_BOOT }
	isOfHook := func(p rtnl.Path) bool { return isAdded(p) && p.To.Bits() > 0 }
	if slices.ContainsFunc(stillLost, isOfHook) && !slices.ContainsFunc(before.paths, isAdded) {
		n.setUpAgain("has lost its routes")
	}
}

// setUpAgain takes each IP version down and up at our end alone. The hooks run,
// as they have lost what they added too.
func (n *network) setUpAgain(fault string) {
	n.log.Warnf("Interface %s %s; setting it up again", n.tun.Name(), fault)
	var reopen []*family
	var err error
	for _, f := range n.families() {
		if f.open {
			reopen = append(reopen, f)
			n.down(f.Network)
		}
		if f.standsBy {
			n.unaddress(f)
			err = errors.Join(err, n.address(f, f.Network))
		}
	}
	for _, f := range reopen {
		err = errors.Join(err, n.up(f.Network))
	}
	if err = errors.Join(err, n.proceed()); err == nil {
		return
	}
	// A link that passes nothing must not look good. The next call starts afresh.
	if n.call != nil {
		n.call.hangUp(failf(exitFatal, "The interface could not be set up again: %w", err))
	} else {
		n.warn(err)
	}
}

// remake replaces an interface that was deleted, or moved to another namespace.
func (n *network) remake() {
	if n.lost || n.tun.Inspect() != nil {
		return
	}
	err := n.tun.Make()
	if err == nil {
		err = n.joinVRF()
	}
	if err == nil {
		n.loop.spawn(n.forward)
		n.setUpAgain("was deleted")
		return
	}
	n.log.Error(err)
	n.lost = true
	n.traffic.want()
	if n.call != nil {
		n.call.hangUp(causeInterfaceLost)
	}
}

func (n *network) joinVRF() (err error) {
	if n.opt.VRF != "" {
		n.ipv4.route.Table, err = n.tun.JoinVRF(n.opt.VRF)
		n.ipv6.route.Table = n.ipv4.route.Table
	}
	return err
}

// followName takes up a new name of the interface, as a pre-up hook may give it.
// It returns the interface, or nil if that is not here.
func (n *network) followName() *net.Interface {
	link := n.tun.Inspect()
	if name := n.tun.Name(); name != n.scripts.iface {
		n.log.Infof("Detected interface name change from %s to %s.", n.scripts.iface, name)
		n.scripts.iface = name
		n.scripts.set(variables{"IFNAME": name})
		n.renamed(name)
	}
	return link
}
