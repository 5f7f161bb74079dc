//go:build linux

// Package route keeps a link's default route and proxy ARP entry.
package route

import (
	"errors"
	"fmt"
	"net"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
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
	Metric    int // negative if none was given

	rank Rank
}

// Rival names the default route, if any, that pppd would not add this one
// beside: one with the same metric, or any at all if there is no metric.
func (d *Default) Rival() (string, error) {
	routes, err := defaults(d.IPv6)
	for _, r := range routes {
		if r.LinkIndex == d.Interface || r.Priority >= demoted || d.Metric >= 0 && r.Priority != d.Metric {
			continue
		}
		if r.Gw != nil {
			return "via " + r.Gw.String(), nil
		}
		if through, err := net.InterfaceByIndex(r.LinkIndex); err == nil {
			return "through " + through.Name, nil
		}
		return "with several next hops", nil
	}
	return "", err
}

// Rank is the route's present rank.
func (d *Default) Rank() Rank { return d.rank }

// Set adds, moves or removes the route, leaving no moment without one.
func (d *Default) Set(rank Rank) error {
	if rank == d.rank {
		return nil
	}
	if rank != Withdrawn {
		// Neither exclusive nor appended: the kernel puts it before its equals.
		if err := netlink.RouteAddEcmp(d.route(rank)); err != nil && !errors.Is(err, unix.EEXIST) {
			return fmt.Errorf("add the default route: %w", err)
		}
	}
	old := d.rank
	d.rank = rank
	if old != Withdrawn {
		if err := netlink.RouteDel(d.route(old)); err != nil && !errors.Is(err, unix.ESRCH) {
			return fmt.Errorf("remove the default route: %w", err)
		}
	}
	return nil
}

func (d *Default) route(rank Rank) *netlink.Route {
	r := &netlink.Route{
		LinkIndex: d.Interface, Priority: max(d.Metric, 0), Scope: netlink.SCOPE_LINK,
		Dst: &net.IPNet{IP: net.IPv4zero, Mask: net.CIDRMask(0, 32)},
	}
	if d.IPv6 {
		r.Dst = &net.IPNet{IP: net.IPv6zero, Mask: net.CIDRMask(0, 128)}
		if r.Priority == 0 {
			r.Priority = 1024 // the kernel's choice; in a deletion 0 would match any
		}
	}
	if rank == Demoted {
		r.Priority += demoted
	}
	return r
}

// HaveDefault reports whether the machine has an IPv4 default route.
func HaveDefault() bool {
	routes, _ := defaults(false)
	return len(routes) > 0
}

func defaults(ipv6 bool) ([]netlink.Route, error) {
	family := netlink.FAMILY_V4
	if ipv6 {
		family = netlink.FAMILY_V6
	}
	var found []netlink.Route
	err := netlink.RouteListFilteredIter(family, &netlink.Route{}, netlink.RT_FILTER_DST, func(r netlink.Route) bool {
		if r.Type == unix.RTN_UNICAST {
			found = append(found, r)
		}
		return true
	})
	if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
		return nil, fmt.Errorf("list the routes: %w", err)
	}
	return found, nil
}
