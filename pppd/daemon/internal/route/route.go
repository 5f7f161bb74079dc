//go:build linux

// Package route keeps a link's routes and proxy ARP entry.
package route

import (
	"errors"
	"fmt"
	"net"
	"net/netip"

	"golang.org/x/sys/unix"

	"pppq/pppd/daemon/internal/rtnl"
)

// demoted is added to a metric to make it the last choice. Demoted links so
// keep their order among themselves.
const demoted = 2_000_000_000

// A Rank is a route's place among the machine's others.
type Rank int

// The ranks.
const (
	Withdrawn Rank = iota
	Demoted
	Normal
)

// A Route leads through one interface. It is a default route unless Towards or
// ToPeer made it.
//
// It never deletes another route. To replace one it goes in ahead of it, so the
// old one is back in use when the interface goes, even after SIGKILL.
type Route struct {
	Interface int // index
	IPv6      bool
	Metric    int    // negative if none was given
	Table     uint32 // of a VRF, or 0 for the main one

	to    netip.Prefix
	local netip.Addr // set for the route to the peer
	rank  Rank
	// overtaken is the metric of a better route that we have gone ahead of.
	overtaken *uint32
}

// Towards returns a route like d, with its metric, to a prefix. It is withdrawn.
func (d *Route) Towards(to netip.Prefix) *Route {
	return &Route{Interface: d.Interface, IPv6: d.IPv6, Metric: d.Metric, Table: d.Table, to: to}
}

// ToPeer returns the route that the kernel has added with the interface's address.
func (d *Route) ToPeer(local, remote netip.Addr) *Route {
	return &Route{Interface: d.Interface, Table: d.Table, to: netip.PrefixFrom(remote, remote.BitLen()), local: local, rank: Normal}
}

// Release leaves the routes as they were before d was made.
func (d *Route) Release() error {
	if !d.local.IsValid() {
		return d.Set(Withdrawn)
	}
	// This fails if the address is gone already, and then so is its route.
	if d.Set(Normal) != nil {
		return d.Set(Withdrawn)
	}
	return nil
}

// String names the route.
func (d *Route) String() string {
	if !d.to.IsValid() {
		return "default route"
	}
	return "route to " + d.to.String()
}

// Rival names the default route, if any, that pppd would not add this one
// beside: one with the same metric, or any at all if there is no metric.
func (d *Route) Rival() (string, error) {
	routes, err := rtnl.Defaults(d.IPv6, d.Table)
	if err != nil {
		return "", fmt.Errorf("list the routes: %w", err)
	}
	for _, r := range routes {
		if r.Interface == d.Interface || r.Metric >= demoted || d.Metric >= 0 && r.Metric != uint32(d.Metric) {
			continue
		}
		if r.Gateway.IsValid() {
			return "via " + r.Gateway.String(), nil
		}
		if through, err := net.InterfaceByIndex(r.Interface); err == nil {
			return "through " + through.Name, nil
		}
		return "with several next hops", nil
	}
	return "", nil
}

// Overtake has the route take the metric of the best other one, if that is lower
// than its own, so that it comes first. The route must be withdrawn.
func (d *Route) Overtake() {
	d.overtaken = nil
	routes, _ := rtnl.Defaults(d.IPv6, d.Table) // Rival reports the error
	for _, r := range routes {
		if r.Interface != d.Interface && r.Metric < d.route(Normal).Metric {
			d.overtaken = &r.Metric
		}
	}
}

// Rank is the route's present rank.
func (d *Route) Rank() Rank { return d.rank }

// Set adds, moves or removes the route, leaving no moment without one.
func (d *Route) Set(rank Rank) error {
	if rank == d.rank {
		return nil
	}
	if rank != Withdrawn {
		if err := d.route(rank).Add(); err != nil && !errors.Is(err, unix.EEXIST) {
			return fmt.Errorf("add the %v: %w", d, err)
		}
	}
	old := d.rank
	d.rank = rank
	if old != Withdrawn {
		if err := d.route(old).Remove(); err != nil && !errors.Is(err, unix.ESRCH) {
			return fmt.Errorf("remove the %v: %w", d, err)
		}
	}
	return nil
}

func (d *Route) route(rank Rank) rtnl.Route {
	r := rtnl.Route{To: d.to, IPv6: d.IPv6, Interface: d.Interface, Table: d.Table, Metric: uint32(max(d.Metric, 0))}
	if d.IPv6 && r.Metric == 0 {
		r.Metric = 1024 // the kernel's choice; in a deletion 0 would match any
	}
	if rank == Normal {
		r.OfAddress = d.local
	}
	if rank == Demoted {
		r.Metric += demoted
	} else if d.overtaken != nil {
		r.Metric = *d.overtaken
	}
	return r
}

// HaveDefault reports whether the machine has an IPv4 default route.
func HaveDefault() bool {
	routes, _ := rtnl.Defaults(false, 0)
	return len(routes) > 0
}
