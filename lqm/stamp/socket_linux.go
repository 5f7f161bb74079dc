package stamp

import (
	"encoding/binary"
	"net"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
)

type option struct{ level, name int32 }

// askForControl turns on the control messages that readControl knows.
func askForControl(conn *net.UDPConn) (ok bool) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return false
	}
	err = raw.Control(func(fd uintptr) {
		set := func(o option) bool { return unix.SetsockoptInt(int(fd), int(o.level), int(o.name), 1) == nil }
		ok = set(option{unix.SOL_SOCKET, unix.SO_TIMESTAMPNS}) && set(option{unix.SOL_SOCKET, unix.SO_RXQ_OVFL})
		// A socket may carry either family or both, and refuses what does not apply.
		for _, o := range []option{
			{unix.SOL_IP, unix.IP_RECVTTL}, {unix.SOL_IP, unix.IP_RECVTOS}, {unix.SOL_IP, unix.IP_PKTINFO},
			{unix.SOL_IPV6, unix.IPV6_RECVHOPLIMIT}, {unix.SOL_IPV6, unix.IPV6_RECVTCLASS}, {unix.SOL_IPV6, unix.IPV6_RECVPKTINFO},
		} {
			set(o)
		}
	})
	return ok && err == nil
}

func (e *envelope) readControl(control []byte) {
	native := binary.NativeEndian
	for len(control) > 0 {
		header, data, rest, err := unix.ParseOneSocketControlMessage(control)
		control = rest
		if err != nil {
			return
		}
		switch (option{header.Level, header.Type}) {
		case option{unix.SOL_SOCKET, unix.SCM_TIMESTAMPNS}:
			var at unix.Timespec
			if _, err := binary.Decode(data, native, &at); err == nil {
				e.stamp = time.Unix(at.Unix())
			}
		case option{unix.SOL_SOCKET, unix.SO_RXQ_OVFL}:
			e.drops = native.Uint32(data)
		case option{unix.SOL_IP, unix.IP_TTL}, option{unix.SOL_IPV6, unix.IPV6_HOPLIMIT}:
			e.ttl = uint8(native.Uint32(data))
		case option{unix.SOL_IP, unix.IP_TOS}:
			e.traffic = data[0]
		case option{unix.SOL_IPV6, unix.IPV6_TCLASS}:
			e.traffic = uint8(native.Uint32(data))
		case option{unix.SOL_IP, unix.IP_PKTINFO}:
			e.to = netip.AddrFrom4([4]byte(data[8:]))
		case option{unix.SOL_IPV6, unix.IPV6_PKTINFO}:
			e.to = netip.AddrFrom16([16]byte(data)).Unmap()
		}
	}
}

// replyControl sets the source address and DSCP of a reply. The kernel refuses
// a broadcast or multicast source, so such packets get no answer.
func (e *envelope) replyControl() []byte {
	var control []byte
	class := unix.Cmsghdr{Level: unix.SOL_IP, Type: unix.IP_TOS}
	switch {
	case e.to.Is4():
		control = unix.PktInfo4(&unix.Inet4Pktinfo{Spec_dst: e.to.As4()})
	case e.to.Is6():
		control = unix.PktInfo6(&unix.Inet6Pktinfo{Addr: e.to.As16()})
		class = unix.Cmsghdr{Level: unix.SOL_IPV6, Type: unix.IPV6_TCLASS}
	default:
		return nil
	}
	const ecn = 3
	message := make([]byte, unix.CmsgSpace(4))
	class.SetLen(unix.CmsgLen(4))
	_, _ = binary.Encode(message, binary.NativeEndian, class) // there is room
	binary.NativeEndian.PutUint32(message[unix.CmsgLen(0):], uint32(e.traffic&^ecn))
	return append(control, message...)
}

// localClock returns what NTP or PTP has told the kernel.
func localClock() Clock {
	var t unix.Timex
	if state, err := unix.Adjtimex(&t); err != nil || state == unix.TIME_ERROR {
		return unknownClock
	}
	// Not every time service sets the estimate, but each sets the bound.
	return Clock{Synchronised: true, Error: time.Duration(t.Maxerror) * time.Microsecond}
}
