package status

import (
	"fmt"

	"pppq/cmd/pppq/internal/figure"
	"pppq/pppd/control"
)

// repair follows the table of the line's own loss.
func (p *page) repair(r *control.Repair) {
	p.WriteString("  Those are the line's frames. Of whole packets, after repair:\n")
	p.row("Inbound", "lost "+figure.Loss(&r.In.PacketsLost, &r.In.PacketsSent))
	p.row("Outbound", "lost "+figure.Loss(&r.Out.PacketsLost, &r.Out.PacketsSent))
}

func repairSummary(r *control.Repair) string {
	text := "on"
	if r.HalfDuplex {
		text += ", taking turns"
	}
	text += fmt.Sprintf(", with fragments of %d octets", r.FragmentSize)
	if r.RepeatRatio != nil {
		text += "; repeats take " + figure.Percent(*r.RepeatRatio)
	}
	return text
}
