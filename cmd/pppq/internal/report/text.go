package report

import (
	"fmt"
	"strings"

	"pppq/cmd/pppq/internal/figure"
	"pppq/internal/escape"
)

const textWidth = 100

// Text is the report for a terminal, without its plots and settings.
func (r *Report) Text() string {
	var b strings.Builder
	say := func(lead, text string) { figure.Hang(&b, lead, escape.Text(text), textWidth) }
	for _, l := range r.Links {
		link := l.Interface
		if l.Device != "" {
			link += " on " + l.Device
		}
		fmt.Fprintf(&b, "\nHistory of %s, %s to %s\n", escape.Text(link), l.when(l.From), l.when(l.To))
		say("  ", l.Headline()+". "+l.times()+" "+l.failures()+" "+strings.Join(l.Bounds(), " "))
		if l.Periods > 0 {
			say("  Lost while up: ", fmt.Sprintf("inbound %s, outbound %s, echoes %s, pings %s", l.In.text(), l.Out.text(), l.Echoes.text(), l.Pings.text()))
		}
		if l.outageCount() > 0 {
			fmt.Fprintf(&b, "\n  %s\n", strings.TrimSpace("Outages "+l.OutagesLeftOut()))
		}
		for _, o := range l.LongestOutages() {
			fmt.Fprintf(&b, "  %s  %s\n", l.when(o.Start), o.Length())
			for _, detail := range l.Details(o) {
				say("      ", detail)
			}
		}
		for i, event := range l.Events() {
			if i == 0 {
				b.WriteString("\n  Events\n")
			}
			say("  "+event[0]+"  ", event[1])
		}
	}
	return b.String()
}
