package stamp

import (
	"errors"
	"net"
	"net/netip"
	"syscall"
	"time"
)

// socket is a PacketConn, with what the kernel can add to it.
type socket struct {
	net.PacketConn
	udp     *net.UDPConn // nil unless the kernel sends control messages
	control []byte
	latest  time.Time // arrival
}

// envelope is what is known of a packet beside its payload.
type envelope struct {
	from net.Addr
	at   time.Time
	// The rest is zero unless the kernel tells.
	stamp        time.Time
	to           netip.Addr
	ttl, traffic uint8
	drops        uint32 // since the socket was opened
}

func newSocket(conn net.PacketConn) *socket {
	s := &socket{PacketConn: conn, latest: time.Now()}
	if udp, ok := conn.(*net.UDPConn); ok && askForControl(udp) {
		s.udp, s.control = udp, make([]byte, 512)
	}
	return s
}

func (s *socket) read(b []byte) (n int, e envelope, err error) {
	if s.udp == nil {
		n, e.from, err = s.ReadFrom(b)
		e.at = time.Now()
		return n, e, err
	}
	n, controlLength, _, from, err := s.udp.ReadMsgUDP(b, s.control)
	e.from, e.at = from, time.Now()
	if err == nil {
		e.readControl(s.control[:controlLength])
		e.at = s.arrival(e.at, e.stamp)
	}
	return n, e, err
}

// arrival goes back from now by a packet's age, which keeps the monotonic
// reading. The kernel's stamp is by the wall clock: if that puts the packet well
// before the one ahead of it, the clock was set while it waited.
func (s *socket) arrival(now, stamp time.Time) time.Time {
	at := now
	if !stamp.IsZero() {
		at = now.Add(-max(now.Sub(stamp), 0))
	}
	if s.latest.Sub(at) > coarseClock {
		at = now
	}
	s.latest = at
	return at
}

// answer replies from the address that was asked, and with the same DSCP.
func (s *socket) answer(b []byte, e envelope) (err error) {
	if s.udp == nil {
		_, err = s.WriteTo(b, e.from)
	} else {
		_, _, err = s.udp.WriteMsgUDP(b, e.replyControl(), e.from.(*net.UDPAddr))
	}
	return err
}

// send also serves a connected socket, which alone hears of ICMP errors.
func (s *socket) send(b []byte, to net.Addr) (err error) {
	if conn, ok := s.PacketConn.(net.Conn); ok && conn.RemoteAddr() != nil {
		_, err = conn.Write(b)
	} else {
		_, err = s.WriteTo(b, to)
	}
	return err
}

// wake ends all reads and writes, now and to come.
func (s *socket) wake() { _ = s.SetDeadline(time.Now()) }

// passing reports whether a read failed only to tell of an ICMP error.
func passing(err error) bool {
	_, ok := errors.AsType[syscall.Errno](err)
	return ok
}
