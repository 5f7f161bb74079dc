package options

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"pppq/internal/textfile"
	"pppq/pppd/daemon/internal/words"
)

// The limits of one start.
const (
	maxSettings = 10_000
	maxFiles    = 100
	maxNesting  = 16
)

// A reader turns words into settings, following file and call.
type reader struct {
	*Options
	found          []setting
	open           []fs.FileInfo // the files being read, outermost first
	files, options int           // how many have been read
}

func (r *reader) take() []setting {
	found := r.found
	r.found = nil
	return found
}

func (r *reader) arguments(args []string) error {
	return r.words("", func() (w words.Word, ok bool) {
		ok = len(args) > 0
		if ok {
			w.Text, args = args[0], args[1:]
		}
		return w, ok
	})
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
	r.files++
	switch {
	case err == nil && slices.ContainsFunc(r.open, func(outer fs.FileInfo) bool { return os.SameFile(outer, info) }):
		return by.errorf("%s includes itself; remove this %s option", path, by.word)
	case len(r.open) == maxNesting:
		return by.errorf("options files are nested more than %d deep; move this %s option to an outer one", maxNesting, by.word)
	case r.files > maxFiles:
		return by.errorf("more than %d options files; check which files include one another", maxFiles)
	case err == nil && info.Mode()&fs.ModeNamedPipe != 0:
		r.Pipe = path
	}
	text, err := textfile.Read(path, words.MaxFileMiB)
	if err != nil {
		return by.errorf("Can't open options file %s: %w", path, err)
	}
	r.open = append(r.open, info)
	defer func() { r.open = r.open[:len(r.open)-1] }()
	return r.words(path, words.NewScanner(text).Next)
}

func (r *reader) words(file string, next func() (words.Word, bool)) error {
	var last setting
	for position := 0; ; position++ {
		name, ok := next()
		if !ok {
			return nil
		}
		s := setting{option: find(name.Text), word: name.Text, file: file, line: name.Line}
		if err := s.checkName(name, last); err != nil {
			return err
		}
		r.options++
		switch {
		case r.options > maxSettings:
			return s.errorf("more than %d options; check which files include one another", maxSettings)
		case s.matches != nil:
			s.value = s.word
		case s.arg != "":
			value, ok := next()
			if !ok {
				return s.errorf("too few parameters for option '%s'; write %[1]s %s", s.word, s.arg)
			}
			if err := s.checkValue(value); err != nil {
				return err
			}
			if doubt := s.doubt(value); doubt != "" {
				r.Warnings = append(r.Warnings, s.errorf("the value of %s %s", s.word, doubt).Error())
			}
			s.value = value.Text
			position++
			if s.arg == secretArg && file == "" {
				r.SecretArgs = append(r.SecretArgs, position)
			}
		}
		r.found, last = append(r.found, s), s
		if err := r.follow(s); err != nil {
			return err
		}
	}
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
