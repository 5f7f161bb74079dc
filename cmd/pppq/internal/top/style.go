package top

import (
	"cmp"
	"math"
	"runtime"
	"strings"

	"github.com/charmbracelet/x/ansi"

	"pppq/cmd/pppq/internal/series"
	"pppq/internal/escape"
)

// Style is what a terminal can show. Colour only ever repeats what the text says.
type Style struct{ Colour, ASCII bool }

// StyleFor reads the environment. Serial consoles mostly go by the name of a DEC
// terminal, and gateways often have no locale.
func StyleFor(getenv func(string) string) Style {
	name := getenv("TERM")
	old := strings.HasPrefix(name, "vt") && !strings.HasPrefix(name, "vte") || name == "dumb"
	locale := strings.ToUpper(cmp.Or(getenv("LC_ALL"), getenv("LC_CTYPE"), getenv("LANG")))
	unicode := strings.Contains(strings.ReplaceAll(locale, "-", ""), "UTF8") || runtime.GOOS == "windows"
	// The Linux console's font lacks most of the block characters.
	return Style{Colour: getenv("NO_COLOR") == "" && !old, ASCII: old || !unicode || name == "linux"}
}

// An ink is the parameter of a Select Graphic Rendition (ECMA-48 §8.3.117).
type ink string

const (
	plain  ink = ""
	bold   ink = "1"
	red    ink = "31"
	green  ink = "32"
	yellow ink = "33"
	cyan   ink = "36"
	alarm  ink = "1;31"
)

func (s Style) paint(i ink, text string) string {
	if !s.Colour || i == plain {
		return text
	}
	return "\x1b[" + string(i) + "m" + text + "\x1b[m"
}

// safe prepares text that is not our own.
func (s Style) safe(text string) string {
	return strings.Map(func(r rune) rune {
		if s.ASCII && r > '~' {
			return '?'
		}
		return r
	}, escape.Text(text))
}

func (s Style) pick(unicode, ascii string) string {
	if s.ASCII {
		return ascii
	}
	return unicode
}

// left and right fit text to a column.
func left(text string, width int) string {
	text = ansi.Truncate(text, width, "~")
	return text + strings.Repeat(" ", max(width-ansi.StringWidth(text), 0))
}

func right(text string, width int) string {
	return strings.Repeat(" ", max(width-ansi.StringWidth(text), 0)) + text
}

// chart draws one character for each sample, and returns the highest. What is
// unknown is blank, and only zero gets the lowest mark.
func (s Style) chart(metric series.Metric, samples []series.Sample) (string, series.Ratio) {
	var peak series.Ratio
	top := -1.0
	for _, sample := range samples {
		if v, known := sample[metric].Value(); known && v > top {
			peak, top = sample[metric], v
		}
	}
	marks := []rune(s.pick("_▁▂▃▄▅▆▇", "_.:-=+*#"))
	colour := cyan
	if metric.IsLoss() || metric == series.ErrorsIn || metric == series.ErrorsOut {
		colour = red
	}
	var b strings.Builder
	for _, sample := range samples {
		switch v, known := sample[metric].Value(); {
		case !known:
			b.WriteByte(' ')
		case v == 0:
			b.WriteRune(marks[0])
		default:
			level := max(int(math.Round(v/max(top, metric.Floor())*float64(len(marks)-1))), 1)
			b.WriteString(s.paint(colour, string(marks[level])))
		}
	}
	return b.String(), peak
}
