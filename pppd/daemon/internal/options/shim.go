package options

import (
	"errors"
	"fmt"
	"slices"

	"pppq/pppd"
)

// ReadShim takes the options of "pppqd shim" from args alone: the usual files
// are those of the pppd above it.
func ReadShim(args []string, etc string) (*Options, error) {
	o := defaults(etc)
	o.Shim, o.NoDetach, o.LogFD = true, true, 2
	r := reader{Options: o}
	if err := r.arguments(args); err != nil {
		return nil, err
	}
	o.settings = r.take()
	for _, s := range o.settings {
		if why := s.notInShim(); why != "" {
			return nil, s.errorf("option '%s' does not work in a shim: %s", s.word, why)
		}
	}
	if err := o.apply(); err != nil || o.Help || o.Version {
		return o, err
	}
	switch l, a := o.Line, o.Link.Quality.Action; {
	case a != pppd.ActionLog && a != pppd.ActionHangup:
		return nil, fmt.Errorf("lqm-action %s does not work in a shim, as routes and IP are pppd's; use hangup, or move routes in the lqm-bad and lqm-good hooks", a)
	case l.Device == "" && l.Socket == "" && l.Pty == "":
		return nil, errors.New(`the shim needs a line, as in: pppd pty "pppqd shim /dev/ttyS1 115200"`)
	}
	return o, o.settle()
}

// notInShim says why the shim refuses an option, or returns "" if it takes it.
func (o *option) notInShim() string {
	named := func(other *option) bool { return other.name == o.name }
	switch o.name {
	case "notty":
		return "standard input and output lead to pppd"
	case "lqm-ping", "lqm-ping-budget":
		return "the shim has no IP address to ping from"
	case "init", "connect", "welcome", "disconnect", "connect-delay", "escape", "ifname", "ipparam", "set", "unset",
		"call", "file", "dump", "dryrun", "nodetach", "debug", "logfile", "logfd", "nolog", "child-timeout", "--help", "--version":
		return ""
	}
	if slices.ContainsFunc(lineOptions, named) || slices.ContainsFunc(qualityOptions, named) {
		return ""
	}
	if slices.ContainsFunc(modemOptions, named) {
		return "pppd makes the calls; run pppqd in its place to have the modem looked after"
	}
	return "give it to pppd, outside the quotes"
}
