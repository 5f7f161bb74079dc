//go:build linux

package testbench

import (
	"os"
	"testing"

	"pppq/testbench/internal/rig"
)

// Debian's slirp overwrites the type and length in its Configure-Reject of Quality-Protocol.
// Its other build, which limits its own speed, exits at once with today's C library.
func TestSlirpComesUp(t *testing.T) {
	t.Parallel()
	rig.NeedProgram(t, "slirp-fullbolt", "slirp")
	home, ns := rig.NewHome(t), rig.NewNamespace(t)
	options := rig.TempDir(t) + "/options"
	rig.Must(t, os.WriteFile(options, []byte(`pty "slirp-fullbolt -P"`), 0o600))
	d := home.StartDaemon(ns, "pppqd", "file "+options+" noauth 10.0.2.15:10.0.2.2 lcp-restart 0.5")
	wantAddresses(t, d.AwaitUp(), "10.0.2.15", "10.0.2.2")
	d.AwaitLog("nolqr makes that permanent")
	ns.WantPing("10.0.2.2", 100)
}
