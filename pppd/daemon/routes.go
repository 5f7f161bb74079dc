//go:build linux

package daemon

import (
	"strings"

	"pppq/lqm"
	"pppq/pppd"
	"pppq/pppd/daemon/internal/route"
	"pppq/pppd/internal/quality"
)

// enable brings up the interface, with the routes that the options ask for. A
// link is of use without them, so their failures are only logged.
func (n *network) enable(f *family) error {
	if err := n.tun.Up(); err != nil {
		return err
	}
	if f.wantRoute && !f.hasRoute {
		if n.opt.ReplaceDefaultRoute && f == &n.ipv4 {
			f.route.Overtake()
		}
		rival, err := f.route.Rival()
		n.warn(err)
		switch {
		case rival == "":
			f.hasRoute = true
		case n.opt.ReplaceDefaultRoute && f == &n.ipv4:
			f.hasRoute = true
			n.log.Infof("replacing old default route %s", rival)
		default:
			n.log.Warnf("not replacing existing default route %s; add replacedefaultroute, or a defaultroute-metric of its own", rival)
		}
	}
	if f.specific == nil {
		if f.Remote.Is4() && !f.Remote.IsUnspecified() && f.Remote != f.Local {
			f.specific = append(f.specific, f.route.ToPeer(f.Local, f.Remote))
		}
		for _, prefix := range n.opt.Routes {
			if prefix.Addr().Is6() == f.route.IPv6 {
				f.specific = append(f.specific, f.route.Towards(prefix))
			}
		}
	}
	n.rankRoute(f)
	if n.opt.ProxyARP && f == &n.ipv4 && n.proxy == nil {
		proxy, err := route.AddProxy(f.Remote)
		if err != nil {
			n.log.Warnf("Cannot determine ethernet address for proxy ARP: %v", err)
			return nil
		}
		n.proxy = proxy
		n.log.Infof("found interface %s for proxy arp", proxy.Interface)
		n.tune(route.Forwarding)
	}
	return nil
}

// disable takes away what enable added.
func (n *network) disable(f *family) {
	for _, r := range f.specific {
		n.warn(r.Release())
	}
	f.hasRoute, f.specific = false, nil
	n.rankRoute(f)
	if f == &n.ipv4 && n.proxy != nil {
		n.warn(n.proxy.Remove())
		n.proxy = nil
	}
}

func (n *network) tune(s route.Setting) {
	if n.opt.KernelTuning {
		n.warn(s.Enable())
	}
}

var rankWords = map[route.Rank]string{
	route.Withdrawn: "withdrawn while quality is bad",
	route.Demoted:   "demoted while quality is bad",
	route.Normal:    "restored",
}

// rankRoute puts a family's routes where the link's quality says they belong.
func (n *network) rankRoute(f *family) {
	effects := quality.Action(n.opt.Link.Quality.Action).Effects(n.verdict)
	rank := route.Normal
	switch {
	case n.call == nil:
		// The link waits on demand. Without a route there would be no traffic, no
		// call, and so no recovery.
	case effects.DemoteRoutes:
		rank = route.Demoted
	case effects.WithdrawRoutes:
		rank = route.Withdrawn
	}
	routes := f.specific
	if f.hasRoute {
		routes = append([]*route.Route{&f.route}, routes...)
	} else {
		n.warn(f.route.Set(route.Withdrawn))
	}
	for _, r := range routes {
		was := r.Rank()
		if err := r.Set(rank); err != nil {
			n.warn(err)
		} else if name := r.String(); rank != was && (n.verdict == lqm.Bad || f.announced) {
			n.log.Infof("%s %s", strings.ToUpper(name[:1])+name[1:], rankWords[rank])
		}
	}
}

func (n *network) setVerdict(verdict lqm.Quality) {
	n.verdict = verdict
	n.rankRoute(&n.ipv4)
	n.rankRoute(&n.ipv6)
}

func (n *network) setQuality(c pppd.QualityConfig) error {
	if err := n.iface.SetQuality(c); err != nil {
		return err
	}
	n.opt.Link.Quality = c
	n.setVerdict(n.verdict)
	// No hook follows this change, and the mender must not undo it.
	done := make(chan struct{})
	close(done)
	n.scripts.queued(done)
	return nil
}

func (n *network) setRegistered(is bool) { n.iface.SetRegistered(is) }
