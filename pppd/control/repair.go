package control

// Repair is what repair has done, and what loss it has left. The line's own loss
// is in the Directions beside it, where each fragment counts as a packet.
type Repair struct {
	HalfDuplex bool `json:"half_duplex"`
	// FragmentSize is the data that an outbound fragment now holds.
	FragmentSize int `json:"fragment_size"`
	// In is the peer's packets that were delivered or skipped. Out is ours, of which
	// the lost were given up.
	In  RepairLoss `json:"in"`
	Out RepairLoss `json:"out"`
	// OctetsSent is our fragments with their framing, and OctetsRepeated the repeats
	// among them.
	OctetsSent     int64    `json:"octets_sent"`
	OctetsRepeated int64    `json:"octets_repeated"`
	RepeatRatio    *float64 `json:"repeat_ratio"`
	// CheckFailures counts inbound packets whose damage the FCS missed. Each was
	// sent again.
	CheckFailures int64 `json:"check_failures"`
}

// RepairLoss is one direction's whole packets, after repair.
type RepairLoss struct {
	PacketsSent int64    `json:"packets_sent"`
	PacketsLost int64    `json:"packets_lost"`
	LossRatio   *float64 `json:"loss_ratio"`
}
