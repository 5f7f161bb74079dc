package textfile

import (
	"encoding/binary"
	"strings"
	"testing"
	"unicode/utf16"
	"unicode/utf8"
)

func wide(text string, order binary.AppendByteOrder) string {
	var b []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		b = order.AppendUint16(b, unit)
	}
	return string(b)
}

// FuzzDecode saves a Unix text in every form, and wants it back.
func FuzzDecode(f *testing.F) {
	f.Add("dial\n\n  OK 'é€😀' \\\nx")
	f.Add("\xff\xfe\x00\xd8\r")
	f.Fuzz(func(t *testing.T, text string) {
		Decode([]byte(text))
		if !utf8.ValidString(text) || strings.ContainsAny(text, "\x00\r\x1a") {
			return
		}
		text = "# " + text
		windows := strings.ReplaceAll(text, "\n", "\r\n")
		for name, saved := range map[string]string{
			"as it is": text, "CR LF": windows, "mark": "\ufeff" + windows, "DOS": windows + "\x1a",
			"CR": strings.ReplaceAll(text, "\n", "\r"), "converted twice": strings.ReplaceAll(text, "\n", "\r\r\n"),
			"Notepad's Unicode": wide("\ufeff"+windows, binary.LittleEndian), "big-endian": wide("\ufeff"+windows, binary.BigEndian),
			"iconv's UTF-16LE": wide(text, binary.LittleEndian), "iconv's UTF-16BE": wide(text, binary.BigEndian),
		} {
			if got := Decode([]byte(saved)); got != text {
				t.Errorf("%s: got %q, want %q", name, got, text)
			}
		}
	})
}

func TestDecode(t *testing.T) {
	for saved, want := range map[string]string{
		"caf\xe9\n":          "caf\xe9\n",
		"'' 'ATZ\r'\n":       "'' 'ATZ\r'\n",
		"# Mac\ra\rb\rnew\n": "# Mac\na\nb\nnew\n",
	} {
		if got := Decode([]byte(saved)); got != want {
			t.Errorf("Decode(%q) = %q, want %q", saved, got, want)
		}
	}
}

func TestTypeset(t *testing.T) {
	for text, want := range map[string]string{
		"plain 'é' -": "", "caf\xe9": "", "à Ó 日本 \ufffd": "", // à ends with 0xa0, and Ó with 0x93
		"a\u00a0b": "a no-break or invisible space", "a\xa0b": "a no-break or invisible space",
		"1,\u201cIP": "a curly quote", "\x93IP": "a curly quote", "\u2013v": "a long dash", "\x96v": "a long dash",
	} {
		if got := Typeset(text); got != want {
			t.Errorf("Typeset(%q) = %q, want %q", text, got, want)
		}
	}
}
