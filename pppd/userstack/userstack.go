// Package userstack is a TCP/IP stack in user space, ready to stand behind a
// [pppd.Link]. With it a program dials and listens over PPP with no root, no
// TUN device and no change to the machine's routes.
//
// The stack is gVisor's. It runs in real time only, and so not in a
// [testing/synctest] bubble.
package userstack

import (
	"context"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv6"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"pppq/internal/netstack"
	"pppq/pppd"
)

// Config describes a Stack. The zero value is ready to use.
type Config struct {
	// Cubic chooses TCP's congestion control: CUBIC (RFC 9438) in place of Reno.
	Cubic bool
	// Intercept, if set, sees each inbound IP packet first, and returns true to
	// keep it from the stack. It is called as [pppd.Host.Deliver] is. With
	// [pppd.Interface.Send] it gives a program raw IP.
	Intercept func(packet []byte) bool
}

// Stack is a [pppd.Host] that takes its addresses, MTU and name servers from the
// link. It outlives each link, and its connections survive a new call that
// gives it the same address. Its methods are safe for concurrent use.
type Stack struct {
	host      *netstack.Host
	iface     *pppd.Interface
	intercept func([]byte) bool
}

// New starts a Stack.
func New(config Config) *Stack {
	s := &Stack{intercept: config.Intercept}
	s.iface = pppd.NewInterface(s)
	s.host = netstack.New(func(packet []byte) { s.iface.Send(packet) })
	if config.Cubic {
		netstack.Must(s.host.Stack.SetTransportProtocolOption(tcp.ProtocolNumber, new(tcpip.CongestionControlOption("cubic"))))
	}
	return s
}

// Interface returns what to give to [pppd.NewLink].
func (s *Stack) Interface() *pppd.Interface { return s.iface }

// Wait waits until IP is up, and returns what was agreed: IPv4's if both
// versions are up.
func (s *Stack) Wait(ctx context.Context) (pppd.Network, error) {
	return s.host.Wait(ctx, ipv4.ProtocolNumber, ipv6.ProtocolNumber)
}

// Close breaks every connection and stops the stack. It returns nil.
func (s *Stack) Close() error {
	s.host.Close()
	return nil
}

// Up implements [pppd.Host].
func (s *Stack) Up(n pppd.Network) error { return s.host.Up(n) }

// Down implements [pppd.Host].
func (s *Stack) Down(n pppd.Network) { s.host.Down(n) }

// Deliver implements [pppd.Host].
func (s *Stack) Deliver(packet []byte) error {
	if s.intercept != nil && s.intercept(packet) {
		return nil
	}
	return s.host.Deliver(packet)
}
