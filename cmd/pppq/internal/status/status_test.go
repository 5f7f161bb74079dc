package status

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"pppq/cmd/pppq/internal/figure"
	"pppq/pppd/control"
)

var now = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

func echoLink() control.Status {
	return control.Status{
		Interface: "ppp0", Device: "/dev/ttyUSB0", PID: 812, Phase: control.PhaseNetwork, Since: new(now.Add(-192 * time.Second)),
		Local: new(netip.MustParseAddr("10.0.0.1")), Remote: new(netip.MustParseAddr("10.0.0.2")), MTU: new(1500), Speed: new(115200), Rate: new(19200),
		PeerName: new("evil\x1b[2J"), Quality: control.QualityGood, Source: control.SourceEcho, Period: new(5.0),
		Window:    []control.Outcome{control.OutcomeSuccess, control.OutcomeFailure, control.OutcomeSuccess},
		In:        control.Direction{Packets: 1200, Octets: 1234567, Errors: new(uint64(2))},
		Out:       control.Direction{Packets: 900, Octets: 54000},
		RoundTrip: &control.RoundTrip{Sent: 40, Lost: 1, Delay: new(0.016), MinDelay: new(0.0042), MaxDelay: new(1.26)},
		History: []control.Record{
			{Time: now.Add(-192 * time.Second), Kind: control.KindUp, Text: "LCP opened\r\n"},
			{Time: now, Kind: control.KindPeriod, Period: &control.Period{
				Outcome: control.OutcomeFailure, Fault: &control.Fault{Direction: "round-trip", Kind: "silence"},
				RoundTrip: &control.RoundTrip{Sent: 1, Lost: 1},
			}},
		},
	}
}

func TestText(t *testing.T) {
	want := `ppp0 on /dev/ttyUSB0 at 115200 baud (pid 812)
  Link        up for 3m12s, MTU 1500
  IPv4        10.0.0.1, peer 10.0.0.2
  Peer name   evil\x1b[2J
  Quality     good, from LCP echoes, judged every 5 s
  Periods     2 of the last 3 succeeded: ok FAIL ok
  Echoes      lost 1 of 40 (2.5%), round trip 16 ms (4.2 ms to 1.3 s), jitter -
  True rate   about 19,200 baud outbound

              Packets  Octets     Packets lost  Octets lost  Damaged  Discarded
  Inbound     1,200    1,234,567  -             -            2        -
  Outbound    900      54,000     -             -            -        -
  Echoes cannot tell which direction lost a frame.

  Mar  1 11:56:48  LCP opened\r\n

ppp1 (pid 9)
  Link        down
  Last cause  Modem hangup
  Quality     unknown
`
	down := control.Status{Interface: "ppp1", PID: 9, Phase: control.PhaseDead, Quality: control.QualityUnknown, Cause: new("Modem hangup")}
	if got := Text([]control.Status{echoLink(), down}, now, false); got != want {
		t.Errorf("got:\n%s\nwant:\n%s", got, want)
	}
}

func TestHistoryListsPeriods(t *testing.T) {
	got := strings.Join(strings.Fields(Text([]control.Status{echoLink()}, now, true)), " ")
	if want := "Mar 1 12:00:00 - - 1 of 1 (100.0%) - FAIL (round-trip: silence)"; !strings.HasSuffix(got, want) {
		t.Errorf("got %q, want it to end in %q", got, want)
	}
}

func TestLoss(t *testing.T) {
	for counts, want := range map[[2]int64]string{
		{0, 0}:           "0 of 0",
		{0, 50}:          "0 of 50 (0.0%)",
		{1, 100000}:      "1 of 100,000 (<0.1%)",
		{99999, 100000}:  "99,999 of 100,000 (>99.9%)",
		{-123456, 20000}: "-123,456 of 20,000",
	} {
		if got := figure.Loss(&counts[0], &counts[1]); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestModem(t *testing.T) {
	s := echoLink()
	s.Modem = &control.Modem{SIM: new("READY"), Registration: new("roaming"), Operator: new("A\x1b"), SignalDBm: new(-71), RSRQDB: new(-9.5), Age: new(90.0)}
	s.History[1].Period.Modem, s.FailedCalls = s.Modem, map[string]uint64{"no-sim": 3, "hangup": 1}
	got := Text([]control.Status{s}, now, true)
	for _, want := range []string{
		"Modem       roaming, A\\x1b\n", "Signal      -71 dBm, RSRQ -9.5 dB (1 min 30 s ago)\n", "Failures    1 hangup, 3 no-sim\n",
		"FAIL (round-trip: silence)  -71 dBm, RSRQ -9.5 dB\n",
	} {
		if !strings.Contains(got, want) {
			t.Errorf("no %q in\n%s", want, got)
		}
	}
}

func TestRepair(t *testing.T) {
	s := echoLink()
	s.Repair = &control.Repair{
		HalfDuplex: true, FragmentSize: 88, RepeatRatio: new(0.09),
		In: control.RepairLoss{PacketsSent: 20}, Out: control.RepairLoss{PacketsSent: 50, PacketsLost: 1},
	}
	got := Text([]control.Status{s}, now, false)
	for _, want := range []string{
		"  Repair      on, taking turns, with fragments of 88 octets; repeats take 9.0%\n",
		"after repair:\n  Inbound     lost 0 of 20 (0.0%)\n  Outbound    lost 1 of 50 (2.0%)\n",
	} {
		if !strings.Contains(got, want) {
			t.Errorf("no %q in:\n%s", want, got)
		}
	}
}
