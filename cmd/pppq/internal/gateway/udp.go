package gateway

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"syscall"

	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/udp"
	"gvisor.dev/gvisor/pkg/waiter"
)

const (
	// maxFlows counts both directions. A new flow ends the one that has been idle
	// longest, since UDP never says that it has finished.
	maxFlows    = 64
	maxDatagram = 65535
)

// flow is the datagrams between one port of the board and one other.
type flow struct {
	board net.Conn
	end   context.CancelFunc
}

// flowTable lists the flows, the most recently used last.
type flowTable struct {
	mu    sync.Mutex
	flows []*flow
}

func (t *flowTable) add(f *flow) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.flows) == maxFlows {
		t.flows[0].end()
		t.flows = slices.Delete(t.flows, 0, 1)
	}
	t.flows = append(t.flows, f)
}

func (t *flowTable) touch(f *flow) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if i := slices.Index(t.flows, f); i >= 0 {
		t.flows = append(slices.Delete(t.flows, i, i+1), f)
	}
}

// startFlow passes each datagram from board to deliver, until the flow is pushed
// out or IP goes down. Then it calls ended.
func (n *network) startFlow(board net.Conn, deliver func([]byte), ended func()) *flow {
	ctx, end := context.WithCancel(n.ctx)
	f := &flow{board, end}
	n.flows.add(f)
	context.AfterFunc(ctx, func() {
		_ = board.Close()
		ended()
	})
	n.workers.Go(func() {
		defer end()
		n.relay(f, board, deliver)
	})
	return f
}

// relay passes datagrams on until from fails.
func (g *Gateway) relay(f *flow, from net.Conn, deliver func([]byte)) {
	for datagram := make([]byte, maxDatagram); ; {
		size, err := from.Read(datagram)
		if errors.Is(err, syscall.ECONNREFUSED) {
			g.complain(fmt.Sprint("UDP to ", from.RemoteAddr()), errors.New("nothing listens there"))
		}
		if err != nil {
			return
		}
		g.flows.touch(f)
		deliver(datagram[:size])
	}
}

func (n *network) serveUDP() {
	n.host.Stack.SetTransportProtocolHandler(udp.ProtocolNumber, n.flowOut)
}

// flowOut takes the first datagram of a flow from the board. If it returns
// false, the stack says that the port is unreachable.
func (n *network) flowOut(id stack.TransportEndpointID, packet *stack.PacketBuffer) bool {
	socket, err := n.dial("udp", id)
	if err != nil {
		n.complain(fmt.Sprint("UDP to ", asked(id)), err)
		return false
	}
	queue := new(waiter.Queue)
	var request *udp.ForwarderRequest
	udp.NewForwarder(n.host.Stack, func(r *udp.ForwarderRequest) { request = r }).HandlePacket(id, packet)
	endpoint, failure := request.CreateEndpoint(queue)
	if failure != nil {
		_ = socket.Close()
		return false
	}
	board := gonet.NewUDPConn(queue, endpoint)
	// As on any network, a datagram that cannot be sent is lost.
	f := n.startFlow(board, func(datagram []byte) { _, _ = socket.Write(datagram) }, func() { _ = socket.Close() })
	n.workers.Go(func() {
		defer f.end()
		n.relay(f, socket, func(datagram []byte) { _, _ = board.Write(datagram) })
	})
	return true
}
