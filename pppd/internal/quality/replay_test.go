package quality

import (
	"encoding/hex"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"pppq/hdlc"
	"pppq/lqm"
	"pppq/pppd/internal/datapath"
	"pppq/pppd/internal/echo"
)

// replay stands in the place of one end of a recording of FreeBSD's ppp, and
// returns the verdict and the faults. It can send nothing of its own.
func replay(t *testing.T, name, outbound string, period time.Duration) (lqm.Quality, []*Fault) {
	t.Helper()
	table, err := os.ReadFile("../../../lqm/testdata/lqr-bsd/" + name + "/frames.tsv")
	if err != nil {
		t.Fatal(err)
	}
	var (
		tx, rx  datapath.Counts
		meter   *Meter
		verdict lqm.Quality
		faults  []*Fault
		now     time.Time
		flight  = echo.NewFlight(0, 1507, 250*time.Millisecond)
		monitor = lqm.NewMonitor(now, lqm.Config{})
		policy  = lqm.KOfN{Stay: lqm.Rule{K: 3, N: 5}, Recover: lqm.Rule{K: 5, N: 5}}
	)
	runUntil := func(end time.Time) {
		for ; now.Before(end); now = now.Add(time.Millisecond) {
			if p, _ := meter.Tick(now); p != nil {
				if verdict = policy.Judge(verdict, lqm.Period{Outcome: p.Outcome}); p.Fault != nil {
					faults = append(faults, p.Fault)
				}
			}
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
		if meter == nil {
			now = time.UnixMilli(int64(ms))
			meter = New(now, Config{
				Flight: flight, Tx: &tx, Rx: &rx, Totals: new(Totals), FullSize: 1500,
				Reports: monitor, ReportPeriod: period, NoEcho: true, MaxLoss: 0.1, Window: 5,
			}, false)
		}
		runUntil(time.UnixMilli(int64(ms)))
		switch {
		case col[1] == outbound:
			tx.Packets++
			flight.Wrote(now, f.Wire)
			meter.Sent(now, f)
		case col[2] == "corrupt":
			rx.Errors++
		case col[2] == "pass":
			rx.Packets, rx.Octets = rx.Packets+1, rx.Octets+uint64(f.Octets)
			if r, err := lqm.ParseReport(f.Info); f.Protocol == hdlc.LQR && err == nil {
				iv, _ := monitor.Receive(now, r, (&datapath.Rx{Counts: rx}).Saved())
				meter.Report(now, r, iv)
			}
		}
	}
	return verdict, faults
}

func TestFreeBSDRecordingsAreJudgedRightly(t *testing.T) {
	for outbound, lossy := range map[string]Direction{"a-to-b": Out, "b-to-a": In} {
		if verdict, faults := replay(t, "unequal-periods", outbound, 3*time.Second); verdict != lqm.Good || len(faults) > 0 {
			t.Errorf("unequal-periods, sending %s: %v, with faults %v", outbound, verdict, faults)
		}
		// A to B loses 6 of fewer than 40 packets, which is over 10% plus 2, and B to
		// A loses 3, which is not. One failed period is no alarm.
		for _, name := range []string{"loss", "one-sided"} {
			verdict, faults := replay(t, name, outbound, time.Second)
			if verdict == lqm.Bad || len(faults) != 1 || faults[0].Direction != lossy || faults[0].Lost != 6 {
				t.Errorf("%s, sending %s: %v, with faults %v", name, outbound, verdict, faults)
			}
		}
	}
	for outbound, want := range map[string]Direction{"a-to-b": Out, "b-to-a": In} {
		verdict, faults := replay(t, "one-way-cut", outbound, time.Second)
		if verdict != lqm.Bad || *faults[0] != (Fault{Direction: want, Kind: Silence}) {
			t.Errorf("one-way-cut, sending %s: %v, with faults %v", outbound, verdict, faults)
		}
	}
}
