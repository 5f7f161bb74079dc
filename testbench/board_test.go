//go:build linux

package testbench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"pppq/pppd/control"
	"pppq/testbench/internal/rig"
)

// lwipBoard returns the path of the board that is built from lwIP's source.
func lwipBoard(t *testing.T) string {
	t.Helper()
	rig.NeedProgram(t, "gcc", "gcc")
	out, err := exec.Command("testdata/lwip/build").Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		if exit.ExitCode() == 3 {
			rig.Lack(t, "lwIP's source: run testbench/testdata/lwip/build --fetch")
		}
		t.Fatalf("build lwIP: %s", exit.Stderr)
	}
	rig.Must(t, err)
	return strings.TrimSpace(string(out))
}

// startPeer runs pppq peer as an ordinary user, and returns it and its pty.
func startPeer(t *testing.T, ns *rig.Namespace, flags ...string) (*rig.Daemon, string) {
	t.Helper()
	const nobody = 65534
	home := rig.NewHome(t)
	rig.Must(t, os.Chown(home.Run, nobody, nobody))
	device := filepath.Join(home.Run, "board")
	args := []string{fmt.Sprint("--reuid=", nobody), fmt.Sprint("--regid=", nobody), "--clear-groups", "--pdeathsig=keep"}
	cmd := exec.Command("setpriv", append(append(args, rig.Program(t, "pppq"), "peer", "pty:"+device), flags...)...)
	cmd.Env = home.Env()
	peer := &rig.Daemon{Process: rig.Start(t, ns, "pppq peer", cmd), Home: home, Net: ns}
	peer.AwaitLog("Ctrl-C stops")
	return peer, device
}

func TestLwIPFetchesAndServesThroughPeer(t *testing.T) {
	t.Parallel()
	program, ns := lwipBoard(t), rig.NewNamespace(t)
	page := strings.Repeat("A line of the page that lwIP fetches.\n", 300)
	ns.Serve(8000, func(conn net.Conn) {
		_, _ = conn.Read(make([]byte, 1024))
		fmt.Fprintf(conn, "HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s", len(page), page)
	})
	peer, device := startPeer(t, ns, "--forward", "8080:80", "--host", "web.test", "--local-only",
		"--auth", "chap", "--user", "board", "--password", "secret", "--vj")

	for range 2 { // the second board is the first after a reset
		board := rig.Start(t, nil, "lwIP", exec.Command(program, "-u", "board", "-p", "secret", "-g", "web.test:8000", device))
		board.AwaitLog(page + "\nfetched: result 0, status 200")

		dial := func(_ context.Context, _, address string) (net.Conn, error) { return ns.Dial(address, rig.Patience) }
		client := http.Client{Transport: &http.Transport{DialContext: dial}}
		response, err := client.Get("http://127.0.0.1:8080/")
		rig.Must(t, err)
		served, err := io.ReadAll(response.Body)
		response.Body.Close()
		if err != nil || !strings.Contains(string(served), "lwIP - A Lightweight TCP/IP Stack") {
			t.Errorf("the board served %q, %v", served, err)
		}
		if s := peer.Status(); s.Phase != control.PhaseNetwork || *s.PeerName != "board" {
			t.Errorf("the status is %+v", s)
		}
		board.Signal(syscall.SIGKILL)
		board.Wait()
	}
	peer.Signal(syscall.SIGTERM)
	peer.WantExit(0)
	if _, err := os.Lstat(device); err == nil {
		t.Error("the pty's name was left behind")
	}
}

// Linux lets ordinary users ping or not, by a setting of each namespace.
func TestPeerPassesPingsOn(t *testing.T) {
	t.Parallel()
	const present, absent = "198.51.100.2", "198.51.100.3"
	ns, board := rig.NewNamespace(t), rig.NewNamespace(t)
	ns.Join(rig.NewNamespace(t), "lan", "198.51.100.1/24", present+"/24")
	peer, device := startPeer(t, ns)
	rig.StartDaemon(t, board, "pppqd", device+" local noauth noipdefault defaultroute").AwaitUp()
	peer.Await("the default route", func() bool { return board.IP("route show default") != "" })

	board.WantPing(absent, 100)
	peer.AwaitLog("answered here")
	rig.Must(t, ns.Do(func() error { return os.WriteFile("/proc/sys/net/ipv4/ping_group_range", []byte("0 65534"), 0) }))
	board.WantPing(present, fullSize)
	if out, err := board.Try("ping", "-c", "1", "-W", "0.3", absent); err == nil {
		t.Errorf("a host that is not there answered:\n%s", out)
	}
}

func TestPppqdDialsPeerThroughItsMultiplexer(t *testing.T) {
	t.Parallel()
	const host = "10.0.2.2"
	ns, board := rig.NewNamespace(t), rig.NewNamespace(t)
	ns.ServeEcho()
	fifo := filepath.Join(rig.TempDir(t), "control")
	rig.Must(t, syscall.Mkfifo(fifo, 0))
	rig.Must(t, os.Chmod(fifo, 0o666))
	peer, device := startPeer(t, ns, "--modem", "--apn", "test.apn", "--signal=-71", "--local-only", "--control", fifo)
	d := rig.StartDaemon(t, board, "pppqd", device+" 115200 local noauth noipdefault apn test.apn cmux persist holdoff 0")
	d.AwaitUp()
	board.WantEcho(host, 100<<10)
	d.AwaitStatus("the signal", func(s control.Status) bool {
		return s.Modem != nil && s.Modem.SignalDBm != nil && *s.Modem.SignalDBm == -71
	})

	rig.Must(t, os.WriteFile(fifo, []byte("no-carrier\n"), 0))
	peer.Await("a second call", func() bool { return strings.Count(peer.Log(), "remote IP address") == 2 })
	d.AwaitUp()
	board.WantPing(host, fullSize)
}
