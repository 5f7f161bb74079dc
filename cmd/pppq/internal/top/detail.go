package top

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/charmbracelet/x/ansi"

	"pppq/cmd/pppq/internal/figure"
	"pppq/cmd/pppq/internal/series"
	"pppq/pppd/control"
)

const (
	labelWidth  = 13
	figureWidth = 12
)

var chartRows = []struct {
	label  string
	metric series.Metric
}{
	{"In   rate", series.RateIn}, {"     loss", series.LossIn}, {"  unrepaired", series.UnrepairedIn}, {"     damaged", series.ErrorsIn},
	{"Out  rate", series.RateOut}, {"     loss", series.LossOut}, {"  unrepaired", series.UnrepairedOut}, {"     damaged", series.ErrorsOut},
	{"     repeats", series.Repeats},
	{"Echo time", series.EchoTime}, {"     loss", series.EchoLoss},
	{"Ping time", series.PingTime}, {"     loss", series.PingLoss},
}

// detail shows one link in up to height lines.
func (m *model) detail(l *link, height int) []string {
	lines := []string{m.heading(l), m.situation(l)}
	if l.Modem != nil {
		lines = append(lines, left("Modem", labelWidth)+m.Style.safe(figure.Network(l.Modem)+"; "+figure.Signal(l.Modem)))
	}
	lines = append(append(lines, m.window(l)), m.charts(l)...)
	return append(lines, m.events(l, height-len(lines))...)
}

func (m *model) rule(title string) string {
	dash := m.Style.pick("─", "-")
	title = dash + " " + m.Style.paint(bold, title) + " "
	return title + strings.Repeat(dash, max(m.width-1-ansi.StringWidth(title), 0))
}

func (m *model) heading(l *link) string {
	title := l.Interface
	if l.Device != "" {
		title += " on " + l.Device
	}
	if l.Speed != nil {
		title += fmt.Sprintf(" at %d baud", *l.Speed)
	}
	return m.rule(m.Style.safe(title))
}

func (m *model) situation(l *link) string {
	var text string
	switch {
	case l.gone:
		return m.Style.paint(yellow, "The daemon was last seen at "+l.seen.Format(time.TimeOnly)+". These are its last figures.")
	case !l.isUp() && l.Cause != nil:
		return m.Style.paint(yellow, m.Style.safe("Not up. Last cause: "+*l.Cause))
	case !l.isUp() || l.Since == nil:
		return "Not up yet."
	case l.Local != nil:
		text = fmt.Sprintf("%v to %s", l.Local, figure.OrDash(l.Remote))
	case l.Local6 != nil:
		text = "IPv6 only"
	default:
		text = "not carrying IP"
	}
	source := map[control.Source]string{control.SourceLQR: ", loss from LQR", control.SourceEcho: ", loss from echoes"}[l.Source]
	if l.Fault != nil && (l.Fault.Direction == "beyond" || l.Fault.Direction == "host") {
		source = ", the serial line is not at fault"
	}
	if l.Repair != nil {
		source += ", repair on"
	}
	return "Up " + figure.Duration(m.now.Sub(*l.Since)) + ", " + text + source
}

func (m *model) outcome(o control.Outcome) string {
	switch o {
	case control.OutcomeSuccess:
		return m.Style.paint(green, "+")
	case control.OutcomeFailure:
		return m.Style.paint(alarm, "X")
	}
	return "."
}

// window shows the outcomes that count, in as many places as the rule has.
func (m *model) window(l *link) string {
	const most = 20
	marks, passed := make([]string, len(l.Window)), 0
	for i, o := range l.Window {
		marks[i] = m.outcome(o)
		if o == control.OutcomeSuccess {
			passed++
		}
	}
	text := fmt.Sprintf("%d of %d succeeded", passed, len(marks))
	if len(marks) == 0 {
		text = "empty"
	}
	if p := l.Policy; p != nil {
		k, n, aim := p.K, p.N, "for good"
		if l.Quality == control.QualityBad {
			k, n, aim = p.RecoverK, p.RecoverN, "to recover"
		}
		marks = append(slices.Repeat([]string{" "}, max(min(n, most)-len(marks), 0)), marks...)
		text += fmt.Sprintf("; it takes %d of %d %s", k, n, aim)
	}
	return left("Window", labelWidth) + "[" + strings.Join(marks[max(len(marks)-most, 0):], "") + "] " + text
}

// lastPeriods returns the last n periods, with nil for each end of a call.
func (l *link) lastPeriods(n int) (periods []*control.Period) {
	for _, r := range l.History {
		switch {
		case r.Kind == control.KindPeriod && r.Period != nil:
			periods = append(periods, r.Period)
		case r.Kind == control.KindDown && len(periods) > 0 && periods[len(periods)-1] != nil:
			periods = append(periods, nil)
		}
	}
	return periods[max(len(periods)-n, 0):]
}

// periods returns the figures of lastPeriods, which are blank for the end of a call.
func (l *link) periods(n int) (samples []series.Sample, outcomes []control.Outcome) {
	for _, p := range l.lastPeriods(n) {
		if p == nil {
			samples, outcomes = append(samples, series.Sample{}), append(outcomes, "")
		} else {
			samples, outcomes = append(samples, series.Of(p)), append(outcomes, p.Outcome)
		}
	}
	return samples, outcomes
}

func (m *model) charts(l *link) []string {
	width := max(m.width-1-labelWidth-2*figureWidth, 1)
	row := func(label, chart, now, peak string) string {
		return left(label, labelWidth) + right(chart, width) + right(now, figureWidth) + right(peak, figureWidth)
	}
	samples, outcomes := l.periods(width)
	scale := "a column is one period"
	if l.Period != nil {
		scale += " of " + figure.Span(l.Period)
	}
	if len(samples) == 0 { // nothing judges this link, but it has a throughput
		samples, scale = l.rates[max(len(l.rates)-width, 0):], "no periods yet: a column is one poll"
	}
	var last series.Sample
	if len(samples) > 0 {
		last = samples[len(samples)-1]
	}
	lines := []string{row("", left(scale, width), m.Style.paint(bold, "Last"), m.Style.paint(bold, "Peak"))}
	for _, r := range chartRows {
		chart, peak := m.Style.chart(r.metric, samples)
		if l.Ping == nil && (r.metric == series.PingTime || r.metric == series.PingLoss) || l.Repair == nil && r.metric.IsRepair() {
			continue
		}
		lines = append(lines, row(r.label, chart, r.metric.Text(last[r.metric]), r.metric.Text(peak)))
	}
	if chart, now, peak := m.Style.signalChart(l.lastPeriods(width)); peak != figure.Dash {
		lines = append(lines, row("Signal", chart, now, peak))
	}
	var marks strings.Builder
	for _, o := range outcomes {
		if o == "" {
			marks.WriteString("|")
		} else {
			marks.WriteString(m.outcome(o))
		}
	}
	return append(lines, row("Outcome", marks.String(), "", ""))
}

// events shows the newest first, so that a small screen cuts off the oldest.
func (m *model) events(l *link, height int) []string {
	lines := []string{m.rule("Events")}
	for _, r := range slices.Backward(l.History) {
		if r.Kind == control.KindPeriod {
			continue
		}
		layout, colour := time.TimeOnly, plain
		if m.now.Sub(r.Time).Abs() > 20*time.Hour {
			layout = "Jan _2 15:04"
		}
		if r.Kind == control.KindDown || r.Kind == control.KindQuality && r.Quality == control.QualityBad {
			colour = red
		}
		stamp := r.Time.In(m.now.Location()).Format(layout) + " "
		wrapped := figure.Wrap(m.Style.safe(r.Text), m.width-1-len(stamp))
		if len(lines) > 1 && len(lines)+len(wrapped) > height {
			break
		}
		for _, text := range wrapped {
			lines = append(lines, stamp+m.Style.paint(colour, text))
			stamp = strings.Repeat(" ", len(stamp))
		}
	}
	return lines[:max(min(len(lines), height), 0)]
}
