package report

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"pppq/pppd/control"
)

var epoch = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

// journal writes an lqm-log with periods of 5 s.
type journal struct {
	strings.Builder
	elapsed time.Duration
	quality control.Quality
}

func (j *journal) write(r control.Record) {
	r.Time, r.Quality = epoch.Add(j.elapsed), j.quality
	_ = json.NewEncoder(j).Encode(control.LogEntry{Version: 1, Interface: "ppp0", Device: "/dev/ttyUSB0", Record: r})
}

func (j *journal) event(kind control.Kind, q control.Quality, text string) {
	j.quality = q
	j.write(control.Record{Kind: kind, Text: text})
}

func (j *journal) periods(n int, lostOf100 int64) {
	for range n {
		p := &control.Period{Duration: 5, Source: control.SourceLQR, Outcome: control.OutcomeSuccess}
		p.Out.PacketsSent, p.Out.PacketsLost = new(int64(100)), &lostOf100
		if lostOf100 > 0 {
			p.Outcome, p.Fault = control.OutcomeFailure, &control.Fault{Direction: "out", Kind: "damage"}
		}
		j.elapsed += 5 * time.Second
		j.write(control.Record{Kind: control.KindPeriod, Period: p})
	}
}

func made(t *testing.T, logs ...string) (*Report, string) {
	t.Helper()
	var e Evidence
	for _, log := range logs {
		if err := e.AddLog("log", strings.NewReader(log), ""); err != nil {
			t.Fatal(err)
		}
	}
	r, err := e.Summarise(epoch)
	if err != nil {
		t.Fatal(err)
	}
	var page strings.Builder
	if err := r.WriteHTML(&page, "", "test"); err != nil {
		t.Fatal(err)
	}
	return r, page.String()
}

func eventful() string {
	var j journal
	j.event(control.KindUp, control.QualityUnknown, "up")
	j.periods(3, 0)
	j.event(control.KindQuality, control.QualityGood, "good")
	j.periods(10, 0)
	j.periods(3, 30)
	j.event(control.KindQuality, control.QualityBad, "faded") // at 80 s
	j.periods(2, 30)
	j.event(control.KindDown, control.QualityBad, "no carrier")
	j.elapsed += time.Minute
	j.event(control.KindDown, control.QualityBad, "no carrier")
	j.event(control.KindUp, control.QualityBad, "up")
	j.periods(5, 0)
	j.event(control.KindQuality, control.QualityGood, "good") // at 175 s
	j.periods(1, 0)
	j.elapsed += time.Hour // a power cut
	j.event(control.KindUp, control.QualityUnknown, "up")
	j.periods(3, 0)
	j.event(control.KindQuality, control.QualityGood, "good")
	return j.String()
}

func TestOutagesAndTotals(t *testing.T) {
	lines := strings.SplitAfter(eventful(), "\n")
	var spread bytes.Buffer
	_ = json.Indent(&spread, []byte("["+strings.Join(lines[:len(lines)-1], ",")+"]"), "", "  ")
	for name, logs := range map[string][]string{
		"CR":                                {strings.ReplaceAll(eventful(), "\n", "\r")},
		"through PowerShell":                {"\xff\xfe" + strings.Join(strings.Split(eventful(), ""), "\x00") + "\x00"},
		"through jq --slurp":                {spread.String()},
		"from a ticket":                     {"# cabinet 14\n```json\n" + eventful() + "```"},
		"rotated, newest first in one pipe": {strings.Join(lines[20:], "") + strings.Join(lines[:20], "")},
		"with the empty new file":           {"", eventful()},
		"with a space for T":                {strings.ReplaceAll(eventful(), "-01T", "-01 ")},
		"from a database":                   {strings.NewReplacer("-01T", "-01 ", `Z"`, `+00"`).Replace(eventful())},
		"one file":                          {eventful()},
		"rotated, overlapping":              {strings.Join(lines[10:], ""), strings.Join(lines[:20], "")},
		"from a Windows editor":             {"\ufeff" + strings.ReplaceAll(eventful(), "\n", "\r\n\r\n")},
	} {
		r, page := made(t, logs...)
		l := r.Links[0]
		outage := &Outage{Start: epoch.Add(80 * time.Second), Duration: 95, Ended: true, Causes: []Cause{
			{"faded", 1, epoch.Add(80 * time.Second), epoch.Add(80 * time.Second)}, {"no carrier", 2, epoch.Add(90 * time.Second), epoch.Add(150 * time.Second)},
		}}
		outage.whole = l.Outages[0].whole
		if !reflect.DeepEqual(l.Outages, []*Outage{outage}) || *l.Out != (Loss{Sent: 2700, Lost: 150}) || l.In != nil || len(r.Problems) > 0 || !r.Faulty() ||
			!maps.Equal(l.Seconds, map[State]float64{Unjudged: 30, Good: 70, Bad: 35, Down: 60, Unrecorded: 3600}) {
			t.Errorf("%s: %+v, outage %+v, %v", name, l.Seconds, l.Outages[0], l.Out)
		}
		for _, want := range []string{"good now, after 1 outage", "damaged frames outbound", "150 of 2,700 (5.6%)", "1 min 35 s", "no carrier (2 times, until 2026-03-01 12:02:30)", "/dev/ttyUSB0"} {
			if !strings.Contains(page, want) {
				t.Errorf("%s: the page lacks %q", name, want)
			}
		}
	}
}

func TestATestThatWasStoppedIsNotCalledBad(t *testing.T) {
	var j journal
	j.event(control.KindQuality, control.QualityGood, "good")
	j.periods(3, 0)
	j.event(control.KindDown, control.QualityGood, "Terminating on signal 15")
	if _, page := made(t, j.String()); !strings.Contains(page, "The line was good until the link ended") {
		t.Error(page)
	}
}

func TestAStoppedDaemonIsNotCountedAsGood(t *testing.T) {
	var j journal
	j.event(control.KindQuality, control.QualityGood, "good")
	j.periods(3, 0)
	j.elapsed += 65 * time.Second
	j.write(control.Record{Kind: control.KindPeriod, Period: &control.Period{Duration: 65, Source: control.SourceLQR}})
	j.periods(3, 0)
	if r, page := made(t, j.String()); r.Links[0].Seconds[Good] != 35 || !strings.Contains(page, "no record of 1 min 0 s") {
		t.Error(r.Links[0].Seconds)
	}
}

func TestASpanInsideAnOutage(t *testing.T) {
	e := Evidence{Since: epoch.Add(100 * time.Second), Until: epoch.Add(140 * time.Second)}
	_ = e.AddLog("log", strings.NewReader(eventful()), "")
	r, err := e.Summarise(epoch.Add(time.Hour))
	if err != nil || r.Links[0].Seconds[Down] != 40 || r.Links[0].Out != nil || !strings.Contains(r.Links[0].Account()[0], "no carrier") {
		t.Errorf("%v, %+v", err, r)
	}
}

func TestAnOutageWhoseCauseChangesIsOneStory(t *testing.T) {
	lines := strings.SplitAfter(eventful(), "\n")
	r, _ := made(t, strings.Join(lines[:23], ""))
	if got, want := r.Links[0].Account()[0], "The outage began at 2026-03-01 12:01:20: faded. Its last cause: no carrier."; got != want {
		t.Errorf("got %q", got)
	}
}

// A year of periods goes in without its JSON, which is read a line at a time.
func TestMemoryDoesNotGrowWithTheLog(t *testing.T) {
	days := 365
	if testing.Short() {
		days = 10
	}
	l := newLedger("ppp0", "", time.Time{}, time.Time{})
	r := control.Record{Time: epoch, Kind: control.KindPeriod, Quality: control.QualityGood, Period: &control.Period{Duration: 60}}
	for range days * 24 * 60 {
		r.Time = r.Time.Add(time.Minute)
		l.add(r)
	}
	held := len(l.sums) + len(l.runs) + len(l.marks)
	if link := summarise(l.close(epoch), time.Time{}, epoch); held > maxBuckets+1 || link.Periods != days*24*60 || link.Seconds[Good] != float64(days*86400) {
		t.Errorf("holds %d things for %d periods, %v", held, link.Periods, link.Seconds)
	}
}

func TestBrokenLinesAreSkippedAndNamed(t *testing.T) {
	lines := strings.SplitAfter(eventful(), "\n")
	lines[6] = lines[6][:90] + "\x00\x00" // the next record follows on the same line
	r, page := made(t, strings.Join(lines, "")+`{"version":1,"inter`)
	if r.Links[0].Periods != 26 || !strings.Contains(page, "skipped 2 records, cut short or damaged, from line 7 on") {
		t.Errorf("%d periods; problems %q", r.Links[0].Periods, r.Problems)
	}
}

func TestThePageIsSelfContainedAndTextStaysText(t *testing.T) {
	const hostile = `</td><script>alert(1)</script><img src=x>` + "\x1b[2J\u202e"
	text := hostile
	var e Evidence
	e.Problems = []string{hostile}
	e.AddLive(control.Status{Interface: hostile, Device: hostile, PeerName: &text, History: []control.Record{
		{Time: epoch, Kind: control.KindPeriod, Period: &control.Period{Duration: 5, Fault: &control.Fault{Direction: hostile, Kind: hostile}}},
		{Time: epoch, Kind: control.KindDown, Quality: hostile, Text: hostile},
	}})
	r, _ := e.Summarise(epoch.Add(time.Minute))
	var page strings.Builder
	if err := r.WriteHTML(&page, hostile, "test"); err != nil || !strings.Contains(page.String(), "&lt;script&gt;") {
		t.Fatal(err, &page)
	}
	for _, unwanted := range []string{"<script", "<img", "<link", "url(", "://", "\x1b", "\u202e", "ZgotmplZ", "NaN"} {
		if strings.Contains(page.String(), unwanted) {
			t.Errorf("the page holds %q", unwanted)
		}
	}
}

func TestALongLogMakesASmallPage(t *testing.T) {
	var j journal
	for range 150 {
		j.event(control.KindQuality, control.QualityGood, "good")
		j.periods(20, 0)
		j.event(control.KindQuality, control.QualityBad, "bad")
		j.periods(2, 50)
	}
	r, page := made(t, j.String())
	if len(r.Links[0].Outages) != 150 || len(page) > 100_000 || !strings.Contains(page, "100 longest of 150") {
		t.Errorf("%d outages in %d bytes", len(r.Links[0].Outages), len(page))
	}
}

func TestSampleLogStillOpens(t *testing.T) {
	log, err := os.ReadFile("../../../../pppd/daemon/testdata/lqm-log-v1.jsonl")
	if err != nil {
		t.Fatal(err)
	}
	// Events repeat a period, which must not count again: 34 + 33 of 77 + 65.
	r, _ := made(t, string(log))
	if l := r.Links[0]; *l.Out != (Loss{Sent: 142, Lost: 67}) || l.Verdict != Down || len(r.Problems) > 0 {
		t.Errorf("%+v, %v, %q", l.Out, l.Verdict, r.Problems)
	}
}

func TestRecordsFromBeforeTheClockWasSet(t *testing.T) {
	unset := -epoch.Sub(time.Unix(30, 0))
	var j journal
	for range 2 { // two starts in 1970, the second with its clock set after 15 s
		j.elapsed = unset
		j.event(control.KindDown, control.QualityUnknown, "no carrier")
		j.elapsed += 5 * time.Second
		j.event(control.KindUp, control.QualityUnknown, "up")
		j.periods(2, 0)
	}
	j.elapsed = 0
	j.periods(2, 0)
	r, _ := made(t, j.String())
	if l := r.Links[0]; l.Periods != 6 || len(l.Outages) != 2 || l.To.Sub(l.From).Round(time.Second) != 40*time.Second {
		t.Errorf("%d periods and %d outages, from %v to %v", l.Periods, len(l.Outages), l.From, l.To)
	}
}

func TestLimits(t *testing.T) {
	var links strings.Builder
	for i := range 1001 {
		fmt.Fprintf(&links, `{"version":1,"interface":"ppp%d","time":"2026-03-01T12:00:00Z","kind":"up"}`+"\n", i)
	}
	if err := new(Evidence).AddLog("log", strings.NewReader(links.String()), ""); !errors.Is(err, ErrTooMuch) {
		t.Errorf("1,001 links: %v", err)
	}
	if err := new(Evidence).AddLog("log", rand.NewChaCha8([32]byte{}), ""); !strings.Contains(fmt.Sprint(err), "holds no lqm-log record") {
		t.Errorf("endless noise: %v", err)
	}
	if r, _ := made(t, eventful()+strings.Repeat("x", 1<<20+1)); !strings.Contains(fmt.Sprint(r.Problems), "longer than 1 MiB") {
		t.Errorf("a long line: %q", r.Problems)
	}
	defer func(old int) { maxMarks = old }(maxMarks)
	maxMarks = 10
	if err := new(Evidence).AddLog("log", strings.NewReader(eventful()), ""); !errors.Is(err, ErrTooMuch) {
		t.Errorf("too many records: %v", err)
	}
}

// FuzzLog checks that any log with a record gives a page and JSON, in which the
// states account for all the time, and the outages for all that was down or bad.
func FuzzLog(f *testing.F) {
	var j journal
	j.event(control.KindUp, control.QualityUnknown, "up")
	j.periods(1, 30)
	j.event(control.KindDown, control.QualityBad, "no carrier")
	f.Add(j.String())
	f.Add("{\n\"version\":1,\"kind\":\"down\",\n\"time\":\"1970-01-01T00:00:09Z\"\n}\r" + `{"version":1,"kind":"up","time":"2026-01-01T00:00:09Z"}`)
	f.Fuzz(func(t *testing.T, log string) {
		var e Evidence
		if e.AddLog("log", strings.NewReader(log), "") != nil {
			return
		}
		r, err := e.Summarise(epoch)
		if errors.Is(err, ErrNothing) {
			return
		} else if err != nil {
			t.Fatal(err)
		}
		var page strings.Builder
		if err := errors.Join(r.WriteHTML(&page, "", "test"), json.NewEncoder(io.Discard).Encode(r)); err != nil {
			t.Fatal(err)
		}
		if strings.Contains(page.String(), "<script") || strings.Contains(page.String(), "NaN") && !strings.Contains(log, "NaN") {
			t.Error(&page)
		}
		for _, l := range r.Links {
			unexplained, outages := l.To.Sub(l.From).Seconds(), l.Seconds[Down]+l.Seconds[Bad]
			for _, seconds := range l.Seconds {
				unexplained -= seconds
			}
			for _, o := range l.Outages {
				outages -= o.Duration - o.whole.Unrecorded.Seconds()
			}
			if math.Abs(unexplained) > 0.01 || math.Abs(outages) > 0.01 {
				t.Errorf("from %v to %v: %v", l.From, l.To, l.Seconds)
			}
		}
	})
}
