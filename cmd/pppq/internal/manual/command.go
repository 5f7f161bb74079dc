package manual

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

func pageName(cmd *cobra.Command) string { return strings.ReplaceAll(cmd.CommandPath(), " ", "-") }

// writeCommand makes the page of cmd, and of each command under it.
func (e Edition) writeCommand(cmd *cobra.Command) error {
	cmd.InitDefaultHelpFlag()
	cmd.InitDefaultVersionFlag()
	p := e.start(pageName(cmd), 1, cmd.Short)
	if cmd.HasAvailableSubCommands() {
		p.verbatim(cmd.CommandPath() + " COMMAND [flags]")
	} else {
		p.verbatim(cmd.UseLine())
	}

	p.macro("SH", "DESCRIPTION")
	for block := range strings.SplitSeq(strings.TrimSpace(cmp.Or(cmd.Long, cmd.Short+".")), "\n\n") {
		p.paragraph()
		if strings.Contains(block, "  ") || strings.Contains(block, "\t") { // laid out in columns
			p.verbatim(block)
		} else {
			p.text(block)
		}
	}
	if cmd.HasAvailableSubCommands() {
		p.macro("SH", "COMMANDS")
	}
	for _, sub := range cmd.Commands() {
		if !sub.IsAvailableCommand() {
			continue
		}
		p.entry(bold(pageName(sub))+"(1)", escape(sub.Short))
		if err := e.writeCommand(sub); err != nil {
			return err
		}
	}
	p.macro("SH", "OPTIONS")
	cmd.LocalFlags().VisitAll(p.flag)
	cmd.InheritedFlags().VisitAll(p.flag)
	if cmd.Example != "" {
		p.macro("SH", "EXAMPLES")
		p.verbatim(cmd.Example)
	}
	if cmd.HasParent() {
		return e.finish(p, pageName(cmd.Parent())+"(1)", "pppqd(8)")
	}
	return e.finish(p, "pppqd(8)")
}

func (p *page) flag(f *pflag.Flag) {
	if f.Hidden {
		return
	}
	term := bold("--" + f.Name)
	if f.Shorthand != "" {
		term = bold("-"+f.Shorthand) + ", " + term
	}
	value, usage := pflag.UnquoteUsage(f)
	if value != "" {
		term += ` \fI` + escape(value) + `\fR`
	}
	if !slices.Contains([]string{"", "0", "0s", "false", "[]"}, f.DefValue) {
		usage += fmt.Sprintf(" (default %s)", f.DefValue)
	}
	p.entry(term, escape(usage))
}
