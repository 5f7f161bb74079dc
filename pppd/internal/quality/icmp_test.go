package quality

import (
	"net/netip"
	"testing"
)

// Only an ICMP echo without data is read as one, and its fields survive.
func FuzzICMPEcho(f *testing.F) {
	f.Add(icmpEchoRequest(netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("198.51.100.1"), 7, 9))
	f.Fuzz(func(t *testing.T, packet []byte) {
		e, ok := parseICMPEcho(packet, icmpRequest)
		if !ok {
			return
		}
		if again, _ := parseICMPEcho(icmpEchoRequest(e.from, e.to, e.id, e.seq), icmpRequest); again != e || packet[0]&0x0f < 5 {
			t.Errorf("% x was read as %+v", packet, e)
		}
	})
}
