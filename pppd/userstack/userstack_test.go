package userstack_test

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/net/dns/dnsmessage"

	"pppq/pppd"
	"pppq/pppd/userstack"
	"pppq/testbench/line"
)

var (
	serverAddress = netip.MustParseAddr("10.0.0.1")
	serverIPv6    = netip.MustParseAddr("fe80::1")
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newStack(t *testing.T) *userstack.Stack {
	stack := userstack.New(userstack.Config{Cubic: true})
	t.Cleanup(func() { _ = stack.Close() })
	return stack
}

// call joins two stacks by a link on which the server gives the client its address.
func call(t *testing.T, server, client *userstack.Stack, clientAddress string) (hangUp func()) {
	serverConfig, clientConfig := pppd.DefaultConfig(), pppd.DefaultConfig()
	serverConfig.IPCP.Local, serverConfig.IPCP.Remote = serverAddress, netip.MustParseAddr(clientAddress)
	serverConfig.IPCP.DNS[0], clientConfig.IPCP.AskDNS = serverAddress, true
	serverConfig.IPV6CP.Enabled, clientConfig.IPV6CP.Enabled = true, true
	serverConfig.IPV6CP.Local = netip.MustParseAddr("::1")

	cable := line.New(line.Config{})
	var links sync.WaitGroup
	for _, link := range []*pppd.Link{
		must(pppd.NewLink(cable.A(), server.Interface(), serverConfig)),
		must(pppd.NewLink(cable.B(), client.Interface(), clientConfig)),
	} {
		links.Go(func() { _ = link.Run(context.Background()) })
	}
	hangUp = func() {
		_ = cable.Close()
		links.Wait()
	}
	t.Cleanup(hangUp)
	must(server.Wait(t.Context()))
	must(client.Wait(t.Context()))
	return hangUp
}

func serveEcho(stack *userstack.Stack, address string) {
	listener := must(stack.Listen("tcp", address))
	go func() {
		if conn, err := listener.Accept(); err == nil {
			_, _ = io.Copy(conn, conn)
		}
	}()
}

func wantEcho(t *testing.T, conn net.Conn, text string) {
	t.Helper()
	must(io.WriteString(conn, text))
	got := make([]byte, len(text))
	if _, err := io.ReadFull(conn, got); err != nil || string(got) != text {
		t.Fatalf("the echo of %q is %q, %v", text, got, err)
	}
}

func TestBothIPVersions(t *testing.T) {
	server, client := newStack(t), newStack(t)
	serveEcho(server, ":7")
	serveEcho(server, "[::]:8")
	call(t, server, client, "10.0.0.2")
	for _, to := range []netip.AddrPort{netip.AddrPortFrom(serverAddress, 7), netip.AddrPortFrom(serverIPv6, 8)} {
		wantEcho(t, must(client.Dial(t.Context(), "tcp", to.String())), strings.Repeat("data", 2000))
		if _, err := client.Ping(t.Context(), to.Addr(), 56); err != nil {
			t.Error(err)
		}
	}
}

func TestConnectionSurvivesARedial(t *testing.T) {
	server, client := newStack(t), newStack(t)
	serveEcho(server, ":7")
	hangUp := call(t, server, client, "10.0.0.2")
	conn := must(client.Dial(t.Context(), "tcp", "10.0.0.1:7"))
	wantEcho(t, conn, "before")
	hangUp()
	hangUp = call(t, server, client, "10.0.0.2")
	wantEcho(t, conn, "after")

	hangUp()
	call(t, server, client, "10.0.0.3")
	serveEcho(server, ":8")
	if from := must(client.Dial(t.Context(), "tcp", "10.0.0.1:8")).LocalAddr().String(); !strings.HasPrefix(from, "10.0.0.3:") {
		t.Errorf("a connection after a change of address comes from %s", from)
	}
}

func TestNamesAreAskedOfThePeer(t *testing.T) {
	server, client := newStack(t), newStack(t)
	serveEcho(server, ":7")
	names := must(server.ListenPacket("udp", ":53"))
	go func() {
		for query := make([]byte, 1500); ; {
			n, from, err := names.ReadFrom(query)
			var m dnsmessage.Message
			if err != nil || m.Unpack(query[:n]) != nil {
				return
			}
			m.Response, m.RecursionAvailable = true, true
			m.Answers = []dnsmessage.Resource{{
				Header: dnsmessage.ResourceHeader{Name: m.Questions[0].Name, Class: dnsmessage.ClassINET},
				Body:   &dnsmessage.AResource{A: serverAddress.As4()},
			}}
			_, _ = names.WriteTo(must(m.Pack()), from)
		}
	}()
	call(t, server, client, "10.0.0.2")
	wantEcho(t, must(client.Dial(t.Context(), "tcp", "echo.test.:7")), "by name")

	if _, err := server.Dial(t.Context(), "tcp", "echo.test.:7"); err == nil || !strings.Contains(err.Error(), "AskDNS") {
		t.Errorf("with no name server, the error is %v", err)
	}
}

func TestWaitingEnds(t *testing.T) {
	stack := newStack(t)
	ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
	defer cancel()
	if _, err := stack.Dial(ctx, "tcp", "10.0.0.1:7"); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("with no link, the error is %v", err)
	}
	go stack.Close()
	if _, err := stack.Wait(t.Context()); !errors.Is(err, net.ErrClosed) {
		t.Errorf("after Close, the error is %v", err)
	}
}

func TestBadAddresses(t *testing.T) {
	stack := newStack(t)
	for _, bad := range [][2]string{{"unix", ":7"}, {"tcp", "10.0.0.1"}, {"tcp", "10.0.0.1:70000"}} {
		if _, err := stack.Dial(t.Context(), bad[0], bad[1]); err == nil {
			t.Errorf("Dial took %q", bad)
		}
		if _, err := stack.Listen(bad[0], bad[1]); err == nil {
			t.Errorf("Listen took %q", bad)
		}
	}
}
