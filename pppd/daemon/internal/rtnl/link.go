//go:build linux

// Package rtnl makes the daemon's few requests of the kernel's routing netlink.
// It uses the library's lower layer, as the upper one would link in a parser
// for every kind of interface and route, for which the daemon has no room.
package rtnl

import (
	"encoding/binary"
	"net/netip"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

func execute(kind, flags int, parts ...nl.NetlinkRequestData) error {
	req := nl.NewNetlinkRequest(kind, flags|unix.NLM_F_ACK)
	for _, part := range parts {
		req.AddData(part)
	}
	_, err := req.Execute(unix.NETLINK_ROUTE, 0)
	return err
}

func setLink(index int, change, flags uint32, attributes ...nl.NetlinkRequestData) error {
	msg := nl.NewIfInfomsg(unix.AF_UNSPEC)
	msg.Index, msg.Change, msg.Flags = int32(index), change, flags
	return execute(unix.RTM_SETLINK, 0, append([]nl.NetlinkRequestData{msg}, attributes...)...)
}

func number(kind, n int) *nl.RtAttr { return nl.NewRtAttr(kind, nl.Uint32Attr(uint32(n))) }

// Up brings an interface up.
func Up(index int) error { return setLink(index, unix.IFF_UP, unix.IFF_UP) }

// Down takes an interface down.
func Down(index int) error { return setLink(index, unix.IFF_UP, 0) }

// SetMTU sets an interface's MTU.
func SetMTU(index, mtu int) error { return setLink(index, 0, 0, number(unix.IFLA_MTU, mtu)) }

// NoAddressGeneration keeps the kernel from making up a link-local address.
func NoAddressGeneration(index int) error {
	const addrGenModeNone = 1
	spec := nl.NewRtAttr(unix.IFLA_AF_SPEC, nil)
	spec.AddRtAttr(unix.AF_INET6, nil).AddRtAttr(unix.IFLA_INET6_ADDR_GEN_MODE, []byte{addrGenModeNone})
	return setLink(index, 0, 0, spec)
}

// AddAddress gives an interface an address, and a peer if remote is valid.
func AddAddress(index int, local, remote netip.Addr) error {
	return changeAddress(unix.RTM_NEWADDR, unix.NLM_F_CREATE|unix.NLM_F_REPLACE, index, local, remote)
}

// RemoveAddress undoes AddAddress.
func RemoveAddress(index int, local, remote netip.Addr) error {
	return changeAddress(unix.RTM_DELADDR, 0, index, local, remote)
}

func changeAddress(kind, flags, index int, local, remote netip.Addr) error {
	msg := nl.NewIfAddrmsg(unix.AF_INET)
	msg.Index, msg.Prefixlen = uint32(index), 32
	if local.Is6() {
		// fe80::/64 reaches the peer, and IPV6CP has shown the address to be
		// unique (RFC 5072 §5).
		msg.Family, msg.Prefixlen, msg.Flags = unix.AF_INET6, 64, unix.IFA_F_NODAD
	}
	if local.Is6() || !remote.IsValid() || remote.IsUnspecified() {
		remote = local
	}
	return execute(kind, flags, msg, nl.NewRtAttr(unix.IFA_LOCAL, local.AsSlice()), nl.NewRtAttr(unix.IFA_ADDRESS, remote.AsSlice()))
}

// AddProxy has an interface answer ARP for an address.
func AddProxy(index int, a netip.Addr) error {
	return execute(unix.RTM_NEWNEIGH, unix.NLM_F_CREATE|unix.NLM_F_REPLACE, proxyEntry(index), nl.NewRtAttr(unix.NDA_DST, a.AsSlice()))
}

// RemoveProxy undoes AddProxy.
func RemoveProxy(index int, a netip.Addr) error {
	return execute(unix.RTM_DELNEIGH, 0, proxyEntry(index), nl.NewRtAttr(unix.NDA_DST, a.AsSlice()))
}

// proxyEntry is the struct ndmsg of a proxy on the interface with this index.
type proxyEntry int

func (proxyEntry) Len() int { return unix.SizeofNdMsg }

func (index proxyEntry) Serialize() []byte {
	b := binary.NativeEndian.AppendUint32([]byte{unix.AF_INET, 0, 0, 0}, uint32(index))
	return append(binary.NativeEndian.AppendUint16(b, unix.NUD_PERMANENT), unix.NTF_PROXY, 0)
}
