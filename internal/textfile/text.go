package textfile

import (
	"encoding/binary"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// Decode returns a file's text as Unix would have saved it: not in UTF-16, with
// no byte-order mark or final Ctrl-Z, and with LF at the ends of lines. Any other
// bytes stay, as a password in Latin-1 must reach the peer as it was written.
func Decode(data []byte) string {
	text := string(data)
	if order := UTF16Order(data); order != nil {
		units := make([]uint16, len(data)/2)
		for i := range units {
			units[i] = order.Uint16(data[2*i:])
		}
		text = string(utf16.Decode(units))
	}
	text = strings.TrimRight(strings.TrimPrefix(text, "\ufeff"), "\x1a")
	// A file that was converted twice has two CRs.
	text = strings.ReplaceAll(strings.ReplaceAll(text, "\r\r\n", "\n"), "\r\n", "\n")
	// A CR or two among LFs may be meant for a modem.
	if strings.Count(text, "\r") > strings.Count(text, "\n") {
		return strings.ReplaceAll(text, "\r", "\n")
	}
	return text
}

// UTF16Order returns the byte order of a file that starts with head, or nil if
// that is not UTF-16. Without a mark, the first character must be below U+0100.
func UTF16Order(head []byte) binary.ByteOrder {
	switch {
	case len(head) < 2:
	case head[0] == 0xff && head[1] == 0xfe, head[0] != 0 && head[1] == 0:
		return binary.LittleEndian
	case head[0] == 0xfe && head[1] == 0xff, head[0] == 0 && head[1] != 0:
		return binary.BigEndian
	}
	return nil
}

// What web pages and word processors put in place of plain characters. A
// byte-order mark is among the blanks, as cat leaves it between two files.
const (
	blanks = "\u00a0\u2002\u2003\u2007\u2009\u200b\u202f\u2060\u3000\ufeff"
	quotes = "\u2018\u2019\u201a\u201c\u201d\u201e"
	dashes = "\u2010\u2011\u2013\u2014\u2212"
)

// Blank returns the length of the space or tab that s starts with, which may be
// a typeset one, or else 0.
func Blank(s string) int {
	if r, size := utf8.DecodeRuneInString(s); r == ' ' || r == '\t' || r >= 0xa0 && strings.ContainsRune(blanks, r) {
		return size
	}
	return 0
}

// TrimBlanks returns s without the blanks that it starts with.
func TrimBlanks(s string) string {
	for Blank(s) > 0 {
		s = s[Blank(s):]
	}
	return s
}

// StartsCurly reports whether s starts with a curly quote, in UTF-8 or Windows-1252.
func StartsCurly(s string) bool {
	return s != "" && (strings.ContainsRune(quotes, first(s)) || s[0] >= 0x91 && s[0] <= 0x94)
}

// Typeset names the first character of s that looks like a plain one but is
// not, in UTF-8 or Windows-1252. It returns "" if there is none.
func Typeset(s string) string {
	for i, r := range s {
		switch c := s[i]; {
		case strings.ContainsRune(blanks, r), c == 0xa0:
			return "a no-break or invisible space"
		case StartsCurly(s[i:]):
			return "a curly quote"
		case strings.ContainsRune(dashes, r), c == 0x96, c == 0x97:
			return "a long dash"
		}
	}
	return ""
}

func first(s string) rune {
	r, _ := utf8.DecodeRuneInString(s)
	return r
}
