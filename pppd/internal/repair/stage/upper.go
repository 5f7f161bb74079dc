package stage

import (
	"time"

	"pppq/hdlc"
	"pppq/pppd/internal/repair"
	"pppq/pppd/internal/wire"
)

const (
	// aheadLimit is the most packets that wait ahead of the data. Only a peer that
	// provokes answers faster than it takes them can reach it.
	aheadLimit = 64
	// controlFlow is the flow of the bundle's control packets, and pingFlow that of
	// the quality policy's pings.
	controlFlow = 0
	pingFlow    = 1
)

// upper is the bundle, as a repair.Link sees it.
type upper struct {
	bundle Bundle
	ahead  []wire.Packet
	label  wire.Label // of the packet just taken, for its first fragment
}

func (u *upper) NextBulk(now time.Time) (repair.Packet, bool) {
	if len(u.ahead) == 0 {
		p, flow, ok := u.bundle.NextInOrder(now)
		return repair.Packet{Protocol: p.Protocol, Info: p.Info, Flow: flow}, ok
	}
	p, flow := u.ahead[0], uint64(controlFlow)
	u.ahead, u.label = u.ahead[1:], p.Label
	if p.Label.Purpose != wire.Control {
		flow = pingFlow
	}
	return repair.Packet{Protocol: p.Protocol, Info: p.Info, Flow: flow}, true
}

// NextUrgent lets nothing pass a control packet, such as the Configure-Ack without
// which the peer would drop it.
func (u *upper) NextUrgent(now time.Time, limit int, barred func(flow uint64) bool) (repair.Packet, bool) {
	if len(u.ahead) > 0 || barred(controlFlow) {
		return repair.Packet{}, false
	}
	p, flow, ok := u.bundle.NextUrgent(now, limit, barred)
	return repair.Packet{Protocol: p.Protocol, Info: p.Info, Flow: flow}, ok
}

func (u *upper) Deliver(now time.Time, class repair.Class, protocol hdlc.Protocol, info []byte) {
	if class == repair.Urgent {
		u.bundle.ReceiveUrgent(now, protocol, info)
	} else {
		u.bundle.Receive(now, protocol, info)
	}
}

func (u *upper) Lost(repair.Class) { u.bundle.Damaged() }
