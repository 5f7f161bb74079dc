package quality

import (
	"encoding/hex"
	"net/netip"
	"testing"

	"pppq/hdlc"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

func TestRequestsAreAsGopacketWritesThem(t *testing.T) {
	for _, pair := range [][2]string{{"192.0.2.1", "198.51.100.1"}, {"2001:db8::1", "2001:db8:1::53"}} {
		e := icmpEcho{netip.MustParseAddr(pair[0]), netip.MustParseAddr(pair[1]), 0x1234, 0xfffe}
		parts := []gopacket.SerializableLayer{
			&layers.IPv4{Version: 4, Flags: layers.IPv4DontFragment, TTL: 64, Protocol: layers.IPProtocolICMPv4, SrcIP: e.from.AsSlice(), DstIP: e.to.AsSlice()},
			&layers.ICMPv4{TypeCode: layers.CreateICMPv4TypeCode(layers.ICMPv4TypeEchoRequest, 0), Id: e.id, Seq: e.seq},
		}
		if e.to.Is6() {
			ip := &layers.IPv6{Version: 6, HopLimit: 64, NextHeader: layers.IPProtocolICMPv6, SrcIP: e.from.AsSlice(), DstIP: e.to.AsSlice()}
			icmp := &layers.ICMPv6{TypeCode: layers.CreateICMPv6TypeCode(layers.ICMPv6TypeEchoRequest, 0)}
			_ = icmp.SetNetworkLayerForChecksum(ip)
			parts = []gopacket.SerializableLayer{ip, icmp, &layers.ICMPv6Echo{Identifier: e.id, SeqNumber: e.seq}}
		}
		want := gopacket.NewSerializeBuffer()
		if err := gopacket.SerializeLayers(want, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, parts...); err != nil {
			t.Fatal(err)
		}
		if got, want := hex.EncodeToString(e.request()), hex.EncodeToString(want.Bytes()); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

// Only a reply without data is read as one, and no packet upsets the traffic source.
func FuzzICMPEcho(f *testing.F) {
	reply := icmpEcho{netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("198.51.100.1"), 7, 9}.request()
	reply[ipv4Header] = icmpReply
	f.Add(reply)
	f.Add(icmpEcho{netip.MustParseAddr("2001:db8::1"), netip.MustParseAddr("2001:db8::2"), 7, 9}.request())
	f.Fuzz(func(t *testing.T, packet []byte) {
		var source traffic
		source.outbound(packet)
		source.damaged(hdlc.Frame{Data: packet})
		if e, ok := parseEchoReply(packet); ok && len(packet) < pingLen(e.from) {
			t.Errorf("% x was read as %+v", packet, e)
		}
	})
}
