package record

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"
	"unicode"
)

// table is a file's text, with what its header row says.
type table struct {
	kind      Kind
	separator rune
	header    []string
	index     [columnCount]int // of each column's cell, or -1
	unit      [columnCount]time.Duration
	headerRow int
	body      string
	notes     map[string]note
}

var units = map[string]time.Duration{
	"s": time.Second, "sec": time.Second, "seconds": time.Second, "utc": time.Second,
	"ms": time.Millisecond, "us": time.Microsecond, "µs": time.Microsecond, "ns": time.Nanosecond,
	"bytes": 1, "octets": 1,
}

// findColumn understands "Sent", "reply seq" and "received (ms)".
func findColumn(cell string) (c column, unit time.Duration) {
	words := strings.FieldsFunc(strings.ToLower(cell), func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) })
	unit = time.Second
	if n := len(words); n > 1 && units[words[n-1]] != 0 {
		unit, words = units[words[n-1]], words[:n-1]
	}
	name := strings.Join(words, "")
	return column(slices.IndexFunc(columnNames[:], func(s string) bool { return strings.ReplaceAll(s, "_", "") == name })), unit
}

func newReader(text string, separator rune) *csv.Reader {
	r := csv.NewReader(strings.NewReader(text))
	r.Comma, r.FieldsPerRecord, r.ReuseRecord, r.TrimLeadingSpace = separator, -1, true, separator != '\t'
	return r
}

// findTable passes over titles and notes to the header row.
func findTable(text string) (*table, error) {
	const want = "seq, sent, received and size"
	notes, row, nearest := map[string]note{}, 0, 0
	miss := errors.New("no row names the columns; put " + want + " above them")
	if strings.TrimSpace(text) == "" {
		return nil, errors.New("the file is empty; a record has the columns " + want)
	}
	const maxPreamble = 1000
	for line := range strings.Lines(text) {
		text, row = text[len(line):], row+1
		if row > maxPreamble {
			break
		}
		for _, separator := range ",;\t|" {
			t := &table{separator: separator, headerRow: row, body: text, notes: notes}
			t.header, _ = newReader(line, separator).Read() // a title need not be CSV
			found, err := t.readHeader()
			if err == nil {
				return t, nil
			}
			if found > max(nearest, 1) {
				nearest, miss = found, fmt.Errorf("row %d: %w; a record has one each of %s", row, err, want)
			}
		}
		takeNote(notes, row, line)
	}
	return nil, miss
}

func (t *table) readHeader() (found int, err error) {
	for c := range t.index {
		t.index[c] = -1
	}
	for i, cell := range t.header {
		if c, unit := findColumn(cell); c >= 0 {
			if t.index[c] >= 0 {
				err = fmt.Errorf("two columns are named %s", columnNames[c])
			}
			t.index[c], t.unit[c] = i, unit
			found++
		}
	}
	for _, t.kind = range []Kind{Reflector, Sender, Plain} {
		missing := slices.IndexFunc(columnsOf[t.kind], func(c column) bool { return t.index[c] < 0 })
		if missing < 0 {
			break
		}
		if t.kind == Plain {
			return found, fmt.Errorf("no column is named %s", columnNames[missing])
		}
	}
	return found, err
}

// takeNote keeps "# name: value", less any quotes and empty cells around it.
func takeNote(notes map[string]note, row int, text string) bool {
	const padding = ",;|\" \t\r\n"
	text, ok := strings.CutPrefix(strings.Trim(text, padding), "#")
	if name, value, named := strings.Cut(text, ":"); ok && named {
		notes[strings.ToLower(strings.TrimSpace(name))] = note{row, strings.Trim(value, padding)}
	}
	return ok
}

// each calls take for each row of data, until that returns false or an error.
func (t *table) each(take func(row int, cells []string) (bool, error)) error {
	r := newReader(t.body, t.separator)
	for begun := false; ; {
		cells, err := r.Read()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if bad, ok := errors.AsType[*csv.ParseError](err); ok {
			return fmt.Errorf("row %d: %w", t.headerRow+bad.StartLine, bad.Err)
		}
		row, _ := r.FieldPos(0)
		row += t.headerRow
		first, last := -1, -1
		for i := range cells {
			cells[i] = strings.TrimSpace(cells[i])
			if cells[i] != "" {
				last = i
				if first < 0 {
					first = i
				}
			}
		}
		switch seq := t.index[colSeq]; {
		case first < 0, first == last && cells[first] == "```", first == last && cells[first][0] == '#' && takeNote(t.notes, row, cells[first]):
			continue
		case seq < len(cells) && strings.EqualFold(cells[seq], strings.TrimSpace(t.header[seq])):
			continue // the header again, as at the top of a page
		case !begun && t.takeUnits(cells):
			continue
		case last >= len(t.header):
			err = fmt.Errorf("it has %d cells, but the header has %d; a decimal comma needs quotes, or semicolons between the cells",
				last+1, len(t.header))
		case len(cells) < len(t.header) && r.InputOffset() == int64(len(t.body)) && !strings.HasSuffix(t.body, "\n"):
			err = errors.New("the file ends in the middle of it; copy the file again, or delete the row")
		default:
			var more bool
			begun = true
			if more, err = take(row, cells); !more && err == nil {
				return nil
			}
		}
		if err != nil {
			return fmt.Errorf("row %d: %w", row, err)
		}
	}
}

// takeUnits reports whether a row gives the columns' units, and notes them.
func (t *table) takeUnits(cells []string) bool {
	if slices.ContainsFunc(cells, func(cell string) bool { return strings.ContainsAny(cell, "0123456789") }) {
		return false
	}
	for _, c := range []column{colSent, colReceived, colReflected, colReturned} {
		switch name := strings.ToLower(strings.Trim(t.cell(cells, c), "()[]-")); {
		case units[name] != 0:
			t.unit[c] = units[name]
		case name != "":
			return false
		}
	}
	return true
}

// cell is empty where a spreadsheet has left off the end of a row.
func (t *table) cell(cells []string, c column) string {
	if i := t.index[c]; i >= 0 && i < len(cells) {
		return cells[i]
	}
	return ""
}
