package report

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"
	"unicode/utf8"

	"pppq/cmd/pppq/internal/figure"
	"pppq/cmd/pppq/internal/trace"
	"pppq/internal/escape"
	"pppq/internal/textfile"
	"pppq/pppd/control"
)

const (
	maxLine   = 1 << 20
	maxSpread = 64 << 10 // a record over many lines
	maxLinks  = 1000
	lastYear  = 2200 // so that the time since 1970 fits a time.Duration
	// maxPreamble is how many lines that are no records show a file to be no log.
	maxPreamble = 10_000
)

// maxMarks bounds the events and holes of one link, at 16 bytes and 100 bytes each.
// Tests lower it.
var maxMarks = 10_000_000

// ErrTooMuch means that no more logs can be added.
var ErrTooMuch = errors.New("a report takes up to ten million events and 1,000 links; narrow it with --since, --until or --link")

// AddLog adds an lqm-log, or only one interface's part of it. Lines that cannot
// be read go into Problems; the error is for a file with none that can. An empty
// file, as rotation leaves, is no error.
func (e *Evidence) AddLog(name string, r io.Reader, only string) error {
	log, err := newLogReader(r)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	e.addSource(name)
	for entry := log.next(); entry != nil; entry = log.next() {
		if only != "" && only != entry.Interface {
			continue
		}
		l := e.ledger(entry.Interface, entry.Device)
		l.add(entry.Record)
		if len(l.marks)+len(l.runs) > maxMarks || len(e.ledgers) > maxLinks {
			return fmt.Errorf("%s: %w", name, ErrTooMuch)
		}
	}
	err = log.lines.Err()
	if !log.found && (log.skipped > 0 || err != nil) {
		if err != nil && !errors.Is(err, bufio.ErrTooLong) {
			return fmt.Errorf("%s: %w", name, err)
		}
		return fmt.Errorf("%s holds no lqm-log record; pppqd writes them with the option lqm-log FILE. A test must be saved with --json, and \"pppq decode\" reads captures%s", name, log.hint)
	}
	if log.skipped > 0 {
		e.Problems = append(e.Problems, fmt.Sprintf("%s: skipped %s, cut short or damaged, from line %d on", name, figure.Plural(log.skipped, "record"), log.firstSkipped))
	}
	if errors.Is(err, bufio.ErrTooLong) {
		err = errors.New("the next is longer than 1 MiB; delete it")
	}
	if err != nil {
		e.Problems = append(e.Problems, fmt.Sprintf("%s: nothing could be read after line %d: %v", name, log.number, err))
	}
	return nil
}

// logReader gives a log's records, also as editors, PowerShell and jq leave them.
type logReader struct {
	lines                         *bufio.Scanner
	number, skipped, firstSkipped int
	found                         bool
	hint                          string // why the first record that is JSON would not do
}

func newLogReader(r io.Reader) (*logReader, error) {
	r, err := trace.Unzipped(r)
	if err != nil {
		return nil, err
	}
	in := bufio.NewReader(r)
	r = in
	if head, _ := in.Peek(2); textfile.UTF16Order(head) != nil {
		r = bufio.NewReader(&narrower{in, textfile.UTF16Order(head)}) // which gives it room
	}
	log := &logReader{lines: bufio.NewScanner(r)}
	log.lines.Buffer(nil, maxLine)
	log.lines.Split(scanLines)
	return log, nil
}

// scanLines is bufio.ScanLines, but also ends a line at a CR.
func scanLines(data []byte, atEOF bool) (int, []byte, error) {
	n, line, err := bufio.ScanLines(data, atEOF)
	if n == 0 {
		line = bytes.TrimRight(data, "\r") // an LF may yet follow
	}
	if i := bytes.IndexByte(line, '\r'); i >= 0 {
		return i + 1, data[:i], nil
	} else if n == 0 {
		return 0, nil, nil
	}
	return n, line, err
}

// next returns nil at the end.
func (l *logReader) next() *control.LogEntry {
	var spread []byte // a record that jq has spread over many lines
	for (l.found || l.skipped < maxPreamble) && l.lines.Scan() {
		l.number++
		// A power cut leaves zeros, and an editor a byte order mark.
		line := bytes.Trim(l.lines.Bytes(), "\x00\x1a\ufeff \t")
		switch text := string(line[:min(len(line), 3)]); {
		case text == "", text == "[", text == "]", text == "```", text[0] == '#':
			continue
		case text[0] == '{' && spread != nil, len(spread) > maxSpread:
			l.skip()
			spread = nil
		}
		if spread != nil || string(line) == "{" {
			spread = append(spread, line...)
			if line[0] != '}' || !json.Valid(bytes.TrimSuffix(spread, []byte(","))) {
				continue
			}
			line, spread = spread, nil
		}
		if entry := l.parse(bytes.TrimSuffix(line, []byte(","))); entry != nil {
			l.found = true
			return entry
		}
	}
	if spread != nil {
		l.skip()
	}
	return nil
}

func (l *logReader) skip() {
	l.skipped++
	if l.skipped == 1 {
		l.firstSkipped = l.number
	}
}

// parse reads a line. After a crash, a whole record may follow a broken one
// with no line end between them.
func (l *logReader) parse(line []byte) *control.LogEntry {
	entry, err := unmarshal(line)
	if entry != nil {
		return entry
	}
	l.skip()
	if l.hint == "" && err != nil && bytes.HasPrefix(line, []byte(`{"version"`)) {
		l.hint = fmt.Sprintf("; line %d looks like one, but has been changed: %s", l.number, escape.Text(err.Error()))
	}
	if from := bytes.LastIndex(line, []byte(`{"version"`)); from > 0 {
		entry, _ = unmarshal(line[from:])
	}
	return entry
}

func unmarshal(text []byte) (*control.LogEntry, error) {
	var entry struct {
		control.LogEntry
		Time string `json:"time"`
	}
	if err := json.Unmarshal(text, &entry); err != nil || entry.Version < 1 || entry.Kind == "" {
		return nil, err
	}
	at, err := parseTime(entry.Time)
	if err != nil || at.Unix() < 0 || at.Year() > lastYear {
		return nil, err
	}
	entry.Record.Time = at
	return &entry.LogEntry, nil
}

// parseTime reads RFC 3339, also as databases and spreadsheets rewrite it: with a
// space for the T, and with a shorter zone or none.
func parseTime(text string) (time.Time, error) {
	plain := strings.ReplaceAll(strings.Replace(text, " ", "T", 1), " ", "")
	for _, zone := range []string{"Z07:00", "Z0700", "Z07", "MST", ""} {
		if at, err := time.ParseInLocation("2006-01-02T15:04:05"+zone, plain, time.Local); err == nil {
			return at, nil
		}
	}
	return time.Time{}, fmt.Errorf("its time %q is not like 2026-03-01T12:00:00Z", text)
}

// narrower turns UTF-16 into UTF-8. What lies beyond U+FFFF becomes U+FFFD.
type narrower struct {
	in    *bufio.Reader
	order binary.ByteOrder
}

func (r *narrower) Read(p []byte) (n int, err error) {
	var unit [2]byte
	for n+utf8.UTFMax <= len(p) {
		if _, err := io.ReadFull(r.in, unit[:]); err != nil {
			return n, err
		}
		n += utf8.EncodeRune(p[n:], rune(r.order.Uint16(unit[:])))
	}
	return n, nil
}
