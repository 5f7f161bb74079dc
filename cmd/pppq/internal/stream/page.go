package stream

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"pppq/cmd/pppq/internal/figure"
	"pppq/internal/escape"
)

const (
	width      = 79
	labelWidth = 19
	// maxShown bounds each list. JSON has them whole.
	maxShown = 12
)

// page is a report being written for people.
type page struct {
	strings.Builder
	results []*Result
	names   []string
}

func (p *page) cells(label string, cells ...string) {
	line := fmt.Sprintf("%-*s", labelWidth, label)
	for _, cell := range cells {
		line += fmt.Sprintf("%-19s ", cell)
	}
	p.WriteString(strings.TrimRight(line, " ") + "\n")
}

// row has a cell for each direction, and is left out if all are empty.
func (p *page) row(label string, cell func(*Result) string) {
	var cells []string
	shown := false
	for _, r := range p.results {
		text := cell(r)
		shown = shown || text != ""
		if text == "" {
			text = figure.Dash
		}
		cells = append(cells, text)
	}
	if shown {
		p.cells(label, cells...)
	}
}

// item is a label with text that may take several lines.
func (p *page) item(label string, parts ...string) {
	text := strings.Join(slices.DeleteFunc(parts, func(s string) bool { return s == "" }), ", ")
	if text == "" {
		text = "not stated"
	}
	for _, line := range figure.Wrap(escape.Text(text), width-labelWidth) {
		p.cells(label, line)
		label = ""
	}
}

// with formats what may be missing.
func with[T any](v *T, format func(T) string) string {
	if v == nil {
		return ""
	}
	return format(*v)
}

// say is with for a single verb.
func say[T any](format string, v *T) string {
	return with(v, func(v T) string { return fmt.Sprintf(format, v) })
}

func share(n int64, ratio *float64) string {
	return figure.Grouped(n) + with(ratio, func(r float64) string { return " (" + figure.Percent(r) + ")" })
}

func some(n int64) string { return with(figure.Known(n), figure.Grouped) }

func number(v float64) string { return strconv.FormatFloat(math.Round(v*10)/10, 'f', -1, 64) }

// span keeps three digits of a time that may be negative, or years long.
func span(s float64) string {
	unit, scaled := " s", s
	if math.Abs(s) < 1 {
		unit, scaled = " ms", s*1000
	}
	decimals := 0
	for limit := 100.0; decimals < 3 && math.Abs(scaled) < limit; limit /= 10 {
		decimals++
	}
	text := strconv.FormatFloat(scaled, 'f', decimals, 64)
	if decimals > 0 {
		text = strings.TrimSuffix(strings.TrimRight(text, "0"), ".")
	}
	if text == "-0" {
		text = "0"
	}
	return text + unit
}

// list writes the first of many.
func list[T any](all []T, format func(T) string) (parts []string) {
	for _, v := range all[:min(len(all), maxShown)] {
		parts = append(parts, format(v))
	}
	if len(all) > maxShown {
		parts = append(parts, fmt.Sprintf("and %s more (see --json)", figure.Grouped(len(all)-maxShown)))
	}
	return parts
}
