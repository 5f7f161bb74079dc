package status

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
)

// dash stands for a figure that is not known.
const dash = "-"

func orDash[T any](v *T) string {
	if v == nil {
		return dash
	}
	return fmt.Sprint(*v)
}

// grouped writes 1234567 as 1,234,567.
func grouped[T int64 | uint64](n T) string {
	s := fmt.Sprint(n)
	for i := len(s) - 3; i > 0 && s[i-1] != '-'; i -= 3 {
		s = s[:i] + "," + s[i:]
	}
	return s
}

func count(n *uint64) string {
	if n == nil {
		return dash
	}
	return grouped(*n)
}

// loss gives a percentage with the counts behind it. Some loss is never rounded
// to none, nor nearly all to all.
func loss(lost, sent *int64) string {
	if lost == nil || sent == nil {
		return dash
	}
	counts := grouped(*lost) + " of " + grouped(*sent)
	if *sent <= 0 || *lost < 0 {
		return counts
	}
	switch percent := 100 * float64(*lost) / float64(*sent); {
	case percent > 0 && percent < 0.1:
		return counts + " (<0.1%)"
	case percent > 99.9 && percent < 100:
		return counts + " (>99.9%)"
	default:
		return fmt.Sprintf("%s (%.1f%%)", counts, percent)
	}
}

func span(seconds *float64) string {
	switch {
	case seconds == nil:
		return dash
	case *seconds < 0.01:
		return fmt.Sprintf("%.1f ms", *seconds*1000)
	case *seconds < 1:
		return fmt.Sprintf("%.0f ms", *seconds*1000)
	}
	return strings.TrimSuffix(fmt.Sprintf("%.1f", *seconds), ".0") + " s"
}

// printable keeps text from a peer from steering the terminal.
func printable(text string) string {
	var b strings.Builder
	for _, r := range text {
		if unicode.IsPrint(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return b.String()
}
