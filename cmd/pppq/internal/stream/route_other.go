//go:build !linux

package stream

import (
	"net"
	"net/netip"
)

// firstLink is the interface that has the source address.
func firstLink(source, _ netip.Addr) string {
	return interfaceWith(source, func(net.Interface) bool { return true })
}
