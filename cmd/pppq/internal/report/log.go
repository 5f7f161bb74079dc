// Package report makes one self-contained HTML page of a link's history.
package report

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"pppq/cmd/pppq/internal/figure"
	"pppq/cmd/pppq/internal/series"
	"pppq/cmd/pppq/internal/trace"
	"pppq/pppd/control"
)

// maxLine is far more than any record takes.
const maxLine = 1 << 20

// Evidence gathers what a report is made from.
type Evidence struct {
	// Since and Until, unless zero, leave out the records beyond them.
	Since, Until time.Time
	// Problems says what could not be read.
	Problems []string

	sources []string
	links   []*history
}

// history is one link's records.
type history struct {
	name, device string
	live         *control.Status
	records      []record
}

// record is a control.Record in less room, as a month has half a million.
type record struct {
	time    time.Time
	kind    control.Kind
	quality control.Quality
	text    string
	period  *period
}

type period struct {
	series.Sample
	duration     time.Duration
	source       control.Source
	outcome      control.Outcome
	fault        *control.Fault
	queueDrops   uint64
	inconsistent bool
}

func (r record) start() time.Time {
	if r.period == nil {
		return r.time
	}
	return r.time.Add(-r.period.duration)
}

func (e *Evidence) add(h *history, r control.Record) {
	if r.Time.Before(e.Since) || !e.Until.IsZero() && r.Time.After(e.Until) {
		return
	}
	kept := record{time: r.Time, kind: r.Kind, quality: r.Quality, text: r.Text}
	if p := r.Period; r.Kind == control.KindPeriod && p != nil {
		kept.period = &period{
			series.Of(p), time.Duration(min(max(p.Duration, 0), 1e6) * float64(time.Second)),
			p.Source, p.Outcome, p.Fault, p.QueueDrops, p.In.Inconsistent || p.Out.Inconsistent,
		}
	}
	h.records = append(h.records, kept)
}

// AddLive adds a running link.
func (e *Evidence) AddLive(s control.Status) {
	h := &history{name: s.Interface, device: s.Device, live: &s}
	for _, r := range s.History {
		e.add(h, r)
	}
	e.links, e.sources = append(e.links, h), []string{"the running daemon"}
}

// AddLog adds an lqm-log, or only one interface's part of it. Lines that cannot
// be read go into Problems; the error is for a file with none that can.
func (e *Evidence) AddLog(name string, r io.Reader, only string) error {
	r, err := trace.Unzipped(r)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	e.sources = append(e.sources, name)
	lines := bufio.NewScanner(r)
	lines.Buffer(nil, maxLine)
	var number, read, skipped, firstSkipped int
	for lines.Scan() {
		number++
		// A power cut leaves zeros, and an editor a byte order mark.
		line := bytes.Trim(lines.Bytes(), "\x00\ufeff \t\r")
		if len(line) == 0 {
			continue
		}
		entry, whole := parse(line)
		if !whole {
			if skipped++; skipped == 1 {
				firstSkipped = number
			}
		}
		if entry != nil {
			read++
			if only == "" || only == entry.Interface {
				e.add(e.link(entry.Interface, entry.Device), entry.Record)
			}
		}
	}
	if read == 0 {
		if err := lines.Err(); err != nil && !errors.Is(err, bufio.ErrTooLong) {
			return fmt.Errorf("%s: %w", name, err)
		}
		return fmt.Errorf("%s holds no lqm-log record; pppqd writes them with the option lqm-log FILE, and \"pppq decode\" reads captures", name)
	}
	if skipped > 0 {
		e.Problems = append(e.Problems, fmt.Sprintf("%s: skipped %s, cut short or damaged, from line %d on", name, figure.Plural(skipped, "record"), firstSkipped))
	}
	if err := lines.Err(); err != nil {
		e.Problems = append(e.Problems, fmt.Sprintf("%s: nothing could be read after line %d: %v", name, number, err))
	}
	return nil
}

// parse reads a line. After a crash, a whole record may follow a broken one
// with no line end between them.
func parse(line []byte) (entry *control.LogEntry, whole bool) {
	for _, from := range []int{0, max(bytes.LastIndex(line, []byte(`{"version"`)), 0)} {
		entry = new(control.LogEntry)
		if json.Unmarshal(line[from:], entry) == nil && entry.Version > 0 && entry.Kind != "" && !entry.Time.IsZero() {
			return entry, from == 0
		}
	}
	return nil, false
}

func (e *Evidence) link(name, device string) *history {
	i := slices.IndexFunc(e.links, func(h *history) bool { return h.name == name && h.device == device })
	if i < 0 {
		i, e.links = len(e.links), append(e.links, &history{name: name, device: device})
	}
	return e.links[i]
}

// sort puts rotated logs in order, and drops the records that two of them share.
func (h *history) sort() {
	slices.SortStableFunc(h.records, func(a, b record) int { return a.time.Compare(b.time) })
	kept := h.records[:0]
	for _, r := range h.records {
		repeated := false
		for i := len(kept) - 1; i >= 0 && kept[i].time.Equal(r.time); i-- {
			repeated = repeated || kept[i].kind == r.kind
		}
		if !repeated {
			kept = append(kept, r)
		}
	}
	h.records = kept
}
