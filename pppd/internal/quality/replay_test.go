package quality

import (
	"encoding/hex"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/sirupsen/logrus/hooks/test"

	"pppq/hdlc"
	"pppq/lcp"
	"pppq/lqm"
	"pppq/pppd/control"
	"pppq/pppd/internal/wire"
)

// replay stands in the place of one end of a recording of FreeBSD's ppp, and
// returns the verdict and the faults. It can send nothing of its own.
func replay(t *testing.T, name, outbound string, period time.Duration) (lqm.Quality, []*control.Fault) {
	t.Helper()
	table, err := os.ReadFile("../../../lqm/testdata/lqr-bsd/" + name + "/frames.tsv")
	if err != nil {
		t.Fatal(err)
	}
	var (
		line    = wire.New(wire.Config{MRU: 1500})
		watcher *Watcher
		faults  []*control.Fault
		now     time.Time
	)
	line.Source = noData{}
	log, _ := test.NewNullLogger()
	runUntil := func(end time.Time) {
		for ; now.Before(end); now = now.Add(time.Millisecond) {
			_ = watcher.Tick(now) // no action hangs up
			watcher.Probe(now, false)
		}
	}
	for _, row := range strings.Split(strings.TrimSpace(string(table)), "\n")[1:] {
		col := strings.Fields(row)
		ms, _ := strconv.Atoi(col[0])
		data, _ := hex.DecodeString(col[6])
		f := hdlc.Frame{Octets: len(data) + 1, Wire: len(data) + 2}
		f.Protocol, f.Info, _ = hdlc.SplitHeader(data[:len(data)-2])
		if f.Protocol == hdlc.LCP {
			continue
		}
		if watcher == nil {
			now = time.UnixMilli(int64(ms))
			watcher = NewWatcher(Config{
				Settings:     Settings{Stay: lqm.Rule{K: 3, N: 5}, MaxLoss: 0.02},
				ReportPeriod: period, NoEcho: true, Log: log, Drops: func() Drops { return Drops{} },
				OnRecord: func(r control.Record) {
					if r.Kind == control.KindPeriod && r.Period.Fault != nil {
						faults = append(faults, r.Period.Fault)
					}
				},
			}, line, nil, Verdict{})
			options := lcp.Options{MRU: 1500, LQR: true, Period: period}
			line.Open(now, options, options)
			watcher.Open(now)
		}
		runUntil(time.UnixMilli(int64(ms)))
		report, err := lqm.ParseReport(f.Info)
		isReport := f.Protocol == hdlc.LQR && err == nil
		switch {
		case col[1] == outbound:
			line.Tx.Packets++
			line.InFlight.Wrote(now, f.Wire)
			if isReport {
				line.Meter.Sent(now, f, wire.Label{Purpose: wire.Report, ID: report.PeerOut.LQRs})
			}
		case col[2] == "corrupt":
			line.Rx.Errors++
		case col[2] == "pass":
			line.Rx.Packets, line.Rx.Octets = line.Rx.Packets+1, line.Rx.Octets+uint64(f.Octets)
			if isReport {
				line.ReceiveReport(now, f.Info)
			}
		}
	}
	return watcher.verdict.Quality, faults
}

func TestFreeBSDRecordingsAreJudgedRightly(t *testing.T) {
	for outbound, lossy := range map[string]string{"a-to-b": "out", "b-to-a": "in"} {
		if verdict, faults := replay(t, "unequal-periods", outbound, 3*time.Second); verdict != lqm.Good || len(faults) > 0 {
			t.Errorf("unequal-periods, sending %s: %v, with faults %v", outbound, verdict, faults)
		}
		// A to B loses 4 packets within 2 s, which is over 2% plus 3. Its 2 later losses
		// are not, nor are the 3 of B to A. One failed period is no alarm.
		for _, name := range []string{"loss", "one-sided"} {
			verdict, faults := replay(t, name, outbound, time.Second)
			if verdict == lqm.Bad || len(faults) != 1 || faults[0].Direction != lossy || *faults[0].Lost != 4 {
				t.Errorf("%s, sending %s: %v, with faults %v", name, outbound, verdict, faults)
			}
		}
	}
	for outbound, want := range map[string]string{"a-to-b": "out", "b-to-a": "in"} {
		verdict, faults := replay(t, "one-way-cut", outbound, time.Second)
		if verdict != lqm.Bad || *faults[0] != (control.Fault{Direction: want, Kind: "silence"}) {
			t.Errorf("one-way-cut, sending %s: %v, with faults %v", outbound, verdict, faults)
		}
	}
}

type noData struct{ wire.Source }

func (noData) Waiting() bool { return false }
