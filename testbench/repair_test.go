//go:build linux

package testbench

import (
	"testing"

	"pppq/pppd/control"
	"pppq/testbench/internal/rig"
	"pppq/testbench/line"
)

// Without repair, neither of these lines carries TCP.
func TestRepairCarriesTCP(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		line line.Settings
		a, b string
		size int
	}{
		"noisy": {line.Settings{Baud: 115200, BitErrorRate: 1e-4, FramingErrors: true}, "repair", "", 30_000},
		"bus":   {line.Settings{Baud: 115200, Bus: true, Echo: true}, "half-duplex", "half-duplex", 15_000},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			const options = " 115200 local noauth "
			cable := rig.NewCable(t, c.line)
			a := rig.StartDaemon(t, rig.NewNamespace(t), "a", cable.A+options+aToB+" "+c.a)
			b := rig.StartDaemon(t, rig.NewNamespace(t), "b", cable.B+options+bToA+" "+c.b)
			for _, d := range []*rig.Daemon{a, b} {
				d.AwaitUp()
				d.AwaitStatus("repair", func(s control.Status) bool { return s.Repair != nil })
			}
			b.Net.ServeEcho()
			a.Net.WantEcho(addrB, c.size)
			if r := a.Status().Repair; r.OctetsSent < int64(c.size) || r.HalfDuplex != c.line.Bus || r.OctetsRepeated == 0 && !c.line.Bus {
				t.Errorf("repair says %+v", r)
			}
		})
	}
}
