//go:build linux

package rtnl

import (
	"cmp"
	"errors"
	"net/netip"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// A Route leads through one interface.
type Route struct {
	To netip.Prefix // the zero Prefix for a default route
	// OfAddress, if valid, makes it the route that the kernel adds for that address's peer.
	OfAddress netip.Addr
	IPv6      bool
	Interface int // index
	Metric    uint32
	Table     uint32     // of a VRF, or 0 for the main one
	Gateway   netip.Addr // only as listed
}

func family(ipv6 bool) uint8 {
	if ipv6 {
		return unix.AF_INET6
	}
	return unix.AF_INET
}

// Add puts the route before its equals, as it is neither exclusive nor appended.
func (d Route) Add() error { return d.change(unix.RTM_NEWROUTE, unix.NLM_F_CREATE) }

// Remove undoes Add.
func (d Route) Remove() error { return d.change(unix.RTM_DELROUTE, 0) }

func (d Route) change(kind, flags int) error {
	msg := nl.NewRtMsg()
	msg.Family, msg.Scope = family(d.IPv6), unix.RT_SCOPE_LINK
	table := nl.NewRtAttr(unix.RTA_TABLE, nl.Uint32Attr(cmp.Or(d.Table, unix.RT_TABLE_MAIN)))
	parts := []nl.NetlinkRequestData{msg, table, number(unix.RTA_OIF, d.Interface), nl.NewRtAttr(unix.RTA_PRIORITY, nl.Uint32Attr(d.Metric))}
	if d.To.IsValid() {
		msg.Dst_len = uint8(d.To.Bits())
		parts = append(parts, nl.NewRtAttr(unix.RTA_DST, d.To.Addr().AsSlice()))
	}
	if d.OfAddress.IsValid() {
		msg.Protocol = unix.RTPROT_KERNEL
		parts = append(parts, nl.NewRtAttr(unix.RTA_PREFSRC, d.OfAddress.AsSlice()))
	}
	return execute(kind, flags, parts...)
}

// Defaults lists the default routes of one table.
func Defaults(ipv6 bool, table uint32) ([]Route, error) {
	req := nl.NewNetlinkRequest(unix.RTM_GETROUTE, unix.NLM_F_DUMP)
	req.AddData(&nl.RtMsg{RtMsg: unix.RtMsg{Family: family(ipv6)}})
	var found []Route
	err := req.ExecuteIter(unix.NETLINK_ROUTE, unix.RTM_NEWROUTE, func(b []byte) bool {
		if d, ok := parseDefault(b); ok && d.IPv6 == ipv6 && d.Table == table {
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
func parseDefault(b []byte) (d Route, ok bool) {
	if len(b) < unix.SizeofRtMsg {
		return d, false
	}
	msg := nl.DeserializeRtMsg(b)
	if msg.Family != family(false) && msg.Family != family(true) ||
		msg.Dst_len != 0 || msg.Type != unix.RTN_UNICAST {
		return d, false
	}
	d.IPv6 = msg.Family == family(true)
	found, ok := attributes(b[unix.SizeofRtMsg:])
	d.Interface, d.Metric = int(found.number(unix.RTA_OIF)), found.number(unix.RTA_PRIORITY)
	d.Gateway, _ = netip.AddrFromSlice(found[unix.RTA_GATEWAY])
	if table := cmp.Or(found.number(unix.RTA_TABLE), uint32(msg.Table)); table != unix.RT_TABLE_MAIN {
		d.Table = table
	}
	return d, ok
}
