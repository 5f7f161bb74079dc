package stream

import (
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// An echoConn carries a sender's packets as the data of ICMP Echo messages, and gives
// each Echo Reply back as a stateless reflector would have answered it. So a stream is
// scheduled, matched and judged in one way, whatever carries it.
type echoConn struct {
	*icmp.PacketConn
	host           net.Addr
	request, reply icmp.Type
	// The kernel puts its own identifier in place of id, unless the socket is raw.
	id, seq int
	isRaw   bool
}

// listenICMP takes a socket that needs no privilege if the system gives one.
func listenICMP(from, to netip.Addr, dscp int) (*echoConn, error) {
	c := &echoConn{request: ipv6.ICMPTypeEchoRequest, reply: ipv6.ICMPTypeEchoReply, id: rand.N(1 << 16)}
	unprivileged, raw := "udp6", "ip6:ipv6-icmp"
	if to.Is4() {
		c.request, c.reply, unprivileged, raw = ipv4.ICMPTypeEcho, ipv4.ICMPTypeEchoReply, "udp4", "ip4:icmp"
	}
	var err error
	c.host = &net.UDPAddr{IP: to.AsSlice(), Zone: to.Zone()}
	c.PacketConn, err = icmp.ListenPacket(unprivileged, from.String())
	if err != nil {
		c.host, c.isRaw = &net.IPAddr{IP: to.AsSlice(), Zone: to.Zone()}, true
		c.PacketConn, err = icmp.ListenPacket(raw, from.String())
	}
	switch {
	case err != nil:
		return nil, fmt.Errorf("this user may not send ICMP (%w); run as root, or add your group to the sysctl net.ipv4.ping_group_range", err)
	case dscp != 0 && to.Is4():
		err = c.IPv4PacketConn().SetTOS(dscp << 2)
	case dscp != 0:
		err = c.IPv6PacketConn().SetTrafficClass(dscp << 2)
	}
	if err != nil {
		_ = c.Close()
		return nil, fmt.Errorf("set the DSCP: %w", err)
	}
	return c, nil
}

func (c *echoConn) WriteTo(packet []byte, _ net.Addr) (int, error) {
	c.seq = (c.seq + 1) & 0xffff
	message, err := (&icmp.Message{Type: c.request, Body: &icmp.Echo{ID: c.id, Seq: c.seq, Data: packet}}).Marshal(nil)
	if err == nil {
		_, err = c.PacketConn.WriteTo(message, c.host)
	}
	return len(packet), err
}

func (c *echoConn) ReadFrom(buffer []byte) (int, net.Addr, error) {
	// The places of the fields, in RFC 8762's Figures 2 and 5.
	const timestamp, quoted, received, sender, base = 4, 14, 16, 24, 44
	for {
		n, from, err := c.PacketConn.ReadFrom(buffer)
		if err != nil {
			return 0, nil, err
		}
		message, err := icmp.ParseMessage(c.reply.Protocol(), buffer[:n])
		if err != nil || message.Type != c.reply {
			continue
		}
		echo, ok := message.Body.(*icmp.Echo)
		if !ok || len(echo.Data) < base || c.isRaw && echo.ID != c.id {
			continue // a raw socket also gets the replies to other programs
		}
		// The far end tells no time, so ours stands in. Only the round trip is reported.
		probe := slices.Clone(echo.Data[:quoted])
		n = copy(buffer, echo.Data)
		copy(buffer[received:], probe[timestamp:timestamp+8])
		copy(buffer[sender:], probe)
		return n, from, nil
	}
}
