package gateway

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/waiter"

	"pppq/internal/netstack"
)

const (
	// maxConnections counts both directions, from the SYN until the stack has
	// forgotten the connection.
	maxConnections = 128
	// tcpBuffer is for each direction of a connection. It fills a fast pty, and
	// is more than most boards' windows.
	tcpBuffer = 128 << 10
	// lingerLimit is how long a board may take over the end of a connection:
	// enough for a full buffer at 9600 baud.
	lingerLimit = 3 * time.Minute
)

func (n *network) serveTCP() {
	s := n.host.Stack
	for _, option := range []tcpip.SettableTransportProtocolOption{
		&tcpip.TCPSendBufferSizeRangeOption{Min: tcp.MinBufferSize, Default: tcpBuffer, Max: tcpBuffer},
		&tcpip.TCPReceiveBufferSizeRangeOption{Min: tcp.MinBufferSize, Default: tcpBuffer, Max: tcpBuffer},
		// A line keeps order, so no old segment can stray into a new connection.
		new(tcpip.TCPTimeWaitTimeoutOption(0)),
	} {
		netstack.Must(s.SetTransportProtocolOption(tcp.ProtocolNumber, option))
	}
	s.SetTransportProtocolHandler(tcp.ProtocolNumber, tcp.NewForwarder(s, tcpBuffer, maxConnections, n.connectOut).HandlePacket)
}

// connectOut answers the board's SYN once the far host has answered ours.
func (n *network) connectOut(request *tcp.ForwarderRequest) {
	what := fmt.Sprint("TCP to ", asked(request.ID()))
	refuse := func(err error) {
		n.complain(what, err)
		request.Complete(true)
	}
	if err := n.connections.take(); err != nil {
		refuse(err)
		return
	}
	defer n.connections.free()
	socket, err := n.dial("tcp", request.ID())
	if err != nil {
		refuse(err)
		return
	}
	defer socket.Close()
	queue := new(waiter.Queue)
	endpoint, failure := request.CreateEndpoint(queue)
	request.Complete(false)
	if failure == nil {
		n.splice(socket, endpoint, queue)
	}
}

// connectIn carries a connection to a forwarded port on to the board.
func (n *network) connectIn(socket net.Conn, port uint16) error {
	queue := new(waiter.Queue)
	endpoint, failure := n.host.Stack.NewEndpoint(tcp.ProtocolNumber, ipv4.ProtocolNumber, queue)
	if failure != nil {
		return netstack.Error(failure)
	}
	entry, settled := waiter.NewChannelEntry(waiter.WritableEvents)
	queue.EventRegister(&entry)
	defer queue.EventUnregister(&entry)

	failure = endpoint.Bind(netstack.FullAddress(netip.AddrPortFrom(n.Local, 0)))
	if failure == nil {
		failure = endpoint.Connect(netstack.FullAddress(netip.AddrPortFrom(n.Remote, port)))
	}
	err := netstack.Error(failure)
	if _, started := failure.(*tcpip.ErrConnectStarted); started {
		select {
		case <-settled:
			err = netstack.Error(endpoint.LastError())
		case <-time.After(dialTimeout):
			err = errors.New("the board does not answer")
		case <-n.ctx.Done():
			err = n.ctx.Err()
		}
	}
	if err != nil {
		endpoint.Close()
		return err
	}
	n.splice(socket, endpoint, queue)
	return nil
}

// splice copies both ways, and returns once the board's side is gone. An end of
// file passes on as one, and any failure as a reset.
func (n *network) splice(socket net.Conn, endpoint tcpip.Endpoint, queue *waiter.Queue) {
	entry, hungUp := waiter.NewChannelEntry(waiter.EventHUp)
	queue.EventRegister(&entry)
	defer queue.EventUnregister(&entry)
	board := gonet.NewTCPConn(queue, endpoint)
	defer board.Close()
	defer endpoint.Abort()
	abort := func() {
		reset(socket)
		endpoint.Abort()
	}
	defer context.AfterFunc(n.ctx, abort)()

	pour := func(to, from net.Conn) {
		if _, err := io.Copy(to, from); err != nil {
			abort()
		} else if half, ok := to.(interface{ CloseWrite() error }); ok {
			_ = half.CloseWrite()
		}
	}
	poured := make(chan struct{})
	go func() {
		defer close(poured)
		pour(socket, board)
	}()
	pour(board, socket)
	<-poured

	for limit := time.After(lingerLimit); isClosing(endpoint); {
		select {
		case <-hungUp:
		case <-limit:
			return
		case <-n.ctx.Done():
			return
		}
	}
}

// isClosing reports whether the board has yet to acknowledge all that we sent.
func isClosing(endpoint tcpip.Endpoint) bool {
	switch tcp.EndpointState(endpoint.State()) {
	case tcp.StateClose, tcp.StateTimeWait, tcp.StateError:
		return false
	}
	return true
}

func reset(socket net.Conn) {
	if conn, ok := socket.(*net.TCPConn); ok {
		_ = conn.SetLinger(0)
	}
	_ = socket.Close()
}
