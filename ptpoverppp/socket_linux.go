package ptpoverppp

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// controlSize is ample for the control messages that we ask for.
const controlSize = 128

// Dial returns a Sender for the receiver at an address, usually with
// [FeedbackPort]. It needs Linux, and root or CAP_NET_RAW.
func Dial(receiver netip.AddrPort) (*Sender, error) {
	host := receiver.Addr().Unmap()
	if !unicast(host) {
		return nil, fmt.Errorf("%v is not one host's address; probe each receiver by its own", host)
	}
	raw, err := openRaw(host.Is6(), "")
	if err != nil {
		return nil, err
	}
	raw.to = &net.IPAddr{IP: host.AsSlice(), Zone: host.Zone()}
	feedback, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(receiver))
	if err != nil {
		_ = raw.Close()
		return nil, fmt.Errorf("%w; check the address and this host's routes", err)
	}
	return NewSender(raw, feedback), nil
}

// Listen returns a Receiver for IPv4 and IPv6 that gives feedback on a UDP port,
// usually [FeedbackPort]. It serves the named interface, or all if that is "".
// It needs Linux, and root or CAP_NET_RAW.
func Listen(device string, port uint16) (*Receiver, error) {
	r := newReceiver()
	for _, ipv6 := range []bool{false, true} {
		if err := r.listen(ipv6, device, port); err != nil && !errors.Is(err, unix.EAFNOSUPPORT) {
			_ = r.Close()
			return nil, err
		}
	}
	return r, nil
}

func (r *Receiver) listen(ipv6 bool, device string, port uint16) error {
	raw, err := openRaw(ipv6, device)
	if err != nil {
		return err
	}
	r.read(raw, func(b []byte) error {
		n, err := raw.Read(b)
		r.Deliver(b[:n])
		return err
	})
	network, level, pktinfo := "udp4", unix.IPPROTO_IP, unix.IP_PKTINFO
	if ipv6 {
		network, level, pktinfo = "udp6", unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO
	}
	conn, err := open(network, fmt.Sprintf(":%d", port), device, level, pktinfo)
	if err != nil {
		return err
	}
	udp := conn.(*net.UDPConn)
	r.read(udp, func(b []byte) error {
		control := make([]byte, controlSize)
		n, controlN, _, from, err := udp.ReadMsgUDPAddrPort(b, control)
		if to, _ := parseControl(control[:controlN]); err == nil && unicast(to) {
			r.request(from.Addr(), b[:n], func(reply []byte) { _, _, _ = udp.WriteMsgUDPAddrPort(reply, sentFrom(to), from) })
		}
		return err
	})
	return nil
}

// open returns a socket with some options switched on.
func open(network, address, device string, level int, options ...int) (net.PacketConn, error) {
	config := net.ListenConfig{Control: func(_, _ string, c syscall.RawConn) (err error) {
		controlErr := c.Control(func(fd uintptr) {
			for _, option := range options {
				err = errors.Join(err, unix.SetsockoptInt(int(fd), level, option, 1))
			}
			if device != "" {
				err = errors.Join(err, unix.BindToDevice(int(fd), device))
			}
		})
		return errors.Join(controlErr, err)
	}}
	return config.ListenPacket(context.Background(), network, address)
}

// rawSocket reads and writes whole IP packets of our protocol.
type rawSocket struct {
	*net.IPConn
	ipv6 bool
	to   *net.IPAddr
}

func openRaw(ipv6 bool, device string) (*rawSocket, error) {
	network, level, options := "ip4", unix.IPPROTO_IP, []int{unix.IP_HDRINCL}
	if ipv6 {
		network, level = "ip6", unix.IPPROTO_IPV6
		options = []int{unix.IPV6_HDRINCL, unix.IPV6_RECVPKTINFO, unix.IPV6_RECVHOPLIMIT}
	}
	conn, err := open(fmt.Sprintf("%s:%d", network, Protocol), "", device, level, options...)
	if errors.Is(err, os.ErrPermission) {
		return nil, fmt.Errorf("open a raw socket: %w; run as root, or grant CAP_NET_RAW", os.ErrPermission)
	} else if err != nil {
		return nil, err
	}
	return &rawSocket{IPConn: conn.(*net.IPConn), ipv6: ipv6}, nil
}

func (s *rawSocket) Write(packet []byte) (int, error) { return s.WriteToIP(packet, s.to) }

// Read restores the IPv6 header, which the kernel takes off (RFC 3542 §3).
func (s *rawSocket) Read(b []byte) (int, error) {
	control := make([]byte, controlSize)
	n, controlN, _, from, err := s.ReadMsgIP(b, control)
	if err != nil {
		return 0, err
	}
	if !s.ipv6 {
		return n, nil
	}
	d := datagram{header: []byte{0: 0x60, 6: Protocol, ipv6Header - 1: 0}, payload: b[:n]}
	d.source, _ = netip.AddrFromSlice(from.IP)
	d.destination, d.ttl = parseControl(control[:controlN])
	return copy(b, d.marshal()), nil
}

// parseControl returns where a packet was sent to, and its Hop Limit. The address
// is invalid for an IPv4 broadcast.
func parseControl(control []byte) (to netip.Addr, hopLimit uint8) {
	messages, _ := unix.ParseSocketControlMessage(control)
	for _, m := range messages {
		switch [2]int32{m.Header.Level, m.Header.Type} {
		case [2]int32{unix.IPPROTO_IP, unix.IP_PKTINFO}:
			if local, named := [4]byte(m.Data[4:]), [4]byte(m.Data[8:]); local == named {
				to = netip.AddrFrom4(named)
			}
		case [2]int32{unix.IPPROTO_IPV6, unix.IPV6_PKTINFO}:
			to = netip.AddrFrom16([16]byte(m.Data))
		case [2]int32{unix.IPPROTO_IPV6, unix.IPV6_HOPLIMIT}:
			hopLimit = uint8(binary.NativeEndian.Uint32(m.Data))
		}
	}
	return to, hopLimit
}

// sentFrom makes a reply come from the address that was asked, whichever
// interface it leaves by.
func sentFrom(a netip.Addr) []byte {
	if a.Is4() {
		return unix.PktInfo4(&unix.Inet4Pktinfo{Spec_dst: a.As4()})
	}
	return unix.PktInfo6(&unix.Inet6Pktinfo{Addr: a.As16()})
}
