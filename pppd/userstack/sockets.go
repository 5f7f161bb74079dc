package userstack

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"

	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"

	"pppq/internal/netstack"
)

const dnsPort = 53

// Dial connects to "host:port" by "tcp" or "udp", once IP is up. A name is
// looked up at the peer's name server, which needs [pppd.IPCPConfig.AskDNS].
// Dial fits the DialContext field of [net/http.Transport].
func (s *Stack) Dial(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := s.dial(ctx, network, address)
	if err != nil {
		return nil, fmt.Errorf("userstack: dial %s %s: %w", network, address, err)
	}
	return conn, nil
}

func (s *Stack) dial(ctx context.Context, network, address string) (net.Conn, error) {
	if network != "tcp" && network != "udp" {
		return nil, errors.New(`the network must be "tcp" or "udp"`)
	}
	host, port, err := splitAddress(address)
	if err != nil {
		return nil, err
	}
	ip, err := s.resolve(ctx, host)
	if err != nil {
		return nil, err
	}
	version, to := netstack.Protocol(ip), netstack.FullAddress(netip.AddrPortFrom(ip, port))
	if _, err := s.host.Wait(ctx, version); err != nil {
		return nil, err
	}
	if network == "udp" {
		return gonet.DialUDP(s.host.Stack, nil, &to, version)
	}
	return gonet.DialContextTCP(ctx, s.host.Stack, to, version)
}

func (s *Stack) resolve(ctx context.Context, host string) (netip.Addr, error) {
	if ip, err := netip.ParseAddr(host); err == nil {
		return ip.Unmap(), nil
	}
	agreed, err := s.host.Wait(ctx, ipv4.ProtocolNumber)
	if err != nil {
		return netip.Addr{}, err
	}
	err = errors.New("the peer gave no name server; set IPCP.AskDNS, or dial an address")
	for _, server := range agreed.DNS {
		resolver := net.Resolver{PreferGo: true, Dial: func(ctx context.Context, network, _ string) (net.Conn, error) {
			return s.dial(ctx, network, netip.AddrPortFrom(server, dnsPort).String())
		}}
		var found []netip.Addr
		found, err = resolver.LookupNetIP(ctx, "ip4", host)
		if err == nil {
			return found[0].Unmap(), nil
		}
		if failure, ok := errors.AsType[*net.DNSError](err); ok {
			failure.Server = server.String() // it names this machine's, which was not asked
		}
	}
	return netip.Addr{}, err
}

// Listen takes connections by "tcp". With no host, as in ":80", it listens on
// whatever IPv4 address the link is given, and may be called before IP is up.
// "[::]:80" does the same for IPv6.
func (s *Stack) Listen(network, address string) (net.Listener, error) {
	local, err := localAddress(network, "tcp", address)
	if err != nil {
		return nil, err
	}
	listener, err := gonet.ListenTCP(s.host.Stack, netstack.FullAddress(local), netstack.Protocol(local.Addr()))
	if err != nil {
		return nil, fmt.Errorf("userstack: %w", err)
	}
	return listener, nil
}

// ListenPacket is Listen for "udp".
func (s *Stack) ListenPacket(network, address string) (net.PacketConn, error) {
	local, err := localAddress(network, "udp", address)
	if err != nil {
		return nil, err
	}
	conn, err := gonet.DialUDP(s.host.Stack, new(netstack.FullAddress(local)), nil, netstack.Protocol(local.Addr()))
	if err != nil {
		return nil, fmt.Errorf("userstack: %w", err)
	}
	return conn, nil
}

func localAddress(network, want, address string) (netip.AddrPort, error) {
	if network != want {
		return netip.AddrPort{}, fmt.Errorf("userstack: listen on %s: the network is %q, want %q", address, network, want)
	}
	host, port, err := splitAddress(address)
	ip := netip.IPv4Unspecified()
	if err == nil && host != "" {
		ip, err = netip.ParseAddr(host)
	}
	if err != nil {
		return netip.AddrPort{}, fmt.Errorf("userstack: listen on %s: %w", address, err)
	}
	return netip.AddrPortFrom(ip.Unmap(), port), nil
}

func splitAddress(address string) (host string, port uint16, err error) {
	host, portText, err := net.SplitHostPort(address)
	if err != nil {
		return "", 0, err
	}
	number, err := strconv.ParseUint(portText, 10, 16)
	if err != nil {
		return "", 0, fmt.Errorf("the port is %q, want a number up to 65535", portText)
	}
	return host, uint16(number), nil
}
