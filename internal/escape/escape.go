// Package escape keeps foreign text as text. Whatever a peer, a modem, a file or
// a user supplies passes through here on its way to a log, a hook or a terminal.
package escape

import (
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Text replaces each unprintable character, and each octet that is not UTF-8,
// with its Go escape sequence. Applying it twice changes nothing more.
func Text(text string) string {
	var b strings.Builder
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		if unicode.IsPrint(r) && (r != utf8.RuneError || size > 1) {
			b.WriteString(text[:size])
		} else {
			b.WriteString(strings.Trim(strconv.QuoteToASCII(text[:size]), `"`))
		}
		text = text[size:]
	}
	return b.String()
}

// Name is for a path or a name in mid-sentence. It returns the name as it is, or
// in quotes if it is empty or needs escaping.
func Name(name string) string {
	if name == "" || Text(name) != name {
		return strconv.Quote(name)
	}
	return name
}

// ASCII is for octets from a line, where noise may happen to be valid UTF-8. It
// escapes all but printable ASCII, and keeps only the first 300 octets.
func ASCII(text string) string {
	const most = 300
	quoted := strconv.QuoteToASCII(text[:min(len(text), most)])
	return strings.ReplaceAll(quoted[1:len(quoted)-1], `\"`, `"`)
}
