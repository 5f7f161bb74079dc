package ptphost

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"

	"pppq/ptpoverppp"
)

// alertSocket is given, in place of their being forwarded, the packets with
// Router Alert: in IPv4 those of our protocol, and in IPv6 all whose alert has the
// value 0. They come whole, with the TTL as received.
type alertSocket struct {
	*net.IPConn
	ipv6 bool
}

// arrival is a packet and what the kernel knows of it.
type arrival struct {
	packet              []byte
	source, destination netip.Addr
	in                  int // the interface's index
	reassembled         bool
}

// openAlerts takes the packets that arrive by device, or by any if that is "".
func openAlerts(ipv6 bool, device string) (*alertSocket, error) {
	type option struct{ name, value int }
	protocol, level := ptpoverppp.Protocol, unix.IPPROTO_IP
	options := []option{{unix.IP_PKTINFO, 1}, {unix.IP_RECVFRAGSIZE, 1}, {unix.IP_ROUTER_ALERT, 1}}
	if ipv6 {
		// Unless isolated first, it would take the packets of every namespace.
		protocol, level = unix.IPPROTO_RAW, unix.IPPROTO_IPV6
		options = []option{{unix.IPV6_RECVPKTINFO, 1}, {unix.IPV6_ROUTER_ALERT_ISOLATE, 1}, {unix.IPV6_ROUTER_ALERT, 0}}
	}
	conn, err := openRaw(ipv6, protocol, func(fd int) error {
		err := unix.BindToDevice(fd, device)
		for _, o := range options {
			if err == nil {
				err = unix.SetsockoptInt(fd, level, o.name, o.value)
			}
		}
		if errors.Is(err, unix.ENOPROTOOPT) {
			return fmt.Errorf("%w; a PTP router needs Linux 5.1 or later", err)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return &alertSocket{conn, ipv6}, nil
}

func openRaw(ipv6 bool, protocol int, prepare func(fd int) error) (*net.IPConn, error) {
	network := "ip4"
	if ipv6 {
		network = "ip6"
	}
	var config net.ListenConfig
	if prepare != nil {
		config.Control = func(_, _ string, c syscall.RawConn) (err error) {
			controlErr := c.Control(func(fd uintptr) { err = prepare(int(fd)) })
			return errors.Join(controlErr, err)
		}
	}
	conn, err := config.ListenPacket(context.Background(), fmt.Sprintf("%s:%d", network, protocol), "")
	if err != nil {
		return nil, err
	}
	return conn.(*net.IPConn), nil
}

// next waits for a packet, which it leaves in b.
func (s *alertSocket) next(b []byte) (arrival, error) {
	for control := make([]byte, 128); ; {
		n, controlN, _, from, err := s.ReadMsgIP(b, control)
		if err != nil {
			return arrival{}, err
		}
		a := arrival{packet: b[:n], source: toAddr(from.IP)}
		a.note(control[:controlN])
		if a.in != 0 && a.destination.Is6() == s.ipv6 {
			return a, nil
		}
	}
}

// note takes the destination from the kernel, not from the packet: one of
// protocol 255 that is for this host reaches the IPv6 socket without its header.
func (a *arrival) note(control []byte) {
	messages, _ := unix.ParseSocketControlMessage(control)
	for _, m := range messages {
		switch [2]int32{m.Header.Level, m.Header.Type} {
		case [2]int32{unix.IPPROTO_IP, unix.IP_PKTINFO}:
			a.in, a.destination = int(binary.NativeEndian.Uint32(m.Data)), netip.AddrFrom4([4]byte(m.Data[8:]))
		case [2]int32{unix.IPPROTO_IPV6, unix.IPV6_PKTINFO}:
			a.in, a.destination = int(binary.NativeEndian.Uint32(m.Data[16:])), netip.AddrFrom16([16]byte(m.Data))
		case [2]int32{unix.IPPROTO_IP, unix.IP_RECVFRAGSIZE}:
			a.reassembled = true
		}
	}
}
