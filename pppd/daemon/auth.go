//go:build linux

package daemon

import (
	"os"
	"runtime/debug"
	"strings"
	"unsafe"

	"pppq/pppd/daemon/internal/options"
	"pppq/pppd/daemon/internal/route"
	"pppq/pppd/daemon/internal/secrets"
)

// setUpAuth finds out before any call whether a peer could get in at all.
func (d *daemon) setUpAuth() error {
	a, unit := &d.config.Auth, unitOf(d.name)
	why := ""
	// pppd exempts root from this default, though its manual does not say so.
	if !d.opt.Auth.Chosen && os.Getuid() != 0 && route.HaveDefault() {
		a.Require, why = options.AnyMethod, " (the default, as this machine has a default route)"
	}
	for _, word := range d.opt.Auth.Guests {
		rule, err := secrets.ParseRule(word, unit)
		if err != nil {
			return failf(exitOptions, "allow-ip %s: %w", word, err)
		}
		a.Guests = append(a.Guests, rule)
	}
	files := &secrets.Files{Dir: d.opt.Etc, Path: d.opt.Path, Unit: unit, Warn: func(text string) { d.log.Warn(text) }}
	a.Secrets = files.Secrets
	d.config.OnAuth = func(peer string, up bool) { d.loop.do(func() { d.scripts.authenticated(peer, up) }) }
	if err := a.Check(); err != nil {
		return failf(exitFatal, "%w%s; add a line to %s/chap-secrets or pap-secrets, or give noauth", err, why, d.opt.Etc)
	}
	return nil
}

// copyArgs returns the program's arguments, in memory that hideArgs leaves alone.
func copyArgs() []string {
	args := make([]string, len(os.Args))
	for i, arg := range os.Args {
		args[i] = strings.Clone(arg)
	}
	return args
}

// hideArgs blanks secrets on the command line, which any user can read with ps.
// The strings of os.Args lie in the very memory that the kernel shows.
func hideArgs(positions []int) {
	// A main that has put constants in os.Args has nothing there to hide.
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() { _ = recover() }()
	for _, i := range positions {
		arg := os.Args[1+i]
		copy(unsafe.Slice(unsafe.StringData(arg), len(arg)), strings.Repeat("?", len(arg)))
	}
}
