//go:build linux

package testbench

import (
	"encoding/json"
	"os/exec"
	"testing"

	"pppq/testbench/internal/rig"
	"pppq/testbench/line"
)

// BenchmarkPTPAgainstIperf3 has each tool measure one path, idle and half full.
// The octets are all that the line carried meanwhile in both directions, and so
// are given only when it is idle.
func BenchmarkPTPAgainstIperf3(b *testing.B) {
	rig.NeedProgram(b, "iperf3", "iperf3")
	for _, tool := range []string{"ptp", "iperf3"} {
		for _, load := range []string{"idle", "half"} {
			b.Run(tool+"/"+load, func(b *testing.B) {
				p := newPTPPath(b)
				for _, ns := range []*rig.Namespace{p.near, p.far, p.receiver} {
					p.serve(ns, "")
				}
				ptpListen(b, p.receiver, "udp4", ":9")
				if load == "half" {
					p.crossTraffic(0.5)
				}
				carried := func() int64 {
					return p.cable.Line.Account(line.AtoB).BytesSent + p.cable.Line.Account(line.BtoA).BytesSent
				}
				before, found := carried(), 0.0
				for b.Loop() {
					if tool == "ptp" {
						found += p.measure(p.sender, ptpFar4).Available
					} else {
						found += p.iperf3()
					}
				}
				b.ReportMetric(found/float64(b.N), "bit/s")
				if load == "idle" {
					b.ReportMetric(float64(carried()-before)/float64(b.N), "octets/op")
				}
			})
		}
	}
}

// iperf3 returns the bit/s that its default test, ten seconds of TCP, delivered.
func (p *ptpPath) iperf3() float64 {
	server := rig.Start(p.t, p.receiver, "iperf3", exec.Command("iperf3", "--server", "--one-off", "--forceflush"))
	server.AwaitLog("listening")
	defer server.Wait()
	out, err := p.sender.Try("iperf3", "--json", "--client", ptpFar4)
	rig.Must(p.t, err)
	var result struct {
		Error string
		End   struct {
			Received struct {
				Rate float64 `json:"bits_per_second"`
			} `json:"sum_received"`
		}
	}
	rig.Must(p.t, json.Unmarshal([]byte(out), &result))
	if result.Error != "" {
		p.t.Fatal(result.Error)
	}
	return result.End.Received.Rate
}
