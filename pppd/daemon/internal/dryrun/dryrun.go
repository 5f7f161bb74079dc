// Package dryrun checks the files that a call would need, without making one.
package dryrun

import (
	"errors"
	"fmt"
	"io/fs"
	"path"

	"pppq/pppd"
	"pppq/pppd/daemon/internal/options"
	"pppq/pppd/daemon/internal/pinfile"
	"pppq/serialio/chat"
)

// Check returns what there is to say of the secrets files and the chat scripts.
// The error is for a chat that could only fail.
func Check(o *options.Options) (lines []string, err error) {
	if !o.Shim { // the secrets are then pppd's business
		lines = checkSecrets(o)
	}
	if o.Modem.PINFile != "" {
		if _, _, err = pinfile.Read(o.Modem.PINFile); errors.Is(err, fs.ErrPermission) { // root may read it
			lines, err = append(lines, err.Error()), nil
		}
	}
	for _, c := range []struct{ option, command string }{
		{"init", o.Line.Init}, {"connect", o.Line.Connect}, {"welcome", o.Line.Welcome}, {"disconnect", o.Line.Disconnect},
	} {
		said, fault := checkCommand(c.command)
		for _, line := range said {
			lines = append(lines, c.option+": "+line)
		}
		if fault != nil && err == nil {
			err = fmt.Errorf("%s: %w", c.option, fault)
		} else if fault != nil {
			lines = append(lines, c.option+": "+fault.Error())
		}
	}
	return lines, err
}

func checkSecrets(o *options.Options) (lines []string) {
	files := o.SecretsFiles(max(o.Unit, 0), func(text string) { lines = append(lines, text) })
	for _, method := range []pppd.AuthMethod{pppd.AuthPAP, pppd.AuthCHAP} {
		if n := len(files.Secrets(method)); n > 0 {
			lines = append(lines, fmt.Sprintf("%s: checked; usable lines: %d", files.Name(method), n))
		}
	}
	auth := o.Link.Auth
	auth.Secrets = files.Secrets
	if err := auth.Check(); err != nil && len(o.Auth.Guests) == 0 {
		lines = append(lines, fmt.Sprintf("The daemon would not start: %v; add a line to %s or pap-secrets, or give noauth", err, files.Name(pppd.AuthCHAP)))
	}
	return lines
}

// checkCommand checks each chat that a shell command plainly runs.
func checkCommand(command string) (lines []string, fault error) {
	commands, err := split(command)
	if errors.Is(err, errUnclosed) {
		return nil, err
	}
	for _, c := range commands {
		args := c.words
		for len(args) > 0 && (args[0] == "exec" || isAssignment(args[0])) {
			args = args[1:]
		}
		if len(args) == 0 || path.Base(args[0]) != "chat" || c.expands {
			continue
		}
		warnings, err := chat.Check(args[1:])
		switch {
		case err == nil && warnings == nil:
			lines = append(lines, "the chat script was checked")
		case err == nil:
			lines = append(lines, warnings...)
		case len(commands) > 1 || errors.Is(err, fs.ErrPermission):
			// The rest of the command may write the file, and root may read it.
			lines = append(lines, err.Error())
		default:
			return lines, err
		}
	}
	if command != "" && lines == nil {
		lines = []string{"not checked, as it is no plain chat command"}
	}
	return lines, nil
}
