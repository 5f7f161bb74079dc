// Package status lays out the status of links for people.
package status

import (
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"pppq/cmd/pppq/internal/figure"
	"pppq/internal/escape"
	"pppq/pppd/control"
)

// recentEvents is how many events are shown. The lasting history has the others.
const recentEvents = 5

// Text describes the links as they are at now. Times are given in now's zone.
func Text(links []control.Status, now time.Time, history bool) string {
	if len(links) == 0 {
		return "No links are running. Start one with pppqd, or try \"pppq demo\".\n"
	}
	var pages []string
	for _, s := range links {
		var p page
		p.summary(s, now)
		p.modem(s)
		if s.Since != nil {
			p.figures(s)
		}
		p.history(s.History, now, history)
		pages = append(pages, p.String())
	}
	return strings.Join(pages, "\n")
}

type page struct{ strings.Builder }

func (p *page) row(label, text string) { fmt.Fprintf(p, "  %-12s%s\n", label, escape.Text(text)) }

// table lines up rows of cells.
func (p *page) table(rows [][]string) {
	p.WriteString("\n")
	w := tabwriter.NewWriter(p, 0, 0, 2, ' ', 0)
	for _, cells := range rows {
		for i, cell := range cells {
			cells[i] = escape.Text(cell)
		}
		fmt.Fprintf(w, "  %s\n", strings.Join(cells, "\t"))
	}
	_ = w.Flush()
}

func (p *page) summary(s control.Status, now time.Time) {
	title := s.Interface
	if s.Device != "" {
		title += " on " + s.Device
	}
	if s.Speed != nil {
		title += fmt.Sprintf(" at %d baud", *s.Speed)
	}
	fmt.Fprintf(p, "%s (pid %d)\n", escape.Text(title), s.PID)
	p.row("Link", state(s, now))
	if s.Cause != nil && s.Phase != control.PhaseNetwork {
		p.row("Last cause", *s.Cause)
	}
	if s.Local != nil {
		p.row("IPv4", fmt.Sprintf("%v, peer %s", s.Local, figure.OrDash(s.Remote)))
	}
	if s.Local6 != nil {
		p.row("IPv6", fmt.Sprintf("%v, peer %s", s.Local6, figure.OrDash(s.Remote6)))
	}
	if len(s.DNS) > 0 {
		p.row("DNS", strings.Trim(fmt.Sprint(s.DNS), "[]"))
	}
	if s.PeerName != nil {
		p.row("Peer name", *s.PeerName)
	}
	p.row("Quality", quality(s))
	if s.Repair != nil {
		p.row("Repair", repairSummary(s.Repair))
	}
	if len(s.Window) > 0 {
		p.row("Periods", window(s.Window))
	}
}

func state(s control.Status, now time.Time) string {
	switch s.Phase {
	case control.PhaseDead:
		return "down"
	case control.PhaseEstablish:
		return "negotiating"
	case control.PhaseAuthenticate:
		return "authenticating"
	case control.PhaseTerminate:
		return "hanging up"
	}
	text := "up"
	if s.Since != nil {
		text += " for " + max(now.Sub(*s.Since), 0).Round(time.Second).String()
	}
	if s.Local == nil && s.Local6 == nil {
		return text + ", but not carrying IP"
	}
	return text + ", MTU " + figure.OrDash(s.MTU)
}

func quality(s control.Status) string {
	text := string(s.Quality)
	if s.Quality == control.QualityBad {
		text = "BAD"
	}
	if s.FaultText != nil {
		return text + ": " + *s.FaultText
	}
	switch s.Source {
	case control.SourceLQR:
		text += ", from Link-Quality-Reports"
	case control.SourceEcho:
		text += ", from LCP echoes"
	default:
		if s.Phase == control.PhaseNetwork && s.Ping == nil {
			return text + ": no reports or echoes to judge by"
		}
	}
	if s.Period != nil && s.Phase == control.PhaseNetwork {
		text += ", judged every " + figure.Span(s.Period)
	}
	return text
}

func window(outcomes []control.Outcome) string {
	marks, passed := make([]string, len(outcomes)), 0
	for i, o := range outcomes {
		marks[i] = mark(o)
		if o == control.OutcomeSuccess {
			passed++
		}
	}
	return fmt.Sprintf("%d of the last %d succeeded: %s", passed, len(outcomes), strings.Join(marks[max(len(marks)-10, 0):], " "))
}

func mark(o control.Outcome) string {
	switch o {
	case control.OutcomeSuccess:
		return "ok"
	case control.OutcomeFailure:
		return "FAIL"
	}
	return figure.Dash
}

func (p *page) figures(s control.Status) {
	if s.RoundTrip != nil && s.RoundTrip.Sent > 0 {
		p.row("Echoes", roundTrip(s.RoundTrip))
	}
	if s.Ping != nil {
		p.row("Pings", roundTrip(s.Ping))
	}
	if m := s.Measuring; m != nil && m.Share != nil {
		p.row("Measuring", fmt.Sprintf("%.1f%% of the line in the last period, %s octets in all", 100**m.Share, figure.Grouped(m.Octets)))
	}
	if s.Rate != nil {
		p.row("True rate", "about "+figure.Grouped(int64(*s.Rate))+" baud outbound")
	}
	if s.BitErrorRate != nil && *s.BitErrorRate > 0 {
		text := fmt.Sprintf("about %.1e", *s.BitErrorRate)
		if s.Repair == nil {
			text += "; the MTU that would carry most is " + figure.OrDash(s.BestMTU)
		}
		p.row("Bit errors", text)
	}
	if s.QueueDrops > 0 {
		p.row("Queue", figure.Grouped(s.QueueDrops)+" packets dropped before the line, and not counted as loss")
	}
	if d := s.Drops; d != (control.Drops{}) {
		p.row("Dropped", droppedText(d))
	}
	if n := s.DecompressionDrops; n != nil && *n > 0 {
		p.row("Compression", figure.Grouped(*n)+" more packets dropped after a lost one; noccp and novj avoid that")
	}
	direction := func(name string, d control.Direction) []string {
		return []string{
			name, figure.Grouped(d.Packets), figure.Grouped(d.Octets),
			figure.Loss(d.PacketsLost, d.PacketsSent), figure.Loss(d.OctetsLost, d.OctetsSent), figure.Count(d.Errors), figure.Count(d.Discards),
		}
	}
	p.table([][]string{
		{"          ", "Packets", "Octets", "Packets lost", "Octets lost", "Damaged", "Discarded"},
		direction("Inbound", s.In), direction("Outbound", s.Out),
	})
	if s.Repair != nil {
		p.repair(s.Repair)
	}
	if s.Source == control.SourceEcho {
		p.WriteString("  Echoes cannot tell which direction lost a frame.\n")
	}
	if s.In.Inconsistent || s.Out.Inconsistent {
		p.WriteString("  The two ends count differently: do not trust lost octets, or a negative loss.\n")
	}
}

func roundTrip(r *control.RoundTrip) string {
	text := "lost " + figure.Loss(&r.Lost, &r.Sent)
	if r.Overdue > 1 { // an outage
		text = fmt.Sprintf("NO ANSWER to the last %d; with those, lost %s", r.Overdue, figure.Loss(new(r.Lost+int64(r.Overdue)), new(r.Sent+int64(r.Overdue))))
	} else if r.Overdue > 0 {
		text += " and the last one unanswered"
	}
	if r.Delay != nil {
		text += fmt.Sprintf(", round trip %s (%s to %s), jitter %s", figure.Span(r.Delay), figure.Span(r.MinDelay), figure.Span(r.MaxDelay), figure.Span(r.Jitter))
	}
	return text
}

func (p *page) history(records []control.Record, now time.Time, full bool) {
	stamp := func(r control.Record) string { return r.Time.In(now.Location()).Format(time.Stamp) }
	hasSignal := slices.ContainsFunc(records, func(r control.Record) bool { return r.Period != nil && r.Period.Modem != nil })
	var events, periods [][]string
	for _, r := range records {
		if r.Kind != control.KindPeriod {
			events = append(events, []string{stamp(r), r.Text})
		} else if r.Period != nil {
			row := slices.Concat([]string{stamp(r)}, period(r.Period))
			if hasSignal {
				row = append(row, figure.Signal(r.Period.Modem))
			}
			periods = append(periods, row)
		}
	}
	events = events[max(len(events)-recentEvents, 0):]
	if !full {
		periods = nil
	}
	if len(events) > 0 {
		p.table(events)
	}
	if len(periods) > 0 {
		heading := []string{"Period ending", "Lost inbound", "Lost outbound", "Echoes lost", "Pings lost", "Outcome"}
		if hasSignal {
			heading = append(heading, "Signal")
		}
		p.table(slices.Insert(periods, 0, heading))
	}
}

func period(p *control.Period) []string {
	trips := func(r *control.RoundTrip) string {
		if r == nil {
			return figure.Dash
		}
		return figure.Loss(&r.Lost, &r.Sent)
	}
	outcome := mark(p.Outcome)
	if p.Fault != nil {
		outcome += fmt.Sprintf(" (%s: %s)", p.Fault.Direction, p.Fault.Kind)
	}
	return []string{figure.Loss(p.In.PacketsLost, p.In.PacketsSent), figure.Loss(p.Out.PacketsLost, p.Out.PacketsSent), trips(p.RoundTrip), trips(p.Ping), outcome}
}

// droppedText lists the packets that this end dropped, by reason.
func droppedText(d control.Drops) string {
	var parts []string
	add := func(n uint64, reason string) {
		if n > 0 {
			parts = append(parts, figure.Grouped(n)+" "+reason)
		}
	}
	add(d.TooBig, "over the MTU")
	add(d.NotOpen, "while their protocol was not open")
	add(d.Suspended, "while suspended")
	add(d.Refused, "refused by the host")
	add(d.Control, "control packets that the line did not take")
	return strings.Join(parts, ", ")
}
