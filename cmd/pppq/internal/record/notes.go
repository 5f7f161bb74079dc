package record

import (
	"fmt"
	"io"
	"net/netip"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// field ties a note to the variable that it is written from and read into.
// Each note is one cell of text, which no spreadsheet converts.
type field struct {
	name  string
	write func() string // empty to leave the note out
	read  func(string) error
}

func newField[T any](name string, v *T, format func(T) string, parse func(string) (T, error)) field {
	return field{name, func() string { return format(*v) }, func(s string) (err error) {
		*v, err = parse(s)
		return err
	}}
}

func scalarField[T bool | int | int64 | uint16 | float64](name string, v *T) field {
	return newField(name, v, func(v T) string { return fmt.Sprint(v) }, func(s string) (v T, err error) {
		_, err = fmt.Sscanln(s, &v)
		return v, err
	})
}

func countField(name string, v **int64) field {
	format := func(n *int64) string {
		if n == nil {
			return ""
		}
		return strconv.FormatInt(*n, 10)
	}
	return newField(name, v, format, func(s string) (*int64, error) {
		n, err := strconv.ParseInt(s, 10, 64)
		return &n, err
	})
}

func textField(name string, v *string) field {
	oneCell := func(r rune) rune {
		if strings.ContainsRune(",;|\"", r) || !unicode.IsPrint(r) {
			return '_'
		}
		return r
	}
	return newField(name, v, func(s string) string { return strings.Map(oneCell, s) }, func(s string) (string, error) { return s, nil })
}

func durationField(name string, v *time.Duration) field {
	return newField(name, v, func(d time.Duration) string { return Seconds(d) + "s" }, time.ParseDuration)
}

func timeField(name string, v *time.Time) field {
	return newField(name, v, func(t time.Time) string { return t.UTC().Format(time.RFC3339Nano) }, func(s string) (time.Time, error) {
		t, _, err := date(s)
		return t, err
	})
}

func addressField(name string, v *netip.AddrPort) field {
	return newField(name, v, func(a netip.AddrPort) string { return string(a.AppendTo(nil)) }, netip.ParseAddrPort)
}

// writeHead writes all that comes before the data.
func writeHead(w io.Writer, kind Kind, fields []field) error {
	head := fmt.Sprintf("# %s: %d\n", versionNote, version)
	for _, f := range fields {
		if value := f.write(); value != "" {
			head += fmt.Sprintf("# %s: %s\n", f.name, value)
		}
	}
	var names []string
	for _, c := range columnsOf[kind] {
		names = append(names, columnNames[c])
	}
	_, err := io.WriteString(w, head+strings.Join(names, ",")+"\n")
	return err
}

// readNotes leaves alone each variable that has no note.
func (r *Record) readNotes(fields []field) error {
	for _, f := range fields {
		if n, ok := r.notes[f.name]; ok && f.read(n.value) != nil {
			return fmt.Errorf("row %d: %.40q is no value for the note %s; correct it, or delete the row", n.row, n.value, f.name)
		}
	}
	return nil
}
