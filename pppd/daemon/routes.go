//go:build linux

package daemon

import (
	"pppq/lqm"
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
	f.hasRoute = false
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

// rankRoute puts the default route where the link's quality says it belongs.
func (n *network) rankRoute(f *family) {
	effects := quality.Action(n.opt.Link.Quality.Action).Effects(n.verdict)
	rank := route.Normal
	switch {
	case !f.hasRoute:
		rank = route.Withdrawn
	case n.call == nil:
		// The link waits on demand. Without a route there would be no traffic, no
		// call, and so no recovery.
	case effects.DemoteRoutes:
		rank = route.Demoted
	case effects.WithdrawRoutes:
		rank = route.Withdrawn
	}
	was := f.route.Rank()
	if err := f.route.Set(rank); err != nil {
		n.warn(err)
	} else if f.hasRoute && rank != was && (n.verdict == lqm.Bad || f.announced) {
		n.log.Info(map[route.Rank]string{
			route.Withdrawn: "Default route withdrawn while quality is bad",
			route.Demoted:   "Default route demoted while quality is bad",
			route.Normal:    "Default route restored",
		}[rank])
	}
}

func (n *network) setVerdict(verdict lqm.Quality) {
	n.verdict = verdict
	n.rankRoute(&n.ipv4)
	n.rankRoute(&n.ipv6)
}
