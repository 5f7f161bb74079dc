package dissect

import (
	"strings"
	"testing"

	"pppq/hdlc"
)

var examples = []struct {
	protocol      hdlc.Protocol
	info          string
	want, reveals string
}{
	{hdlc.LCP, "\x01\x01\x00\x0d\x03\x05\xc2\x23\x81\x01\x04\x02\x40", "[LCP ConfReq id=0x1 <auth chap MS-v2> <mru 576>]", ""},
	{hdlc.LCP, "\x08\x02\x00\x0e\xc0\x23\x01\x01\x00\x08\x01a\x01b", "[LCP ProtRej id=0x2 PAP]", ""},
	{hdlc.IPCP, "\x03\x01\x00\x0a\x81\x06\x0a\x0b\x0c\x0d", "[IPCP ConfNak id=0x1 <ms-dns1 10.11.12.13>]", ""},
	{hdlc.IPV6CP, "\x02\x01\x00\x0e\x01\x0a\x00\x00\x00\x00\xde\xad\xbe\xef", "[IPV6CP ConfAck id=0x1 <addr fe80::dead:beef>]", ""},
	// What pppd 2.4.9 offers, in the words of its own log.
	{0x80fd, "\x01\x01\x00\x0f\x1a\x04\x78\x00\x18\x04\x78\x00\x15\x03\x2f", "[CCP ConfReq id=0x1 <deflate 15> <deflate(old#) 15> <bsd v1 15>]", ""},
	{0x80fd, "\x04\x01\x00\x0f\x12\x06\x01\x00\x00\x40\x01\x02\x1a\x03\x78", "[CCP ConfRej id=0x1 <mppe 0x01000040> <predictor 1> <option 26 78>]", ""},
	{0x80fd, "\x0e\x02\x00\x04", "[CCP ResetReq id=0x2]", ""},
	{0x80fd, "\x0f\x02\x00\x04", "[CCP ResetAck id=0x2]", ""},
	{hdlc.IPCP, "\x0e\x02\x00\x04", "[IPCP code=0xe id=0x2 0 octets]", ""},
	{0xfd, "\x00\x01abc", "[compressed 5 octets]", ""},
	{0x2d, "\x0fab", "[VJ compressed 3 octets]", ""},
	{hdlc.PAP, "\x01\x01\x00\x0b\x02a\n\x03pwd", `[PAP AuthReq id=0x1 user="a\n" password=<hidden>]`, `password="pwd"`},
	{hdlc.PAP, "\x01\x01\x00\x0b\x06a\n\x03pwd", "[PAP AuthReq id=0x1 malformed]", ""},
	{hdlc.PAP, "\x02\x01\x00\x04", `[PAP AuthAck id=0x1 ""]`, ""},
	{hdlc.CHAP, "\x01\x09\x00\x09\x02\xab\xcdgw", `[CHAP Challenge id=0x9 <abcd>, name = "gw"]`, ""},
	{hdlc.CHAP, "\x02\x09\x00\x09\x02\xab\xcdme", `[CHAP Response id=0x9 <hidden>, name = "me"]`, "<abcd>"},
	{hdlc.CHAP, "\x03\x09\x00\x33S=" + strings.Repeat("A", 40) + " M=ok", `[CHAP Success id=0x9 "S=<hidden> M=ok"]`, "S=AAAA"},
}

func TestFrame(t *testing.T) {
	for _, e := range examples {
		f := hdlc.Frame{Protocol: e.protocol, Info: []byte(e.info)}
		if got := Frame(f); got != e.want {
			t.Errorf("got %s, want %s", got, e.want)
		}
		if got := Reveal(f); !strings.Contains(got, e.reveals) || e.reveals == "" && got != e.want {
			t.Errorf("revealed %s, want %s in it", got, e.reveals)
		}
	}
}

func FuzzLineIsPrintable(f *testing.F) {
	for _, e := range examples {
		f.Add(uint16(e.protocol), []byte(e.info))
	}
	f.Fuzz(func(t *testing.T, protocol uint16, info []byte) {
		line := Reveal(hdlc.Frame{Protocol: hdlc.Protocol(protocol), Info: info})
		if strings.ContainsFunc(line, func(r rune) bool { return r < ' ' || r > '~' }) {
			t.Errorf("%q", line)
		}
	})
}
