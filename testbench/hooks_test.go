//go:build linux

package testbench

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"pppq/testbench/internal/rig"
	"pppq/testbench/line"
)

// end is what differs between the two ends of a link that is otherwise symmetric.
type end struct{ name, address, id, dns1, dns2 string }

func (e end) options(peer end) string {
	return fmt.Sprintf(`115200 local nodetach lcp-max-configure 40 require-chap name %s %s:%s ipv6 ::%s,::%s
		usepeerdns ms-dns %s ms-dns %s linkname uplink ipparam "two words" set ROLE=backup`,
		e.name, e.address, peer.address, e.id, peer.id, e.dns1, e.dns2)
}

// Each daemon's own figures: only that they are numbers can be compared.
var ownFigure = regexp.MustCompile(`(?m)^(PPPD_PID|CONNECT_TIME|BYTES_SENT|BYTES_RCVD)=\d+$`)

// read returns what a hook got, with each end's values replaced by their roles.
func (e end) read(t *testing.T, peer end, dir, device, hook string) map[string]string {
	roles := strings.NewReplacer(device, "<device>", peer.name, "<peer>", peer.dns1, "<dns1>", peer.dns2, "<dns2>",
		e.address, "<local>", peer.address, "<remote>", ":"+e.id, ":<local>", ":"+peer.id, ":<remote>")
	values := map[string]string{}
	for line := range strings.Lines(ownFigure.ReplaceAllString(roles.Replace(awaitText(t, filepath.Join(dir, hook+".out"))), "$1=<number>")) {
		name, value, _ := strings.Cut(strings.TrimSuffix(line, "\n"), "=")
		values[name] = value
	}
	return values
}

func TestGuestPppdsHooksGetWhatOursGet(t *testing.T) {
	t.Parallel()
	rig.NeedProgram(t, "pppd", "ppp")
	ups := []string{"auth-up", "ip-pre-up", "ip-up", "ipv6-up"}
	hooks := append([]string{"auth-down", "ip-down", "ipv6-down"}, ups...)
	ours := end{"alpha", addrA, "a1a1", "198.51.100.11", "198.51.100.12"}
	theirs := end{"bravo", addrB, "b2b2", "198.51.100.21", "198.51.100.22"}
	const secrets = "* * shared *\n"

	cable := rig.NewCable(t, line.Settings{})
	g := &gateway{Home: rig.NewHome(t), t: t, net: rig.NewNamespace(t)}
	g.write("chap-secrets", secrets)
	g.write("peers/site", ours.options(theirs))
	for _, hook := range hooks {
		g.recordHook(hook)
	}
	g.write("guest/site", theirs.options(ours))
	g.write("guest/hook", "#!/bin/sh\n"+hookRecorder("/run/share"))
	cmd := g.command(cable.A + " call site")

	// What the guest writes outside its share is its own.
	pppd := rig.StartGuest(t, rig.UML, cable.B, fmt.Sprintf(`set -e
		mount -t tmpfs none /etc/ppp
		ln -s "$PWD" /run/share
		printf %%s "$LINE" >device
		cd /etc/ppp
		: >options
		printf '%s' >chap-secrets
		install -D %[2]s/site peers/site
		for hook in %[3]s; do install %[2]s/hook $hook; done
		pppd $LINE call site || true`, secrets, g.path("guest"), strings.Join(hooks, " ")))
	pppd.AwaitLog("Connect: ppp0")
	d := g.run(cmd)
	for _, hook := range ups {
		awaitText(t, g.path(hook+".out"))
		pppd.Await(hook, func() bool { _, err := os.Stat(filepath.Join(pppd.Share, hook+".out")); return err == nil })
	}
	d.Signal(syscall.SIGTERM)

	for _, hook := range hooks {
		got := ours.read(t, theirs, g.Etc, cable.A, hook)
		want := theirs.read(t, ours, pppd.Share, awaitText(t, filepath.Join(pppd.Share, "device")), hook)
		all := maps.Clone(got)
		maps.Copy(all, want)
		for _, name := range slices.Sorted(maps.Keys(all)) {
			if got[name] != want[name] {
				t.Errorf("%s: %s is %q, but from pppd %q", hook, name, got[name], want[name])
			}
		}
	}
}
