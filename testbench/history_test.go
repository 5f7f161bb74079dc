//go:build linux

package testbench

import (
	"encoding/json"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"pppq/pppd/control"
	"pppq/testbench/internal/rig"
)

func TestTheMorningAfter(t *testing.T) {
	t.Parallel()
	cable, ns := rig.NewCable(t, sound), rig.NewNamespace(t)
	a := rig.StartDaemon(t, ns, "a", cable.A+quickOptions+aToB)
	rig.StartDaemon(t, rig.NewNamespace(t), "b", cable.B+quickOptions+bToA)
	a.AwaitQuality(control.QualityGood)
	cable.Set(fading)
	a.AwaitQuality(control.QualityBad)
	cable.Set(sound)
	a.AwaitQuality(control.QualityGood)
	a.Signal(syscall.SIGTERM)
	a.Wait()

	// A daemon that is killed loses only what it has not written.
	again := a.Home.StartDaemon(ns, "again", cable.A+" 115200 noauth local persist maxfail 0 holdoff 0 connect false")
	again.Await("a failed dial in the file", func() bool {
		out, _ := a.Home.Command("pppq", "report", "--json", historyFile(t, a.Home)).Output()
		return strings.Contains(string(out), "Connect script failed")
	})
	again.Signal(syscall.SIGKILL)
	again.Wait()

	var r struct {
		Links []struct {
			FailedPeriods int `json:"failed_periods"`
			Outages       []struct{ Causes []struct{ Text string } }
		}
	}
	rig.Must(t, json.Unmarshal([]byte(stdoutOf(t, a.Home.Command("pppq", "report", "--json"))), &r))
	if len(r.Links) != 1 || r.Links[0].FailedPeriods == 0 || len(r.Links[0].Outages) < 2 || !strings.Contains(r.Links[0].Outages[0].Causes[0].Text, "quality is bad") {
		t.Errorf("%+v", r)
	}
	text := stdoutOf(t, a.Home.Command("pppq", "status", "--history", "ppp0"))
	for _, want := range []string{"No daemon is recording", "Link quality is bad", "Connect script failed"} {
		if !strings.Contains(strings.Join(strings.Fields(text), " "), want) {
			t.Errorf("no %q in:\n%s", want, text)
		}
	}
	// The first daemon stopped normally, and still left the frames of the fade.
	capture := filepath.Join(t.TempDir(), "failures.pcapng")
	stdoutOf(t, a.Home.Command("pppq", "capture", "--failures", "-o", capture))
	if text := stdoutOf(t, a.Home.Command("pppq", "decode", capture)); !strings.Contains(text, "Link quality is bad") {
		t.Error(text)
	}
}

func historyFile(t *testing.T, home *rig.Home) string {
	files, _ := filepath.Glob(filepath.Join(home.Run, "*.history"))
	if len(files) != 1 {
		t.Fatalf("the histories are %q", files)
	}
	return files[0]
}
