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
		if d, ok := parseDefault(b); ok && d.IPv6 == ipv6 {
			found = append(found, d)
		}
		return true
	})
	if errors.Is(err, nl.ErrDumpInterrupted) {
		err = nil
	}
	return found, err
}

// parseDefault reads the body of an RTM_NEWROUTE, if that is a default route.
func parseDefault(b []byte) (d Default, ok bool) {
	if len(b) < unix.SizeofRtMsg {
		return d, false
	}
	msg := nl.DeserializeRtMsg(b)
	if msg.Family != family(false) && msg.Family != family(true) ||
		msg.Dst_len != 0 || msg.Table != unix.RT_TABLE_MAIN || msg.Type != unix.RTN_UNICAST {
		return d, false
	}
	d.IPv6 = msg.Family == family(true)
	// Not nl.ParseRouteAttr, which panics if the last attribute lacks its padding.
	for b = b[unix.SizeofRtMsg:]; len(b) >= unix.SizeofRtAttr; {
		size, kind := int(binary.NativeEndian.Uint16(b)), binary.NativeEndian.Uint16(b[2:])
		if size < unix.SizeofRtAttr || size > len(b) {
			return d, false
		}
		switch value := b[unix.SizeofRtAttr:size]; {
		case kind == unix.RTA_OIF && len(value) == 4:
			d.Interface = int(binary.NativeEndian.Uint32(value))
		case kind == unix.RTA_PRIORITY && len(value) == 4:
			d.Metric = binary.NativeEndian.Uint32(value)
		case kind == unix.RTA_GATEWAY:
			d.Gateway, _ = netip.AddrFromSlice(value)
		}
		b = b[min((size+3)&^3, len(b)):]
	}
	return d, true
}
