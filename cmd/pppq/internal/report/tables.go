package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"pppq/cmd/pppq/internal/figure"
	"pppq/internal/history"
	"pppq/pppd/control"
)

// The most rows that are listed, so that a page can still be printed.
const (
	maxOutages = 100
	maxEvents  = 40
)

func (l *Loss) text() string {
	if l == nil {
		return figure.Dash
	}
	return figure.Loss(&l.Lost, &l.Sent)
}

// Figures is the table of totals, with its heading.
func (l *Link) Figures() [][]string {
	sums := &l.total.Sums
	damaged := func(frames, known history.Counter) string {
		if sums[known] <= 0 {
			return figure.Dash
		}
		return figure.Grouped(sums[frames])
	}
	// An unanswered probe counts as lost only once a later one is answered.
	var overdue [2]string
	if s := l.known.live; s != nil && !l.past {
		for i, probes := range []*control.RoundTrip{s.RoundTrip, s.Ping} {
			if probes != nil && probes.Overdue > 1 {
				overdue[i] = fmt.Sprintf(", and the last %s unanswered", figure.Grouped(probes.Overdue))
			}
		}
	}
	mean := func(m metric) string { return m.text(&l.total) }
	rows := [][]string{
		{"", "Packets lost", "Damaged frames", "Mean traffic", "Mean probes", "Mean round trip"},
		{"Inbound", l.In.text(), damaged(history.InDamaged, history.InDamagedMillis), mean(trafficIn), mean(probesIn), ""},
		{"Outbound", l.Out.text(), damaged(history.OutDamaged, history.OutDamagedMillis), mean(trafficOut), mean(probesOut), ""},
		{"LCP echoes", l.Echoes.text() + overdue[0], "", "", "", mean(echoTime)},
	}
	if l.repaired() {
		rows = slices.Insert(rows, 3,
			[]string{"Inbound, after repair", l.InAfterRepair.text(), "", "", "", ""},
			[]string{"Outbound, after repair", l.OutAfterRepair.text(), "", "", "", ""})
	}
	if l.Pings != nil || overdue[1] != "" {
		rows = append(rows, []string{"Pings", l.Pings.text() + overdue[1], "", "", "", mean(pingTime)})
	}
	return rows
}

func (l *Link) repaired() bool { return l.InAfterRepair != nil || l.OutAfterRepair != nil }

// Remarks qualifies the figures.
func (l *Link) Remarks() (remarks []string) {
	sums := &l.total.Sums
	var silent int64
	for _, f := range l.total.Faults {
		if f.Kind == "silence" {
			silent += f.Periods
		}
	}
	if l.Seconds[Down] >= 1 {
		remarks = append(remarks, "These figures leave out the "+seconds(l.Seconds[Down])+" in which the link was down and carried nothing.")
	}
	if silent > 0 {
		remarks = append(remarks, "In "+figure.Plural(silent, "period")+" no answer came. What was lost then is counted only if the line came back in the same call.")
	}
	if l.In == nil && l.Out == nil && l.Echoes != nil {
		remarks = append(remarks, "There were no Link-Quality-Reports, and echoes cannot tell which direction lost a frame.")
	}
	if l.repaired() {
		remarks = append(remarks, "With repair, the line's own figures count each fragment as a packet. Repeats took "+repeats.text(&l.total)+" of what this end sent.")
	}
	if sums[history.InconsistentPeriods] > 0 {
		remarks = append(remarks, "The two ends count differently: do not trust a negative loss.")
	}
	if n := sums[history.QueueDrops]; n > 0 {
		remarks = append(remarks, "Our own full queue dropped "+figure.Plural(n, "packet")+", which is not line loss.")
	}
	if sums[history.UnsplitPeriods] > 0 {
		remarks = append(remarks, "The daemon did not count its probes apart, so traffic includes them.")
	}
	if n := l.known.repeated; n > 0 {
		remarks = append(remarks, figure.Plural(n, "period")+" in the logs covered time that others had covered, and did not count again.")
	}
	return append(remarks, "Probes are the echoes and reports that measure the line. A dash is a figure that is not known.")
}

// Faults is the failed periods by their fault.
func (l *Link) Faults() (rows [][2]string) {
	for _, f := range l.commonFaults() {
		rows = append(rows, [2]string{figure.Grouped(f.Periods), describe(f)})
	}
	return rows
}

// Events is the latest events, oldest first.
func (l *Link) Events() (rows [][2]string) {
	events := slices.Clone(l.known.Events[max(len(l.known.Events)-maxEvents, 0):])
	slices.SortStableFunc(events, func(a, b history.Event) int { return a.First.Compare(b.First) })
	for _, e := range events {
		rows = append(rows, [2]string{l.when(e.First), l.repeats(e.Repeats)})
	}
	return rows
}

// LongestOutages returns those that fit on the page, oldest first.
func (l *Link) LongestOutages() []*Outage {
	outages := slices.SortedStableFunc(slices.Values(l.Outages), func(a, b *Outage) int { return cmp.Compare(b.Duration, a.Duration) })
	outages = outages[:min(len(outages), maxOutages)]
	slices.SortStableFunc(outages, func(a, b *Outage) int { return a.Start.Compare(b.Start) })
	return outages
}

// OutagesLeftOut says so if the table does not have them all.
func (l *Link) OutagesLeftOut() string {
	shown := min(len(l.Outages), maxOutages)
	switch {
	case l.UnlistedOutages > 0:
		return fmt.Sprintf("These are %d of %s. Older and shorter ones are kept only as a count, and in the totals.", shown, figure.Grouped(l.outageCount()))
	case shown < len(l.Outages):
		return fmt.Sprintf("These are the %d longest of %s.", shown, figure.Grouped(len(l.Outages)))
	}
	return ""
}

// Settings is what is known of how the link was set up. Most of it is the running daemon's.
func (l *Link) Settings() [][2]string {
	rows := [][2]string{{"Interface", l.Interface}, {"Device", cmp.Or(l.Device, figure.Dash)}}
	add := func(name, value string) { rows = append(rows, [2]string{name, value}) }
	switch {
	case l.In != nil || l.Out != nil:
		add("Loss measured by", "Link-Quality-Reports (RFC 1333)")
	case l.Echoes != nil:
		add("Loss measured by", "LCP echoes")
	}
	if l.Periods > 0 {
		add("Mean period", figure.Duration(time.Duration(l.total.Sums[history.PeriodMillis]/int64(l.Periods))*time.Millisecond))
	}
	s := l.known.live
	if s == nil || l.past {
		return rows
	}
	add("Speed, baud", figure.OrDash(s.Speed))
	if s.Rate != nil {
		add("True outbound rate, baud", figure.OrDash(s.Rate))
	}
	add("MTU", figure.OrDash(s.MTU))
	add("IPv4, local and peer", figure.OrDash(s.Local)+", "+figure.OrDash(s.Remote))
	if s.Local6 != nil {
		add("IPv6, local and peer", figure.OrDash(s.Local6)+", "+figure.OrDash(s.Remote6))
	}
	if len(s.DNS) > 0 {
		add("Name servers", strings.Trim(fmt.Sprint(s.DNS), "[]"))
	}
	if s.PeerName != nil {
		add("Peer's name", *s.PeerName)
	}
	if p := s.Policy; p != nil {
		add("Policy", fmt.Sprintf("%d of %d periods to stay good, %d of %d to recover", p.K, p.N, p.RecoverK, p.RecoverN))
		add("Loss limit", figure.Percent(p.MaxLoss))
		add("Action when bad", p.Action)
	}
	if s.BitErrorRate != nil && *s.BitErrorRate > 0 && s.Repair == nil {
		add("Bit error rate now, estimated", fmt.Sprintf("%.1e; the MTU that would carry most is %s", *s.BitErrorRate, figure.OrDash(s.BestMTU)))
	}
	return rows
}
