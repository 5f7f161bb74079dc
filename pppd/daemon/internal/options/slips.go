package options

import (
	"path/filepath"
	"slices"
	"strings"

	"pppq/internal/textfile"
	"pppq/pppd/daemon/internal/words"
)

// The checks here catch slips of the hand, and show no word that may be a secret.

// checkName judges the word that should name an option, and follows last.
func (s setting) checkName(w words.Word, last setting) error {
	afterSecret := !w.First && last.option != nil && (last.arg == secretArg || isSecretOption(last.value))
	switch typeset := textfile.Typeset(s.word); {
	case w.Err != nil:
		return s.errorf("%w", w.Err)
	case w.RunsOn:
		return s.errorf("%w", words.ErrUnclosed)
	case afterSecret && (s.option == nil || typeset != ""):
		return s.errorf("unrecognized option after a secret, and so not shown; put a secret that has spaces in quotes, and give each option its value")
	case typeset != "":
		return s.errorf("unrecognized option %+q; it has %s, as text from a web page may: type it again", abridged(s.word), typeset)
	case s.option == nil, strings.HasPrefix(s.word, "password:"), strings.HasPrefix(s.word, "password="): // not LOCAL:REMOTE
		return s.errorf("unrecognized option '%s'; %s", abridged(s.word), suggest(s.word))
	case s.class == refused:
		return lacking(s.errorf("option '%s' is not supported: %s", s.word, s.doc))
	}
	return nil
}

// checkValue refuses a value that has swallowed the lines after it. A second
// stray quote, if only the apostrophe in a comment, closes the first.
func (s setting) checkValue(w words.Word) error {
	s.line = w.Line
	switch mayRunOn := s.arg == "COMMAND" || s.arg == "EXPRESSION"; {
	case w.Err != nil:
		return s.errorf("%w", w.Err)
	case w.RunsOn && (!mayRunOn || holdsOptions(w.Text)):
		return s.errorf("%w", words.ErrUnclosed)
	case s.name == "plugin" && filepath.Base(w.Text) != "passwordfd.so":
		return lacking(s.errorf("option 'plugin' is not supported for %s: pppd's C plugins cannot be loaded; keep pppd for this link, or write a plugin in Go", abridged(w.Text)))
	}
	return nil
}

// holdsOptions reports whether a later line of a command starts with an option
// that the shell has no use for.
func holdsOptions(command string) bool {
	for _, line := range strings.Split(strings.ReplaceAll(command, "\\\n", ""), "\n")[1:] {
		if fields := strings.Fields(line); len(fields) > 0 {
			opt := byName[fields[0]]
			if opt != nil && !slices.Contains([]string{"set", "unset", "local", "file", "lock", "sync", "login"}, opt.name) {
				return true
			}
		}
	}
	return false
}

// doubt says why a value may not be what was meant, or returns "".
func (s setting) doubt(w words.Word) string {
	switch {
	case w.First && byName[w.Text] != nil:
		return "is taken from the next line, but looks like an option; write \"\" for an empty value"
	case s.arg == secretArg || s.arg == "NAME":
		return w.Doubt()
	}
	return words.Word{Text: w.Text}.Doubt() // comments and escapes are usual here
}

func isSecretOption(word string) bool { return byName[word] != nil && byName[word].arg == secretArg }

// abridged makes an unknown word fit to show: short, and without the secret of
// a slip such as password=secret.
func abridged(word string) string {
	const most = 80
	start := len(word) - len(strings.TrimLeft(word, "-"))
	for _, opt := range all {
		end := start + len(opt.name)
		if opt.arg == secretArg && end < len(word) && strings.EqualFold(word[start:end], opt.name) {
			return word[:end] + "=" + hidden
		}
	}
	if len(word) > most {
		return word[:most] + "..."
	}
	return word
}
