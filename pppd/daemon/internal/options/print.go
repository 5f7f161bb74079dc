package options

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"pppq/pppd/daemon/internal/words"
)

const hidden = "??????"

// spelled gives the setting as it could be written, with any secret hidden.
func (s setting) spelled(name string) string {
	switch {
	case s.matches != nil:
		return words.Quote(s.value)
	case s.arg == "":
		return name
	case s.arg == secretArg:
		return name + " " + hidden
	}
	return name + " " + words.Quote(s.value)
}

// InEffect lists the options that no later one overrides, each with its source.
func (o *Options) InEffect() []string {
	var lines []string
	seen := map[string]bool{}
	for _, s := range slices.Backward(o.settings) {
		if s.adds || !seen[s.rivals] {
			lines = append(lines, fmt.Sprintf("%-30s # (from %s)", s.spelled(s.name), cmp.Or(s.file, "command line")))
		}
		seen[s.rivals] = true
	}
	slices.Reverse(lines)
	return lines
}

func (o *option) usage() string { return strings.TrimSpace(o.name + " " + o.arg) }

// Help lists the options that the daemon supports, or the shim.
func Help(shim bool) string {
	var b strings.Builder
	for _, s := range table {
		taken := slices.DeleteFunc(slices.Clone(s.options), func(o *option) bool {
			return o.class != supported || shim && o.notInShim() != ""
		})
		if len(taken) > 0 {
			fmt.Fprintf(&b, "\n%s:\n", s.title)
		}
		for _, o := range taken {
			usage := o.usage()
			if len(usage) > 26 { // too long for its column
				usage += "\n" + strings.Repeat(" ", 30)
			}
			fmt.Fprintf(&b, "  %-28s%s\n", usage, wrap(o.doc, 30, 100))
		}
	}
	return b.String()
}

// wrap breaks text that starts in column indent, to end before column width.
func wrap(text string, indent, width int) string {
	var lines []string
	for len(text) > width-indent {
		cut := strings.LastIndexByte(text[:width-indent], ' ')
		lines, text = append(lines, text[:cut]), text[cut+1:]
	}
	return strings.Join(append(lines, text), "\n"+strings.Repeat(" ", indent))
}
