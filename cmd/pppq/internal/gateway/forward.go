package gateway

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"sync"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"

	"pppq/internal/netstack"
)

// Forward is a port of this machine that leads to one of the board's.
type Forward struct {
	Listen    netip.AddrPort
	BoardPort uint16
	UDP       bool
}

// ParseForward reads [ADDRESS:]HOSTPORT:BOARDPORT[/udp]. The address is
// loopback if it is left out, and a HOSTPORT of 0 takes any that is free.
func ParseForward(text string) (Forward, error) {
	rest, isUDP := strings.CutSuffix(strings.TrimSuffix(text, "/tcp"), "/udp")
	colon := strings.LastIndex(rest, ":")
	host := rest[:max(colon, 0)]
	if !strings.Contains(host, ":") {
		host = loopback.String() + ":" + host
	}
	listen, listenErr := netip.ParseAddrPort(host)
	port, portErr := strconv.ParseUint(rest[colon+1:], 10, 16)
	if listenErr != nil || portErr != nil || port == 0 {
		return Forward{}, errors.New("want [ADDRESS:]HOSTPORT:BOARDPORT[/udp], such as 8080:80 or 0.0.0.0:5683:5683/udp")
	}
	return Forward{Listen: listen, BoardPort: uint16(port), UDP: isUDP}, nil
}

func (f Forward) String() string {
	protocol := "TCP"
	if f.UDP {
		protocol = "UDP"
	}
	return fmt.Sprintf("%s %v to the board's port %d", protocol, f.Listen, f.BoardPort)
}

// Forwards returns the forwarded ports, as they were bound.
func (g *Gateway) Forwards() []Forward { return g.forwards }

func (g *Gateway) openForward(f Forward) error {
	failed := func(err error) error { return fmt.Errorf("forward %v: %w; choose another port", f, errors.Unwrap(err)) }
	bound := func(port int, closeForward func() error) {
		f.Listen = netip.AddrPortFrom(f.Listen.Addr(), uint16(port))
		g.forwards, g.closeForwards = append(g.forwards, f), append(g.closeForwards, closeForward)
	}
	if f.UDP {
		socket, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(f.Listen))
		if err != nil {
			return failed(err)
		}
		bound(socket.LocalAddr().(*net.UDPAddr).Port, socket.Close)
		g.workers.Go(func() { g.forwardUDP(f, socket) })
		return nil
	}
	listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(f.Listen))
	if err != nil {
		return failed(err)
	}
	bound(listener.Addr().(*net.TCPAddr).Port, listener.Close)
	g.workers.Go(func() { g.forwardTCP(f, listener) })
	return nil
}

var errDown = errors.New("the board's link is not up")

// errorPause keeps a lasting error, such as a lack of descriptors, from spinning.
const errorPause = 100 * time.Millisecond

func (g *Gateway) forwardTCP(f Forward, listener net.Listener) {
	for {
		socket, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			g.complain(f.String(), err)
			time.Sleep(errorPause)
			continue
		}
		refuse := func(err error) {
			g.complain(f.String(), err)
			reset(socket)
		}
		n := g.current.Load()
		if n == nil {
			refuse(errDown)
			continue
		}
		if err := g.connections.take(); err != nil {
			refuse(err)
			continue
		}
		g.workers.Go(func() {
			defer g.connections.free()
			defer socket.Close()
			if err := n.connectIn(socket, f.BoardPort); err != nil {
				refuse(err)
			}
		})
	}
}

func (g *Gateway) forwardUDP(f Forward, socket *net.UDPConn) {
	var flows sync.Map // by the sender's address
	for datagram := make([]byte, maxDatagram); ; {
		size, sender, err := socket.ReadFromUDPAddrPort(datagram)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			time.Sleep(errorPause)
			continue
		}
		known, ok := flows.Load(sender)
		if !ok {
			board, n, err := g.dialBoard(f.BoardPort)
			if err != nil {
				g.complain(f.String(), err)
				continue
			}
			stored := make(chan struct{})
			known = n.startFlow(board, func(reply []byte) { _, _ = socket.WriteToUDPAddrPort(reply, sender) }, func() {
				<-stored
				flows.Delete(sender)
			})
			flows.Store(sender, known)
			close(stored)
		}
		g.flows.touch(known.(*flow))
		_, _ = known.(*flow).board.Write(datagram[:size]) // it may be lost, as on any network
	}
}

func (g *Gateway) dialBoard(port uint16) (net.Conn, *network, error) {
	n := g.current.Load()
	if n == nil {
		return nil, nil, errDown
	}
	from, to := netstack.FullAddress(netip.AddrPortFrom(n.Local, 0)), netstack.FullAddress(netip.AddrPortFrom(n.Remote, port))
	board, err := gonet.DialUDP(n.host.Stack, &from, &to, ipv4.ProtocolNumber)
	return board, n, err
}
