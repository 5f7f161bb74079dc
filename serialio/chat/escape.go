package chat

import (
	"os"
	"strings"
)

// expansion is a string of the script with its escapes resolved.
//
// In a string to send, a backslash still stands before each pause (d, p), break
// (K) and literal backslash. These are resolved as it is sent, so that they
// also work in the value of -T or of a variable, as they do in chat(8).
type expansion struct {
	text     string
	noReturn bool // it ended with \c
	secret   bool // it held \q
}

var plainEscapes = map[byte]byte{'b': '\b', 'n': '\n', 'r': '\r', 's': ' ', 't': '\t'}

func (o options) toExpect(s string) string { return o.expand(s, false).text }

func (o options) toSend(s string) expansion {
	e := o.expand(s, true)
	if !e.noReturn {
		e.text += "\r"
	}
	return e
}

func (o options) expand(s string, sending bool) (e expansion) {
	var out []byte
	literal := func(c byte) {
		switch {
		case c == '\\' && sending:
			out = append(out, c, c)
		case c != 0 || sending:
			out = append(out, c)
		}
	}
	for s != "" {
		c := s[0]
		s = s[1:]
		switch {
		case c == '^' && s != "":
			if control := s[0] & 0x1f; control != 0 {
				out = append(out, control)
			}
			s = s[1:]
			continue
		case c == '$' && o.environment:
			rest := strings.TrimLeftFunc(s, isNameChar)
			out = append(out, os.Getenv(s[:len(s)-len(rest)])...)
			s = rest
			continue
		case c != '\\':
			out = append(out, c)
			continue
		case s == "":
			if sending {
				literal('\\')
			}
			continue
		case isOctal(s[0]):
			c, s = cutOctal(s)
			literal(c)
			continue
		}

		c, s = s[0], s[1:]
		number, haveNumber := o.numbers[c]
		switch {
		case plainEscapes[c] != 0:
			out = append(out, plainEscapes[c])
		case c == 'q':
			e.secret = true
		case c == 'c' && sending && s == "":
			e.noReturn = true
		case c == 'N' && sending:
			literal(0)
		case haveNumber && sending:
			out = append(out, number...)
		case c == 'c', c == '$' && o.environment, !sending && c != 'T' && c != 'U':
			out = append(out, c)
		default:
			out = append(out, '\\', c)
		}
	}
	e.text = string(out)
	return e
}

func isNameChar(r rune) bool {
	return r == '_' || '0' <= r && r <= '9' || 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z'
}

func isOctal(c byte) bool { return '0' <= c && c <= '7' }

func cutOctal(s string) (value byte, rest string) {
	for n := 0; n < 3 && s != "" && isOctal(s[0]); n++ {
		value, s = value<<3|(s[0]-'0'), s[1:]
	}
	return value, s
}

// visible writes control and eight-bit characters as cat -v does.
func visible(s string) string {
	var out []byte
	for _, c := range []byte(s) {
		if c >= 0x80 {
			out, c = append(out, "M-"...), c&0x7f
		}
		if isControl(c) {
			out, c = append(out, '^'), c^0x40
		}
		out = append(out, c)
	}
	return string(out)
}

func isControl(c byte) bool { return c < ' ' || c == 0x7f }
