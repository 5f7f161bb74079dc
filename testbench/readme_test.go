//go:build linux

package testbench

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"pppq/testbench/internal/rig"
	"pppq/testbench/line"
)

// readmeCommands returns the lines of the README's code blocks, without comments.
func readmeCommands(t *testing.T) (commands []string) {
	t.Helper()
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(awaitText(t, "../README.md"), -1) {
		for text := range strings.Lines(block[1]) {
			command, _, _ := strings.Cut(text, " # ")
			commands = append(commands, strings.TrimSpace(command))
		}
	}
	return commands
}

// TestREADME types the README's commands, in order, in a copy of the checkout.
// The port is one end of a simulated cable, and root stands in for sudo.
func TestREADME(t *testing.T) {
	t.Parallel()
	needLong(t)
	dir, home, cable := rig.TempDir(t), rig.NewHome(t), rig.NewCable(t, line.Settings{Baud: 115200})
	shell(t, "..", `tar -c --exclude=./.git --exclude=./dist . | tar -x -C "$DIR"`, "DIR="+dir)
	hosts, ports := []*rig.Namespace{rig.NewNamespace(t), rig.NewNamespace(t)}, []string{cable.A, cable.B}
	start := func(ns *rig.Namespace, port, command string) *rig.Process {
		command = strings.ReplaceAll(strings.TrimPrefix(command, "sudo "), "/dev/ttyUSB0", port)
		cmd := exec.Command("sh", "-c", "exec env "+command)
		cmd.Dir, cmd.Env = dir, append(os.Environ(), "PPPQ_ETC="+home.Etc, "PPPQ_RUN="+home.Run)
		return rig.Start(t, ns, command, cmd)
	}

	var daemons []*rig.Process
	var outputs string
	for _, command := range readmeCommands(t) {
		switch {
		case command == "go test ./...": // which is running
		case strings.HasPrefix(command, "go "), strings.HasPrefix(command, "CGO_ENABLED=0 go "):
			outputs += shell(t, dir, command)
		case strings.HasPrefix(command, "sudo ./pppqd "):
			n := len(daemons)
			if daemons = append(daemons, start(hosts[n], ports[n], command)); n == 1 {
				daemons[0].Await("its route", func() bool { return hosts[0].IP("route show 10.0.0.2") != "" })
				daemons[1].Await("its route", func() bool { return hosts[1].IP("route show 10.0.0.1") != "" })
				hosts[0].WantPing("10.0.0.2", fullSize)
			}
		default:
			p := start(hosts[0], cable.A, command)
			p.WantExit(0)
			outputs += p.Log()
		}
	}
	wantText(t, "what the commands printed", outputs, "injected", "10.0.0.2", "at 115200 baud: ok")
	daemons[0].Signal(syscall.SIGTERM)
	daemons[0].WantExit(exitSignal)
	daemons[1].WantExit(exitPeerRequest)
}

// Each link between the pages of the manual leads to a file, and to a heading.
func TestLinksInTheManual(t *testing.T) {
	pages, _ := filepath.Glob("../docs/*.md")
	link, heading := regexp.MustCompile(`\]\(([^)#:]*)(?:#([^)]*))?\)`), regexp.MustCompile(`(?m)^#+ (.*)`)
	punctuation := regexp.MustCompile(`[^\w -]`)
	for _, page := range append(pages, "../README.md") {
		for _, l := range link.FindAllStringSubmatch(awaitText(t, page), -1) {
			target := page
			if l[1] != "" {
				target = filepath.Join(filepath.Dir(page), l[1])
			}
			_, err := os.Stat(target)
			found := err == nil && l[2] == ""
			if err == nil && !found {
				for _, h := range heading.FindAllStringSubmatch(awaitText(t, target), -1) {
					found = found || l[2] == strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(h[1]), ""), " ", "-")
				}
			}
			if !found {
				t.Errorf("%s: %s leads nowhere", page, l[0])
			}
		}
	}
}
