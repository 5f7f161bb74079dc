package userstack

import (
	"context"
	"fmt"
	"net/netip"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/waiter"

	"pppq/internal/netstack"
)

// maxPingSize is the most data that an IPv4 packet holds after both headers.
const maxPingSize = 65535 - header.IPv4MinimumSize - header.ICMPv4MinimumSize

// Ping sends one ICMP Echo with size octets of data, once IP is up, and returns
// the round trip. It waits for the reply until ctx ends.
func (s *Stack) Ping(ctx context.Context, to netip.Addr, size int) (time.Duration, error) {
	if !to.IsValid() || size < 0 || size > maxPingSize {
		return 0, fmt.Errorf("userstack: a ping needs an address, and a size from 0 to %d", maxPingSize)
	}
	elapsed, err := s.ping(ctx, to.Unmap(), size)
	if err != nil {
		return 0, fmt.Errorf("userstack: ping %v: %w", to, err)
	}
	return elapsed, nil
}

func (s *Stack) ping(ctx context.Context, to netip.Addr, size int) (time.Duration, error) {
	version := netstack.Protocol(to)
	if _, err := s.host.Wait(ctx, version); err != nil {
		return 0, err
	}
	transport, echo := header.ICMPv4ProtocolNumber, byte(header.ICMPv4Echo)
	if to.Is6() {
		transport, echo = header.ICMPv6ProtocolNumber, byte(header.ICMPv6EchoRequest)
	}
	var queue waiter.Queue
	endpoint, failure := s.host.Stack.NewEndpoint(transport, version, &queue)
	if failure != nil {
		return 0, netstack.Error(failure)
	}
	conn := gonet.NewUDPConn(&queue, endpoint) // it serves any socket of datagrams
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Now()) })()
	if failure := endpoint.Connect(netstack.FullAddress(netip.AddrPortFrom(to, 0))); failure != nil {
		return 0, netstack.Error(failure)
	}

	// The stack fills in the checksum and an identifier of this socket's own.
	message := make([]byte, header.ICMPv4MinimumSize+size)
	message[0] = echo
	start := time.Now()
	_, err := conn.Write(message)
	if err == nil {
		_, err = conn.Read(message)
	}
	if err != nil && ctx.Err() != nil {
		err = fmt.Errorf("no reply: %w", context.Cause(ctx))
	}
	return time.Since(start), err
}
