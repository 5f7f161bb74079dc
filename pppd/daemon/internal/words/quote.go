package words

import (
	"fmt"
	"strings"

	"pppq/internal/textfile"
)

// Quote returns text in a form that a Scanner reads back as that one word.
func Quote(text string) string {
	var b strings.Builder
	plain := text != "" && textfile.Typeset(text) == ""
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
