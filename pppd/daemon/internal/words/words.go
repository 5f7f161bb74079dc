// Package words splits options and secrets files into words, as pppd(8) does.
package words

import (
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"unicode/utf16"
)

// maxFile keeps a slip such as "file /dev/zero" from filling memory.
const maxFile = 4 << 20

// A Word is one word of a file, with its quotes and escapes resolved.
type Word struct {
	Text     string
	Line     int  // where it starts, from 1
	First    bool // it starts a line that does not continue the one before
	Unclosed bool // a quote ran to the end of the file
}

// ReadFile returns the words of the named file.
func ReadFile(path string) ([]Word, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	data, err := io.ReadAll(io.LimitReader(f, maxFile+1))
	if err != nil {
		return nil, err
	}
	if len(data) > maxFile {
		return nil, fmt.Errorf("read %s: larger than %d MiB", path, maxFile>>20)
	}
	return Split(data), nil
}

// Split returns the words of a file's contents. White space parts words, either
// kind of quote joins them, # starts a comment, and a backslash escapes as in C,
// even inside quotes, with \s for a space.
func Split(data []byte) []Word {
	s := scanner{rest: clean(data), line: 1, first: true}
	var all []Word
	for s.skip(); s.rest != ""; s.skip() {
		all = append(all, s.word())
	}
	return all
}

// clean undoes what editors on other systems do to a text file.
func clean(data []byte) string {
	text := string(data)
	switch {
	case strings.HasPrefix(text, "\xff\xfe"):
		text = fromUTF16(data, binary.LittleEndian)
	case strings.HasPrefix(text, "\xfe\xff"):
		text = fromUTF16(data, binary.BigEndian)
	}
	text = strings.TrimSuffix(strings.TrimPrefix(text, "\ufeff"), "\x1a")
	if !strings.Contains(text, "\n") {
		return strings.ReplaceAll(text, "\r", "\n")
	}
	return strings.ReplaceAll(text, "\r\n", "\n")
}

func fromUTF16(data []byte, order binary.ByteOrder) string {
	units := make([]uint16, len(data)/2)
	for i := range units {
		units[i] = order.Uint16(data[2*i:])
	}
	return string(utf16.Decode(units))
}

type scanner struct {
	rest  string
	line  int
	first bool
}

func isSpace(c byte) bool { return c == ' ' || c >= '\t' && c <= '\r' }

func (s *scanner) next() byte {
	c := s.rest[0]
	s.rest = s.rest[1:]
	if c == '\n' {
		s.line++
	}
	return c
}

// skip passes over white space and comments.
func (s *scanner) skip() {
	for comment := false; s.rest != ""; s.next() {
		switch c := s.rest[0]; {
		case c == '\n':
			s.first, comment = true, false
		case comment || isSpace(c):
		case c == '#':
			comment = true
		case strings.HasPrefix(s.rest, "\\\n"):
			s.next()
		case s.rest == `\`:
		default:
			return
		}
	}
}

func (s *scanner) word() Word {
	w := Word{Line: s.line, First: s.first}
	s.first = false
	var text []byte
	var quote byte
	for s.rest != "" && (quote != 0 || !isSpace(s.rest[0]) && s.rest[0] != '#') {
		switch c := s.next(); {
		case c == '\\':
			text = s.escape(text)
		case quote == 0 && (c == '"' || c == '\''):
			quote = c
		case quote != 0 && c == quote:
			quote = 0
		default:
			text = append(text, c)
		}
	}
	w.Text, w.Unclosed = string(text), quote != 0
	return w
}

// escape appends what the characters after a backslash stand for.
func (s *scanner) escape(text []byte) []byte {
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
func (s *scanner) number(base, digits int) byte {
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

// Quote returns text in a form that Split reads back as that one word.
func Quote(text string) string {
	var b strings.Builder
	plain := text != ""
	for _, c := range []byte(text) {
		switch {
		case c < ' ' || c == 0x7f:
			fmt.Fprintf(&b, `\%03o`, c)
		case c == '"' || c == '\\':
			b.Write([]byte{'\\', c})
		default:
			b.WriteByte(c)
		}
		plain = plain && c > ' ' && strings.IndexByte("\"'\\#", c) < 0
	}
	if plain {
		return b.String()
	}
	return `"` + b.String() + `"`
}
