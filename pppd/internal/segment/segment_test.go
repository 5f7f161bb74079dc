package segment

import (
	"bytes"
	"math/rand/v2"
	"net/netip"
	"testing"

	"pppq/pppd/internal/segment/segmenttest"
)

var endpoints = [][2]netip.AddrPort{
	{netip.MustParseAddrPort("192.0.2.1:1000"), netip.MustParseAddrPort("192.0.2.2:80")},
	{netip.MustParseAddrPort("[2001:db8::1]:1000"), netip.MustParseAddrPort("[2001:db8::2]:80")},
}

func TestEditsKeepTheChecksum(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for range 2000 {
		ends := endpoints[r.IntN(2)]
		options := append(bytes.Repeat([]byte{noOperation}, r.IntN(4)), 2, 4, 5, 180) // at odd offsets too
		packet := segmenttest.Spec{From: ends[0], To: ends[1], Flags: segmenttest.SYN, Seq: r.Uint32(), Window: uint16(r.Uint32()), Options: options, Data: r.IntN(9)}.Packet()
		s, ok := Parse(packet)
		if !ok {
			t.Fatalf("% x did not parse", packet)
		}
		window, mss := uint16(r.Uint32()), uint16(100+r.IntN(60000))
		s.SetWindow(window)
		s.SetMSS(mss)
		if tcp := segmenttest.TCP(packet); tcp == nil || tcp.WindowSize() != window || segmenttest.MSS(tcp) != int(mss) {
			t.Fatalf("with a window of %d and an MSS of %d: % x", window, mss, packet)
		}
	}
}

func TestOptions(t *testing.T) {
	for name, c := range map[string]struct {
		options []byte
		want    Options
	}{
		"Linux's SYN": {
			[]byte{2, 4, 5, 180, 4, 2, 8, 10, 0xd9, 0x52, 0x78, 0xfa, 0, 0, 0, 0, 1, 3, 3, 5},
			Options{MSS: 1460, mssAt: 22, SACKPermitted: true, Scales: true, Scale: 5},
		},
		"SACK across the wrap": {[]byte{5, 18, 0, 0, 0, 1, 0, 0, 0, 9, 255, 255, 255, 250, 255, 255, 255, 252}, Options{Received: 9}},
		"a scale too large":    {[]byte{3, 3, 20}, Options{Scales: true, Scale: 14}},
		"MD5 signature":        {append([]byte{19, 18}, make([]byte, 16)...), Options{Foreign: true}},
		"multipath":            {[]byte{30, 4, 1, 1}, Options{Foreign: true}},
		"no length":            {[]byte{1, 1, 1, 2}, Options{Foreign: true}},
		"length of zero":       {[]byte{8, 0}, Options{Foreign: true}},
		"beyond the header":    {[]byte{8, 10}, Options{Foreign: true}},
	} {
		const ack = 1<<32 - 10
		s, _ := Parse(segmenttest.Spec{From: endpoints[0][0], To: endpoints[0][1], Ack: ack, Options: c.options, Data: 20}.Packet())
		if c.want.Received == 0 {
			c.want.Received = ack
		}
		if got := s.Options(); got != c.want {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}

func TestFragmentsAreNotSegments(t *testing.T) {
	packet := segmenttest.Spec{From: endpoints[0][0], To: endpoints[0][1], Data: 12}.Packet()
	packet[6] = 0x20 // more fragments
	if _, ok := Parse(packet); ok {
		t.Error("a first fragment parsed")
	}
}

func FuzzParse(f *testing.F) {
	for _, ends := range endpoints {
		f.Add(segmenttest.Spec{From: ends[0], To: ends[1], Options: []byte{2, 4, 5, 180, 5, 10, 9: 1, 13: 2}, Data: 3}.Packet())
	}
	f.Fuzz(func(t *testing.T, packet []byte) {
		s, ok := Parse(packet)
		if !ok {
			return
		}
		edited := s.CopyTo(nil)
		edited.SetMSS(1)
		edited.SetMSS(uint16(s.Options().MSS))
		from, to := edited.Endpoints()
		if wantFrom, wantTo := s.Endpoints(); edited.Options() != s.Options() || edited.End() != s.End() || from != wantFrom || to != wantTo {
			t.Errorf("% x became % x", packet, edited.Packet)
		}
	})
}
