package options

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Sources says where options come from, beside the command line.
type Sources struct {
	Etc  string // stands in for /etc/ppp
	Home string // holds .ppprc; may be empty
	// Dir is where relative paths start. The default is the working directory.
	Dir string
	// Terminal is the tty on standard input, if any. It is the default device.
	Terminal string
}

// A setting is one option as it was given.
type setting struct {
	*option
	word  string // the spelling used
	value string
	file  string // empty for the command line
	line  int
}

func (s setting) errorf(format string, args ...any) error {
	err := fmt.Errorf(format, args...)
	if s.file == "" {
		return err
	}
	return fmt.Errorf("In file %s, line %d: %w", s.file, s.line, err) //nolint:staticcheck // pppd's wording
}

// Read takes options from /etc/ppp/options, ~/.ppprc, the device's own file and
// args. Where they disagree, the later wins.
func Read(args []string, from Sources) (*Options, error) {
	o := defaults(from.Etc)
	o.dir = from.Dir
	if len(args) == 1 && strings.HasPrefix(args[0], "-") && o.answersAtOnce(args[0]) {
		return o, nil
	}
	err := o.read(args, from)
	if lack, ok := errors.AsType[LackError](err); ok && o.Pipe != "" {
		err = lack.error // pppd could not read the pipe again
	}
	if err != nil {
		return nil, err
	}
	return o, nil
}

func (o *Options) read(args []string, from Sources) error {
	r := reader{Options: o}
	if err := r.optionalFile(filepath.Join(o.Etc, "options")); err != nil {
		return err
	}
	if rc := filepath.Join(from.Home, ".ppprc"); from.Home != "" && exists(rc) {
		if err := r.file(rc); err != nil {
			return err
		}
	}
	site := r.take()
	if err := r.arguments(args); err != nil {
		return err
	}
	command := r.take()
	perDevice, err := r.deviceFile(deviceOf(slices.Concat(site, command), from.Terminal))
	if err != nil {
		return err
	}
	o.settings = slices.Concat(site, perDevice, command)
	if err := o.apply(); err != nil {
		return err
	}
	return o.settle()
}

// answersAtOnce serves --help and --version even if a file is at fault.
func (o *Options) answersAtOnce(word string) bool {
	o.Help = word == "--help" || word == "-h"
	o.Version = word == "--version" || word == "-v"
	return o.Help || o.Version
}

func (o *Options) apply() error {
	for _, s := range o.settings {
		if nearest := s.nearest(); nearest != s.value {
			o.Warnings = append(o.Warnings, s.errorf("%s is taken as %s", s.spelled(s.word), nearest).Error())
			s.value = nearest
		}
		if s.set == nil {
			if note := "Option " + s.name + " has no effect: " + s.doc; s.class == harmless && !slices.Contains(o.Notes, note) {
				o.Notes = append(o.Notes, note)
			}
		} else if err := s.set(o, s.value); err != nil {
			return s.errorf("%s: %w", s.spelled(s.word), err)
		}
	}
	return nil
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// deviceOf returns the device that the settings choose, if any.
func deviceOf(settings []setting, terminal string) string {
	for _, s := range slices.Backward(settings) {
		switch s.name {
		case deviceName:
			return devicePath(s.value)
		case "pty", "notty", "socket":
			return ""
		}
	}
	return terminal
}
