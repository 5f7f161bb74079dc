// Package netstack puts gVisor's TCP/IP stack behind a link. Package userstack
// makes an ordinary host of it, and pppq peer a gateway.
package netstack

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"

	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/link/channel"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv6"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/icmp"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/tcpip/transport/udp"

	"pppq/pppd"
)

// NIC is the stack's one interface, which is the link.
const NIC tcpip.NICID = 1

// defaultMTU holds until a link has agreed another (RFC 1661 §6.1).
const defaultMTU = 1500

// Host is a stack as a [pppd.Host].
type Host struct {
	Stack *stack.Stack
	link  *endpoint

	mu sync.Mutex
	// up has what is agreed now, and addresses what was agreed last. An address
	// outlasts its call, so that connections survive a redial that renews it.
	up        map[tcpip.NetworkProtocolNumber]pppd.Network
	addresses map[tcpip.NetworkProtocolNumber]netip.Addr
	changed   chan struct{} // closed and replaced at each Up
	closed    bool
}

// New starts a stack. It gives each outbound packet to send, which must not
// block or keep the slice.
func New(send func(packet []byte)) *Host {
	h := &Host{
		Stack: stack.New(stack.Options{
			NetworkProtocols:   []stack.NetworkProtocolFactory{ipv4.NewProtocol, ipv6.NewProtocol},
			TransportProtocols: []stack.TransportProtocolFactory{tcp.NewProtocol, udp.NewProtocol, icmp.NewProtocol4, icmp.NewProtocol6},
		}),
		link:      &endpoint{Endpoint: channel.New(0, defaultMTU, ""), send: send},
		up:        map[tcpip.NetworkProtocolNumber]pppd.Network{},
		addresses: map[tcpip.NetworkProtocolNumber]netip.Addr{},
		changed:   make(chan struct{}),
	}
	Must(h.Stack.SetTransportProtocolOption(tcp.ProtocolNumber, new(tcpip.TCPSACKEnabled(true))))
	Must(h.Stack.CreateNIC(NIC, h.link))
	h.Stack.SetRouteTable([]tcpip.Route{
		{Destination: header.IPv4EmptySubnet, NIC: NIC},
		{Destination: header.IPv6EmptySubnet, NIC: NIC},
	})
	return h
}

// Must is for settings of a new stack that only a bug could make fail.
func Must(err tcpip.Error) {
	if err != nil {
		panic("netstack: " + err.String())
	}
}

// Error turns one of gVisor's errors, which may be nil, into Go's.
func Error(err tcpip.Error) error {
	if err == nil {
		return nil
	}
	return errors.New(err.String())
}

// Protocol returns the IP version of an address.
func Protocol(a netip.Addr) tcpip.NetworkProtocolNumber {
	if a.Is4() {
		return ipv4.ProtocolNumber
	}
	return ipv6.ProtocolNumber
}

// FullAddress returns gVisor's form of an address and port. An unspecified
// address stands for any.
func FullAddress(a netip.AddrPort) tcpip.FullAddress {
	full := tcpip.FullAddress{NIC: NIC, Port: a.Port()}
	if !a.Addr().IsUnspecified() {
		full.Addr = tcpip.AddrFromSlice(a.Addr().AsSlice())
	}
	return full
}

// Up implements [pppd.Host].
func (h *Host) Up(n pppd.Network) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.closed {
		return errors.New("the IP stack is closed")
	}
	version := Protocol(n.Local)
	if err := h.setAddress(version, n.Local); err != nil {
		return fmt.Errorf("give the IP stack the address %v: %w", n.Local, err)
	}
	h.link.SetMTU(uint32(n.MTU))
	h.up[version] = n
	close(h.changed)
	h.changed = make(chan struct{})
	return nil
}

func (h *Host) setAddress(version tcpip.NetworkProtocolNumber, a netip.Addr) error {
	old := h.addresses[version]
	if old == a {
		return nil
	}
	if old.IsValid() {
		_ = h.Stack.RemoveAddress(NIC, tcpip.AddrFromSlice(old.AsSlice())) // it can only be gone already
	}
	h.addresses[version] = a
	address := tcpip.ProtocolAddress{Protocol: version, AddressWithPrefix: tcpip.AddrFromSlice(a.AsSlice()).WithPrefix()}
	return Error(h.Stack.AddProtocolAddress(NIC, address, stack.AddressProperties{}))
}

// Down implements [pppd.Host].
func (h *Host) Down(n pppd.Network) {
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.up, Protocol(n.Local))
}

// Deliver implements [pppd.Host].
func (h *Host) Deliver(packet []byte) error {
	var version tcpip.NetworkProtocolNumber
	switch header.IPVersion(packet) {
	case header.IPv4Version:
		version = ipv4.ProtocolNumber
	case header.IPv6Version:
		version = ipv6.ProtocolNumber
	default:
		return errors.New("not an IP packet")
	}
	copied := stack.NewPacketBuffer(stack.PacketBufferOptions{Payload: buffer.MakeWithData(packet)})
	defer copied.DecRef()
	h.link.InjectInbound(version, copied)
	return nil
}

// Wait waits until one of the IP versions is up, and returns the first that is.
func (h *Host) Wait(ctx context.Context, versions ...tcpip.NetworkProtocolNumber) (pppd.Network, error) {
	for {
		h.mu.Lock()
		changed, closed := h.changed, h.closed
		h.mu.Unlock()
		if closed {
			return pppd.Network{}, net.ErrClosed
		}
		for _, version := range versions {
			if n, ok := h.Network(version); ok {
				return n, nil
			}
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return pppd.Network{}, fmt.Errorf("IP is not up: %w", context.Cause(ctx))
		}
	}
}

// Network returns what is agreed for an IP version, if it is up.
func (h *Host) Network(version tcpip.NetworkProtocolNumber) (pppd.Network, bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	n, ok := h.up[version]
	return n, ok
}

// Close breaks every connection, and waits for the stack's goroutines.
func (h *Host) Close() {
	h.mu.Lock()
	wasClosed := h.closed
	if !wasClosed {
		h.closed = true
		close(h.changed)
	}
	h.mu.Unlock()
	if !wasClosed {
		h.Stack.Destroy()
	}
}

// endpoint is gVisor's in-memory device without its queue, as the link has a
// better one.
type endpoint struct {
	*channel.Endpoint
	send func([]byte)
}

func (e *endpoint) WritePackets(packets stack.PacketBufferList) (int, tcpip.Error) {
	for _, packet := range packets.AsSlice() {
		view := packet.ToView()
		e.send(view.AsSlice())
		view.Release()
	}
	return packets.Len(), nil
}
