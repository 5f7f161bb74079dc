package stream

import (
	"fmt"
	"math"
	"net/netip"
	"strings"
	"time"

	"pppq/cmd/pppq/internal/figure"
	"pppq/lqm/ippm"
)

// Text writes the report in 80 columns.
func (r Report) Text() string {
	p := &page{results: []*Result{r.Forward}, names: []string{""}}
	if r.Summary != nil {
		p.WriteString(strings.Join(figure.Wrap(*r.Summary, width), "\n") + "\n\n")
	}
	if r.Forward == nil {
		p.results = []*Result{r.RoundTrip}
		p.cells("", "round trip")
	}
	if r.Reverse != nil {
		p.results, p.names = []*Result{r.Forward, r.Reverse, r.RoundTrip}, []string{"forward", "reverse", "round trip"}
		p.cells("", p.names...)
	}
	p.loss(r)
	p.delay()
	p.reordering()
	for i, result := range p.results[:min(len(p.results), 2)] {
		p.details(p.names[i], result)
	}
	p.conditions(p.results[0].Conditions)
	for _, note := range r.Notes {
		p.WriteString("\n" + strings.Join(figure.Wrap(note, width), "\n") + "\n")
	}
	return p.String()
}

func (p *page) loss(report Report) {
	p.row("Sent", func(r *Result) string { return figure.Grouped(r.Sent) })
	p.row("Lost", func(r *Result) string {
		switch {
		case r.Sent == 0:
			return "undefined"
		case r.Lost == nil:
			return figure.Grouped(r.LostAtLeast) + " to " + figure.Grouped(r.LostAtLeast+r.Undetermined)
		}
		return share(*r.Lost, r.LossRatio)
	})
	p.row("  95% interval", func(r *Result) string {
		return with(r.LossInterval, func(i [2]float64) string { return figure.Percent(i[0]) + " to " + figure.Percent(i[1]) })
	})
	p.row("  came too late", func(r *Result) string { return some(r.Late) })
	p.row("  loss periods", func(r *Result) string {
		return with(r.LossPattern, func(l ippm.LossPattern) string {
			return with(l.PeriodLength, func(d ippm.Distribution) string { return figure.Grouped(l.Periods) + ", longest " + number(d.Max) })
		})
	})
	p.row("  mean distance", func(r *Result) string {
		return with(r.LossPattern, func(l ippm.LossPattern) string {
			return with(l.Distance, func(d ippm.Distribution) string { return number(d.Mean) })
		})
	})
	if link := report.Link; link != nil && report.Forward == nil {
		p.item("Line lost (LQR)", figure.Loss(link.OutLost, link.OutSent)+" out", figure.Loss(link.InLost, link.InSent)+" in", "of all traffic")
		p.cells("Our queue dropped", figure.OrDash(link.QueueDrops))
	} else if link != nil {
		p.cells("Line lost (LQR)", figure.Loss(link.OutLost, link.OutSent), figure.Loss(link.InLost, link.InSent), "of all traffic")
		p.cells("Our queue dropped", figure.OrDash(link.QueueDrops))
	}
	p.row("Duplicates", func(r *Result) string { return figure.Grouped(r.Duplicates) })
}

func (p *page) delay() {
	for _, row := range []struct {
		label string
		value func(ippm.Delay) float64
	}{
		{"Delay, least", func(d ippm.Delay) float64 { return d.Min }},
		{"  median", func(d ippm.Delay) float64 { return *d.Median }},
		{"  mean", func(d ippm.Delay) float64 { return d.Mean }},
		{"  95th percentile", func(d ippm.Delay) float64 { return *d.P95 }},
		{"  greatest", func(d ippm.Delay) float64 { return d.Max }},
	} {
		p.row(row.label, func(r *Result) string {
			return with(r.Delay, func(d ippm.Delay) string { return span(row.value(d)) })
		})
	}
	p.row("  IPDV, std. dev.", func(r *Result) string { return with(r.IPDV, func(d ippm.Delay) string { return span(d.StdDev) }) })
}

func (p *page) reordering() {
	p.row("Reordered", func(r *Result) string {
		if r.ReorderedRatio == nil {
			return "undefined"
		}
		return share(r.Reordered, r.ReorderedRatio)
	})
}

func (p *page) details(direction string, r *Result) {
	if len(r.LostPackets) == 0 && r.Reordered == 0 {
		return
	}
	p.WriteString("\n")
	if direction == "reverse" {
		p.WriteString("In reverse, by the reflector's numbers:\n")
	} else if direction != "" {
		p.WriteString("Forward:\n")
	}
	if len(r.LostPackets) > 0 {
		p.item("Lost packets", list(r.LostPackets, func(l ippm.LostPacket) string { return fmt.Sprint(l.Seq) })...)
	}
	if r.Reordered == 0 {
		return
	}
	const columns = "%10v %8v %7v %10v %8v %8v"
	p.cells("Reordered packets", fmt.Sprintf(columns, "seq", "extent", "max n", "late by", "bytes", "(draft)"))
	for _, line := range list(r.ReorderedPackets, func(x ippm.ReorderedPacket) string {
		return fmt.Sprintf(columns, x.Seq, x.Extent, x.MaxN, span(x.LateTime), x.ByteOffset, x.DraftByteOffset)
	}) {
		p.cells("", line)
	}
	p.item("Reordered ratio", figure.Percent(*r.ReorderedRatio)+" of received", figure.Percent(*r.DraftReorderedRatio)+" of sent (draft)")
	label := "N-reordering"
	for _, n := range r.NReordering[:min(len(r.NReordering), 4)] {
		p.item(label, fmt.Sprintf("n = %d: %s", n.N, figure.Plural(n.Count, "packet")),
			fmt.Sprintf("degree %s (draft %s)", figure.Percent(n.Degree), figure.Percent(n.DraftDegree)))
		label = ""
	}
	p.distribution("Extent", r.Extent, number)
	p.distribution("Late time", r.LateTime, span)
	p.distribution("Byte offset", r.ByteOffset, number)
	p.distribution("  by the draft", r.DraftByteOffset, number)
	p.distribution("Gap", r.Gap, number)
	p.item("Free runs", figure.Grouped(r.FreeRuns.X), "mean length "+number(*r.FreeRuns.Mean), fmt.Sprintf("then %d in order", r.FreeRuns.Open))
}

func (p *page) distribution(label string, d *ippm.Distribution, format func(float64) string) {
	switch {
	case d == nil:
	case d.Min == d.Max:
		p.item(label, format(d.Min))
	default:
		p.item(label, format(d.Min)+" to "+format(d.Max), "mean "+format(d.Mean))
		bins := list(d.Histogram, func(b ippm.Bin) string {
			return fmt.Sprintf("%s:%d", strings.ReplaceAll(format(b.From), " ", ""), b.Count)
		})
		p.item("  histogram", strings.Join(bins, " "))
	}
}

func (p *page) conditions(c Conditions) {
	p.WriteString("\n")
	t := c.TypeP
	end := func(word string, a *netip.AddrPort) string { // ICMP has no ports
		return with(a, func(a netip.AddrPort) string { return word + strings.TrimSuffix(a.String(), ":0") })
	}
	p.item("Type-P", say("%s", t.Protocol), end("from ", t.Source), end("to ", t.Destination),
		say("%d octets of payload", t.Size), say("DSCP %d", t.DSCP), with(t.Authenticated, func(a bool) string {
			return map[bool]string{true: "authenticated STAMP", false: "STAMP"}[a]
		}))
	p.item("Schedule", strings.Replace(say("%s", c.Schedule.Kind), "poisson", "Poisson", 1), say("%v a second", c.Schedule.Rate),
		with(c.Schedule.Lag, func(s float64) string { return "at most " + span(s) + " behind" }),
		with(c.Schedule.Check, func(k ippm.PoissonCheck) string {
			return fmt.Sprintf("%s the Anderson-Darling test (%d of %s failed)",
				map[bool]string{true: "passed", false: "failed"}[k.Passed], k.Failed, figure.Plural(len(k.A2), "block"))
		}))
	p.item("Time", with(c.Duration, span), with(c.Start, func(start time.Time) string {
		return "from " + start.Format(time.RFC3339) + " to " + c.End.Format(time.RFC3339)
	}))
	p.item("Loss threshold", with(c.Threshold, span), say("%s", c.ThresholdOn))
	p.item("Clocks", with(c.Clock.Synchronised, func(synchronised bool) string {
		if synchronised {
			return "synchronised to within " + span(*c.Clock.Error)
		}
		return "unsynchronised, so one-way delays include their offset"
	}), with(c.Clock.Offset, func(s float64) string {
		way := " ahead"
		if s < 0 {
			way = " behind"
		}
		return "the reflector's is " + span(math.Abs(s)) + way + ", give or take " + span(*c.Clock.OffsetError)
	}))
	p.item("First link", say("%s", c.FirstLink))
	d := c.OwnDrops
	p.item("Our own drops", say("%d unsent", d.Unsent), say("%d in our socket", d.SenderSocket),
		say("%d in the reflector's socket", d.ReflectorSocket), say("%d invalid replies", d.Invalid))
}
