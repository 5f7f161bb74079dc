package report

import (
	"cmp"
	_ "embed"
	"html/template"
	"io"
	"slices"
	"strings"
	"time"

	"pppq/internal/escape"
	"pppq/pppd/control"
)

//go:embed page.html
var pageTemplate string

// The most rows that a page lists, so that it can still be printed.
const (
	maxOutages = 100
	maxCauses  = 6
	maxEvents  = 40
)

type event struct {
	Time time.Time
	Text string
}

// WriteHTML writes the page, with times in the zone of the time that it was made.
func (r *Report) WriteHTML(w io.Writer, title, version string) error {
	zone := r.made.Location()
	page, err := template.New("page").Funcs(template.FuncMap{
		"when":    func(t time.Time) string { return t.In(zone).Format(time.DateTime) },
		"text":    escape.Text, // which also shows up marks that would reverse the text
		"strip":   func(l *Link) plot { return l.strip(zone) },
		"plots":   func(l *Link) []plot { return l.plots(zone) },
		"events":  (*Link).events,
		"longest": (*Link).longestOutages,
		"causes":  func(o *Outage) []Cause { return o.Causes[:min(len(o.Causes), maxCauses)] },
	}).Parse(pageTemplate)
	if err != nil {
		return err
	}
	return page.Execute(w, struct {
		*Report
		Title, Version, Sources, Zone string
		Made                          time.Time
	}{r, cmp.Or(title, "PPP line report"), version, strings.Join(r.sources, ", "), r.made.Format("MST, -07:00"), r.made})
}

// events returns the latest events, oldest first.
func (l *Link) events() (events []event) {
	for _, r := range l.records {
		if r.kind != control.KindPeriod {
			events = append(events, event{r.time, r.text})
		}
	}
	return events[max(len(events)-maxEvents, 0):]
}

// longestOutages returns those that fit on the page, oldest first.
func (l *Link) longestOutages() []*Outage {
	outages := slices.SortedStableFunc(slices.Values(l.Outages), func(a, b *Outage) int { return cmp.Compare(b.Duration, a.Duration) })
	outages = outages[:min(len(outages), maxOutages)]
	slices.SortStableFunc(outages, func(a, b *Outage) int { return a.Start.Compare(b.Start) })
	return outages
}
