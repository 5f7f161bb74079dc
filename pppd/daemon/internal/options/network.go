package options

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"os"
	"slices"
	"strings"

	"pppq/lcp/fsm"
	"pppq/pppd/daemon/internal/secrets"
)

// maxMetric leaves room above for a demoted route.
const maxMetric = 100_000_000

var networkOptions = slices.Concat([]*option{
	opt("LOCAL:REMOTE", "The IPv4 addresses or host names of the two ends. One that is left out, or is 0.0.0.0, comes from the peer.",
		setAddresses).matching(func(word string) bool { return strings.Contains(word, ":") }).adding(),
	opt("noipdefault", "If no address is given and the peer assigns none, fail, and do not take the one that /etc/hosts has for this host.",
		do(func(o *Options) { o.noHostAddress = true })),
	opt("ipcp-accept-local", "Let the peer overrule our address.", do(func(o *Options) { o.Link.IPCP.AcceptLocal = true })),
	opt("ipcp-accept-remote", "Let the peer overrule its own address.", do(func(o *Options) { o.Link.IPCP.AcceptRemote = true })),
	opt("noremoteip", "Do without an address for the peer, and do not hold it to one that is given.", do(func(o *Options) { o.Link.IPCP.NoRemote = true })),
	opt("usepeerdns", "Ask the peer for name servers, and write them to /etc/ppp/resolv.conf.", do(func(o *Options) { o.Link.IPCP.AskDNS = true })),
	opt("noresolvconf", "With usepeerdns, write no file. Hooks still get the servers.", do(func(o *Options) { o.NoResolvConf = true })),
	opt("ms-dns|dns-addr ADDRESS", "A name server to give the peer. The last two are its primary and secondary; one alone is both.",
		server(func(o *Options) *[2]netip.Addr { return &o.Link.IPCP.DNS })).adding(),
	opt("ms-wins ADDRESS", "Likewise a WINS server.", server(func(o *Options) *[2]netip.Addr { return &o.Link.IPCP.WINS })).adding(),
	opt("noip|-ip", "Carry no IPv4.", do(func(o *Options) { o.Link.IPCP.Disabled = true })),
}, limits("ipcp", func(o *Options) *fsm.Limits { return &o.Link.IPCP.Limits }), []*option{
	opt("ifname NAME", "The interface's name. The default is the first free one of ppp0, ppp1 and so on.",
		to(interfaceName, func(o *Options) *string { return &o.Interface })),
	opt("unit N", "Be unit N, and name the interface pppN, if that is free.", to(between(-1, math.MaxInt32), func(o *Options) *int { return &o.Unit })),
	opt("vrf NAME", "Put the interface, and its routes, in this VRF.", to(interfaceName, func(o *Options) *string { return &o.VRF })),
	opt("defaultroute", "Add a default route through the link, unless there is one.", do(func(o *Options) { o.DefaultRoute = true })),
	opt("nodefaultroute|-defaultroute", "Add no default route. This is the default.", do(func(o *Options) { o.DefaultRoute = false })),
	opt("defaultroute-metric N", "The default route's metric. Only a route with the same metric then keeps ours out.",
		to(between(-1, maxMetric), func(o *Options) *int { return &o.Metric })),
	opt("replacedefaultroute", "With defaultroute, go ahead of every default route that is there, whatever its metric.", do(func(o *Options) { o.ReplaceDefaultRoute = true })),
	opt("noreplacedefaultroute", "Undo replacedefaultroute.", do(func(o *Options) { o.ReplaceDefaultRoute = false })),
	opt("route PREFIX", "A route through the link, IPv4 or IPv6, that has the default route's metric and follows lqm-action. May be repeated.", addRoute).adding(),
	opt("proxyarp", "Answer ARP for the peer on the LAN whose subnet holds its address.", do(func(o *Options) { o.ProxyARP = true })),
	opt("noproxyarp|-proxyarp", "Undo proxyarp.", do(func(o *Options) { o.ProxyARP = false })),
	opt("ktune", "Turn on IP forwarding for proxyarp, and ip_dynaddr when demand changes our address.", do(func(o *Options) { o.KernelTuning = true })),
	opt("noktune", "Leave the kernel's settings alone. This is the default.", do(func(o *Options) { o.KernelTuning = false })),
})

func addRoute(o *Options, value string) error {
	prefix, err := netip.ParsePrefix(value)
	if host, notHost := netip.ParseAddr(value); notHost == nil && host.Zone() == "" {
		prefix, err = netip.PrefixFrom(host, host.BitLen()), nil
	}
	switch {
	case err != nil || prefix.Addr().Is4In6():
		return errors.New("want a prefix, such as 192.168.5.0/24 or 2001:db8::/48")
	case prefix.Bits() == 0:
		return errors.New("use defaultroute or defaultroute6 for this")
	case prefix != prefix.Masked():
		return fmt.Errorf("this has bits set beyond its length; write %v", prefix.Masked())
	case !slices.Contains(o.Routes, prefix):
		o.Routes = append(o.Routes, prefix)
	}
	return nil
}

func (o *Options) settleRoutes() {
	for _, prefix := range o.Routes {
		if is6 := prefix.Addr().Is6(); is6 && !o.Link.IPV6CP.Enabled || !is6 && o.Link.IPCP.Disabled {
			o.Warnings = append(o.Warnings, fmt.Sprintf("route %v does nothing, as that IP version is off", prefix))
		}
	}
}

// setAddresses leaves a side that is not given as it was, as pppd does.
func setAddresses(o *Options, word string) error {
	left, right, _ := strings.Cut(word, ":")
	local, err := unicast(left)
	if err != nil {
		return err
	}
	remote, err := unicast(right)
	if _, notNumeric := netip.ParseAddr(dottedDecimal(right)); notNumeric != nil && remote.IsValid() {
		o.Auth.remoteHost = right
	}
	o.Link.IPCP.Local = cmp.Or(local, o.Link.IPCP.Local)
	o.Link.IPCP.Remote = cmp.Or(remote, o.Link.IPCP.Remote)
	return err
}

// server keeps the last two that are given, as pppd does. One alone serves as both.
func server(pair func(*Options) *[2]netip.Addr) setter {
	return func(o *Options, value string) error {
		addr, err := host(value)
		servers := pair(o)
		*servers = [2]netip.Addr{cmp.Or(servers[1], addr), addr}
		return err
	}
}

func (o *Options) settleHostAddress() {
	name, _ := os.Hostname()
	if own := secrets.Resolve(name); !o.noHostAddress && own.Is4() && own.IsGlobalUnicast() {
		o.Link.IPCP.Fallback = own
	}
}
