package logging

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/sirupsen/logrus"
)

// maxLine holds the debug line of a full-size frame.
const maxLine = 8 << 10

// format gives the message as pppd would word it, and then the fields.
func format(e *logrus.Entry) string {
	line := e.Message
	for _, key := range slices.Sorted(maps.Keys(e.Data)) {
		value := fmt.Sprint(e.Data[key])
		if value == "" || strings.ContainsAny(value, ` "=`) {
			value = strconv.Quote(value)
		}
		line += " " + key + "=" + value
	}
	if len(line) > maxLine {
		line = line[:maxLine] + "..."
	}
	return Harmless(line)
}

// Harmless escapes whatever a terminal or a log reader would not take as text.
func Harmless(text string) string {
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
