package gateway

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"pppq/pppd"
	"pppq/pppd/userstack"
	"pppq/testbench/line"
)

var (
	ourAddress = netip.MustParseAddr("10.0.2.2")
	farAddress = netip.MustParseAddr("192.0.2.9")
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// bench is a gateway and a board. The world outside is a stand-in that has one
// name and one host, which is really loopback.
type bench struct {
	*Gateway
	t      *testing.T
	board  *userstack.Stack
	hangUp func()
	logged chan string
	// sockets is how many the gateway has open.
	sockets atomic.Int64

	mu    sync.Mutex
	asked []string // of the world outside
}

func newBench(t *testing.T, config Config) *bench {
	b := &bench{t: t, board: userstack.New(userstack.Config{}), logged: make(chan string, 100)}
	config.Logf = func(format string, args ...any) { b.logged <- fmt.Sprintf(format, args...) }
	b.Gateway = must(New(config))
	b.outside = outside{dial: b.dial, lookUp: b.lookUp, ping: func(_ context.Context, to netip.Addr, _ []byte) error {
		b.ask("ping " + to.String())
		return nil
	}}
	t.Cleanup(func() {
		b.hangUp()
		b.Close()
		_ = b.board.Close()
	})
	b.call()
	return b
}

func (b *bench) call() {
	ours, theirs := pppd.DefaultConfig(), pppd.DefaultConfig()
	ours.IPCP.Local, ours.IPCP.Remote, ours.IPCP.DNS[0] = ourAddress, netip.MustParseAddr("10.0.2.15"), ourAddress
	theirs.IPCP.AskDNS = true
	cable := line.New(line.Config{})
	var links sync.WaitGroup
	for _, link := range []*pppd.Link{must(pppd.NewLink(cable.A(), b.iface, ours)), must(pppd.NewLink(cable.B(), b.board.Interface(), theirs))} {
		links.Go(func() { _ = link.Run(context.Background()) })
	}
	b.hangUp = func() {
		_ = cable.Close()
		links.Wait()
	}
	must(b.board.Wait(b.t.Context()))
	b.await(func() bool { return b.current.Load() != nil })
}

func (b *bench) await(done func() bool) {
	b.t.Helper()
	for start := time.Now(); !done(); time.Sleep(time.Millisecond) {
		if time.Since(start) > time.Minute {
			b.t.Fatal("gave up waiting")
		}
	}
}

func (b *bench) ask(what string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.asked = append(b.asked, what)
}

func (b *bench) wantAsked(want ...string) {
	b.t.Helper()
	b.mu.Lock()
	defer b.mu.Unlock()
	if !slices.Equal(b.asked, want) {
		b.t.Errorf("the world outside was asked for %q, want %q", b.asked, want)
	}
}

func (b *bench) wantLog(text string) {
	b.t.Helper()
	if got := <-b.logged; !strings.Contains(got, text) {
		b.t.Errorf("the log says %q, want %q", got, text)
	}
}

func (b *bench) dial(ctx context.Context, network, address string) (net.Conn, error) {
	to := netip.MustParseAddrPort(address)
	if to.Addr() != loopback {
		b.ask(network + " " + to.Addr().String())
	}
	conn, err := new(net.Dialer).DialContext(ctx, network, netip.AddrPortFrom(loopback, to.Port()).String())
	if err != nil || network == "tcp" {
		return conn, err
	}
	b.sockets.Add(1)
	return countedSocket{conn, &b.sockets}, nil
}

type countedSocket struct {
	net.Conn
	open *atomic.Int64
}

func (c countedSocket) Close() error {
	c.open.Add(-1)
	return c.Conn.Close()
}

func (b *bench) lookUp(_ context.Context, _, name string) ([]netip.Addr, error) {
	b.ask("name " + name)
	if name != "far.test" {
		return nil, &net.DNSError{Err: "no such host", Name: name, IsNotFound: true}
	}
	return []netip.Addr{farAddress}, nil
}

func (b *bench) boardDials(network, host string, port int) (net.Conn, error) {
	return b.board.Dial(b.t.Context(), network, fmt.Sprint(host, ":", port))
}

func serve(t *testing.T, listener net.Listener, handle func(net.Conn)) (port int) {
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go func() {
				defer conn.Close()
				handle(conn)
			}()
		}
	}()
	return listener.Addr().(*net.TCPAddr).Port
}

func echo(conn net.Conn) { _, _ = io.Copy(conn, conn) }

func serveEcho(t *testing.T) int { return serve(t, must(net.Listen("tcp", "127.0.0.1:0")), echo) }

func serveUDPEcho(t *testing.T, conn net.PacketConn) (port int) {
	t.Cleanup(func() { _ = conn.Close() })
	go func() {
		datagram := make([]byte, maxDatagram)
		for size, from, err := conn.ReadFrom(datagram); err == nil; size, from, err = conn.ReadFrom(datagram) {
			_, _ = conn.WriteTo(datagram[:size], from)
		}
	}()
	return conn.LocalAddr().(*net.UDPAddr).Port
}

// wantEcho checks the data and, for TCP, that the end of file passes each way.
func wantEcho(t *testing.T, conn net.Conn, size int) {
	t.Helper()
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	sent, got := make([]byte, size), make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
	stream, isStream := conn.(interface{ CloseWrite() error })
	go func() {
		_, _ = conn.Write(sent)
		if isStream {
			_ = stream.CloseWrite()
		}
	}()
	var err error
	if isStream {
		got, err = io.ReadAll(conn)
	} else {
		_, err = conn.Read(got)
	}
	if err != nil || !bytes.Equal(got, sent) {
		t.Fatalf("%d of %d octets came back, or they differ: %v", len(got), size, err)
	}
}

func TestBoardReachesOut(t *testing.T) {
	b := newBench(t, Config{})
	tcpPort, udpPort := serveEcho(t), serveUDPEcho(t, must(net.ListenPacket("udp", "127.0.0.1:0")))
	wantEcho(t, must(b.boardDials("tcp", "10.0.2.2", tcpPort)), 1<<20)
	wantEcho(t, must(b.boardDials("udp", "10.0.2.2", udpPort)), 4000) // in fragments
	must(b.board.Ping(t.Context(), ourAddress, 56))
	b.wantAsked()

	wantEcho(t, must(b.boardDials("tcp", "Far.test.", tcpPort)), 100)
	wantEcho(t, must(b.boardDials("udp", "192.0.2.9", udpPort)), 100)
	must(b.board.Ping(t.Context(), farAddress, 57))
	b.wantAsked("name far.test", "tcp 192.0.2.9", "udp 192.0.2.9", "ping 192.0.2.9")

	_, err := b.boardDials("tcp", "missing.test.", tcpPort)
	if failure, ok := errors.AsType[*net.DNSError](err); !ok || !failure.IsNotFound {
		t.Errorf("a name that does not exist gives %v", err)
	}
	b.wantLog("Name missing.test")
}

func TestWhatTheBoardMayNotReach(t *testing.T) {
	b := newBench(t, Config{LocalOnly: true, Hosts: map[string]netip.Addr{"api.test": ourAddress}})
	port := serveEcho(t)
	wantEcho(t, must(b.boardDials("tcp", "api.test.", port)), 100)
	for _, host := range []string{"192.0.2.9", "far.test."} {
		if _, err := b.boardDials("tcp", host, port); err == nil {
			t.Errorf("the board reached %s", host)
		}
		b.wantLog("--local-only")
	}
	must(must(b.boardDials("udp", "192.0.2.9", port)).Write([]byte("x")))
	b.wantLog("--local-only")
	go b.board.Ping(t.Context(), farAddress, 0) //nolint:errcheck // no reply will come
	b.wantLog("--local-only")
	b.wantAsked()

	open := network{Gateway: new(Gateway), Network: b.current.Load().Network}
	for _, address := range []string{"127.0.0.1", "0.0.0.0", "0.1.2.3", "169.254.1.1", "224.0.0.251", "255.255.255.255", "10.0.2.15"} {
		if to, err := open.destination(netip.MustParseAddr(address)); err == nil {
			t.Errorf("%s is passed on, to %v", address, to)
		}
	}
}

func TestForwardedPorts(t *testing.T) {
	b := newBench(t, Config{Forwards: []Forward{must(ParseForward("0:7")), must(ParseForward("0:7/udp")), must(ParseForward("0:8"))}})
	serve(t, must(b.board.Listen("tcp", ":7")), echo)
	serveUDPEcho(t, must(b.board.ListenPacket("udp", ":7")))
	at := func(i int) string { return b.Forwards()[i].Listen.String() }
	wantReset := func(address string) {
		conn, err := net.Dial("tcp", address)
		if err == nil {
			defer conn.Close()
			_, err = io.ReadAll(conn)
		}
		if err == nil {
			t.Errorf("the connection to %s ended as if all were well", address)
		}
	}
	wantEcho(t, must(net.Dial("tcp", at(0))), 1<<20)
	wantEcho(t, must(net.Dial("udp", at(1))), 100)
	wantReset(at(2))
	b.wantLog("refused")

	b.hangUp()
	wantReset(at(0))
	b.wantLog("not up")
	b.call()
	wantEcho(t, must(net.Dial("tcp", at(0))), 100)
	wantEcho(t, must(net.Dial("udp", at(1))), 100)
}

func TestParseForward(t *testing.T) {
	for text, want := range map[string]string{
		"8080:80":               "TCP 127.0.0.1:8080 to the board's port 80",
		"0.0.0.0:5683:5683/udp": "UDP 0.0.0.0:5683 to the board's port 5683",
		"[::1]:1:2/tcp":         "TCP [::1]:1 to the board's port 2",
	} {
		if got, err := ParseForward(text); err != nil || got.String() != want {
			t.Errorf("%q gives %q, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "80", "80:", ":80", "80:0", "70000:80", "host:80:80", "80:80/sctp", ":80:80"} {
		if got, err := ParseForward(text); err == nil {
			t.Errorf("%q gives %q", text, got)
		}
	}
}

func TestConnectionsAreBounded(t *testing.T) {
	b := newBench(t, Config{})
	port := serveEcho(t)
	var open []net.Conn
	for range maxConnections {
		open = append(open, must(b.boardDials("tcp", "10.0.2.2", port)))
	}
	if _, err := b.boardDials("tcp", "10.0.2.2", port); err == nil {
		t.Error("the board opened one more than the limit")
	}
	b.wantLog("the limit")
	wantEcho(t, open[0], 1)
	b.await(func() bool { return len(b.connections) == maxConnections-1 })
	b.hangUp()
	b.await(func() bool { return len(b.connections) == 0 })
}

func TestFlowsAreBounded(t *testing.T) {
	b := newBench(t, Config{})
	port := serveUDPEcho(t, must(net.ListenPacket("udp", "127.0.0.1:0")))
	for range 2 * maxFlows {
		wantEcho(t, must(b.boardDials("udp", "10.0.2.2", port)), 10)
	}
	b.await(func() bool { return b.sockets.Load() <= maxFlows })
	b.hangUp()
	b.await(func() bool { return b.sockets.Load() == 0 })
}

func TestBoardThatNeverReadsHoldsUpTheSender(t *testing.T) {
	const flood = 64 << 20 // far more than the kernel's buffers and both stacks' hold
	b := newBench(t, Config{})
	stalled := make(chan error)
	port := serve(t, must(net.Listen("tcp", "127.0.0.1:0")), func(conn net.Conn) {
		var err error
		for sent, block := 0, make([]byte, 64<<10); sent < flood && err == nil; sent += len(block) {
			_ = conn.SetWriteDeadline(time.Now().Add(300 * time.Millisecond))
			_, err = conn.Write(block)
		}
		stalled <- err
	})
	defer must(b.boardDials("tcp", "10.0.2.2", port)).Close()
	if err, ok := errors.AsType[net.Error](<-stalled); !ok || !err.Timeout() {
		t.Errorf("the sender was not held up: %v", err)
	}
}
