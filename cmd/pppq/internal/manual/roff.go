package manual

import (
	"fmt"
	"strings"
)

// A page is text in the macros of man(7).
type page struct {
	strings.Builder
	file string
}

// escape makes text print as it is, so that it can be pasted into a shell.
func escape(text string) string {
	var b strings.Builder
	for _, r := range text {
		if name, special := glyphs[r]; special {
			b.WriteString(name)
		} else if r > '~' {
			fmt.Fprintf(&b, `\[u%04X]`, r)
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}

var glyphs = map[rune]string{'\\': `\e`, '-': `\-`, '\'': `\(aq`, '"': `\(dq`, '`': `\(ga`, '~': `\(ti`, '^': `\(ha`}

func bold(text string) string { return `\fB` + escape(text) + `\fR` }

func (p *page) macro(name string, args ...string) {
	p.WriteString("." + name)
	for _, arg := range args {
		p.WriteString(` "` + escape(arg) + `"`)
	}
	p.WriteString("\n")
}

// lines adds text that is already escaped.
func (p *page) lines(escaped string) {
	for line := range strings.SplitSeq(escaped, "\n") {
		if strings.HasPrefix(line, ".") {
			p.WriteString(`\&`)
		}
		p.WriteString(line + "\n")
	}
}

func (p *page) text(text string) { p.lines(escape(text)) }

// verbatim keeps the text's line breaks and spaces.
func (p *page) verbatim(text string) {
	p.macro("nf")
	p.text(text)
	p.macro("fi")
}

// paragraph starts one, unless a heading just has.
func (p *page) paragraph() {
	text := strings.TrimSuffix(p.String(), "\n")
	if last := text[strings.LastIndexByte(text, '\n')+1:]; !strings.HasPrefix(last, ".S") {
		p.macro("PP")
	}
}

// entry adds a term and its meaning, both already escaped.
func (p *page) entry(term, meaning string) {
	p.macro("TP")
	p.lines(term)
	p.lines(meaning)
}
