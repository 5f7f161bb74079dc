package top

import (
	"fmt"
	"strings"

	"pppq/cmd/pppq/internal/figure"
	"pppq/pppd/control"
)

// signalChart draws the signal of each period, from the weakest that AT+CSQ can
// report to the strongest. It also returns the last figure and the peak.
func (s Style) signalChart(periods []*control.Period) (chart, last, peak string) {
	const weakest, strongest = -113, -51
	marks := []rune(s.pick("▁▂▃▄▅▆▇", ".:-=+*#"))
	var b strings.Builder
	last, peak = figure.Dash, figure.Dash
	highest := 0
	for _, p := range periods {
		last = figure.Dash
		if p == nil || p.Modem == nil || p.Modem.SignalDBm == nil {
			b.WriteByte(' ')
			continue
		}
		dBm := *p.Modem.SignalDBm
		level := (min(max(dBm, weakest), strongest) - weakest) * (len(marks) - 1) / (strongest - weakest)
		b.WriteString(s.paint(cyan, string(marks[level])))
		last = fmt.Sprintf("%d dBm", dBm)
		if peak == figure.Dash || dBm > highest {
			peak, highest = last, dBm
		}
	}
	return b.String(), last, peak
}
