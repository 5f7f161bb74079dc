package exporter

import (
	"context"
	"encoding/json"
	"errors"
	"os"
	"regexp"
	"strings"
	"testing"

	"pppq/pppd/control"
)

// Every figure has a value of its own, so that no two can be swapped unseen.
const measured = `{"interface":"ppp0","device":"d","phase":"network","local":"192.0.2.1","quality":"bad","source":"lqr",
	"since":"1970-01-01T00:00:01.5Z","mtu":2,"speed":3,"period":4,"queue_drops":5,"decompression_drops":29,"bit_error_rate":0.6,"best_mtu":7,
	"in":{"packets":8,"octets":9,"wire_octets":10,"errors":11,"discards":12,"packets_sent":13,"packets_lost":14,
		"octets_sent":15,"octets_lost":16,"reports_sent":17,"reports_lost":18,"loss_ratio":0.19,"inconsistent":true},
	"out":{"packets_lost":20},
	"round_trip":{"sent":21,"lost":22,"loss_ratio":0.23,"delay":24,"min_delay":25,"max_delay":26,"jitter":27},
	"modem":{"sim":"READY","registration":"roaming","operator":"A","signal_dbm":-71,"rsrp_dbm":-99,"rsrq_db":-9.5,"sinr_db":12,"age":4},
	"failed_calls":{"no-sim":3},"recovery_steps":{"reset":1},
	"repair":{"fragment_size":40,"octets_sent":41,"octets_repeated":42,"check_failures":43,"in":{"packets_sent":44},"out":{"packets_lost":45}},
	"drops":{"too_big":50},"measuring":{"octets":51,"share":0.52},
	"ping":{"sent":28,"overdue":53}}`

func scrape(t *testing.T, links string, listErr error) string {
	t.Helper()
	var out strings.Builder
	err := Print(t.Context(), &out, func(context.Context) (all []control.Status, _ error) {
		if err := json.Unmarshal([]byte("["+links+"]"), &all); err != nil {
			t.Error(err)
		}
		return all, listErr
	})
	if err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func wantLines(t *testing.T, got, want string) {
	t.Helper()
	for line := range strings.Lines(want + "\n") {
		if line = "\npppq_" + strings.TrimLeft(line, "\t"); !strings.Contains(got, line) {
			t.Errorf("no line %q in\n%s", line, got)
		}
	}
}

func TestFigures(t *testing.T) {
	got := strings.NewReplacer(`{device="d",interface="ppp0"}`, "", `device="d",`, "", `,interface="ppp0"`, "").Replace(scrape(t, measured, nil))
	wantLines(t, strings.ReplaceAll(got, `interface="ppp0",`, ""), `links 1
		scrape_complete 1
		up 1
		quality{quality="bad"} 1
		quality{quality="good"} 0
		phase{phase="network"} 1
		source{source="lqr"} 1
		address_info{local="192.0.2.1",local6="",remote="",remote6=""} 1
		call_start_time_seconds 1.5
		mtu_bytes 2
		repair_on 1
		repair_fragment_bytes 40
		repair_sent_bytes_total 41
		repair_repeated_bytes_total 42
		repair_check_failures_total 43
		repair_sent_packets_total{direction="in"} 44
		repair_lost_packets_total{direction="out"} 45
		modem_info{operator="A",registration="roaming",sim="READY",technology=""} 1
		modem_registered 1
		modem_signal_dbm -71
		modem_rsrp_dbm -99
		modem_rsrq_db -9.5
		modem_sinr_db 12
		modem_reading_age_seconds 4
		modem_error 0
		failed_calls_total{cause="no-sim",interface="ppp0"} 3
		recovery_steps_total{step="reset"} 1
		speed_baud 3
		period_seconds 4
		queue_dropped_packets_total 5
		decompression_dropped_packets_total 29
		bit_error_ratio 0.6
		best_mtu_bytes 7
		packets_total{direction="in"} 8
		bytes_total{direction="in"} 9
		wire_bytes_total{direction="in"} 10
		errors_total{direction="in"} 11
		discards_total{direction="in"} 12
		lqr_sent_packets_total{direction="in"} 13
		lqr_lost_packets_total{direction="in"} 14
		lqr_sent_bytes_total{direction="in"} 15
		lqr_lost_bytes_total{direction="in"} 16
		lqr_sent_reports_total{direction="in"} 17
		lqr_lost_reports_total{direction="in"} 18
		lqr_loss_ratio{direction="in"} 0.19
		lqr_inconsistent{direction="in"} 1
		lqr_lost_packets_total{direction="out"} 20
		probes_sent_total{probe="echo"} 21
		probes_lost_total{probe="echo"} 22
		probe_loss_ratio{probe="echo"} 0.23
		round_trip_seconds{probe="echo"} 24
		round_trip_min_seconds{probe="echo"} 25
		round_trip_max_seconds{probe="echo"} 26
		round_trip_jitter_seconds{probe="echo"} 27
		dropped_packets_total{reason="too-big"} 50
		measuring_bytes_total 51
		measuring_line_ratio 0.52
		probes_overdue{probe="ping"} 53
		probes_sent_total{probe="ping"} 28`)
}

func TestUnknownFiguresAreAbsent(t *testing.T) {
	got := scrape(t, `{"interface":"ppp0","phase":"dead","quality":"unknown","source":"none"}`, nil)
	if found := regexp.MustCompile(`pppq_\w*(lqr_|modem|probe|round_trip|error|discards|mtu|speed|period|start)\w*`).FindAllString(got, -1); found != nil {
		t.Errorf("a link that measured nothing has %q", found)
	}
	wantLines(t, got, `up{device="",interface="ppp0"} 0`)
}

func TestTwinsOddNamesAndASilentDaemon(t *testing.T) {
	got := scrape(t, `{"interface":"ppp0","device":"a\"\n","pid":1},{"interface":"ppp0","device":"a\"\n","pid":2}`, errors.New("no answer"))
	wantLines(t, got, `links 2
		scrape_complete 0
		up{device="a\"\n",interface="ppp0"} 0
		up{device="a\"\n (pid 2)",interface="ppp0"} 0`)
}

func TestDocsAndRulesNameRealMetrics(t *testing.T) {
	metricName := regexp.MustCompile(`pppq_\w+`)
	read := func(path string) string {
		text, err := os.ReadFile("../../../../" + path)
		if err != nil {
			t.Fatal(err)
		}
		return string(text)
	}
	metrics, docs := scrape(t, measured, nil), read("docs/exporter.md")
	for _, name := range metricName.FindAllString(metrics, -1) {
		if !strings.Contains(docs, "`"+name+"`") {
			t.Errorf("docs/exporter.md lacks %s", name)
		}
	}
	for _, name := range metricName.FindAllString(docs+read("packaging/prometheus/alerts.yml"), -1) {
		if !strings.Contains(metrics, "# TYPE "+name+" ") {
			t.Errorf("there is no metric %s", name)
		}
	}
}
