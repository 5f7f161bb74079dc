//go:build linux

package api

import (
	"go/ast"
	"go/constant"
	"go/types"
	"os"
	"os/exec"
	"path"
	"regexp"
	"strings"
	"testing"
	"unicode"

	"pppq/testbench/internal/rig"
)

var (
	helpCommand = regexp.MustCompile(`(?m)^  (\S+)`)
	helpFlag    = regexp.MustCompile(`(?m)^ +(?:(-\w), )?(--[\w-]+)( \S)?`)
	// A name, that of its value, and its older spellings.
	optionRow = regexp.MustCompile("`([^` ]+)( [^`]+)?`(?: \\(([^)]+)\\))?")
)

// commandFacts covers both programs' command lines and exit statuses. It also
// returns the commands that have --json.
func commandFacts(t *testing.T, all program) (f facts, withJSON []string) {
	f = facts{}
	var visit func(command string)
	visit = func(command string) {
		f.addf("%s", command)
		help, err := exec.Command(rig.Program(t, "pppq"), append(strings.Fields(command)[1:], "--help")...).Output()
		rig.Must(t, err)
		_, flags, _ := strings.Cut(string(help), "\nFlags:\n")
		for _, m := range helpFlag.FindAllStringSubmatch(flags, -1) {
			short, long, value := m[1], m[2], ""
			if m[3] != "" {
				value = " VALUE"
			}
			f.addf("%s %s%s", command, long, value)
			if short != "" {
				f.addf("%s %s is also %s", command, long, short)
			}
			if long == "--json" {
				withJSON = append(withJSON, command)
			}
		}
		// After the usage, each heading but cobra's own is that of a group of commands.
		_, sections, _ := strings.Cut(string(help), "\nUsage:\n")
		for section := range strings.SplitSeq(sections, "\n\n") {
			heading, commands, isHeaded := strings.Cut(section, ":\n")
			if !isHeaded || strings.HasPrefix(heading, " ") || heading == "Examples" || heading == "Aliases" || strings.HasSuffix(heading, "Flags") {
				continue
			}
			for _, m := range helpCommand.FindAllStringSubmatch(commands, -1) {
				visit(command + " " + m[1])
			}
		}
	}
	visit("pppq")
	f.addOptions(t)
	f.addExitStatuses(all)
	return f, withJSON
}

// addOptions reads docs/options.md, which another test holds to the daemon's table.
func (f facts) addOptions(t *testing.T) {
	text, err := os.ReadFile(root + "/docs/options.md")
	rig.Must(t, err)
	section := ""
	for line := range strings.Lines(string(text)) {
		if title, ok := strings.CutPrefix(line, "## "); ok {
			section = strings.TrimSpace(title)
		}
		if !strings.HasPrefix(line, "| `") || section == "Refused" {
			continue
		}
		names, _, _ := strings.Cut(line, " | ")
		for _, m := range optionRow.FindAllStringSubmatch(names, -1) {
			suffix := ""
			if m[2] != "" {
				suffix = " VALUE"
			}
			if strings.Contains(section, "no effect") {
				suffix += noEffect
			}
			for _, name := range append(strings.Fields(m[3]), m[1]) {
				f.addf("pppqd %s%s", strings.Trim(name, "`,"), suffix)
			}
		}
	}
}

// addExitStatuses takes the constants that name them, and the maps from a
// command's Verdict to a number.
func (f facts) addExitStatuses(all program) {
	for _, c := range []struct{ program, path, prefix string }{
		{"pppqd", "pppq/pppd/daemon", "exit"},
		{"pppq", "pppq/cmd/pppq", "exit"},
		{"chat", "pppq/serialio/chat", "status"},
	} {
		scope := all[c.path].types.Scope()
		for _, name := range scope.Names() {
			cause, named := strings.CutPrefix(name, c.prefix)
			if status, ok := scope.Lookup(name).(*types.Const); ok && named && unicode.IsUpper(rune(cause[0])) {
				f.addf("%s exits %s: %s", c.program, status.Val(), cause)
			}
		}
	}
	for name, s := range all {
		if !strings.HasPrefix(name, "pppq/cmd/pppq/internal/") {
			continue
		}
		for expr, tv := range s.info.Types {
			if table, ok := expr.(*ast.CompositeLit); ok && strings.EqualFold(tv.Type.String(), "map["+name+".Verdict]int") {
				for _, element := range table.Elts {
					pair := element.(*ast.KeyValueExpr)
					f.addf("pppq %s exits %s: %s", path.Base(name), s.info.Types[pair.Value].Value, constant.StringVal(s.info.Types[pair.Key].Value))
				}
			}
		}
	}
}
