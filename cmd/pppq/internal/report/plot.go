package report

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"pppq/cmd/pppq/internal/series"
)

// A plot's area, in the units of the page's SVG.
const (
	plotLeft, plotWidth = 78.0, 610.0
	plotTop, plotHeight = 8.0, 84.0
	// maxSteps bounds the size of the page, however long the history.
	maxSteps = 300
)

// plot is a chart of up to two lines, or with none, the strip of states.
type plot struct {
	Title  string
	Lines  []line
	Bands  []band
	XTicks []tick
	YTicks []tick
}

type line struct{ Name, Path string }

type band struct {
	X, Width float64
	State    State
}

type tick struct {
	At    float64
	Label string
}

// axis maps time onto the width of a plot.
type axis struct{ from, to time.Time }

func (a axis) x(t time.Time) float64 {
	share := t.Sub(a.from).Seconds() / max(a.to.Sub(a.from).Seconds(), 1e-3)
	return math.Round(10*(plotLeft+plotWidth*min(max(share, 0), 1))) / 10
}

func (a axis) ticks(zone *time.Location) (ticks []tick) {
	const day, most = 24 * time.Hour, 6
	span := a.to.Sub(a.from)
	step := (span/most + day).Truncate(day)
	for _, seconds := range []time.Duration{1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200} {
		if span/most <= seconds*time.Second {
			step = seconds * time.Second
			break
		}
	}
	layout := "15:04"
	switch {
	case step < time.Minute:
		layout = time.TimeOnly
	case step >= day:
		layout = "2 Jan"
	case span > day:
		layout = "2 Jan 15:04"
	}
	y, m, d := a.from.In(zone).Date()
	for t := time.Date(y, m, d, 0, 0, 0, 0, zone); !t.After(a.to) && len(ticks) <= most; {
		if !t.Before(a.from) {
			ticks = append(ticks, tick{a.x(t), t.Format(layout)})
		}
		if step >= day {
			t = t.AddDate(0, 0, int(step/day)) // not every day has 24 hours
		} else {
			t = t.Add(step)
		}
	}
	return ticks
}

// bands draws the stretches in these states, each wide enough to be seen.
func (l *Link) bands(a axis, states ...State) (bands []band) {
	for _, state := range states {
		first := len(bands)
		for _, s := range l.stretches {
			if s.state != state || s.to.Before(a.from) {
				continue
			}
			x, end := a.x(s.from), max(a.x(s.to), a.x(s.from)+1)
			if n := len(bands) - 1; n >= first && x <= bands[n].X+bands[n].Width {
				x, bands = bands[n].X, bands[:n]
			}
			bands = append(bands, band{x, math.Round(10*(end-x)) / 10, state})
		}
	}
	return bands
}

func (l *Link) strip(zone *time.Location) plot {
	a := axis{l.From, l.To}
	return plot{Bands: l.bands(a, Good, Unjudged, Down, Bad), XTicks: a.ticks(zone)}
}

// step is the sum of the periods that share one stretch of a plot.
type step struct {
	from, to time.Time
	series.Sample
}

func (l *Link) steps() (steps []step, a axis) {
	first := slices.IndexFunc(l.records, func(r record) bool { return r.period != nil })
	if first < 0 {
		return nil, a
	}
	if a = (axis{l.From, l.To}); l.live != nil {
		a.from = l.records[first].start() // events go further back
	}
	width := a.to.Sub(a.from) / maxSteps
	for _, r := range l.records[first:] {
		if r.period == nil {
			continue
		}
		if n := len(steps) - 1; n >= 0 && r.start().Sub(steps[n].from) < width {
			steps[n].to = r.time
			steps[n].Add(r.period.Sample)
		} else {
			steps = append(steps, step{r.start(), r.time, r.period.Sample})
		}
	}
	return steps, a
}

var plotKinds = []struct {
	title   string
	names   [2]string
	metrics [2]series.Metric
}{
	{"Packet loss", [2]string{"inbound", "outbound"}, [2]series.Metric{series.LossIn, series.LossOut}},
	{"Round-trip loss", [2]string{"LCP echoes", "pings"}, [2]series.Metric{series.EchoLoss, series.PingLoss}},
	{"Damaged frames", [2]string{"inbound", "outbound"}, [2]series.Metric{series.ErrorsIn, series.ErrorsOut}},
	{"Throughput", [2]string{"inbound", "outbound"}, [2]series.Metric{series.RateIn, series.RateOut}},
	{"Round-trip time", [2]string{"LCP echoes", "pings"}, [2]series.Metric{series.EchoTime, series.PingTime}},
}

func (l *Link) plots(zone *time.Location) (plots []plot) {
	steps, a := l.steps()
	for _, kind := range plotKinds {
		top, some := kind.metrics[0].Floor(), false
		for _, s := range steps {
			for _, m := range kind.metrics {
				v, known := s.Sample[m].Value()
				top, some = max(top, v), some || known
			}
		}
		if !some {
			continue
		}
		if top = roundUp(top); kind.metrics[0].IsLoss() {
			top = min(top, 1)
		}
		p := plot{Title: kind.title, Bands: l.bands(a, Down, Bad), XTicks: a.ticks(zone)}
		for _, share := range []float64{0, 0.5, 1} {
			label := kind.metrics[0].Text(series.Ratio{Amount: share * top, Per: 1})
			p.YTicks = append(p.YTicks, tick{plotTop + plotHeight*(1-share), strings.NewReplacer(".0%", "%", ".0 ", " ").Replace(label)})
		}
		for i, m := range kind.metrics {
			p.Lines = append(p.Lines, line{kind.names[i], path(steps, m, a, top)})
		}
		plots = append(plots, p)
	}
	return plots
}

// roundUp returns a round number, whose half is round too.
func roundUp(v float64) float64 {
	unit := math.Pow(10, math.Floor(math.Log10(v)))
	for _, factor := range []float64{1, 2, 3, 4, 6, 8} {
		if v <= factor*unit*1.000001 {
			return factor * unit
		}
	}
	return 10 * unit
}

// path draws a level for each step, and breaks where the figure is not known.
func path(steps []step, m series.Metric, a axis, top float64) string {
	var b strings.Builder
	pen := math.Inf(-1)
	for _, s := range steps {
		v, known := s.Sample[m].Value()
		if !known {
			continue
		}
		y := plotTop + plotHeight*(1-min(v/top, 1))
		if x := a.x(s.from); x-pen > 1 {
			fmt.Fprintf(&b, "M%g %.1f", x, y)
		} else {
			fmt.Fprintf(&b, "V%.1f", y)
		}
		pen = a.x(s.to)
		fmt.Fprintf(&b, "H%g", pen)
	}
	return b.String()
}
