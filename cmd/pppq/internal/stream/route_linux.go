package stream

import (
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
)

// firstLink asks the kernel, as a PPP link often borrows another's address.
func firstLink(source, destination netip.Addr) string {
	if destination.Zone() != "" {
		return destination.Zone()
	}
	routes, err := netlink.RouteGetWithOptions(destination.AsSlice(), &netlink.RouteGetOptions{SrcAddr: source.AsSlice()})
	if err == nil && len(routes) > 0 {
		if i, err := net.InterfaceByIndex(routes[0].LinkIndex); err == nil {
			return i.Name
		}
	}
	return ""
}
