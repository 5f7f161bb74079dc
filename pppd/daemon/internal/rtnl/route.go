//go:build linux

package rtnl

import (
	"encoding/binary"
	"errors"
	"net/netip"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// A Default is a default route in the main table.
type Default struct {
	IPv6      bool
	Interface int // index
	Metric    uint32
	Gateway   netip.Addr // only as listed
}

func family(ipv6 bool) uint8 {
	if ipv6 {
		return unix.AF_INET6
	}
	return unix.AF_INET
}

// Add puts the route before its equals, as it is neither exclusive nor appended.
func (d Default) Add() error { return d.change(unix.RTM_NEWROUTE, unix.NLM_F_CREATE) }

// Remove undoes Add.
func (d Default) Remove() error { return d.change(unix.RTM_DELROUTE, 0) }

func (d Default) change(kind, flags int) error {
	msg := nl.NewRtMsg()
	msg.Family, msg.Scope = family(d.IPv6), unix.RT_SCOPE_LINK
	return execute(kind, flags, msg, number(unix.RTA_OIF, d.Interface), nl.NewRtAttr(unix.RTA_PRIORITY, nl.Uint32Attr(d.Metric)))
}

// Defaults lists the machine's default routes.
func Defaults(ipv6 bool) ([]Default, error) {
	req := nl.NewNetlinkRequest(unix.RTM_GETROUTE, unix.NLM_F_DUMP)
	req.AddData(&nl.RtMsg{RtMsg: unix.RtMsg{Family: family(ipv6)}})
	var found []Default
	err := req.ExecuteIter(unix.NETLINK_ROUTE, unix.RTM_NEWROUTE, func(b []byte) bool {
		msg := nl.DeserializeRtMsg(b)
		if msg.Family != family(ipv6) || msg.Dst_len != 0 || msg.Table != unix.RT_TABLE_MAIN || msg.Type != unix.RTN_UNICAST {
			return true
		}
		d := Default{IPv6: ipv6}
		attributes, _ := nl.ParseRouteAttr(b[msg.Len():]) // the kernel's are well formed
		for _, a := range attributes {
			switch a.Attr.Type {
			case unix.RTA_OIF:
				d.Interface = int(binary.NativeEndian.Uint32(a.Value))
			case unix.RTA_PRIORITY:
				d.Metric = binary.NativeEndian.Uint32(a.Value)
			case unix.RTA_GATEWAY:
				d.Gateway, _ = netip.AddrFromSlice(a.Value)
			}
		}
		found = append(found, d)
		return true
	})
	if errors.Is(err, nl.ErrDumpInterrupted) {
		err = nil
	}
	return found, err
}
