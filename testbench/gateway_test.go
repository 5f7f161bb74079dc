//go:build linux

package testbench

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"pppq/hdlc"
	"pppq/testbench/internal/modem"
	"pppq/testbench/internal/rig"
)

// More of pppd's exit statuses.
const (
	exitConnectFailed = 8
	exitNoNetwork     = 10
	exitNoEchoReply   = 15
)

// What the carrier hands out, and a host beyond it.
const (
	cellLocal  = "100.64.0.7"
	cellRemote = "100.64.0.1"
	cellDNS1   = "198.51.100.53"
	cellDNS2   = "198.51.100.54"
	farHost    = "198.18.0.1"
)

var longRun = os.Getenv("PPPQ_TEST_LONG") == "1"

// needLong skips a slow test, unless it is asked for.
func needLong(t *testing.T) {
	t.Helper()
	if !longRun || testing.Short() {
		t.Skip("slow; set PPPQ_TEST_LONG=1, without -short")
	}
}

func carrier() modem.Peer {
	return modem.Peer{
		IPCP: modem.Options{modem.OptionAddress: modem.IP(cellRemote)},
		Gives: modem.Options{
			modem.OptionAddress: modem.IP(cellLocal),
			modem.OptionDNS1:    modem.IP(cellDNS1),
			modem.OptionDNS2:    modem.IP(cellDNS2),
		},
	}
}

// A gateway is a machine with a modem. Its chat is ours, by a link to pppqd.
type gateway struct {
	*rig.Home
	t     *testing.T
	net   *rig.Namespace
	modem *modem.Modem
}

func newGateway(t *testing.T, cfg modem.Config) *gateway {
	t.Helper()
	g := &gateway{Home: rig.NewHome(t), t: t, net: rig.NewNamespace(t), modem: modem.New(t, cfg)}
	rig.Must(t, os.Symlink(rig.Program(t, "pppqd"), g.path("chat")))
	return g
}

func (g *gateway) path(name string) string { return filepath.Join(g.Etc, name) }

func (g *gateway) write(name, text string) {
	g.t.Helper()
	rig.Must(g.t, os.MkdirAll(filepath.Dir(g.path(name)), 0o755))
	rig.Must(g.t, os.WriteFile(g.path(name), []byte(text), 0o600))
}

// install copies one of the sample configurations. Only paths change: that of
// the device, and those that would lead to the machine's own files.
func (g *gateway) install(sample, device string) *gateway {
	g.t.Helper()
	pty := g.modem.Device
	if !filepath.IsAbs(device) {
		pty = strings.TrimPrefix(g.modem.Pty(), "/dev/")
	}
	paths := strings.NewReplacer("/etc/ppp", g.Etc, "/etc", g.Etc, "/var/log", g.Etc, "/usr/sbin/chat", g.path("chat"), device, pty)
	files := os.DirFS(filepath.Join("testdata/pppd-configs", sample, "etc"))
	rig.Must(g.t, fs.WalkDir(files, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		original, err := fs.ReadFile(files, name)
		text := paths.Replace(string(original))
		if strings.Contains(text, "/dev/") || strings.Contains(text, "serial0") {
			g.t.Fatalf("%s still names a real device", name)
		}
		g.write(strings.TrimPrefix(name, "ppp/"), text)
		return err
	}))
	return g
}

// provide writes the peers file "provider", for a plain dial with a given chat.
func (g *gateway) provide(chat, options string) *gateway {
	g.write("peers/provider", g.modem.Device+` 115200 noauth defaultroute nodetach connect-delay 0
		connect "`+chat+` -S -s -v -t 3 '' ATZ OK ATD*99# CONNECT" `+options)
	return g
}

func (g *gateway) command(words string) *exec.Cmd {
	cmd := g.Command("pppqd", strings.Fields(words)...)
	cmd.Env = append(cmd.Env, "PATH="+g.Etc+":"+os.Getenv("PATH"))
	return cmd
}

func (g *gateway) run(cmd *exec.Cmd) *rig.Daemon {
	g.t.Helper()
	return &rig.Daemon{Process: rig.Start(g.t, g.net, "pppqd", cmd), Home: g.Home, Net: g.net}
}

func (g *gateway) start(words string) *rig.Daemon {
	g.t.Helper()
	return g.run(g.command(words))
}

// recordHook makes a hook that saves its arguments and its environment.
func (g *gateway) recordHook(name string) { g.Script(name, hookRecorder(g.Etc)) }

func hookRecorder(dir string) string {
	return `out=` + dir + `/${0##*/}.out
{ n=0; for a; do n=$((n+1)); echo "\$$n=$a"; done; tr '\0' '\n' </proc/$$/environ; } >"$out.new"
mv "$out.new" "$out"`
}

func awaitText(t *testing.T, path string) string {
	t.Helper()
	var text []byte
	rig.Eventually(t, path, func() bool { text, _ = os.ReadFile(path); return len(text) > 0 })
	return string(text)
}

func (g *gateway) wantHook(name string, lines ...string) {
	g.t.Helper()
	got := "\n" + awaitText(g.t, g.path(name+".out"))
	for _, line := range lines {
		wantText(g.t, name, got, "\n"+line+"\n")
	}
}

// wantDialogue checks all that was sent before the first frame.
func (g *gateway) wantDialogue(want string) {
	g.t.Helper()
	if got, _, _ := strings.Cut(g.modem.Heard(), "~"); got != want {
		g.t.Errorf("the modem heard %q, want %q", got, want)
	}
}

// lastOptions returns those of the daemon's latest packet of one kind.
func (g *gateway) lastOptions(p hdlc.Protocol, code byte) modem.Options {
	g.t.Helper()
	rig.Eventually(g.t, "a control packet", func() bool { return len(g.modem.Packets(p, code)) > 0 })
	all := g.modem.Packets(p, code)
	return all[len(all)-1].Options()
}

// awaitRoute waits until packets for the Internet leave by an interface.
func (g *gateway) awaitRoute(iface string) {
	g.t.Helper()
	rig.Eventually(g.t, "the default route to use "+iface, func() bool {
		route, _ := g.net.Try("ip", "route", "get", farHost)
		return strings.Contains(route, "dev "+iface+" ")
	})
}

// addLAN gives the gateway an Ethernet, and returns another host on it.
func (g *gateway) addLAN(ours, theirs string) *rig.Namespace {
	other := rig.NewNamespace(g.t)
	g.net.Join(other, "eth0", ours, theirs)
	return other
}

func wantText(t *testing.T, what, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("%s lacks %q:\n%s", what, part, got)
		}
	}
}

func wantSame[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %#v, want %#v", what, got, want)
	}
}
