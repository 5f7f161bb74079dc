package escape

import (
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"
)

func FuzzText(f *testing.F) {
	f.Add("peer said \x1b[2J\r\n\xff\u202eé\"")
	f.Fuzz(func(t *testing.T, text string) {
		got := Text(text)
		if !utf8.ValidString(got) || strings.ContainsFunc(got, func(r rune) bool { return !unicode.IsPrint(r) }) ||
			len(got) < len(text) || Text(got) != got {
			t.Errorf("%q became %q", text, got)
		}
	})
}
