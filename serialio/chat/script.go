package chat

import (
	"fmt"
	"strings"

	"pppq/internal/textfile"
)

const (
	maxFileMiB = 1
	maxStrings = 10_000
)

// A word is one string of a script, with its escapes as they were written.
type word struct {
	text   string
	line   int // 0 on the command line
	quoted bool
	// first and last say where on its line it stands.
	first, last bool
}

// script is the strings of a dialogue.
type script struct {
	file  string // empty for the command line
	words []word
}

func scriptOf(args []string) (s script) {
	for _, arg := range args {
		s.words = append(s.words, word{text: arg, quoted: true})
	}
	return s
}

func readFile(path string) (string, error) {
	text, err := textfile.Read(path, maxFileMiB)
	if err != nil {
		return "", &Error{Status: statusInvalid, text: fmt.Sprintf("cannot read %s: %v", visible(path), err), cause: err}
	}
	return text, nil
}

// splitScript cuts a script file into strings. Only a quote that starts a
// string is special, and only a # in the first column.
func splitScript(file, text string) (script, error) {
	s, number := script{file: file}, 0
	for line := range strings.SplitSeq(text, "\n") {
		number++
		if strings.HasPrefix(strings.TrimPrefix(line, "\ufeff"), "#") {
			continue
		}
		line = textfile.TrimBlanks(strings.TrimRight(line, "\r"))
		for first := true; line != ""; first = false {
			w, rest, fault := cutWord(line)
			if len(s.words) == maxStrings {
				fault = fmt.Sprintf("more than %d strings; check that this is the file you meant", maxStrings)
			}
			if fault != "" {
				return script{}, failure(statusInvalid, "%s:%d: %s", visible(file), number, fault)
			}
			line = textfile.TrimBlanks(rest)
			w.line, w.first, w.last = number, first, line == ""
			s.words = append(s.words, w)
		}
	}
	return s, nil
}

// cutWord takes the first string off a line, or says why it cannot.
func cutWord(line string) (w word, rest, fault string) {
	if quote := line[0]; quote == '"' || quote == '\'' {
		w.text, rest, w.quoted = cutUnescaped(line[1:], quote)
		if !w.quoted {
			return w, "", fmt.Sprintf("unterminated quote; close the %c on the same line", quote)
		}
	} else {
		for rest = line; rest != "" && textfile.Blank(rest) == 0; {
			rest = rest[1:]
		}
		w.text = line[:len(line)-len(rest)]
	}
	switch {
	case textfile.StartsCurly(line):
		fault = "a string starts with a curly quote, as text from a web page may; type plain quotes"
	case strings.Contains(w.text, "\x00"):
		fault = "there is a NUL byte; save the whole file as plain text, in one encoding"
	}
	return w, rest, fault
}

// cutUnescaped is strings.Cut, but passes over a sep that follows a backslash.
func cutUnescaped(s string, sep byte) (before, after string, found bool) {
	for i := 0; i < len(s); i++ {
		switch s[i] {
		case sep:
			return s[:i], s[i+1:], true
		case '\\':
			i++
		}
	}
	return s, "", false
}
