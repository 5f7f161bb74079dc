package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
)

const (
	senderRecord    = "internal/record/testdata/sender-v1.csv"
	reflectorRecord = "internal/record/testdata/reflector-v1.csv"
	recordHead      = "seq,sent,received,size\n"
	// Table 1 of the reordering draft.
	draftTable1 = recordHead + "1,0,0.068,100\n2,0.02,0.088,100\n3,0.04,0.108,100\n5,0.08,0.148,100\n6,0.1,0.168,100\n" +
		"7,0.12,0.188,100\n8,0.14,0.208,100\n4,0.06,0.21,100\n9,0.16,0.228,100\n10,0.18,0.248,100\n"
)

func runStreamTool(t *testing.T, stdin, command string) (status int, stdout, stderr string) {
	var out, errOut bytes.Buffer
	status = run(t.Context(), strings.Fields(command), strings.NewReader(stdin), &out, &errOut)
	return status, out.String(), errOut.String()
}

// wantKeys checks "path=value" pairs in a JSON document. A path through an array
// gives a list.
func wantKeys(t *testing.T, document, pairs string) {
	t.Helper()
	var pick func(raw json.RawMessage, path []string) string
	pick = func(raw json.RawMessage, path []string) string {
		var object map[string]json.RawMessage
		var array []json.RawMessage
		switch {
		case len(path) == 0 || string(raw) == "null":
			return string(raw)
		case json.Unmarshal(raw, &array) == nil:
			var items []string
			for _, item := range array {
				items = append(items, pick(item, path))
			}
			return strings.Join(items, ",")
		case json.Unmarshal(raw, &object) == nil && object[path[0]] != nil:
			return pick(object[path[0]], path[1:])
		}
		return "missing"
	}
	for pair := range strings.FieldsSeq(pairs) {
		path, want, _ := strings.Cut(pair, "=")
		if got := pick(json.RawMessage(document), strings.Split(path, ".")); got != want {
			t.Errorf("%s = %s, want %s", path, got, want)
		}
	}
}

func TestAnalyze(t *testing.T) {
	for _, c := range []struct{ stdin, args, want string }{
		{draftTable1, "-", "sent=10 received=10 lost=0 duplicates=0 loss_ratio=0 reordered=1 reordered_packets.seq=4 reordered_packets.extent=4 " +
			"reordered_packets.max_n=4 reordered_packets.byte_offset=400 reordered_packets.draft_byte_offset=500 reordered_packets.late_time=0.062 " +
			"threshold=null clock.synchronised=null type_p.size=100"},
		{draftTable1, "- --threshold 100ms", "lost=1 late=1 reordered=0 lost_packets.seq=4 threshold=0.1"},
		{draftTable1, "- --threshold 100ms --unsynchronised --order time", `lost=0 reordered=1 threshold_on="late-time"`},
		{draftTable1, "- --rate 50", "schedule.anderson_darling.passed=false"},
		{recordHead, "-", "sent=0 loss_ratio=null reordered_ratio=null delay=null"},
		{recordHead + "1,1,2,9\n4,2,3,9\n", "-", "sent=2 lost=0 skipped=2"},
		{recordHead + "1,1,2,9\n4,2,3,9\n", "- --gaps-are-lost", "sent=4 lost_packets.seq=2,3"},
		{"", senderRecord, `sent=27 lost=4 lost_packets=null reverse.sent=23 reverse.lost=3 round_trip.lost=7 basis="count" type_p.dscp=46 threshold=1`},
		{"", reflectorRecord + " " + senderRecord, `lost_packets.seq=2,9,16,23 reverse.lost_packets.seq=4,13,22 basis="record" own_drops.reflector_socket=0`},
		{"", reflectorRecord + " --session 55637", "sent=27 lost_packets.seq=2,9,16,23 reverse=null"},
	} {
		t.Run(c.args, func(t *testing.T) {
			_, out, errOut := runStreamTool(t, c.stdin, "analyze --json "+c.args)
			wantKeys(t, out, c.want)
			_, out, _ = runStreamTool(t, c.stdin, "analyze "+c.args)
			if !strings.Contains(out, "Loss threshold") || regexp.MustCompile(".{80}").MatchString(out) {
				t.Errorf("incomplete, or too wide:\n%s%s", out, errOut)
			}
		})
	}
}

func TestAnalyzeJoinAfterSpreadsheet(t *testing.T) {
	data, _ := os.ReadFile(senderRecord)
	rows := strings.Split(strings.TrimSpace(string(data)), "\n")
	header := slices.IndexFunc(rows, func(row string) bool { return row[0] != '#' })
	for i, row := range rows {
		if rows[i] = row + ";;;;;;"; i >= header {
			rows[i] = strings.NewReplacer(",", ";", ".", ",").Replace(strings.ToUpper(row))
		}
	}
	slices.Reverse(rows[header+1:])
	_, want, _ := runStreamTool(t, "", "analyze --json "+senderRecord+" "+reflectorRecord)
	if _, got, errOut := runStreamTool(t, strings.Join(rows, "\r\n"), "analyze --json - "+reflectorRecord); got != want || got == "" {
		t.Errorf("%s%s", got, errOut)
	}
	_, pairs, _ := runStreamTool(t, "", "analyze --pairs "+senderRecord+" "+reflectorRecord)
	if !strings.Contains(pairs, "\n2,0.186483323,1,,\n") || strings.Count(pairs, "\n") != 28 {
		t.Errorf("pairs:\n%s", pairs)
	}
	// With no notes, nothing says that the reflector was stateful.
	_, out, _ := runStreamTool(t, strings.Join(rows[header:], "\n"), "analyze --json -")
	wantKeys(t, out, "lost=null loss_ratio=null undetermined=7 round_trip.lost=7 threshold=null")
}

func TestStreamToolsRefuse(t *testing.T) {
	for _, c := range []struct {
		command string
		status  int
		want    string
	}{
		{"analyze " + reflectorRecord, exitFailure, "55637 from 127.0.0.1:55097"},
		{"analyze --session 1 " + reflectorRecord, exitFailure, `no session "1"`},
		{"analyze --pairs " + senderRecord, exitFailure, "give the reflector's record too"},
		{"analyze " + senderRecord + " " + senderRecord, exitFailure, "one at a time"},
		{"analyze --order size -", exitUsage, "message, byte or time"},
		{"stream 127.0.0.1 --rate NaN", exitUsage, "--rate"},
		{"stream 127.0.0.1 --size 43", exitUsage, "from 44"},
		{"stream 127.0.0.1 --dscp 64", exitUsage, "0 to 63"},
		{"stream 127.0.0.1 --rate 1e9", exitUsage, "ten million"},
		{"reflect --address 127.0.0.1 --port 0 --record " + senderRecord, exitFailure, "give --record a new name"},
	} {
		if status, out, errOut := runStreamTool(t, "", c.command); status != c.status || out != "" || !strings.Contains(errOut, c.want) {
			t.Errorf("%s: status %d\n%s%s", c.command, status, out, errOut)
		}
	}
}

// BenchmarkAnalyzeMillion runs the whole command on a million rows.
func BenchmarkAnalyzeMillion(b *testing.B) {
	const n = 1_000_000
	shuffled := rand.New(rand.NewPCG(1, 1)).Perm(n)
	for _, order := range []struct {
		name string
		seq  func(i int) int
	}{
		{"in-order", func(i int) int { return i }},
		{"reversed", func(i int) int { return n - 1 - i }},
		{"shuffled", func(i int) int { return shuffled[i] }},
	} {
		b.Run(order.name, func(b *testing.B) {
			record := []byte(recordHead)
			for i := range n {
				record = fmt.Appendf(record, "%d,0.%06d,1.%06d,100\n", order.seq(i), order.seq(i), i)
			}
			for b.Loop() {
				if run(b.Context(), []string{"analyze", "--json", "-"}, bytes.NewReader(record), io.Discard, os.Stderr) != 0 {
					b.FailNow()
				}
			}
		})
	}
}
