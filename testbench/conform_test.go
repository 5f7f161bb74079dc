//go:build linux

package testbench

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"pppq/testbench/internal/rig"
	"pppq/testbench/line"
)

// wantConformance runs pppq conform, and checks that exactly the named checks
// fail, and that the far end had at least minPassed others to pass.
func wantConformance(t *testing.T, device string, minPassed int, wantFailed ...string) {
	t.Helper()
	// The far end shares a busy machine with the other tests.
	args := []string{"conform", device, "--speed=115200", "--json", "--user=board", "--password=secret", "--timeout=3s", "--recovery=1m"}
	cmd := rig.NewHome(t).Command("pppq", args...)
	out, _ := cmd.Output() // the status is checked below
	var report struct {
		Passed     int
		Incomplete *string
		Checks     []struct{ Name, Result string }
	}
	rig.Must(t, json.Unmarshal(out, &report))
	var failed []string
	for _, c := range report.Checks {
		if c.Result == "fail" {
			failed = append(failed, c.Name)
		}
	}
	status := cmd.ProcessState.ExitCode()
	if !slices.Equal(failed, wantFailed) || report.Passed < minPassed || report.Incomplete != nil || status != min(len(wantFailed), 1) {
		t.Errorf("status %d, with %d passed and %q failed; want %d and %q, in:\n%s", status, report.Passed, failed, minPassed, wantFailed, out)
	}
}

func prepareConformance(t *testing.T) {
	t.Helper()
	needLong(t)
	t.Parallel()
	rig.Program(t, "pppq") // so that the far end does not give up during the build
}

func TestPppqdConforms(t *testing.T) {
	prepareConformance(t)
	home, cable := rig.NewHome(t), rig.NewCable(t, line.Settings{Baud: 115200})
	for _, name := range []string{"pap-secrets", "chap-secrets"} {
		rig.Must(t, os.WriteFile(filepath.Join(home.Etc, name), []byte("board * secret *\n"), 0o600))
	}
	const options = " 115200 local require-pap require-chap user board persist holdoff 0 maxfail 0 "
	home.StartDaemon(rig.NewNamespace(t), "pppqd", cable.B+options+aToB).AwaitLog("Connect: ")
	wantConformance(t, cable.A, 79)
}

// docs/conform.md gives the words of the RFC that each of these failures breaks.
func TestLwIPConformance(t *testing.T) {
	prepareConformance(t)
	cable := rig.NewCable(t, line.Settings{Baud: 115200})
	// The loop is its watchdog, and ends when the cable is unplugged.
	const script = `ulimit -c 0; "$0" -s -u board -p secret "$1"; while [ $? -gt 128 ]; do "$0" -s -u board -p secret "$1"; done`
	rig.Start(t, nil, "lwIP", exec.Command("sh", "-c", script, lwipBoard(t), cable.B))
	wantConformance(t, cable.A, 70, "aborted-frame", "zero-magic", "option-beyond-packet", "lcp-default-escapes", "short-frames")
	cable.Unplug()
}

func TestGuestPppdConformance(t *testing.T) {
	prepareConformance(t)
	cable := rig.NewCable(t, line.Settings{Baud: 115200})
	pppd := rig.StartPppd(t, cable.B, "115200 local noauth noipdefault user board password secret lcp-echo-interval 0")
	pppd.AwaitLog("Connect: ppp0")
	wantConformance(t, cable.A, 64, "zero-magic", "option-beyond-packet", "lcp-header-whole")
}
