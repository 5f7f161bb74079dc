//go:build linux

package rtnl

import (
	"context"
	"encoding/binary"
	"errors"
	"net/netip"
	"os"
	"slices"
	"syscall"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// attributeSet holds a message's attributes by their type.
type attributeSet map[uint16][]byte

// attributes is not nl.ParseRouteAttr, which panics if the last lacks its padding.
func attributes(b []byte) (found attributeSet, ok bool) {
	found = attributeSet{}
	for len(b) >= unix.SizeofRtAttr {
		size, kind := int(binary.NativeEndian.Uint16(b)), binary.NativeEndian.Uint16(b[2:])
		if size < unix.SizeofRtAttr || size > len(b) {
			return nil, false
		}
		found[kind&^unix.NLA_F_NESTED] = b[unix.SizeofRtAttr:size]
		b = b[min((size+3)&^3, len(b)):]
	}
	return found, true
}

func (s attributeSet) number(kind uint16) uint32 {
	if len(s[kind]) != 4 {
		return 0
	}
	return binary.NativeEndian.Uint32(s[kind])
}

// A Path is a route of any table, as far as it says where an interface leads.
type Path struct {
	To        netip.Prefix
	Interface int
	// Origin is RTPROT_KERNEL for the route that comes with an address, and
	// RTPROT_BOOT for ours and those of ip(8).
	Origin uint8
}

func parsePath(b []byte) (p Path, ok bool) {
	if len(b) < unix.SizeofRtMsg {
		return p, false
	}
	msg := nl.DeserializeRtMsg(b)
	found, ok := attributes(b[unix.SizeofRtMsg:])
	to, given := netip.AddrFromSlice(found[unix.RTA_DST])
	switch {
	case !given && msg.Family == unix.AF_INET6:
		to = netip.IPv6Unspecified()
	case !given:
		to = netip.IPv4Unspecified()
	}
	return Path{netip.PrefixFrom(to, int(msg.Dst_len)), int(found.number(unix.RTA_OIF)), msg.Protocol}, ok && msg.Type == unix.RTN_UNICAST
}

// Paths lists the routes for which wanted holds.
func Paths(wanted func(Path) bool) (found []Path) {
	req := nl.NewNetlinkRequest(unix.RTM_GETROUTE, unix.NLM_F_DUMP)
	req.AddData(&nl.RtMsg{})
	// An interrupted dump may lack a route, which is then only added again.
	_ = req.ExecuteIter(unix.NETLINK_ROUTE, unix.RTM_NEWROUTE, func(b []byte) bool {
		if p, ok := parsePath(b); ok && wanted(p) {
			found = append(found, p)
		}
		return true
	})
	return found
}

// Watch returns a function that waits until an interface changes, or loses an
// address or a route. That function returns false once ctx has ended.
func Watch(ctx context.Context, index int) (awaitChange func() bool, err error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	socket := os.NewFile(uintptr(fd), "netlink")
	context.AfterFunc(ctx, func() { _ = socket.Close() })
	const groups = unix.RTMGRP_LINK | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR | unix.RTMGRP_IPV4_ROUTE | unix.RTMGRP_IPV6_ROUTE
	if err := unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: groups}); err != nil {
		return nil, err
	}
	concerns := func(m syscall.NetlinkMessage) bool {
		switch m.Header.Type {
		case unix.RTM_DELROUTE:
			p, _ := parsePath(m.Data)
			return p.Interface == index
		case unix.RTM_NEWLINK, unix.RTM_DELADDR: // each has the index in its second word
			return len(m.Data) >= 8 && int(binary.NativeEndian.Uint32(m.Data[4:])) == index
		}
		return false
	}
	buf := make([]byte, 8<<10)
	return func() bool {
		for {
			n, err := socket.Read(buf)
			if err != nil {
				return errors.Is(err, unix.ENOBUFS) // messages were lost, and may have been about it
			}
			if messages, _ := syscall.ParseNetlinkMessage(buf[:n]); slices.ContainsFunc(messages, concerns) {
				return true
			}
		}
	}, nil
}

// JoinVRF puts an interface in the VRF with the given index, and returns its table.
func JoinVRF(index, vrf int) (table uint32, err error) {
	req, msg := nl.NewNetlinkRequest(unix.RTM_GETLINK, 0), nl.NewIfInfomsg(unix.AF_UNSPEC)
	msg.Index = int32(vrf)
	req.AddData(msg)
	replies, err := req.Execute(unix.NETLINK_ROUTE, unix.RTM_NEWLINK)
	if err != nil || len(replies) == 0 {
		return 0, errors.Join(errors.New("it cannot be read"), err)
	}
	link, _ := attributes(replies[0][unix.SizeofIfInfomsg:])
	info, _ := attributes(link[unix.IFLA_LINKINFO])
	data, _ := attributes(info[unix.IFLA_INFO_DATA])
	if string(info[unix.IFLA_INFO_KIND]) != "vrf\x00" {
		return 0, errors.New("that interface is no VRF")
	}
	return data.number(unix.IFLA_VRF_TABLE), setLink(index, 0, 0, number(unix.IFLA_MASTER, vrf))
}
