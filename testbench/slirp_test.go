//go:build linux

package testbench

import (
	"os/exec"
	"testing"

	"pppq/testbench/internal/rig"
	"pppq/testbench/line"
)

// Debian's slirp overwrites the type and length in its Configure-Reject of Quality-Protocol.
// Its other build, which limits its own speed, exits at once with today's C library.
func TestSlirpComesUp(t *testing.T) {
	t.Parallel()
	rig.NeedProgram(t, "slirp-fullbolt", "slirp")
	// Not under the pty option: slirp changes the mode of its terminal, which for a master is /dev/ptmx.
	ns, cable := rig.NewNamespace(t), rig.NewCable(t, line.Settings{})
	rig.Start(t, ns, "slirp", exec.Command("sh", "-c", `exec slirp-fullbolt -P <>"$0" >&0`, cable.B))
	d := rig.StartDaemon(t, ns, "pppqd", cable.A+" local noauth 10.0.2.15:10.0.2.2 lcp-restart 0.5")
	wantAddresses(t, d.AwaitUp(), "10.0.2.15", "10.0.2.2")
	d.AwaitLog("nolqr makes that permanent")
	ns.WantPing("10.0.2.2", 100)
}
