//go:build linux

package testbench

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"pppq/pppd/control"
	"pppq/testbench/internal/rig"
	"pppq/testbench/line"
)

func TestAlertRules(t *testing.T) {
	t.Parallel()
	rig.NeedProgram(t, "promtool", "prometheus")
	for _, args := range []string{"check rules alerts.yml", "test rules alerts_test.yml"} {
		cmd := exec.Command("promtool", strings.Fields(args)...)
		cmd.Dir = "../packaging/prometheus"
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Errorf("promtool %s: %v\n%s", args, err, out)
		}
	}
}

// askPrometheus returns the value of a query, or "" if it has none as yet.
func askPrometheus(ns *rig.Namespace, query string) string {
	client := http.Client{Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext:       func(_ context.Context, _, address string) (net.Conn, error) { return ns.Dial(address, rig.Patience) },
	}}
	response, err := client.Get("http://127.0.0.1:9090/api/v1/query?query=" + url.QueryEscape(query))
	if err != nil {
		return ""
	}
	defer response.Body.Close()
	var answer struct {
		Data struct {
			Result []struct{ Value [2]json.Number }
		}
	}
	if json.NewDecoder(response.Body).Decode(&answer) != nil || len(answer.Data.Result) != 1 {
		return ""
	}
	return answer.Data.Result[0].Value[1].String()
}

func TestPrometheusGetsTheFiguresOfStatus(t *testing.T) {
	t.Parallel()
	rig.NeedProgram(t, "prometheus", "prometheus")
	cable := rig.NewCable(t, line.Settings{})
	const options = " 115200 noauth local lqr-period 0.1 "
	ns := rig.NewNamespace(t)
	d := rig.StartDaemon(t, ns, "a", cable.A+options+aToB)
	rig.StartDaemon(t, rig.NewNamespace(t), "b", cable.B+options+bToA)

	dir := rig.TempDir(t)
	config := filepath.Join(dir, "prometheus.yml")
	rig.Must(t, os.WriteFile(config, []byte(`scrape_configs: [{job_name: pppq, scrape_interval: 1s, static_configs: [{targets: ["127.0.0.1:9862"]}]}]`), 0o644))
	exporter := rig.Start(t, ns, "the exporter", d.Home.Command("pppq", "exporter"))
	exporter.AwaitLog("http://127.0.0.1:9862/metrics")
	server := rig.Start(t, ns, "Prometheus", exec.Command("prometheus",
		"--config.file", config, "--storage.tsdb.path", dir, "--web.listen-address", "127.0.0.1:9090"))

	// Loss in one direction, and then a cut: the loss figures stand still, as
	// no more reports arrive, and so the two readings can be compared.
	d.AwaitQuality(control.QualityGood)
	cable.Line.Set(line.BtoA, line.Settings{DropFrame: 0.5})
	d.AwaitStatus("loss", func(s control.Status) bool { return s.In.PacketsLost != nil && *s.In.PacketsLost > 3 })
	cable.Set(line.Settings{Cut: true})
	d.AwaitQuality(control.QualityBad)

	for query, figure := range map[string]func(control.Status) int64{
		`pppq_lqr_lost_packets_total{direction="in"}`:  func(s control.Status) int64 { return *s.In.PacketsLost },
		`pppq_lqr_lost_bytes_total{direction="in"}`:    func(s control.Status) int64 { return *s.In.OctetsLost },
		`pppq_lqr_sent_packets_total{direction="in"}`:  func(s control.Status) int64 { return *s.In.PacketsSent },
		`pppq_lqr_lost_packets_total{direction="out"}`: func(s control.Status) int64 { return *s.Out.PacketsLost },
		`pppq_lqr_sent_bytes_total{direction="out"}`:   func(s control.Status) int64 { return *s.Out.OctetsSent },
		`pppq_wire_bytes_total{direction="in"}`:        func(s control.Status) int64 { return int64(s.In.WireOctets) },
		`pppq_speed_baud{device="` + cable.A + `"}`:    func(s control.Status) int64 { return int64(*s.Speed) },
		`pppq_quality{quality="bad"}`:                  func(control.Status) int64 { return 1 },
		`absent(pppq_probes_sent_total{probe="ping"})`: func(control.Status) int64 { return 1 },
	} {
		server.Await(query+" to agree with status", func() bool {
			got := askPrometheus(ns, query)
			return got != "" && got == fmt.Sprint(figure(d.Status()))
		})
	}

	metrics, err := d.Home.Command("pppq", "exporter", "--once").Output()
	rig.Must(t, err)
	lint := exec.Command("promtool", "check", "metrics")
	lint.Stdin = strings.NewReader(string(metrics))
	if out, err := lint.CombinedOutput(); err != nil {
		t.Errorf("promtool check metrics: %v\n%s", err, out)
	}
}
