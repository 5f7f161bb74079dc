//go:build linux

package daemon

import (
	"fmt"
	"io"
	"os"
	"runtime/debug"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"pppq/pppd"
	"pppq/pppd/daemon/internal/options"
	"pppq/pppd/daemon/internal/route"
	"pppq/pppd/daemon/internal/secrets"
)

// setUpAuth finds out before any call whether a peer could get in at all.
func (d *daemon) setUpAuth() error {
	a, unit := &d.config.Auth, d.unit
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
	files := d.opt.SecretsFiles(unit, func(text string) { d.log.Warn(text) })
	a.Secrets = files.Secrets
	d.config.OnAuth = func(peer string, up bool) { d.loop.do(func() { d.scripts.authenticated(peer, up) }) }
	if err := a.Check(); err != nil {
		return failf(exitFatal, "%w%s; add a line to %s or pap-secrets, or give noauth", err, why, files.Name(pppd.AuthCHAP))
	}
	return nil
}

// readPassword does the work of pppd's passwordfd.so.
func readPassword(o *options.Options) error {
	const longest = 255 // RFC 1334 §2.2.1
	fd := o.Auth.PasswordFD
	if fd < 0 {
		return nil
	}
	if !isInherited(fd) {
		return fmt.Errorf("passwordfd %d: this descriptor is not open; open it, or use a secrets file", fd)
	}
	own, err := unix.Dup(fd)
	if err != nil {
		return fmt.Errorf("passwordfd %d: %w", fd, err)
	}
	if fd > 2 {
		_ = unix.Close(fd)
	}
	file := os.NewFile(uintptr(own), "the descriptor")
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, longest))
	if err != nil {
		return fmt.Errorf("passwordfd %d: %w; open it for reading", fd, err)
	}
	o.Link.Auth.Password = new(strings.TrimRight(string(text), "\r\n"))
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
