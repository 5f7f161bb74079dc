package gateway

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
	"gvisor.dev/gvisor/pkg/tcpip/checksum"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

const (
	maxPings    = 16
	pingTimeout = 5 * time.Second
)

var errNoPingSocket = errors.New("this user may not send pings")

// takePing passes on an Echo that is for a host beyond us. The stack answers
// those for our own address.
func (n *network) takePing(packet []byte) bool {
	ip := header.IPv4(packet)
	if !ip.IsValid(len(packet)) || !ip.IsChecksumValid() || ip.More() || ip.FragmentOffset() != 0 ||
		ip.TransportProtocol() != header.ICMPv4ProtocolNumber || len(ip.Payload()) < header.ICMPv4MinimumSize {
		return false
	}
	asked, echo := addressOf(ip.DestinationAddress()), header.ICMPv4(ip.Payload())
	if asked == n.Local || echo.Type() != header.ICMPv4Echo {
		return false
	}
	to, err := n.destination(asked)
	if err == nil {
		err = n.pings.take()
	}
	if err != nil {
		n.complain(fmt.Sprint("Ping to ", asked), err)
		return true
	}
	reply := echoReply(ip)
	n.workers.Go(func() {
		defer n.pings.free()
		ctx, cancel := context.WithTimeout(n.ctx, pingTimeout)
		defer cancel()
		err := n.outside.ping(ctx, to, header.ICMPv4(reply.Payload()).Payload())
		if errors.Is(err, errNoPingSocket) {
			// Many boards ping a public host to decide whether they are on line.
			n.explainPingsOnce.Do(func() { n.config.Logf("As %v, the board's are answered here, whether or not their host is up", err) })
			err = nil
		}
		if err == nil {
			n.send(reply)
		}
	})
	return true
}

// echoReply returns the reply that a request's host would send (RFC 792).
func echoReply(request header.IPv4) header.IPv4 {
	const ttl = 64
	reply := header.IPv4(slices.Concat(make([]byte, header.IPv4MinimumSize), request.Payload()))
	reply.Encode(&header.IPv4Fields{
		TotalLength: uint16(len(reply)), TTL: ttl, Protocol: uint8(header.ICMPv4ProtocolNumber),
		SrcAddr: request.DestinationAddress(), DstAddr: request.SourceAddress(),
	})
	reply.SetChecksum(^reply.CalculateChecksum())
	echo := header.ICMPv4(reply.Payload())
	echo.SetType(header.ICMPv4EchoReply)
	echo.SetChecksum(0)
	echo.SetChecksum(^checksum.Checksum(echo, 0))
	return reply
}

// pingBySocket sends one Echo through the kind of socket that needs no root,
// and waits for its reply.
func pingBySocket(ctx context.Context, to netip.Addr, data []byte) error {
	conn, err := icmp.ListenPacket("udp4", "")
	if err != nil {
		return errNoPingSocket
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	request, err := (&icmp.Message{Type: ipv4.ICMPTypeEcho, Body: &icmp.Echo{Data: data}}).Marshal(nil)
	if err != nil {
		return err
	}
	if _, err := conn.WriteTo(request, &net.UDPAddr{IP: to.AsSlice()}); err != nil {
		return err
	}
	// On macOS the socket also gets the ICMP that is meant for others.
	for reply := make([]byte, header.IPv4MaximumHeaderSize+len(request)); ; {
		size, from, err := conn.ReadFrom(reply)
		if err != nil {
			return err
		}
		sender, _ := from.(*net.UDPAddr)
		if size > 0 && reply[0] == byte(ipv4.ICMPTypeEchoReply) && sender.AddrPort().Addr().Unmap() == to {
			return nil
		}
	}
}
