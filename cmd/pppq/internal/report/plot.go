package report

import (
	"fmt"
	"math"
	"strings"
	"time"

	"pppq/cmd/pppq/internal/series"
	"pppq/internal/history"
)

// A plot is 100 units each way, so that its coordinates are also percentages, and
// its text keeps its size on a narrow screen.
const (
	plotSize = 100.0
	// maxSteps bounds the size of the page, however long the history.
	maxSteps = 300
	// An outage is drawn at least this wide and this high, however short it was.
	leastWidth, leastHeight = 0.25, 20.0
)

// plot is a chart of up to two lines, or with none, the strip of states.
type plot struct {
	Title string
	Lines []curve
	Bands []band
	// Gaps are drawn over the lines, where there is no record.
	Gaps   []band
	XTicks []tick
	YTicks []tick
}

type curve struct{ Name, Path string }

type band struct {
	X, Y, Width, Height float64
	State               State
}

type tick struct {
	At    float64
	Label string
}

// axis maps time onto the width of a plot. All of a link's plots share one.
type axis struct{ from, to time.Time }

func rounded(v float64) float64 { return math.Round(100*v) / 100 }

func (a axis) x(t time.Time) float64 {
	share := t.Sub(a.from).Seconds() / max(a.to.Sub(a.from).Seconds(), 1e-3)
	return rounded(plotSize * min(max(share, 0), 1))
}

// extent is where a stretch of time is drawn, at least so wide.
func (a axis) extent(from, to time.Time, least float64) (x, width float64) {
	width = rounded(max(a.x(to)-a.x(from), least))
	return min(a.x(from), plotSize-width), width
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

// steps merges the buckets that have something, into at most about maxSteps.
func (a axis) steps(buckets []history.Bucket, has func(*history.Bucket) bool) (steps []history.Bucket) {
	width := a.to.Sub(a.from) / maxSteps
	for i := range buckets {
		b := &buckets[i]
		if !has(b) {
			continue
		}
		if len(steps) == 0 || b.End.Sub(steps[len(steps)-1].Start) > 3*width/2 {
			steps = append(steps, history.Bucket{})
		}
		steps[len(steps)-1].Add(b)
	}
	return steps
}

// strip draws each step as a column, shared among the states by their time in it.
func (l *Link) strip() plot {
	a := axis{l.From, l.To}
	p := plot{XTicks: a.ticks(l.zone)}
	var outages []band // drawn last, as they may be wider than their time
	for _, s := range a.steps(l.known.Buckets, func(b *history.Bucket) bool { return b.End.After(b.Start) }) {
		share := func(state history.State) float64 {
			return plotSize * s.Time(state).Seconds() / s.End.Sub(s.Start).Seconds()
		}
		x, width := a.extent(s.Start, s.End, 0)
		top := share(history.Unrecorded)
		for _, state := range []history.State{history.Unjudged, history.Good} {
			if share(state) > 0 {
				p.Bands = addBand(p.Bands, band{x, rounded(top), width, rounded(plotSize - top), states[state]})
			}
			top += share(state)
		}
		x, width = a.extent(s.Start, s.End, leastWidth)
		if share(history.Bad) > 0 {
			height := rounded(max(share(history.Bad)+share(history.Down), leastHeight))
			outages = addBand(outages, band{x, plotSize - height, width, height, Bad})
		}
		if height := share(history.Down); height > 0 {
			if share(history.Bad) == 0 {
				height = max(height, leastHeight)
			}
			outages = addBand(outages, band{x, rounded(plotSize - height), width, rounded(height), Down})
		}
	}
	p.Bands = append(p.Bands, outages...)
	return p
}

// addBand widens the last band if b only continues it.
func addBand(bands []band, b band) []band {
	if len(bands) > 0 {
		last := &bands[len(bands)-1]
		if last.State == b.State && last.Y == b.Y && b.X <= last.X+last.Width+0.011 {
			last.Width = rounded(max(b.X+b.Width-last.X, last.Width))
			return bands
		}
	}
	return append(bands, b)
}

func (l *Link) shading(a axis) (bands []band) {
	const many = 30 // short outages, which widened would shade a sound link all over
	for _, o := range l.Outages {
		if len(l.Outages) <= many || a.x(o.whole.End)-a.x(o.Start) >= leastWidth/2 {
			x, width := a.extent(o.Start, o.whole.End, leastWidth)
			bands = addBand(bands, band{x, 0, width, plotSize, Bad})
		}
	}
	return bands
}

func (l *Link) gaps(a axis) (bands []band) {
	for i := 1; i < len(l.known.Buckets); i++ {
		x, width := a.extent(l.known.Buckets[i-1].End, l.known.Buckets[i].Start, 0)
		if width >= leastWidth {
			bands = append(bands, band{x, 0, width, plotSize, Unrecorded})
		}
	}
	return bands
}

func (l *Link) plots() (plots []plot) {
	a := axis{l.From, l.To}
	steps := a.steps(l.periodBuckets(), func(b *history.Bucket) bool { return b.Sums[history.Periods] > 0 })
	for _, kind := range plotKinds {
		unit := kind.metrics[0].like
		top, some := unit.Floor(), false
		for i := range steps {
			for _, m := range kind.metrics {
				v, known := m.of(&steps[i]).Value()
				top, some = max(top, v), some || known
			}
		}
		if !some {
			continue
		}
		top = roundUp(top)
		if unit.IsLoss() {
			top = min(top, 1)
		}
		p := plot{Title: kind.title, Bands: l.shading(a), Gaps: l.gaps(a), XTicks: a.ticks(l.zone)}
		for _, share := range []float64{0, 0.5, 1} {
			label := unit.Text(series.Ratio{Amount: share * top, Per: 1})
			p.YTicks = append(p.YTicks, tick{plotSize * (1 - share), strings.NewReplacer(".0%", "%", ".0 ", " ").Replace(label)})
		}
		for _, m := range kind.metrics {
			p.Lines = append(p.Lines, curve{m.name, path(steps, m, a, top)})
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
func path(steps []history.Bucket, m metric, a axis, top float64) string {
	const unseen = 0.15 // a gap that is too narrow to draw
	var b strings.Builder
	pen := math.Inf(-1)
	for i := range steps {
		s := &steps[i]
		v, known := m.of(s).Value()
		if !known {
			continue
		}
		y := plotSize * (1 - min(v/top, 1))
		// A period may be longer than the bucket in which it ended.
		start := s.End.Add(-max(s.End.Sub(s.Start), time.Duration(s.Sums[history.PeriodMillis])*time.Millisecond))
		slack := time.Duration(s.Sums[history.PeriodMillis]/s.Sums[history.Periods]) * time.Millisecond
		if a.x(start.Add(-slack))-pen > unseen {
			fmt.Fprintf(&b, "M%g %.1f", a.x(start), y)
		} else {
			fmt.Fprintf(&b, "V%.1f", y)
		}
		pen = a.x(s.End)
		fmt.Fprintf(&b, "H%g", pen)
	}
	return b.String()
}
