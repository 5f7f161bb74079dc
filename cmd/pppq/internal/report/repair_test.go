package report

import (
	"strings"
	"testing"
	"time"

	"pppq/pppd/control"
)

func TestLossAfterRepairStandsBesideTheLines(t *testing.T) {
	j := journal{quality: control.QualityGood}
	for range 3 {
		p := &control.Period{Duration: 5, Source: control.SourceLQR, Outcome: control.OutcomeSuccess}
		p.Out.PacketsSent, p.Out.PacketsLost = new(int64(1000)), new(int64(300))
		p.Repair = &control.Repair{
			In: control.RepairLoss{PacketsSent: 20}, Out: control.RepairLoss{PacketsSent: 50, PacketsLost: 1},
			OctetsSent: 4000, OctetsRepeated: 1000,
		}
		j.elapsed += 5 * time.Second
		j.write(control.Record{Kind: control.KindPeriod, Period: p})
	}
	_, page := made(t, j.String())
	for _, want := range []string{"900 of 3,000", "Inbound, after repair</th><td>0 of 60", "Outbound, after repair</th><td>3 of 150", "Repeats took 25.0%"} {
		if !strings.Contains(page, want) {
			t.Errorf("the page lacks %q", want)
		}
	}
	if _, plain := made(t, eventful()); strings.Contains(plain, "repair") {
		t.Error("the page of a plain link speaks of repair")
	}
}
