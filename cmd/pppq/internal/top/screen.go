package top

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/charmbracelet/x/ansi"

	"pppq/cmd/pppq/internal/figure"
	"pppq/cmd/pppq/internal/series"
	"pppq/pppd/control"
)

const helpText = `
  up, down, j, k   choose a link        p        pause
  c                clear exited links   Ctrl-L   redraw

Each column of a chart is one policy period, with the newest on the right.
A chart's full height is its peak, and for loss at least 10%.
A blank or a dash is a figure that is not known, and _ is zero.

  rate      bits a second on the wire, with framing
  loss      packets lost, from Link-Quality-Reports
  damaged   frames that reached the receiver with a bad checksum
  Echo      round trips of LCP Echo, which cannot tell the directions apart
  Ping      round trips to the lqm-ping host
  Signal    the cellular module's, from -113 to -51 dBm
  Outcome   + success, X failure, . no evidence, | the end of a call
  Window    the outcomes that the K-of-N policy is counting

The list gives the loss since each link came up.`

// screen lays out the whole terminal: the list, the chosen link, and the keys.
func (m *model) screen() []string {
	var lines []string
	switch {
	case m.help:
		lines = append([]string{m.title()}, strings.Split(helpText, "\n")...)
	case m.selected == nil:
		lines = m.table(0)
	default:
		lines = m.table(max(m.height-20, min(m.height/6, 4), 1))
		lines = append(lines, m.detail(m.selected, m.height-len(lines)-1)...)
	}
	keys := "q quit   " + m.Style.pick("↑↓", "j/k") + " choose   p pause   ? help"
	if m.trouble != nil {
		keys = m.Style.paint(yellow, m.Style.safe(m.trouble.Error()))
	}
	room := max(m.height-1, 1)
	lines = append(lines, make([]string, room)...)[:room]
	return m.fit(append(lines, keys)[:max(m.height, 1)])
}

func (m *model) fit(lines []string) []string {
	for i, line := range lines {
		lines[i] = ansi.Truncate(strings.TrimRight(line, " "), m.width, "")
	}
	return lines
}

func (m *model) title() string {
	title := m.Style.paint(bold, "pppq top")
	if m.now.IsZero() {
		return title
	}
	title += "   " + figure.Plural(len(m.links), "link")
	bad := 0
	for _, l := range m.links {
		if !l.gone && l.Quality == control.QualityBad {
			bad++
		}
	}
	if bad > 0 {
		title += ", " + m.Style.paint(alarm, fmt.Sprint(bad, " bad"))
	}
	if m.paused {
		title += "   PAUSED"
	}
	return title + right(m.now.Format(time.TimeOnly), m.width-1-ansi.StringWidth(title))
}

// table lists up to rows links, around the selected one.
func (m *model) table(rows int) []string {
	lines := []string{m.title()}
	if len(m.links) == 0 {
		if m.now.IsZero() {
			return lines
		}
		return append(lines, "", "No links are running. Start one with pppqd, and it will show here.")
	}
	nameWidth := 7
	for _, l := range m.links {
		nameWidth = max(nameWidth, min(len(l.Interface), m.width-72))
	}
	row := func(mark, name, state, quality string, figures ...string) string {
		text := mark + left(name, nameWidth) + " " + left(state, 7) + " " + left(quality, 7)
		for i, width := range []int{12, 12, 8, 9, 8} {
			text += right(figures[i], width)
		}
		return text
	}
	lines = append(lines, m.Style.paint(bold, row(" ", "Link", "State", "Quality", "In", "Out", "Loss in", "Loss out", "RTT")))
	first := max(min(slices.Index(m.links, m.selected)-rows/2, len(m.links)-rows), 0)
	for _, l := range m.links[first:min(first+rows, len(m.links))] {
		mark := " "
		if l == m.selected {
			mark = ">"
		}
		total, now := series.Of(&control.Period{In: l.In, Out: l.Out, RoundTrip: l.RoundTrip}), l.current()
		if !l.isUp() {
			total[series.EchoTime] = series.Ratio{}
		}
		lines = append(lines, row(mark, m.Style.safe(l.Interface), m.state(l), m.quality(l),
			series.RateIn.Text(now[series.RateIn]), series.RateOut.Text(now[series.RateOut]),
			series.LossIn.Text(total[series.LossIn]), series.LossOut.Text(total[series.LossOut]), series.EchoTime.Text(total[series.EchoTime])))
	}
	return lines
}

func (l *link) isUp() bool { return !l.gone && l.Phase == control.PhaseNetwork }

// current is the throughput since the poll before, or else in the last period.
func (l *link) current() series.Sample {
	switch samples, _ := l.periods(1); {
	case !l.isUp():
	case len(l.rates) > 0:
		return l.rates[len(l.rates)-1]
	case len(samples) > 0:
		return samples[0]
	}
	return series.Sample{}
}

func (m *model) state(l *link) string {
	switch {
	case l.gone && m.trouble != nil:
		return m.Style.paint(yellow, "no news")
	case l.gone:
		return m.Style.paint(yellow, "exited")
	case l.isUp():
		return "up"
	}
	words := map[control.Phase]string{control.PhaseEstablish: "LCP", control.PhaseAuthenticate: "auth", control.PhaseTerminate: "closing"}
	return m.Style.paint(yellow, cmp.Or(words[l.Phase], "down"))
}

func (m *model) quality(l *link) string {
	switch {
	case l.gone:
		return figure.Dash
	case l.Quality == control.QualityBad:
		return m.Style.paint(alarm, "BAD")
	case l.Quality == control.QualityGood:
		return m.Style.paint(green, "good")
	}
	return m.Style.safe(string(l.Quality))
}
