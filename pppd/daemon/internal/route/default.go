//go:build linux

// Package route keeps a link's default route and proxy ARP entry.
package route

import (
	"errors"
	"fmt"
	"net"

	"golang.org/x/sys/unix"

	"pppq/pppd/daemon/internal/rtnl"
)

// demoted is added to a metric to make it the last choice. Demoted links so
// keep their order among themselves.
const demoted = 2_000_000_000

// A Rank is a default route's place among the machine's others.
type Rank int

// The ranks.
const (
	Withdrawn Rank = iota
	Demoted
	Normal
)

// A Default is a default route through one interface.
//
// It never deletes another route. To replace one it goes in ahead of it, so the
// old one is back in use when the interface goes, even after SIGKILL.
type Default struct {
	Interface int // index
	IPv6      bool
	Metric    int    // negative if none was given
	Table     uint32 // of a VRF, or 0 for the main one

	rank Rank
	// overtaken is the metric of a better route that we have gone ahead of.
	overtaken *uint32
}

// Rival names the default route, if any, that pppd would not add this one
// beside: one with the same metric, or any at all if there is no metric.
func (d *Default) Rival() (string, error) {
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
func (d *Default) Overtake() {
	d.overtaken = nil
	routes, _ := rtnl.Defaults(d.IPv6, d.Table) // Rival reports the error
	for _, r := range routes {
		if r.Interface != d.Interface && r.Metric < d.route(Normal).Metric {
			d.overtaken = &r.Metric
		}
	}
}

// Rank is the route's present rank.
func (d *Default) Rank() Rank { return d.rank }

// Set adds, moves or removes the route, leaving no moment without one.
func (d *Default) Set(rank Rank) error {
	if rank == d.rank {
		return nil
	}
	if rank != Withdrawn {
		if err := d.route(rank).Add(); err != nil && !errors.Is(err, unix.EEXIST) {
			return fmt.Errorf("add the default route: %w", err)
		}
	}
	old := d.rank
	d.rank = rank
	if old != Withdrawn {
		if err := d.route(old).Remove(); err != nil && !errors.Is(err, unix.ESRCH) {
			return fmt.Errorf("remove the default route: %w", err)
		}
	}
	return nil
}

func (d *Default) route(rank Rank) rtnl.Default {
	r := rtnl.Default{IPv6: d.IPv6, Interface: d.Interface, Table: d.Table, Metric: uint32(max(d.Metric, 0))}
	if d.IPv6 && r.Metric == 0 {
		r.Metric = 1024 // the kernel's choice; in a deletion 0 would match any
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
