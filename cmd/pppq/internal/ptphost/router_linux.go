package ptphost

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"
	"golang.org/x/time/rate"

	"pppq/ptpoverppp"
)

const (
	// Each packet costs several system calls, which a gateway can ill spare.
	packetsPerSecond = 1000
	echoesPerSecond  = 20
	errorsPerSecond  = 10

	// An ICMP error quotes what fits in 576 or 1280 octets (RFC 1812 §4.3.2.3,
	// RFC 4443 §2.4).
	quoteIPv4 = 576 - 20 - 8
	quoteIPv6 = 1280 - 40 - 8
)

// router does the kernel's job for the packets that an alertSocket took from it.
type router struct {
	facts                   facts
	packets, echoes, errors *rate.Limiter
	complaints              rate.Sometimes
	log                     func(format string, args ...any)
}

func newRouter(config Config) *router {
	return &router{
		facts:      facts{speeds: config.Speeds},
		packets:    rate.NewLimiter(packetsPerSecond, packetsPerSecond),
		echoes:     rate.NewLimiter(echoesPerSecond, echoesPerSecond),
		errors:     rate.NewLimiter(errorsPerSecond, errorsPerSecond),
		complaints: rate.Sometimes{Interval: time.Minute},
		log:        config.Log,
	}
}

// serve returns when alerts is closed.
func (r *router) serve(alerts *alertSocket) {
	for b := make([]byte, 1<<16); ; {
		a, err := alerts.next(b)
		if err != nil {
			return
		}
		r.take(a)
	}
}

var errTooMany = fmt.Errorf("over %d a second have Router Alert; name the trusted interfaces with --interface", packetsPerSecond)

func (r *router) take(a arrival) {
	err := errTooMany
	if r.packets.Allow() {
		err = r.route(a)
	}
	if err != nil {
		r.complaints.Do(func() { r.log("A packet from %v to %v was lost: %v", a.source, a.destination, err) })
	}
}

// permits limits what a packet can make us send back to its source.
func (r *router) permits(action ptpoverppp.Action) bool {
	switch action {
	case ptpoverppp.Echo:
		return r.echoes.Allow()
	case ptpoverppp.TimeExceeded, ptpoverppp.TooBig:
		return r.errors.Allow()
	}
	return action == ptpoverppp.Forward
}

func (r *router) route(a arrival) error {
	// The kernel hands IPv6 over before it has checked the source.
	if !a.source.IsGlobalUnicast() || !a.destination.IsGlobalUnicast() {
		return nil
	}
	routes, err := netlink.RouteGetWithOptions(a.destination.AsSlice(),
		&netlink.RouteGetOptions{IifIndex: a.in, SrcAddr: a.source.AsSlice()})
	if err != nil || len(routes) == 0 || routes[0].Type != unix.RTN_UNICAST {
		return err // packets for this host are the receiver's
	}
	route, isIPv6 := routes[0], a.source.Is6()
	in, out := r.facts.of(side{a.in, isIPv6}), r.facts.of(side{route.LinkIndex, isIPv6})
	if a.reassembled {
		out.Address = netip.Addr{} // fragments get no figures
	}
	switch packet, action := ptpoverppp.Route(a.packet, in, out); {
	case !r.permits(action):
		return nil
	case action == ptpoverppp.Forward:
		return send(packet, nextHop(route, a.destination), route.LinkIndex)
	case action == ptpoverppp.Echo:
		return send(packet, a.source, 0)
	default:
		return sendError(a, action, out.MTU)
	}
}

func nextHop(route netlink.Route, destination netip.Addr) netip.Addr {
	if route.Gw != nil {
		return toAddr(route.Gw)
	}
	return destination
}

// send gives a whole IP packet to a neighbour on an interface, or routes it to a
// host if the index is 0. Probes are few, so it keeps no socket.
func send(packet []byte, to netip.Addr, index int) error {
	conn, err := openRaw(to.Is6(), unix.IPPROTO_RAW, nil)
	if err != nil {
		return err
	}
	defer conn.Close()
	address := &net.IPAddr{IP: to.AsSlice()}
	control := unix.PktInfo4(&unix.Inet4Pktinfo{Ifindex: int32(index)})
	if to.Is6() {
		address.Zone = strconv.Itoa(index)
		control = unix.PktInfo6(&unix.Inet6Pktinfo{Ifindex: uint32(index)})
	}
	_, _, err = conn.WriteMsgIP(packet, control, address)
	return err
}

func sendError(a arrival, action ptpoverppp.Action, mtu int) error {
	const fragmentationNeeded = 4
	var (
		message  icmp.Message
		word     uint32 // the four octets before the quote
		protocol = unix.IPPROTO_ICMP
		quote    = quoteIPv4
	)
	switch isIPv6, tooBig := a.source.Is6(), action == ptpoverppp.TooBig; {
	case isIPv6 && tooBig:
		message.Type, word = ipv6.ICMPTypePacketTooBig, uint32(mtu)
	case isIPv6:
		message.Type = ipv6.ICMPTypeTimeExceeded
	case tooBig:
		message.Type, message.Code, word = ipv4.ICMPTypeDestinationUnreachable, fragmentationNeeded, uint32(mtu)
	default:
		message.Type = ipv4.ICMPTypeTimeExceeded
	}
	if a.source.Is6() {
		protocol, quote = unix.IPPROTO_ICMPV6, quoteIPv6
	}
	message.Body = &icmp.RawBody{Data: append(binary.BigEndian.AppendUint32(nil, word), a.packet[:min(len(a.packet), quote)]...)}
	b, err := message.Marshal(nil) // the kernel sums ICMPv6
	if err != nil {
		return err
	}
	conn, err := openRaw(a.source.Is6(), protocol, nil)
	if err != nil {
		return err
	}
	defer conn.Close()
	_, err = conn.WriteToIP(b, &net.IPAddr{IP: a.source.AsSlice()})
	return err
}
