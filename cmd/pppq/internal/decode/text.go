package decode

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"pppq/cmd/pppq/internal/figure"
	"pppq/internal/escape"
)

const dateAndTime = "2006-01-02 15:04:05 MST"

// IsData reports whether the line is a network's own packet (RFC 1661 §2).
func (l Line) IsData() bool { return l.Protocol != nil && *l.Protocol < 0x4000 && !l.control }

// Print writes the line for people, with its time in the local zone.
func (l Line) Print(w io.Writer) {
	if l.Number == nil {
		fmt.Fprint(w, "--- ", escape.Text(l.Text))
		if l.Time != nil {
			fmt.Fprint(w, " (from ", l.Time.Local().Format(dateAndTime), ")")
		}
		fmt.Fprintln(w)
		return
	}
	if l.Missed > 0 {
		fmt.Fprintf(w, "--- The capture missed %s here\n", figure.Plural(l.Missed, "frame"))
	}
	head := fmt.Sprintf("%5d ", *l.Number)
	if l.Time != nil {
		head += l.Time.Local().Format("15:04:05.000 ")
	}
	if l.Direction != nil {
		head += map[string]string{"in": "rcvd ", "out": "sent "}[*l.Direction]
	}
	if l.Completes != nil {
		l.Text += " completes " + *l.Completes
	}
	if l.Inside != nil {
		l.Text += " holds " + *l.Inside
	}
	fmt.Fprintln(w, head+l.Text)
	for _, remark := range []string{l.In.interval("inbound"), l.Out.interval("outbound"), l.note} {
		if remark != "" {
			fmt.Fprintf(w, "%*s= %s\n", len(head), "", remark)
		}
	}
}

func (l *Loss) interval(way string) string {
	if l == nil {
		return ""
	}
	if l.PacketsLost == 0 && l.Errors == 0 && l.Discards == 0 && !l.Inconsistent {
		return fmt.Sprintf("%s lost none of %s", way, figure.Plural(l.PacketsSent, "packet"))
	}
	text := fmt.Sprintf("%s LOST packets %s, octets %s", way, figure.Loss(&l.PacketsLost, &l.PacketsSent), figure.Loss(l.OctetsLost, l.OctetsSent))
	if l.ReportsLost != 0 {
		text += fmt.Sprint(", reports ", l.ReportsLost)
	}
	if l.Errors != 0 || l.Discards != 0 {
		text += fmt.Sprintf("; %d damaged, %d discarded", l.Errors, l.Discards)
	}
	return text
}

// Print writes the summary for people.
func (s Summary) Print(w io.Writer) {
	fmt.Fprintf(w, "%s and %s damaged", figure.Plural(s.Good, "good frame"), figure.Grouped(s.Damaged))
	if s.Duration != nil {
		fmt.Fprint(w, " over ", figure.Span(s.Duration))
	}
	if s.start != nil {
		fmt.Fprint(w, " from ", s.start.Local().Format(dateAndTime))
	}
	fmt.Fprintf(w, ", in a %s file.\n", s.Format)
	if s.Missed > 0 {
		fmt.Fprintf(w, "The capture missed %s, which the line did not lose.\n", figure.Plural(s.Missed, "frame"))
	}
	s.printLoss(w)
	for i, f := range s.Findings {
		if section := figure.OrDash(f.Section); i == 0 || section != figure.OrDash(s.Findings[i-1].Section) {
			fmt.Fprintln(w)
			if f.Section != nil {
				figure.Hang(w, "--- ", escape.Text(section), 80)
			}
		}
		text := f.Text
		if f.Count > 1 {
			text += fmt.Sprintf(" (%d times)", f.Count)
		}
		if f.Advice != nil {
			text = "FAULT: " + text
		}
		figure.Hang(w, fmt.Sprintf("Frame %-6d", f.Frame), text, 80)
		if f.Advice != nil {
			figure.Hang(w, "  Next step ", *f.Advice, 80)
		}
	}
}

func (s Summary) printLoss(w io.Writer) {
	if s.In == nil && s.Out == nil {
		fmt.Fprintln(w, "Loss is not known: that takes two Link-Quality-Reports from one end.")
		return
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "\n\tPackets lost\tOctets lost\tReports lost\tDamaged\tDiscarded")
	inconsistent := false
	for i, l := range []*Loss{s.In, s.Out} {
		way := []string{"Inbound", "Outbound"}[i]
		if l == nil {
			fmt.Fprintln(table, way+strings.Repeat("\t"+figure.Dash, 5))
			continue
		}
		inconsistent = inconsistent || l.Inconsistent
		fmt.Fprintf(table, "%s\t%s\t%s\t%d of %d\t%d\t%d\n", way, figure.Loss(&l.PacketsLost, &l.PacketsSent),
			figure.Loss(l.OctetsLost, l.OctetsSent), l.ReportsLost, l.ReportsSent, l.Errors, l.Discards)
	}
	_ = table.Flush()
	if s.oneSided {
		fmt.Fprintln(w, "Inbound is the dump's own direction, up to the place where it was taken.")
	}
	if inconsistent {
		fmt.Fprintln(w, "The two ends count differently: do not trust lost octets, or a negative loss.")
	}
}
