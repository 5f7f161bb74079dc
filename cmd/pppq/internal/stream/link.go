package stream

import (
	"context"
	"encoding/hex"
	"net"
	"net/netip"
	"slices"
	"time"

	"pppq/cmd/pppq/internal/record"
	"pppq/lqm"
	"pppq/pppd/control"
)

// interfaceWith returns the first interface that has the address and passes the test.
func interfaceWith(address netip.Addr, test func(net.Interface) bool) string {
	all, _ := net.Interfaces() // with none, the first link is not known
	for _, i := range all {
		addresses, _ := i.Addrs()
		if test(i) && slices.ContainsFunc(addresses, func(a net.Addr) bool {
			prefix, ok := a.(*net.IPNet)
			return ok && prefix.IP.Equal(address.AsSlice())
		}) {
			return i.Name
		}
	}
	return ""
}

// linkStatus returns the status of the pppqd that runs an interface, or nil.
// Another namespace may have one of the same name, so the address must fit too.
func linkStatus(ctx context.Context, name string) *control.Status {
	links, _ := control.List(ctx) // another link's daemon may be stuck
	ours := func(a *netip.Addr) bool {
		return a != nil && interfaceWith(*a, func(i net.Interface) bool { return i.Name == name }) != ""
	}
	for _, s := range links {
		if s.Interface == name && (ours(s.Local) || ours(s.Local6)) {
			return &s
		}
	}
	return nil
}

// awaitReport returns the status once the peer has answered a report that we
// sent after the stream, whose losses it then includes (RFC 1333 §2.8). It gives
// up after a few periods, or at once if stop has ended, and then ok is false.
func awaitReport(stop context.Context, atEnd *control.Status) (s *control.Status, ok bool) {
	const periods, poll = 8, 100 * time.Millisecond
	for start := time.Now(); ; time.Sleep(poll) {
		s = linkStatus(context.WithoutCancel(stop), atEnd.Interface)
		if s == nil || s.MIB == nil || s.MIB.LastReceived == nil || s.Period == nil || atEnd.MIB == nil {
			return s, false
		}
		octets, _ := hex.DecodeString(*s.MIB.LastReceived)
		if report, err := lqm.ParseReport(octets); err == nil && int32(report.LastOut.LQRs-atEnd.MIB.OutLQRs) > 0 {
			return s, true
		}
		if stop.Err() != nil || time.Since(start).Seconds() > periods**s.Period {
			return s, false
		}
	}
}

// linkLoss is the change between two statuses. Unless the reports span the
// stream, the line's figures would make it look better than it was.
func linkLoss(before, after *control.Status, spanned bool) (link record.Link) {
	if after == nil || after.PID != before.PID || after.QueueDrops < before.QueueDrops {
		return link
	}
	link.QueueDrops = new(int64(after.QueueDrops - before.QueueDrops))
	if !spanned || before.Since == nil || after.Since == nil || !before.Since.Equal(*after.Since) {
		return link
	}
	change := func(before, after *int64) *int64 {
		switch {
		case after == nil:
			return nil
		case before == nil:
			return after // the first reports came during the stream
		}
		return new(*after - *before)
	}
	link.OutSent, link.OutLost = change(before.Out.PacketsSent, after.Out.PacketsSent), change(before.Out.PacketsLost, after.Out.PacketsLost)
	link.InSent, link.InLost = change(before.In.PacketsSent, after.In.PacketsSent), change(before.In.PacketsLost, after.In.PacketsLost)
	return link
}
