package pppd

import (
	"slices"

	"pppq/hdlc"
	"pppq/pppd/internal/queue"
)

// deliver takes an IP packet from the peer.
func (n *network) deliver(packet []byte) {
	m := n.m
	if n.up == nil || len(packet) == 0 || packet[0]>>4 != n.version {
		return
	}
	if n.version == 4 && m.watch.meter.PingReply(m.now, packet) {
		return
	}
	m.watch.meter.Traffic(m.now)
	if m.acting(ActionSuspend) {
		return
	}
	if err := m.iface.host.Deliver(packet); err != nil {
		m.log.WithError(err).Debug("The host refused a packet")
	}
}

// setGate lets the Mux at the queue, unless its packets wait for a call.
func (m *manager) setGate() {
	m.mux.Admit = m.admit
	if m.cfg.Demand && !slices.ContainsFunc(m.networks, func(n *network) bool { return n.up != nil }) {
		m.mux.Admit = nil
	}
}

// admit passes a queued packet if its protocol is open (RFC 1661 §3.6).
func (m *manager) admit(p queue.Packet) (hdlc.Protocol, bool) {
	if len(p.Data) > m.theirs.MRU {
		return 0, false
	}
	if p.Protocol != 0 {
		return hdlc.Protocol(p.Protocol), m.pluginRunning(hdlc.Protocol(p.Protocol))
	}
	for _, n := range m.networks {
		if n.up != nil && len(p.Data) > 0 && p.Data[0]>>4 == n.version {
			return n.data, !m.acting(ActionSuspend)
		}
	}
	return 0, false
}
