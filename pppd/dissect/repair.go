package dissect

import (
	"fmt"
	"strings"

	"pppq/hdlc"
	"pppq/lcp/fsm"
	"pppq/pppd/internal/repair"
)

// repairControl returns false for a packet that is malformed or another vendor's.
func repairControl(info []byte) (_ fsm.Packet, ok bool) {
	p, err := fsm.ParsePacket(info)
	if err != nil {
		return p, false
	}
	return repair.Unwrap(p)
}

func repairFrame(info []byte) string {
	f, err := repair.Parse(info)
	switch {
	case err != nil:
		return fmt.Sprintf("malformed, %d octets", len(info))
	case f.Kind == repair.KindAck:
		return repairAck(f.Ack)
	case f.Kind == repair.KindSkip:
		return fmt.Sprintf("skip to bulk=%d urgent=%d", f.Skip[repair.Bulk]%repair.Numbers, f.Skip[repair.Urgent]%repair.Numbers)
	}
	p := f.Fragment
	text := fmt.Sprintf("fragment #%d %v=%d block=%d %d octets", p.Serial, p.Class, p.Number, p.Block, len(p.Data))
	if p.Last {
		text += " last"
	}
	return text
}

// repairAck cuts every number to the bits that a fragment shows, so that they match.
func repairAck(a repair.Ack) string {
	words := []string{fmt.Sprintf("ack #%d", a.Latest%repair.Numbers)}
	var missing []string
	for age := a.Covered - 1; age >= 0; age-- {
		if a.Arrived>>age&1 == 0 {
			missing = append(missing, fmt.Sprintf("#%d", (a.Latest-uint16(age))%repair.Numbers))
		}
	}
	if len(missing) > 0 {
		words = append(words, "missing="+strings.Join(missing, ","))
	}
	words = append(words, fmt.Sprintf("next bulk=%d urgent=%d sent=#%d",
		a.Next[repair.Bulk]%repair.Numbers, a.Next[repair.Urgent]%repair.Numbers, a.Sent%repair.Numbers))
	if a.Poll {
		words = append(words, "poll")
	}
	if a.Turn {
		words = append(words, fmt.Sprint("turn=", a.Round))
	}
	return strings.Join(words, " ")
}

// Reassembler puts together the packets that one end of a repaired link sent. It can
// begin at any frame. The zero value is ready for use.
type Reassembler struct{ observer repair.Observer }

// Add takes each frame of one direction, and returns the packet that it completes, if
// any. It is valid until the following call. Header octets that were left out as
// unchanged are zero, and so is Protocol if no earlier packet of the flow was seen.
func (r *Reassembler) Add(f hdlc.Frame) (packet hdlc.Frame, ok bool) {
	switch {
	case f.Kind != hdlc.Good:
	case f.Protocol == repair.DataProtocol:
		packet.Protocol, packet.Info, ok = r.observer.Data(f.Info)
	case f.Protocol == repair.ControlProtocol:
		if p, ours := repairControl(f.Info); ours {
			r.observer.Control(p)
		}
	}
	return packet, ok
}
