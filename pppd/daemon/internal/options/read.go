package options

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"pppq/pppd/daemon/internal/words"
)

// maxSettings stops files that include one another many times over.
const maxSettings = 100_000

// pasted are the characters that typesetting puts in place of plain ones.
const pasted = "\u00a0\u202f\u2018\u2019\u201c\u201d\u2013\u2014"

// Sources says where options come from, beside the command line.
type Sources struct {
	Etc  string // stands in for /etc/ppp
	Home string // holds .ppprc; may be empty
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
	// runsOn means that value is the rest of the file, for want of a closing quote.
	runsOn bool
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
	if len(args) == 1 && strings.HasPrefix(args[0], "-") && o.answersAtOnce(args[0]) {
		return o, nil
	}
	r := reader{Options: o}
	if err := r.optionalFile(filepath.Join(o.Etc, "options")); err != nil {
		return nil, err
	}
	if rc := filepath.Join(from.Home, ".ppprc"); from.Home != "" && exists(rc) {
		if err := r.file(rc); err != nil {
			return nil, err
		}
	}
	site := r.take()
	if err := r.arguments(args); err != nil {
		return nil, err
	}
	command := r.take()
	perDevice, err := r.deviceFile(deviceOf(slices.Concat(site, command), from.Terminal))
	if err != nil {
		return nil, err
	}
	o.settings = slices.Concat(site, perDevice, command)
	if err := o.apply(); err != nil {
		return nil, err
	}
	return o, o.settle()
}

// answersAtOnce serves --help and --version even if a file is at fault.
func (o *Options) answersAtOnce(word string) bool {
	o.Help = word == "--help" || word == "-h"
	o.Version = word == "--version"
	return o.Help || o.Version
}

func (o *Options) apply() error {
	for _, s := range o.settings {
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

// A reader turns words into settings, following file and call.
type reader struct {
	*Options
	found []setting
	open  []fs.FileInfo // the files being read, outermost first
}

func (r *reader) take() []setting {
	found := r.found
	r.found = nil
	return found
}

func (r *reader) arguments(args []string) error {
	given := make([]words.Word, len(args))
	for i, arg := range args {
		given[i].Text = arg
	}
	return r.words(given, "")
}

func (r *reader) deviceFile(device string) ([]setting, error) {
	if device == "" || strings.Contains(device, "://") {
		return nil, nil
	}
	name := strings.ReplaceAll(strings.TrimPrefix(device, "/dev/"), "/", ".")
	if err := r.optionalFile(filepath.Join(r.Etc, "options."+name)); err != nil {
		return nil, err
	}
	for _, s := range r.found {
		if s.name == deviceName && devicePath(s.value) != device {
			return nil, s.errorf("the options of %s may not choose another device; remove %s", device, s.word)
		}
	}
	return r.take(), nil
}

func (r *reader) optionalFile(path string) error {
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return r.file(path)
}

func (r *reader) file(path string) error { return r.include(path, setting{}) }

// include reads the file that by names.
func (r *reader) include(path string, by setting) error {
	info, err := os.Stat(path)
	var all []words.Word
	if err == nil {
		all, err = words.ReadFile(path)
	}
	if err != nil {
		if inner, ok := errors.AsType[*fs.PathError](err); ok {
			err = inner.Err
		}
		return by.errorf("Can't open options file %s: %w; check its name and permissions", path, err)
	}
	if slices.ContainsFunc(r.open, func(outer fs.FileInfo) bool { return os.SameFile(outer, info) }) {
		return by.errorf("%s includes itself; remove this %s option", path, by.word)
	}
	r.open = append(r.open, info)
	defer func() { r.open = r.open[:len(r.open)-1] }()
	if n := len(all); n > 0 && all[n-1].Unclosed {
		r.Warnings = append(r.Warnings, fmt.Sprintf("In file %s, line %d: a quote is never closed, so the rest of the file is one word", path, all[n-1].Line))
	}
	return r.words(all, path)
}

func (r *reader) words(all []words.Word, file string) error {
	afterSecret := false
	for i := 0; i < len(all); i++ {
		s := setting{option: find(all[i].Text), word: all[i].Text, file: file, line: all[i].Line}
		switch {
		case s.option == nil && afterSecret && !all[i].First:
			return s.errorf("unrecognized option after a secret, and so not shown; put a secret that has spaces in quotes")
		case s.option == nil && all[i].Unclosed: // it may have swallowed a secret
			return s.errorf("a quote is never closed; close it or remove it")
		case strings.ContainsAny(s.word, pasted):
			return s.errorf("unrecognized option %+q; it has a no-break space, curly quote or long dash, as text from a web page may: type it again", abridged(s.word))
		case s.option == nil:
			return s.errorf("unrecognized option '%s'; %s", abridged(s.word), suggest(s.word))
		case s.class == refused:
			return s.errorf("option '%s' is not supported: %s", s.word, s.doc)
		case len(r.found) >= maxSettings:
			return s.errorf("more than %d options; check which files include one another", maxSettings)
		case s.matches != nil:
			s.value = s.word
		case s.arg != "":
			if i++; i == len(all) {
				return s.errorf("too few parameters for option '%s'; write %[1]s %s", s.word, s.arg)
			}
			s.value, s.runsOn = all[i].Text, all[i].Unclosed
		}
		if s.arg == secretArg && strings.IndexAny(s.value, "\u2018\u201c") == 0 {
			r.Warnings = append(r.Warnings, s.errorf("%s starts with a curly quote, which is taken as part of it; if that is not meant, type it again", s.word).Error())
		}
		if afterSecret = s.arg == secretArg; afterSecret && file == "" {
			r.SecretArgs = append(r.SecretArgs, i)
		}
		r.found = append(r.found, s)
		if err := r.follow(s); err != nil {
			return err
		}
	}
	return nil
}

// follow reads the file that s names, if it names one.
func (r *reader) follow(s setting) error {
	switch s.name {
	case "file":
		return r.include(r.Path(s.value), s)
	case "call":
		if s.value == "" || filepath.IsAbs(s.value) || slices.Contains(strings.Split(s.value, "/"), "..") {
			return s.errorf("call %s: the name may not start with / or contain ..; use the file option for a path", words.Quote(s.value))
		}
		return r.include(filepath.Join(r.Etc, "peers", s.value), s)
	}
	return nil
}

// abridged makes an unknown word fit to show: short, and without the secret of
// a slip such as password=secret.
func abridged(word string) string {
	const most = 80
	name, _, hasValue := strings.Cut(word, "=")
	if opt := byName[strings.ToLower(strings.TrimLeft(name, "-"))]; hasValue && opt != nil && opt.arg == secretArg {
		return name + "=" + hidden
	}
	if len(word) > most {
		return word[:most] + "..."
	}
	return word
}
