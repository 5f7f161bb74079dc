package demo

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"golang.org/x/term"

	"pppq/cmd/pppq/internal/figure"
	"pppq/pppd/control"
)

const (
	columns  = 80
	indent   = "        "
	maxMarks = 24
)

// style is an ECMA-48 graphic rendition.
type style string

const (
	plain style = ""
	bold  style = "1"
	faint style = "2"
	red   style = "1;31"
	green style = "32"
	cyan  style = "36"
)

// ascii stands in for each symbol, at the same width, where UTF-8 may not show.
var ascii = strings.NewReplacer("─", "-", "→", ">", "●", "o", "✗", "x", "·", ".")

// screen writes the story in as much style as its reader can take.
type screen struct {
	w                     io.Writer
	live, colour, unicode bool
	shown                 string // the live line
}

func newScreen(w io.Writer) *screen {
	locale := strings.ToLower(cmp.Or(os.Getenv("LC_ALL"), os.Getenv("LC_CTYPE"), os.Getenv("LANG")))
	s := &screen{w: w, unicode: strings.Contains(locale, "utf")}
	if f, ok := w.(*os.File); ok && term.IsTerminal(int(f.Fd())) && os.Getenv("TERM") != "dumb" {
		s.colour = os.Getenv("NO_COLOR") == ""
		// A line that wraps cannot be redrawn. A serial console has no size.
		width, _, _ := term.GetSize(int(f.Fd()))
		s.live = width == 0 || width >= columns
	}
	return s
}

func (s *screen) write(text string) {
	if !s.unicode {
		text = ascii.Replace(text)
	}
	_, _ = io.WriteString(s.w, text)
}

func (s *screen) paint(in style, text string) string {
	if !s.colour || in == plain {
		return text
	}
	return "\x1b[" + string(in) + "m" + text + "\x1b[m"
}

func (s *screen) print(in style, format string, args ...any) {
	s.write(s.paint(in, fmt.Sprintf(format, args...)) + "\n")
}

func (s *screen) legend(period time.Duration) {
	s.print(plain, "A judges the line every %v s:  %s passed   %s failed   %s no evidence", period.Seconds(),
		s.mark(control.OutcomeSuccess), s.mark(control.OutcomeFailure), s.mark(control.OutcomeNoEvidence))
}

func (s *screen) heading(at time.Duration, text string) {
	s.print(plain, "\n%s  %s", s.paint(faint, fmt.Sprintf("%4.1f s", at.Seconds())), s.paint(bold, text))
}

// quote prints text under a heading, folded to fit.
func (s *screen) quote(text string) {
	const hanging = indent + "   "
	lead := indent
	for _, row := range figure.Wrap(text, columns-1-len(hanging)) {
		s.print(plain, "%s%s", lead, row)
		lead = hanging
	}
}

// gauge is what A has seen in one scene.
type gauge struct {
	outcomes []control.Outcome
	quality  control.Quality
	out, in  *int64 // packets lost since the link came up
	echoed   int64
	elapsed  time.Duration
}

// update redraws the gauge on a terminal.
func (s *screen) update(g gauge) {
	if text := s.render(g); s.live && text != s.shown {
		s.write("\r" + text + "\x1b[K")
		s.shown = text
	}
}

// keep leaves the gauge's last reading on the screen.
func (s *screen) keep(g gauge) {
	s.update(g)
	if !s.live {
		s.write(s.render(g))
	}
	s.write("\n")
	s.shown = ""
}

func (s *screen) render(g gauge) string {
	recent := g.outcomes[max(len(g.outcomes)-maxMarks, 0):]
	var marks strings.Builder
	for _, outcome := range recent {
		marks.WriteString(s.mark(outcome))
	}
	marks.WriteString(strings.Repeat(" ", maxMarks-len(recent)))

	verdict := map[control.Quality]style{control.QualityGood: green, control.QualityBad: red}[g.quality]
	rate := "-"
	if g.elapsed >= period {
		rate = fmt.Sprintf("%.0f", float64(g.echoed)/1000/g.elapsed.Seconds())
	}
	return fmt.Sprintf("%s%s %s TCP %2s kB/s   lost %s out, %s in",
		indent, &marks, s.paint(verdict, fmt.Sprintf("%-7s", g.quality)), rate, figure.OrDash(g.out), figure.OrDash(g.in))
}

func (s *screen) mark(outcome control.Outcome) string {
	switch outcome {
	case control.OutcomeSuccess:
		return s.paint(green, "●")
	case control.OutcomeFailure:
		return s.paint(red, "✗")
	}
	return s.paint(faint, "·")
}
