package report

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"pppq/cmd/pppq/internal/figure"
	"pppq/cmd/pppq/internal/series"
	"pppq/pppd/control"
)

var (
	places = map[string]string{
		"in": "inbound", "out": "outbound", "both": "in both directions",
		"round-trip": "on round trips", "beyond": "on the way to the lqm-ping host",
	}
	symptoms = map[string]string{"silence": "silence", "damage": "damaged frames", "congestion": "a congested receiver", "loss": "lost frames"}
	cures    = map[string]string{
		"silence":    "Check the cable, the connectors, the power at the far end, and flow control.",
		"damage":     "Look for noise, a poor connector or a speed too high for the cable; \"pppq bert\" measures the bit errors. A smaller MTU loses less.",
		"congestion": "The receiver has no room for what arrives: turn on flow control, or lower the rate.",
		"loss":       "Frames vanish whole, so look at radios, modems and converters on the way, and at their buffers.",
	}
)

func (f fault) String() string {
	return cmp.Or(symptoms[f.kind], f.kind) + " " + cmp.Or(places[f.direction], f.direction)
}

// commonFaults lists the faults, the most frequent first.
func (l *Link) commonFaults() []fault {
	return slices.SortedFunc(maps.Keys(l.faults), func(a, b fault) int {
		return cmp.Or(l.faults[b]-l.faults[a], cmp.Compare(a.String(), b.String()))
	})
}

func (l *Link) advice() string {
	switch faults := l.commonFaults(); {
	case len(faults) > 0 && faults[0].direction == "beyond":
		return "The serial line is not the cause. Check the signal, the antenna and the provider, and that the lqm-ping host answers."
	case len(faults) > 0:
		return cures[faults[0].kind]
	case l.Verdict == Down:
		return "If it was not stopped on purpose, \"pppq diagnose\" tests the line, and \"pppq capture --failures\" has the last frames."
	}
	return ""
}

// Headline is the verdict in a few words.
func (l *Link) Headline() string {
	text := map[State]string{Good: "The line is good", Bad: "The line is bad", Unjudged: "The line has not been judged", Down: "The link is down"}[l.Verdict]
	switch {
	case l.endedWell():
		return "The line was good until the link ended"
	case l.Verdict == Down && l.Seconds[Bad] > 0:
		return text + ", and the line has been bad"
	case l.Verdict == Good && len(l.Outages) > 0:
		return text + " now, after " + figure.Plural(len(l.Outages), "outage")
	}
	return text
}

// endedWell is true of the log of a test that passed and was then stopped.
func (l *Link) endedWell() bool {
	return l.Verdict == Down && len(l.Outages) == 1 && l.Outages[0].Duration == 0 && l.Seconds[Good] > 0 && l.FailedPeriods == 0
}

// Tone is the verdict's class on the page.
func (l *Link) Tone() string {
	if l.Verdict == Good && len(l.Outages) > 0 || l.endedWell() {
		return "mixed"
	}
	return string(l.Verdict)
}

func seconds(s float64) string { return figure.Duration(time.Duration(s * float64(time.Second))) }

// Account is the sentences under the headline.
func (l *Link) Account() string {
	var text []string
	if l.Verdict.isOutage() && l.lastCause != "" {
		text = append(text, strings.TrimSuffix(l.lastCause, ".")+".")
	}
	if total := l.To.Sub(l.From); total > 0 {
		text = append(text, fmt.Sprintf("In %s, the link was good for %s, bad for %s and down for %s.",
			figure.Duration(total), seconds(l.Seconds[Good]), seconds(l.Seconds[Bad]), seconds(l.Seconds[Down])))
	}
	if s := l.Seconds[Unrecorded]; s > 0 {
		text = append(text, "There is no record of "+seconds(s)+".")
	}
	switch faults := l.commonFaults(); {
	case len(faults) > 0:
		text = append(text, fmt.Sprintf("%s of %s failed, most often through %v.", figure.Grouped(l.FailedPeriods), figure.Plural(l.Periods, "period"), faults[0]))
	case l.Periods > 0:
		text = append(text, "None of "+figure.Plural(l.Periods, "period")+" failed.")
	default:
		text = append(text, "No period was measured.")
	}
	return strings.Join(text, " ")
}

// Length says how long an outage lasted.
func (o *Outage) Length() string {
	switch {
	case o.Ended:
		return seconds(o.Duration)
	case o.Duration == 0:
		return "the record ends here"
	}
	return "at least " + seconds(o.Duration)
}

func (l *Loss) text() string {
	if l == nil {
		return figure.Dash
	}
	return figure.Loss(&l.Lost, &l.Sent)
}

// Figures is the table of totals, with its heading.
func (l *Link) Figures() [][]string {
	damaged := func(m series.Metric) string {
		if l.total[m].Per <= 0 {
			return figure.Dash
		}
		return figure.Grouped(int64(l.total[m].Amount))
	}
	mean := func(m series.Metric) string { return m.Text(l.total[m]) }
	rows := [][]string{
		{"", "Packets lost", "Damaged frames", "Mean throughput", "Mean round trip"},
		{"Inbound", l.In.text(), damaged(series.ErrorsIn), mean(series.RateIn), ""},
		{"Outbound", l.Out.text(), damaged(series.ErrorsOut), mean(series.RateOut), ""},
		{"LCP echoes", l.Echoes.text(), "", "", mean(series.EchoTime)},
	}
	if l.Pings != nil {
		rows = append(rows, []string{"Pings", l.Pings.text(), "", "", mean(series.PingTime)})
	}
	return rows
}

// Remarks qualifies the figures.
func (l *Link) Remarks() []string {
	remarks := []string{"The figures sum the periods that are plotted. A dash is a figure that is not known."}
	if l.In == nil && l.Out == nil && l.Echoes != nil {
		remarks = append(remarks, "There were no Link-Quality-Reports, and echoes cannot tell which direction lost a frame.")
	}
	if l.inconsistent {
		remarks = append(remarks, "The two ends count differently: do not trust a negative loss.")
	}
	if l.queueDrops > 0 {
		remarks = append(remarks, "Our own full queue dropped "+figure.Plural(l.queueDrops, "packet")+", which is not line loss.")
	}
	if l.live != nil {
		remarks = append(remarks, "A daemon keeps only its latest periods; its lqm-log option keeps them all.")
	}
	return remarks
}

// Faults is the failed periods by their fault.
func (l *Link) Faults() (rows [][2]string) {
	for _, f := range l.commonFaults() {
		rows = append(rows, [2]string{figure.Grouped(l.faults[f]), f.String()})
	}
	return rows
}

// Settings is what is known of how the link was set up.
func (l *Link) Settings() [][2]string {
	rows := [][2]string{{"Interface", l.Interface}, {"Device", cmp.Or(l.Device, figure.Dash)}}
	add := func(name, value string) { rows = append(rows, [2]string{name, value}) }
	sources := map[control.Source]string{control.SourceLQR: "Link-Quality-Reports (RFC 1333)", control.SourceEcho: "LCP echoes"}
	var lengths []time.Duration
	var source control.Source
	for _, r := range l.records {
		if r.period != nil {
			lengths, source = append(lengths, r.period.duration), r.period.source
		}
	}
	if slices.Sort(lengths); len(lengths) > 0 {
		add("Loss measured by", cmp.Or(sources[source], figure.Dash))
		add("Usual period", figure.Duration(lengths[len(lengths)/2]))
	}
	s := l.live
	if s == nil {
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
	if s.BitErrorRate != nil && *s.BitErrorRate > 0 {
		add("Bit error rate, estimated", fmt.Sprintf("%.1e; the MTU that would carry most is %s", *s.BitErrorRate, figure.OrDash(s.BestMTU)))
	}
	return rows
}
