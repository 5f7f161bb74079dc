package options

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"pppq/lcp/fsm"
)

// MinIPv6MTU is the smallest MTU that can carry IPv6 (RFC 8200 §5).
const MinIPv6MTU = 1280

var ipv6Options = slices.Concat([]*option{
	opt("+ipv6", "Carry IPv6, even if IPv4 fails. By default IPv6 is offered, but does not keep a link up alone.", do(wantIPv6)),
	opt("noipv6|-ipv6", "Carry no IPv6.", do(func(o *Options) { o.Link.IPV6CP.Enabled = false })).against("+ipv6"),
	opt("ipv6 LOCAL,REMOTE", "The interface identifiers, as in ::a1,::b2. Either may be left out. Implies +ipv6.", setIdentifiers).adding(),
	opt("ipv6cp-accept-local", "Let the peer overrule our identifier.", do(func(o *Options) { o.Link.IPV6CP.AcceptLocal = true })),
	opt("ipv6cp-accept-remote", "Let the peer overrule its own identifier.", do(func(o *Options) { o.Link.IPV6CP.AcceptRemote = true })),
	opt("ipv6cp-nosend", "Do not tell the peer our identifier.", do(func(o *Options) { o.Link.IPV6CP.NoSend = true })),
	opt("ipv6cp-use-ipaddr", "Make the identifiers from the IPv4 addresses that were given. Implies +ipv6.",
		do(func(o *Options) { wantIPv6(o); o.identifiersFromIPv4 = true })),
	opt("ipv6cp-use-persistent", "Make our identifier from an Ethernet address of this machine. Implies +ipv6.",
		do(func(o *Options) { wantIPv6(o); o.identifierFromMAC = true })),
	opt("ipv6cp-use-remotenumber", "Make the peer's identifier from remotenumber: a MAC address, an IP address or a telephone number.",
		do(func(o *Options) { o.identifierFromNumber = true })),
	opt("defaultroute6", "Add an IPv6 default route through the link, unless there is one.", do(func(o *Options) { o.DefaultRoute6 = true })),
	opt("defaultroute6-metric N", "That route's metric. The default is defaultroute-metric.", to(between(-1, maxMetric), func(o *Options) *int { return &o.Metric6 })),
	opt("nodefaultroute6|-defaultroute6", "Add no IPv6 default route. This is the default.", do(func(o *Options) { o.DefaultRoute6 = false })),
}, limits("ipv6cp", func(o *Options) *fsm.Limits { return &o.Link.IPV6CP.Limits }))

func wantIPv6(o *Options) { o.Link.IPV6CP.Enabled, o.Link.IPV6CP.Optional = true, false }

func setIdentifiers(o *Options, value string) error {
	wantIPv6(o)
	local, remote, _ := strings.Cut(value, ",")
	for field, word := range map[*netip.Addr]string{&o.Link.IPV6CP.Local: local, &o.Link.IPV6CP.Remote: remote} {
		if word == "" {
			continue
		}
		id, err := netip.ParseAddr(word)
		if err != nil || id.IsUnspecified() || !netip.PrefixFrom(netip.IPv6Unspecified(), 64).Contains(id) {
			return errors.New("want identifiers of 64 bits that are not zero, such as ::a1,::b2")
		}
		*field = id
	}
	return nil
}

func (o *Options) settleIPv6() error {
	c, v4 := &o.Link.IPV6CP, o.Link.IPCP
	if small := min(o.Link.LCP.MRU, cmp.Or(o.Link.MTU, MinIPv6MTU)); c.Enabled && small < MinIPv6MTU {
		if !c.Optional {
			o.Warnings = append(o.Warnings, fmt.Sprintf("IPv6 is off: it needs an mtu and mru of at least %d, not %d", MinIPv6MTU, small))
		}
		c.Enabled = false
	}
	if v4.Disabled && !c.Enabled {
		return errors.New("noip leaves the link nothing to carry, as IPv6 is off too; remove it")
	}
	if o.identifierFromMAC && !c.Local.IsValid() {
		c.Local = persistentIdentifier()
		if !c.Local.IsValid() {
			o.Warnings = append(o.Warnings, "ipv6cp-use-persistent found no Ethernet address, so the identifier is random")
		}
	}
	if o.identifierFromNumber {
		c.Remote = cmp.Or(c.Remote, numberIdentifier(o.Auth.RemoteNumber))
	}
	if o.identifiersFromIPv4 {
		c.Local, c.Remote = cmp.Or(c.Local, identifier(v4.Local.AsSlice())), cmp.Or(c.Remote, identifier(v4.Remote.AsSlice()))
	}
	return nil
}

// identifier returns the address that ends in tail, or the zero Addr if that is empty.
func identifier(tail []byte) netip.Addr {
	if len(tail) == 0 {
		return netip.Addr{}
	}
	var b [16]byte
	copy(b[16-len(tail):], tail)
	return netip.AddrFrom16(b)
}

func persistentIdentifier() netip.Addr {
	all, _ := net.Interfaces()
	for _, i := range all {
		if len(i.HardwareAddr) == 6 {
			return macIdentifier(i.HardwareAddr)
		}
	}
	return netip.Addr{}
}

// macIdentifier is the modified EUI-64 of RFC 5072 §4.1.
func macIdentifier(mac net.HardwareAddr) netip.Addr {
	return identifier([]byte{mac[0] ^ 0x02, mac[1], mac[2], 0xff, 0xfe, mac[3], mac[4], mac[5]})
}

// numberIdentifier returns the zero Addr for a number of no known form.
func numberIdentifier(number string) netip.Addr {
	if mac, _ := net.ParseMAC(number); len(mac) == 6 {
		return macIdentifier(mac)
	}
	if addr, err := netip.ParseAddr(number); err == nil {
		octets := addr.AsSlice()
		return identifier(octets[max(len(octets)-8, 0):])
	}
	if n, err := strconv.ParseUint(strings.TrimPrefix(number, "+"), 10, 64); err == nil && n != 0 {
		return identifier(binary.BigEndian.AppendUint64(nil, n))
	}
	return netip.Addr{}
}
