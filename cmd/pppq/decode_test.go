package main

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestExitStatusesOfEvidenceCommands(t *testing.T) {
	t.Setenv("PPPQ_RUN", t.TempDir())
	const bsd, sample = "../../lqm/testdata/lqr-bsd/", "../../pppd/daemon/testdata/lqm-log-v1.jsonl"
	read := func(name string) []byte {
		data, err := os.ReadFile(name)
		if err != nil {
			t.Fatal(err)
		}
		return data
	}
	record, log := read(bsd+"loss/a.pppdump"), read(sample)
	precious := filepath.Join(t.TempDir(), "precious")
	if err := os.WriteFile(precious, log, 0o600); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		command string
		stdin   []byte
		status  int
		says    string
	}{
		{"decode --check -", record, 0, "518 of"},
		{"decode --json -", record, 0, `"octets_lost": 381`},
		{"decode " + bsd + "one-way-cut/a.pppdump", nil, 0, "FAULT"},
		{"decode --check " + bsd + "one-way-cut/a.pppdump", nil, 3, "FAULT"},
		{"decode -", record[:100], 4, "cut short, in the part that starts at byte 75"},
		{"decode --json -", record[:100], 4, `"offset": 75`},
		{"decode -", nil, 1, "empty"},
		{"decode -", []byte("just words\n"), 1, "neither a hex dump"},
		{"decode --format png -", record, 2, "record, raw, hex or log"},
		{"decode missing", nil, 1, "missing"},
		{"decode --json --summary -", record, 0, `"frames": []`},
		{"decode .", nil, 1, "is a folder"},
		{"analyze .", nil, 1, "is a folder"},
		{"report .", nil, 1, "is a folder"},
		{"report -", log, 0, "</html>"},
		{"report --check --json " + sample, nil, 3, `"verdict": "down"`},
		{"report -", log[:len(log)-20], 4, "from line 7"},
		{"report -", record, 1, "no lqm-log record"},
		{"report --until 2001-01-01 -", log, 1, "nothing was recorded"},
		{"report --link ppp7 -", log, 1, "nothing was recorded"},
		{"report --since soon -", log, 2, "24h"},
		{"report PRECIOUS -o PRECIOUS", nil, 2, "files to be read"},
		{"report", nil, 1, "no link is running"},
		{"report ppp9", nil, 1, "no file is named"},
		{"capture -o PRECIOUS", nil, 1, "no link is running"},
		{"capture --failures -o PRECIOUS", nil, 1, "no frames of a failure"},
		{"top", nil, 0, "No links are running"},
		{"top --interval 0", nil, 2, "at least"},
	} {
		args := strings.Fields(c.command)
		for i := range args {
			args[i] = strings.ReplaceAll(args[i], "PRECIOUS", precious)
		}
		var stdout, stderr bytes.Buffer
		status := run(t.Context(), args, bytes.NewReader(c.stdin), &stdout, &stderr)
		if status != c.status || !strings.Contains(stdout.String()+stderr.String(), c.says) || slices.Contains(args, "--json") && !json.Valid(stdout.Bytes()) {
			t.Errorf("pppq %s: status %d, want %d and %q\n%s%.600s", c.command, status, c.status, c.says, &stderr, &stdout)
		}
	}
	if !bytes.Equal(read(precious), log) {
		t.Error("a command that was refused overwrote a file")
	}
}
