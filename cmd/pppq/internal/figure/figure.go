// Package figure writes measurements and foreign text for people, in the same
// way in every tool.
package figure

import (
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/charmbracelet/x/ansi"
)

// Dash stands for a figure that is not known.
const Dash = "-"

// Known is nil for the zero value, so that JSON has null for it.
func Known[T comparable](v T) *T {
	if v == *new(T) {
		return nil
	}
	return &v
}

// OrDash writes what v points to.
func OrDash[T any](v *T) string {
	if v == nil {
		return Dash
	}
	return fmt.Sprint(*v)
}

// Grouped writes 1234567 as 1,234,567.
func Grouped[T int | int64 | uint64](n T) string {
	s := fmt.Sprint(n)
	for i := len(s) - 3; i > 0 && s[i-1] != '-'; i -= 3 {
		s = s[:i] + "," + s[i:]
	}
	return s
}

// Count writes a counter that may be unknown.
func Count(n *uint64) string {
	if n == nil {
		return Dash
	}
	return Grouped(*n)
}

// Plural writes a number with its noun, which must take a plain s.
func Plural[T int | int64 | uint64](n T, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return Grouped(n) + " " + noun
}

// Percent writes a ratio. Some is never rounded to none, nor nearly all to all.
func Percent(ratio float64) string {
	switch percent := 100 * ratio; {
	case percent > 0 && percent < 0.1:
		return "<0.1%"
	case percent > 99.9 && percent < 100:
		return ">99.9%"
	default:
		return fmt.Sprintf("%.1f%%", percent)
	}
}

// Loss gives a percentage with the counts behind it.
func Loss(lost, sent *int64) string {
	if lost == nil || sent == nil {
		return Dash
	}
	counts := Grouped(*lost) + " of " + Grouped(*sent)
	if *sent <= 0 || *lost < 0 {
		return counts
	}
	return counts + " (" + Percent(float64(*lost)/float64(*sent)) + ")"
}

// Span writes a short time, such as a round trip.
func Span(seconds *float64) string {
	switch {
	case seconds == nil:
		return Dash
	case *seconds < 0.01:
		return fmt.Sprintf("%.1f ms", *seconds*1000)
	case *seconds < 1:
		return fmt.Sprintf("%.0f ms", *seconds*1000)
	}
	return strings.TrimSuffix(fmt.Sprintf("%.1f", *seconds), ".0") + " s"
}

// Duration writes a long time, such as an outage, in its two largest units.
func Duration(d time.Duration) string {
	switch s := int64(d.Round(time.Second) / time.Second); {
	case s < 10:
		return strings.TrimSuffix(fmt.Sprintf("%.1f", max(d, 0).Seconds()), ".0") + " s"
	case s < 60:
		return fmt.Sprintf("%d s", s)
	case s < 3600:
		return fmt.Sprintf("%d min %d s", s/60, s%60)
	case s < 86400:
		return fmt.Sprintf("%d h %d min", s/3600, s/60%60)
	default:
		return fmt.Sprintf("%d d %d h", s/86400, s/3600%24)
	}
}

// Rate writes bits a second.
func Rate(bits float64) string {
	switch {
	case bits < 999.5:
		return fmt.Sprintf("%.0f bit/s", bits)
	case bits < 999_500:
		return fmt.Sprintf("%.3g kbit/s", bits/1e3)
	}
	return fmt.Sprintf("%.3g Mbit/s", bits/1e6)
}

// Wrap breaks text between words into lines of up to width columns. A longer
// word gets a line to itself.
func Wrap(text string, width int) []string {
	var lines []string
	for word := range strings.FieldsSeq(text) {
		if last := len(lines) - 1; last >= 0 && ansi.StringWidth(lines[last]+word) < width {
			lines[last] += " " + word
		} else {
			lines = append(lines, word)
		}
	}
	return lines
}

// Hang writes text in lines of at most width columns: the first after lead, and
// the others indented as far.
func Hang(w io.Writer, lead, text string, width int) {
	for _, line := range Wrap(text, width-len(lead)) {
		fmt.Fprintln(w, lead+line)
		lead = strings.Repeat(" ", len(lead))
	}
}
