package words

import (
	"slices"
	"testing"
)

func texts(ws []Word) (all []string) {
	for _, w := range ws {
		all = append(all, w.Text)
	}
	return all
}

func TestSplit(t *testing.T) {
	for in, want := range map[string][]string{
		"a  b\tc\n":                  {"a", "b", "c"},
		"a # b 'c\nd#e\nf":           {"a", "d", "f"},
		`user "" password 'pa ss#1'`: {"user", "", "password", "pa ss#1"},
		`"it's" a"b c"d \#x`:         {"it's", "ab cd", "#x"},
		`"right\sone" '\\d\\c'`:      {"right one", `\d\c`},
		`\101\x42\t\q\0010`:          {"AB\tq\x010"},
		"\"a \\\n b\" c\\\nd":        {"a  b", "cd"},
		"\ufeffa\r\n'b \\\r\nc'\r\n": {"a", "b c"},
		"# old Mac\ra\r":             {"a"},
		"\xff\xfea\x00 \x00b\x00":    {"a", "b"},
		"\xfe\xff\x00a\x00 \x00b":    {"a", "b"},
		`a \`:                        {"a"},
	} {
		if got := texts(Split([]byte(in))); !slices.Equal(got, want) {
			t.Errorf("Split(%q) = %q, want %q", in, got, want)
		}
	}
}

func TestPositions(t *testing.T) {
	got := Split([]byte("a \\\n b # c\n\n d 'e\nf"))
	want := []Word{{"a", 1, true, false}, {"b", 2, false, false}, {"d", 4, true, false}, {"e\nf", 4, false, true}}
	if !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func FuzzQuote(f *testing.F) {
	for _, seed := range []string{"", "plain", "a b", "#", `'"\`, "\r\n\x001", "é\x7f"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		Split([]byte(text))
		if got := texts(Split([]byte("x " + Quote(text)))); !slices.Equal(got, []string{"x", text}) {
			t.Errorf("%q came back as %q", text, got)
		}
	})
}
