package pathmtu

import (
	"bytes"
	"net/netip"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/checksum"
	"gvisor.dev/gvisor/pkg/tcpip/header"

	"pppq/pppd/internal/segment"
	"pppq/pppd/internal/segment/segmenttest"
)

var (
	start = time.Unix(1e9, 0)
	ipv4  = segmenttest.Spec{From: netip.MustParseAddrPort("192.0.2.1:1000"), To: netip.MustParseAddrPort("198.51.100.2:80")}
	ipv6  = segmenttest.Spec{From: netip.MustParseAddrPort("[2001:db8::1]:1000"), To: netip.MustParseAddrPort("[2001:db8::2]:80")}
)

func fitted(mtu int) *Fitter {
	f := new(Fitter)
	f.Advise(start, mtu, 1500)
	return f
}

func (f *Fitter) fit(spec segmenttest.Spec) (packet, message []byte) {
	s, _ := segment.Parse(spec.Packet())
	s, message = f.Fit(start, s)
	return s.Packet, message
}

func TestHysteresis(t *testing.T) {
	var f Fitter
	for _, step := range []struct{ second, best, want int }{
		{0, 1200, 0}, {10, 700, 700}, {20, 560, 700}, {30, 900, 700}, {200, 900, 700},
		{210, 1000, 700}, {240, 700, 700}, {280, 1000, 700}, {340, 1000, 1000},
		{350, 128, 200}, {360, 1500, 200}, {420, 1500, 0},
	} {
		f.Advise(start.Add(time.Duration(step.second)*time.Second), step.best, 1500)
		if f.MTU() != step.want {
			t.Fatalf("%+v: the MTU is %d", step, f.MTU())
		}
	}
}

func TestSYNs(t *testing.T) {
	for name, c := range map[string]struct {
		spec    segmenttest.Spec
		options []byte
		want    int
	}{
		"IPv4":          {ipv4, []byte{2, 4, 5, 180}, 360},
		"IPv6":          {ipv6, []byte{2, 4, 5, 160}, 340},
		"already small": {ipv4, []byte{2, 4, 1, 0}, 256},
		"signed":        {ipv4, append([]byte{2, 4, 5, 180, 19, 18}, make([]byte, 16)...), 1460},
	} {
		c.spec.Flags, c.spec.Options = segmenttest.SYN, c.options
		packet, message := fitted(400).fit(c.spec)
		if tcp := segmenttest.TCP(packet); tcp == nil || segmenttest.MSS(tcp) != c.want || message != nil {
			t.Errorf("%s: got % x and % x, want an MSS of %d", name, packet, message, c.want)
		}
	}
}

func TestSendersAreToldThePathMTU(t *testing.T) {
	for _, spec := range []segmenttest.Spec{ipv4, ipv6} {
		spec.Flags, spec.Data = segmenttest.ACK, 1400
		packet, message := fitted(400).fit(spec)
		if !bytes.Equal(packet, spec.Packet()) {
			t.Error("the segment was changed")
		}
		ip := segmenttest.Network(message)
		good := ip.DestinationAddress().String() == spec.From.Addr().String() && bytes.HasPrefix(packet, ip.Payload()[8:])
		if v4, ok := ip.(header.IPv4); ok {
			icmp := header.ICMPv4(ip.Payload())
			good = good && v4.IsValid(len(message)) && v4.IsChecksumValid() && checksum.Checksum(icmp, 0) == 0xffff &&
				icmp.Type() == header.ICMPv4DstUnreachable && icmp.Code() == header.ICMPv4FragmentationNeeded && icmp.MTU() == 576
		} else {
			icmp := header.ICMPv6(ip.Payload())
			sum := header.ICMPv6Checksum(header.ICMPv6ChecksumParams{Header: icmp, Src: ip.SourceAddress(), Dst: ip.DestinationAddress()})
			good = good && icmp.Checksum() == sum && icmp.Type() == header.ICMPv6PacketTooBig && icmp.MTU() == 1280
		}
		if !good {
			t.Errorf("the message is % x", message)
		}
	}
}

func TestADeafSenderIsNotNagged(t *testing.T) {
	f, spec, told := fitted(700), ipv4, 0
	spec.Flags, spec.Data = segmenttest.ACK, 1400
	for range 1000 {
		if _, message := f.fit(spec); message != nil {
			told++
		}
	}
	if told != 3 {
		t.Errorf("told it %d times", told)
	}
}
