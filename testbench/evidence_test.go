//go:build linux

package testbench

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"pppq/pppd/control"
	"pppq/testbench/internal/rig"
	"pppq/testbench/line"
)

const papPassword = "open-sesame-4711"

// papPair starts a client, calls ready, and then starts a server that wants PAP.
func papPair(t *testing.T, cable *rig.Cable, password string, ready func(*rig.Daemon)) *rig.Daemon {
	client := rig.StartDaemon(t, rig.NewNamespace(t), "client",
		cable.A+quickOptions+"noipdefault noccp silent lcp-restart 1 user alice password "+password)
	client.AwaitStatus("its start", func(s control.Status) bool { return s.Phase == control.PhaseEstablish })
	ready(client)
	home := rig.NewHome(t)
	rig.Must(t, os.WriteFile(filepath.Join(home.Etc, "pap-secrets"), []byte("alice * "+papPassword+" *\n"), 0o600))
	home.StartDaemon(rig.NewNamespace(t), "server", cable.B+quickOptions+"auth require-pap lcp-restart 1 "+bToA)
	return client
}

func stdoutOf(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %v\n%s", cmd.Args, err, &stderr)
	}
	return string(out)
}

// wantNoPassword checks that tshark finds the PAP request, and only asterisks in it.
func wantNoPassword(t *testing.T, file, password string) {
	t.Helper()
	got := stdoutOf(t, exec.Command("tshark", "-n", "-r", file, "-Y", "pap.code == 1", "-T", "fields", "-e", "pap.peer_id", "-e", "pap.password"))
	if want := "alice\t" + strings.Repeat("*", len(password)) + "\n"; got == "" || strings.ReplaceAll(got, want, "") != "" {
		t.Errorf("tshark finds %q, want %q", got, want)
	}
	if data, err := os.ReadFile(file); err != nil || bytes.Contains(data, []byte(password)) {
		t.Errorf("the file holds the password, or: %v", err)
	}
}

func TestCaptureForTshark(t *testing.T) {
	t.Parallel()
	rig.NeedProgram(t, "tshark", "tshark")
	cable, file := rig.NewCable(t, sound), filepath.Join(t.TempDir(), "live.pcapng")
	var capture *rig.Process
	client := papPair(t, cable, papPassword, func(d *rig.Daemon) {
		capture = rig.Start(t, nil, "capture", d.Home.Command("pppq", "capture", "-o", file))
		capture.AwaitLog("Capturing")
	})
	client.AwaitUp()
	client.Net.WantPing(addrB, 100)
	cable.Set(line.Settings{Baud: sound.Baud, BitErrorRate: 1e-3})
	client.AwaitStatus("damage", func(s control.Status) bool { return s.In.Errors != nil && *s.In.Errors > 0 })
	cable.Set(sound)
	client.Signal(syscall.SIGTERM)
	capture.WantExit(0)

	wantNoPassword(t, file, papPassword)
	frames := stdoutOf(t, exec.Command("tshark", "-n", "-r", file, "-T", "fields", "-E", "separator=|", "-e", "frame.packet_flags_crc_error",
		"-e", "frame.packet_flags_direction", "-e", "ppp.direction", "-e", "ip.src", "-e", "icmp.type", "-e", "frame.comment"))
	frames = strings.NewReplacer("0x0000000", "", "True", "1", "False", "0").Replace(frames)
	// The flags have 2 for outbound and 1 for inbound; the PPP dissector 0 and 1.
	for _, want := range []string{"0|2|0|" + addrA + "|8|\n", "0|1|1|" + addrB + "|0|\n", "\n1|1|1|", "|damaged: bad FCS\n"} {
		if !strings.Contains(frames, want) {
			t.Errorf("tshark does not show %q in:\n%s", want, frames)
		}
	}
	var decoded struct {
		Good    int `json:"good_frames"`
		Damaged int `json:"damaged_frames"`
	}
	rig.Must(t, json.Unmarshal([]byte(stdoutOf(t, client.Home.Command("pppq", "decode", "--json", file))), &decoded))
	if decoded.Good != strings.Count(frames, "|\n") || decoded.Damaged != strings.Count(frames, "damaged: ") {
		t.Errorf("decode finds %+v, and tshark:\n%s", decoded, frames)
	}
}

func TestAFailureCanBeCapturedAfterTheDaemonsExit(t *testing.T) {
	t.Parallel()
	rig.NeedProgram(t, "tshark", "tshark")
	const wrong = "not-the-password"
	client := papPair(t, rig.NewCable(t, sound), wrong, func(*rig.Daemon) {})
	client.WantExit(19)
	file := filepath.Join(t.TempDir(), "failure.pcapng")
	stdoutOf(t, client.Home.Command("pppq", "capture", "--failures", "-o", file))
	wantNoPassword(t, file, wrong)
	decode := rig.Start(t, nil, "decode", client.Home.Command("pppq", "decode", "--check", file))
	decode.WantExit(3)
	decode.AwaitLog("The peer refused the PAP credentials of this end")
}

func TestReportOfAFade(t *testing.T) {
	t.Parallel()
	cable, log := rig.NewCable(t, sound), filepath.Join(t.TempDir(), "lqm.jsonl")
	a := rig.StartDaemon(t, rig.NewNamespace(t), "a", cable.A+quickOptions+aToB+" lqm-log "+log)
	rig.StartDaemon(t, rig.NewNamespace(t), "b", cable.B+quickOptions+bToA)
	a.AwaitQuality(control.QualityGood)
	cable.Set(fading)
	a.AwaitQuality(control.QualityBad)
	live := stdoutOf(t, a.Home.Command("pppq", "report"))
	cable.Set(sound)
	a.Signal(syscall.SIGTERM)
	a.Wait()
	for headline, page := range map[string]string{"The line is bad": live, "The link is down": stdoutOf(t, a.Home.Command("pppq", "report", log))} {
		for _, want := range []string{headline, "Link quality is bad", "<b>Packet loss</b>", cable.A} {
			if !strings.Contains(page, want) {
				t.Errorf("no %q in:\n%s", want, page)
			}
		}
	}
}

func TestCompressedCaptureAsPlainIP(t *testing.T) {
	t.Parallel()
	rig.NeedProgram(t, "tshark", "tshark")
	cable, dir := rig.NewCable(t, line.Settings{}), t.TempDir()
	record, plain := filepath.Join(dir, "record"), filepath.Join(dir, "plain.pcapng")
	a := rig.StartDaemon(t, rig.NewNamespace(t), "a", cable.A+" noauth local "+aToB+" record "+record)
	b := rig.StartDaemon(t, rig.NewNamespace(t), "b", cable.B+" noauth local "+bToA)
	for _, d := range []*rig.Daemon{a, b} {
		// VJ leaves alone a segment whose timestamp has changed.
		rig.Must(t, d.Net.Do(func() error { return os.WriteFile("/proc/sys/net/ipv4/tcp_timestamps", []byte("0"), 0) }))
		d.AwaitUp()
	}
	b.Net.ServeEcho()
	const size = 20_000
	a.Net.WantEcho(addrB, size)
	a.Signal(syscall.SIGTERM)
	a.Wait()

	if text := stdoutOf(t, a.Home.Command("pppq", "decode", record)); !strings.Contains(text, "holds [VJ") || !strings.Contains(text, "[VJ compressed") {
		t.Fatalf("Deflate and VJ were not both used:\n%s", text)
	}
	stdoutOf(t, a.Home.Command("pppq", "decode", record, "--write-ip", plain))
	// Each octet counts once, as TCP may have repeated a segment that our queue dropped.
	type place struct{ port, sequence int }
	seen := map[place]bool{}
	for row := range strings.Lines(stdoutOf(t, exec.Command("tshark", "-n", "-r", plain, "-o", "tcp.check_checksum:TRUE", "-T", "fields",
		"-e", "tcp.srcport", "-e", "tcp.seq", "-e", "tcp.len", "-Y", "tcp.checksum.status == 1"))) {
		var port, sequence, length int
		_, err := fmt.Sscan(row, &port, &sequence, &length)
		rig.Must(t, err)
		for i := range length {
			seen[place{port, sequence + i}] = true
		}
	}
	if octets := len(seen); octets != 2*size {
		t.Errorf("tshark finds %d octets in sound segments, want %d", octets, 2*size)
	}
}
