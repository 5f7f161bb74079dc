package exporter

import "pppq/pppd/control"

func (m series) repair(r *control.Repair) {
	m.gauge("repair_on", "Whether the link cuts packets into fragments and repeats those that are lost.", flag(r != nil))
	if r == nil {
		return
	}
	m.gauge("repair_fragment_bytes", "The data that an outbound fragment holds.", number(&r.FragmentSize))
	m.counter("repair_sent_bytes", "Octets of outbound fragments, with framing and repeats.", number(&r.OctetsSent))
	m.counter("repair_repeated_bytes", "Those of them that were repeats.", number(&r.OctetsRepeated))
	m.counter("repair_check_failures", "Inbound packets whose damage the FCS missed, and that were sent again.", number(&r.CheckFailures))
	for direction, loss := range map[string]control.RepairLoss{"in": r.In, "out": r.Out} {
		m := m.with("direction", direction)
		m.counter("repair_sent_packets", "Whole packets that repair was given.", number(&loss.PacketsSent))
		m.counter("repair_lost_packets", "Those of them that were lost in spite of repair.", number(&loss.PacketsLost))
	}
}
