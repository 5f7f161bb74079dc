package pppd

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"pppq/hdlc"
	"pppq/lcp/fsm"
)

// FuzzOptionsOfEachProtocol aims at the options of LCP, IPCP with VJ, IPV6CP and
// CCP, which FuzzLink reaches more slowly. Each answer must be as RFC 1661 §5.2
// to §5.4 ask, and each request that follows must be well formed.
func FuzzOptionsOfEachProtocol(f *testing.F) {
	for i, options := range []string{
		"\x01\x04\x00\x10\x02\x06\x00\x00\x00\x00\x03\x05\xc2\x23\x80\x04\x08\xc0\x25\x00\x00\x00\x01\x05\x06\x00\x00\x00\x00",
		"\x02\x06\x00\x2d\xff\x01\x03\x06\x00\x00\x00\x00\x81\x06\x00\x00\x00\x00\x82\x06\x0a\x0b\x0c\x0d",
		"\x01\x0a\x00\x00\x00\x00\x00\x00\x00\x00",
		"\x1a\x04\x08\x00\x15\x03\x2f",
	} {
		for code := range byte(4) {
			f.Add(uint8(withLearntAddresses), byte(i), code, []byte(options))
		}
	}
	f.Fuzz(func(t *testing.T, bits uint8, which, code byte, options []byte) {
		protocol := [...]hdlc.Protocol{hdlc.LCP, hdlc.IPCP, hdlc.IPV6CP, 0x80fd}[which%4]
		ends := [...]*simEnd{newSimEnd("192.0.2.1", "192.0.2.2"), newSimEnd("192.0.2.2", "192.0.2.1")}
		(features(bits) | withCompression | withIPv6).apply(&ends[0].cfg, &ends[1].cfg)
		tested := int(which>>2) % 2
		var sent []fsm.Packet
		ends[tested].cfg.OnFrame = func(f Frame) {
			if f.Outbound && f.Protocol == protocol {
				p, err := fsm.ParsePacket(slices.Clone(f.Info))
				if sent = append(sent, p); err != nil {
					t.Fatal(err)
				}
			}
		}
		pair := joinByHand(time.Unix(1e9, 0), ends[0], ends[1])
		for len(sent) == 0 { // until the protocol's first request
			pair.step(time.Millisecond, tested)
			if len(sent) == 0 {
				pair.step(time.Millisecond, 1-tested)
			}
		}

		given := fsm.Packet{Code: fsm.ConfigureRequest + fsm.Code(code%4), ID: sent[0].ID, Data: options[:min(len(options), 1400)]}
		for range 12 { // past Max-Failure
			sent = nil
			pair.wires[1-tested] = plainEncoder.Append(nil, protocol, given.Append(nil))
			pair.step(time.Second, tested)
			for _, p := range sent {
				if checkAnswer(t, given, p); p.Code == fsm.ConfigureRequest {
					given.ID = p.ID
				}
			}
		}
	})
}

func checkAnswer(t *testing.T, given, answer fsm.Packet) {
	t.Helper()
	if answer.Code > fsm.ConfigureReject {
		return
	}
	options, err := fsm.ParseOptions(answer.Data)
	asked, _ := fsm.ParseOptions(given.Data)
	unasked := func(o fsm.Option) bool {
		return !slices.ContainsFunc(asked, func(a fsm.Option) bool { return a.Type == o.Type && bytes.Equal(a.Data, o.Data) })
	}
	switch {
	case err != nil, len(answer.Data) > defaultMRU-fsm.HeaderLen,
		answer.Code != fsm.ConfigureRequest && given.Code != fsm.ConfigureRequest,
		answer.Code == fsm.ConfigureAck && !bytes.Equal(answer.Data, given.Data),
		answer.Code == fsm.ConfigureReject && slices.ContainsFunc(options, unasked):
		t.Fatalf("code %d with % x drew code %d with % x", given.Code, given.Data, answer.Code, answer.Data)
	}
}
