//go:build linux

package route

import (
	"fmt"
	"net"
	"net/netip"
	"os"

	"pppq/pppd/daemon/internal/rtnl"
)

// A Proxy answers ARP for the peer on a LAN.
type Proxy struct {
	Interface string
	index     int
	peer      netip.Addr
}

// AddProxy publishes peer on the LAN whose subnet holds it. An entry left by a
// daemon that was killed is taken over.
func AddProxy(peer netip.Addr) (*Proxy, error) {
	all, err := net.Interfaces()
	if err != nil {
		return nil, err
	}
	for _, lan := range all {
		if !isLANOf(lan, peer) {
			continue
		}
		return &Proxy{lan.Name, lan.Index, peer}, rtnl.AddProxy(lan.Index, peer)
	}
	return nil, fmt.Errorf("no LAN interface is on the subnet of %v", peer)
}

func isLANOf(i net.Interface, peer netip.Addr) bool {
	const wanted = net.FlagUp | net.FlagBroadcast
	if i.Flags&(wanted|net.FlagPointToPoint|net.FlagLoopback) != wanted {
		return false
	}
	addrs, _ := i.Addrs()
	for _, a := range addrs {
		if subnet, ok := a.(*net.IPNet); ok && subnet.Contains(peer.AsSlice()) {
			return true
		}
	}
	return false
}

// Remove withdraws the entry.
func (p *Proxy) Remove() error { return rtnl.RemoveProxy(p.index, p.peer) }

// A Setting is a switch of the kernel's IPv4 stack.
type Setting string

// The settings that ktune may turn on.
const (
	Forwarding     Setting = "ip_forward"
	DynamicAddress Setting = "ip_dynaddr"
)

// Enable turns the setting on.
func (s Setting) Enable() error {
	return os.WriteFile("/proc/sys/net/ipv4/"+string(s), []byte("1\n"), 0)
}
