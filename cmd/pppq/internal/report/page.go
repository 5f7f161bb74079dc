package report

import (
	"cmp"
	_ "embed"
	"html/template"
	"io"
	"strings"
	"time"

	"pppq/internal/escape"
)

//go:embed page.html
var pageTemplate string

// WriteHTML writes the page, with times in the zone of the time that it was made.
func (r *Report) WriteHTML(w io.Writer, title, version string) error {
	page, err := template.New("page").Funcs(template.FuncMap{
		"when":  func(t time.Time) string { return t.In(r.made.Location()).Format(time.DateTime) },
		"text":  escape.Text, // which also shows up marks that would reverse the text
		"strip": (*Link).strip,
		"plots": (*Link).plots,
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
