package words

import (
	"slices"
	"strings"
	"testing"
)

func scan(s *Scanner) (all []Word) {
	for w, ok := s.Next(); ok; w, ok = s.Next() {
		all = append(all, w)
	}
	return all
}

func texts(text string) (all []string) {
	for _, w := range scan(NewScanner(text)) {
		all = append(all, w.Text)
	}
	return all
}

func TestWords(t *testing.T) {
	for in, want := range map[string][]string{
		"a  b\tc\n":                  {"a", "b", "c"},
		"a # b 'c\nd#e\nf":           {"a", "d", "f"},
		`user "" password 'pa ss#1'`: {"user", "", "password", "pa ss#1"},
		`"it's" a"b c"d \#x`:         {"it's", "ab cd", "#x"},
		`"right\sone" '\\d\\c'`:      {"right one", `\d\c`},
		`\101\x42\t\q\0010`:          {"AB\tq\x010"},
		"\"a \\\n b\" c\\\nd":        {"a  b", "cd"},
		"'a \\ \nb' \\\t\nc\\ \nd":   {"a b", "c ", "d"},
		"a\u00a0'b\u00a0c'\u200b à":  {"a", "b\u00a0c", "à"},
		`a \`:                        {"a"},
	} {
		if got := texts(in); !slices.Equal(got, want) {
			t.Errorf("%q gives %q, want %q", in, got, want)
		}
	}
}

func TestPositions(t *testing.T) {
	s := NewScanner("a \\\n b # c\n\n d 'e\nf")
	byLine := *s
	byLine.QuotesEndWithLine = true
	start := []Word{{Text: "a", Line: 1, First: true}, {Text: "b", Line: 2}, {Text: "d", Line: 4, First: true}}
	for scanner, end := range map[*Scanner][]Word{
		s:       {{Text: "e\nf", Line: 4, RunsOn: true, Err: ErrUnclosed}},
		&byLine: {{Text: "e", Line: 4, Err: ErrUnclosed}, {Text: "f", Line: 5, First: true}},
	} {
		if got, want := scan(scanner), slices.Concat(start, end); !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	}
}

// FuzzWords checks that a text's words are placed within it, in order, and that
// any text survives Quote.
func FuzzWords(f *testing.F) {
	for _, seed := range []string{"", "plain", "a b", "#", `'"\`, "\r\n\x001", "é\x7f", "\u201ca\u00a0", "a \\ \n'b\n'"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		line, lines := 1, strings.Count(text, "\n")+1
		for _, w := range scan(NewScanner(text)) {
			if w.Line < line || w.Line > lines || len(w.Text) > len(text) {
				t.Errorf("after line %d: %+v", line, w)
			}
			line = w.Line
		}
		got := scan(NewScanner("x " + Quote(text) + "\ny"))
		if len(got) != 3 || got[1].Text != text || got[1].RunsOn || got[1].Err != nil && len(text) <= maxWord || got[2].Line != 2 {
			t.Errorf("%q came back as %+v", text, got)
		}
	})
}
