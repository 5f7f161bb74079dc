//go:build linux

package daemon

import (
	"bytes"
	"encoding/json"
	"os"
	"testing"
	"testing/synctest"

	"github.com/sirupsen/logrus/hooks/test"

	"pppq/pppd/control"
	"pppq/pppd/daemon/internal/spool"
)

func TestPeriodsDoNotPushOutEvents(t *testing.T) {
	var j journal
	for i := range 1000 {
		if i < 100 {
			j.add(control.Record{Kind: control.KindDown})
		}
		j.add(control.Record{Kind: control.KindPeriod, Period: &control.Period{Duration: float64(i)}})
	}
	h := j.history
	if len(h) != keptEvents+keptPeriods || h[keptEvents-1].Kind != control.KindDown || h[keptEvents].Period.Duration != 1000-keptPeriods {
		t.Errorf("kept %d records, with %+v as the first period", len(h), h[keptEvents].Period)
	}
}

func TestRenegotiationCannotFloodTheLog(t *testing.T) {
	var out bytes.Buffer
	leftOut := 0
	synctest.Test(t, func(*testing.T) {
		var j journal
		j.keepIn(spool.New(&out, nil), func(n int) { leftOut += n })
		for range 1000 {
			j.add(control.Record{Kind: control.KindUp})
		}
		j.add(control.Record{Kind: control.KindPeriod, Period: &control.Period{}})
		j.events.Flush()
		j.file.Close()
	})
	if lines := bytes.Count(out.Bytes(), []byte("\n")); lines != 301 || leftOut != 700 {
		t.Errorf("wrote %d lines and left out %d, want 301 and 700", lines, leftOut)
	}
}

// The sample was written by the first release. Every key and value in it must
// survive reading and writing by this one.
func TestLogOfVersion1StillOpens(t *testing.T) {
	sample, err := os.ReadFile("testdata/lqm-log-v1.jsonl")
	must(t, err)
	kinds := map[control.Kind]bool{}
	for line := range bytes.Lines(sample) {
		var entry control.LogEntry
		must(t, json.Unmarshal(line, &entry))
		kinds[entry.Kind] = true
		var out bytes.Buffer
		j := journal{iface: entry.Interface, device: entry.Device}
		j.keepIn(spool.New(&out, nil), nil)
		j.add(entry.Record)
		j.file.Close()
		var old, now any
		must(t, json.Unmarshal(line, &old))
		must(t, json.Unmarshal(out.Bytes(), &now))
		if !holds(now, old) {
			t.Errorf("%s came back as %s", line, &out)
		}
	}
	if len(kinds) < 4 {
		t.Errorf("the sample has only %v", kinds)
	}
}

// holds reports whether now has all that old has, if perhaps with more keys.
func holds(now, old any) bool {
	fields, ok := old.(map[string]any)
	if !ok {
		return now == old
	}
	have, _ := now.(map[string]any)
	for key, value := range fields {
		if got, ok := have[key]; !ok || !holds(got, value) {
			return false
		}
	}
	return true
}

func TestSlowObserverMissesEventsAndBlocksNobody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log, lines := test.NewNullLogger()
		release, seen := make(chan struct{}), 0
		o := observe(log, func(int) { <-release; seen++ })
		o.tell(0)
		synctest.Wait()
		for i := range backlog + 10 {
			o.tell(i)
		}
		close(release)
		o.close()
		if got := lines.LastEntry().Message; seen != backlog+1 || got != "A plugin fell behind, and missed 10 events" {
			t.Errorf("saw %d events, and logged %q", seen, got)
		}
	})
}
