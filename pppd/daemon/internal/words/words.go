// Package words splits options and secrets files into words, as pppd(8) does.
package words

import (
	"cmp"
	"errors"
	"strconv"
	"strings"

	"pppq/internal/textfile"
)

// MaxFileMiB is the size of the largest file of words.
const MaxFileMiB = 4

// maxWord is 64 times pppd's.
const maxWord = 64 << 10

// The faults of a word. None shows the word, which may hold a secret.
var (
	ErrUnclosed = errors.New("a quote is not closed; close it, or write \\ before a quote that is meant as text")
	errLong     = errors.New("a word is longer than 64 KiB; check that this is the file you meant")
	errNUL      = errors.New("there is a NUL byte; save the whole file as plain text, in one encoding")
	errCurly    = errors.New("a word starts with a curly quote, as text from a web page may; type plain quotes in place of the curly ones, or around them if they are meant")
)

// A Word is one word of a file, with its quotes and escapes resolved.
type Word struct {
	Text   string
	Line   int  // where it starts, from 1
	First  bool // it starts a line that does not continue the one before
	RunsOn bool // a line ends inside its quotes, with no backslash
	// Err is why the word must not be used.
	Err error

	cut     bool // by a # with no space before it
	escaped bool // a backslash has gone from before a letter
}

// Doubt says why a name or a secret may not be what its writer meant, or returns
// "". It does not show the word.
func (w Word) Doubt() string {
	switch {
	case w.cut:
		return "ends at a #, which starts a comment; put it in quotes if the # is part of it"
	case w.escaped:
		return `has a backslash, which starts an escape; write \\ if it is part of it`
	case textfile.Typeset(w.Text) != "":
		return "has " + textfile.Typeset(w.Text) + ", as text from a web page may; type it again if that is not meant"
	}
	return ""
}

// A Scanner gives the words of a text. White space parts words, either kind of
// quote joins them, # starts a comment, and a backslash escapes as in C, even
// inside quotes, with \s for a space.
type Scanner struct {
	// QuotesEndWithLine makes a word that would run on end with ErrUnclosed, so
	// that the lines after it can still be read.
	QuotesEndWithLine bool

	rest  string
	line  int
	first bool
}

// NewScanner starts at the top of a text whose lines end with LF.
func NewScanner(text string) *Scanner { return &Scanner{rest: text, line: 1, first: true} }

// Next returns the next word, if there is one.
func (s *Scanner) Next() (Word, bool) {
	s.skip()
	if s.rest == "" {
		return Word{}, false
	}
	return s.word(), true
}

// space returns the length of the white space that comes next. Unlike pppd, it
// takes a no-break space for what it looks like.
func (s *Scanner) space() int {
	if c := s.rest[0]; c >= '\n' && c <= '\r' {
		return 1
	}
	return textfile.Blank(s.rest)
}

func (s *Scanner) next() byte {
	c := s.rest[0]
	s.rest = s.rest[1:]
	if c == '\n' {
		s.line++
	}
	return c
}

// skip passes over white space and comments.
func (s *Scanner) skip() {
	for s.rest != "" {
		switch c := s.rest[0]; {
		case c == '\n':
			s.first = true
			s.next()
		case c == '#':
			line, _, _ := strings.Cut(s.rest, "\n")
			s.rest = s.rest[len(line):]
		case s.space() > 0:
			s.rest = s.rest[s.space():]
		case !s.continuation():
			return
		}
	}
}

// continuation passes over a backslash that ends its line, but for blanks that
// no editor shows. It is for use after a space, where none of those can be meant.
func (s *Scanner) continuation() bool {
	after, ok := strings.CutPrefix(s.rest, `\`)
	if !ok {
		return false
	}
	after = textfile.TrimBlanks(after)
	if after != "" && after[0] != '\n' {
		return false
	}
	s.rest = after
	if after != "" {
		s.next()
	}
	return true
}

func (s *Scanner) word() Word {
	w, start := Word{Line: s.line, First: s.first}, s.rest
	s.first = false
	var text []byte
	var quote byte
	for s.rest != "" && (quote != 0 || s.space() == 0 && s.rest[0] != '#') {
		if s.rest[0] == '\n' {
			if s.QuotesEndWithLine {
				break
			}
			w.RunsOn = true
		}
		if n := len(text); quote != 0 && n > 0 && textfile.Blank(string(text[n-1:])) > 0 && s.continuation() {
			continue
		}
		switch c := s.next(); {
		case c == '\\':
			w.escaped = w.escaped || s.rest != "" && s.rest[0] != 's' && s.rest[0] != 'x' && isLetter(s.rest[0])
			text = s.escape(text)
		case quote == 0 && (c == '"' || c == '\''):
			quote = c
		case quote != 0 && c == quote:
			quote = 0
		default:
			text = append(text, c)
		}
	}
	written := start[:len(start)-len(s.rest)]
	w.Text, w.cut = string(text), strings.HasPrefix(s.rest, "#") && !strings.ContainsAny(written[len(written)-1:], `"'`)
	w.Err = cmp.Or(
		when(quote != 0, ErrUnclosed), when(len(text) > maxWord, errLong),
		when(strings.Contains(written, "\x00"), errNUL), when(textfile.StartsCurly(written), errCurly))
	return w
}

func isLetter(c byte) bool { return c|0x20 >= 'a' && c|0x20 <= 'z' }

func when(wrong bool, err error) error {
	if wrong {
		return err
	}
	return nil
}

// escape appends what the characters after a backslash stand for.
func (s *Scanner) escape(text []byte) []byte {
	if s.rest == "" {
		return text
	}
	if c := s.rest[0]; c >= '0' && c <= '7' {
		return append(text, s.number(8, 3))
	}
	c := s.next()
	if i := strings.IndexByte("abfnrst", c); i >= 0 {
		return append(text, "\a\b\f\n\r \t"[i])
	}
	switch c {
	case '\n':
		return text
	case 'x':
		return append(text, s.number(16, 2))
	}
	return append(text, c)
}

// number reads up to so many digits.
func (s *Scanner) number(base, digits int) byte {
	var n byte
	for ; digits > 0 && s.rest != ""; digits-- {
		d, err := strconv.ParseUint(s.rest[:1], base, 8)
		if err != nil {
			break
		}
		n = n*byte(base) + byte(d)
		s.next()
	}
	return n
}
