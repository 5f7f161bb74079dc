package main

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func reportOf(t *testing.T, args ...string) (status int, output string) {
	t.Helper()
	var out bytes.Buffer
	return run(t.Context(), args, strings.NewReader(""), &out, &out), out.String()
}

// The samples are from a call on a simulated line that was noisy and then cut. The
// sums are those of the same call's lqm-log.
func TestHistoryOfVersion1StillOpens(t *testing.T) {
	const samples = "../../internal/history/testdata"
	t.Setenv("PPPQ_RUN", t.TempDir())
	t.Setenv("PPPQ_STATE", samples)
	for _, args := range [][]string{{"report", "--json"}, {"report", "--json", "ppp0"}, {"report", "--json", samples + "/v1.history"}} {
		var r struct {
			Links []struct {
				Periods int
				In, Out map[string]int
				Outages []struct{ Causes []struct{ Count int } }
			}
		}
		status, out := reportOf(t, args...)
		if err := json.Unmarshal([]byte(out), &r); err != nil || status != 0 || len(r.Links) != 1 {
			t.Fatalf("status %d, %v\n%s", status, err, out)
		}
		if l := r.Links[0]; l.Periods != 147 || l.In["packets_lost"] != 71 || l.Out["packets_sent"] != 1777 || l.Outages[0].Causes[2].Count != 4 {
			t.Errorf("%+v", l)
		}
	}
	capture := filepath.Join(t.TempDir(), "failures.pcapng")
	reportOf(t, "capture", "--failures", "-o", capture)
	if _, out := reportOf(t, "decode", "--summary", capture); !strings.Contains(out, "10 good frames") || !strings.Contains(out, "--- ppp0 on /tmp/evr/a, up to 2026-12-2") {
		t.Error(out)
	}
}

func TestAVisitWhereNoLinkEverCameUp(t *testing.T) {
	t.Setenv("PPPQ_RUN", t.TempDir())
	t.Chdir(t.TempDir())
	for name, text := range map[string]string{
		"found.json": "Listening...\n" + `{"device":"/dev/x","verdict":"noisy","fault":"dropouts","summary":"It goes <b>dead</b>.","advice":"Look.","evidence":["e"]}`,
		"fixed.json": "\xff\xfe" + strings.Join(strings.Split(`{"device":"/dev/x","verdict":"ok","summary":"Clean."}`, ""), "\x00") + "\x00",
		"bert.json":  `{"device":"/dev/x","pattern":"2047","verdict":"fail","bits":1000000,"bit_errors":30,"bit_error_rate":3e-5,"limit":1e-6}`,
		"ping.json":  `{"round_trip":{"sent":60,"lost":3,"lost_at_least":3,"type_p":{"destination":"192.0.2.2:862"}}}`,
		"text.txt":   "/dev/x: ok\n",
	} {
		if err := os.WriteFile(name, []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	for args, want := range map[string]struct {
		status int
		text   string
	}{
		"--before found.json --after fixed.json":                    {0, "The tests that failed now pass"},
		"--before fixed.json --after found.json":                    {3, "A test still fails after the repair"},
		"--before found.json --before bert.json --after fixed.json": {0, "was not repeated"},
		"found.json":          {3, "It goes &lt;b&gt;dead"},
		"bert.json ping.json": {3, "30 of 1,000,000 bits were wrong"},
		"ping.json":           {0, "3 of 60 (5.0%)"},
		"--after text.txt":    {1, "save one with --json"},
	} {
		if status, out := reportOf(t, strings.Fields("report --check "+args)...); status != want.status || !strings.Contains(out, want.text) {
			t.Errorf("%s: status %d\n%s", args, status, out)
		}
	}
}
