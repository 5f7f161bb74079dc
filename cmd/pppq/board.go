package main

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"

	"github.com/spf13/cobra"

	"pppq/internal/textfile"
)

const boardDeviceHelp = `DEVICE is a serial port, rfc2217://HOST:PORT, pty:PATH to make a pty with that
name, or listen:[HOST:]PORT to take an emulator's TCP connection, on loopback
unless a host is given.`

// boardFlags are those of the commands that face a board.
type boardFlags struct {
	speed                        int
	local, remote                netip.Addr
	user, password, passwordFile string
}

func (f *boardFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.IntVar(&f.speed, "speed", 0, "the line's `baud` rate (default: as the port is set)")
	// These are the addresses that users of QEMU and slirp know.
	flags.TextVar(&f.local, "local", netip.AddrFrom4([4]byte{10, 0, 2, 2}), "our IPv4 `ADDRESS`")
	flags.TextVar(&f.remote, "remote", netip.AddrFrom4([4]byte{10, 0, 2, 15}), "the board's IPv4 `ADDRESS`; by default it may keep its own")
	flags.StringVar(&f.user, "user", "", "the `NAME` for PAP and CHAP")
	flags.StringVar(&f.passwordFile, "password-file", "", "a `FILE` whose first line is the password")
	flags.StringVar(&f.password, "password", "", "the password as `TEXT`, which other users can see")
	cmd.MarkFlagsMutuallyExclusive("password", "password-file")
}

// read checks the flags, and reads the password's file.
func (f *boardFlags) read(cmd *cobra.Command) error {
	const maxCredential = 255 // RFC 1334 §2.2.1
	if f.passwordFile != "" {
		text, err := textfile.Read(f.passwordFile, 1)
		if err != nil {
			return fmt.Errorf("--password-file: %w", err)
		}
		f.password, _, _ = strings.Cut(text, "\n")
	}
	if err := checkSpeed(cmd, f.speed); err != nil {
		return err
	}
	usable := func(a netip.Addr) bool { return a.Is4() && (a.IsGlobalUnicast() || a.IsLinkLocalUnicast()) }
	switch {
	case !usable(f.local) || !usable(f.remote) || f.local == f.remote:
		return errors.New("--local and --remote must be two different IPv4 addresses of hosts, such as 10.0.2.2 and 10.0.2.15")
	case max(len(f.user), len(f.password)) > maxCredential:
		return fmt.Errorf("the user's name and the password may each have up to %d bytes", maxCredential)
	}
	return nil
}
