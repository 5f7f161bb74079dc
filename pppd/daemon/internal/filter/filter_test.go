package filter

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
)

var expressions = []string{
	"outbound", "inbound and not icmp", "ip", "ip6", "tcp", "udp or icmp and outbound", "!igmp && !icmp6", "sctp || esp",
	"port 53", "not (port 53 or 123)", "udp dst port 123", "tcp src port ssh", "port ntp", "port domain", "dst port (22 or 53)",
	"port not 22", "portrange 50-125", "src and dst port 53", "src or dst host 10.0.0.1", "host 10.0.0.1 or 192.0.2.7",
	"dst 192.0.2.7", "net 10", "src net 10.0.0.0/24", "net 192.0.2.0 mask 255.255.255.0", "ip6 host fe80::1", "dst net 2001:db8::/32",
	"ip multicast", "ip6 multicast", "ip broadcast", "ip proto 89", `ip6 proto \udp`, "proto 6", "less 70", "greater 70", "len >= 70",
	"outbound and not icmp[0] != 8 and not tcp[13] & 4 != 0", "tcp[tcpflags] & (tcp-syn|tcp-fin) != 0", "icmp[icmptype] == icmp-echo",
	"icmp6[icmp6type] = icmp6-echo", "ip[2:2] - ((ip[0]&0xf)<<2) > 30", "udp[0:4] >> 16 = 53", "not ip[70] = 0", "ip6[6] <= 17",
	"(ip[9] + 1) * 2 / 3 < 5", "not ((udp and port 123) or (tcp and (port 22)))",
}

// samples are packets whose fields take the values that the expressions ask about.
func samples() (packets [][]byte) {
	r := rand.New(rand.NewPCG(1, 2))
	pick := func(from ...int) int { return from[r.IntN(len(from))] }
	address := func(from ...string) []byte { return netip.MustParseAddr(from[r.IntN(len(from))]).AsSlice() }
	for range 3000 {
		body := make([]byte, pick(20, 26, 46, 80))
		binary.BigEndian.PutUint16(body, uint16(pick(22, 53, 123, 8<<8, 128<<8, 17<<8, 4000)))
		binary.BigEndian.PutUint16(body[2:], uint16(pick(22, 53, 123, 4000)))
		body[13] = byte(pick(0x02, 0x04, 0x10, 0x11))
		protocol := byte(pick(1, 2, 6, 6, 17, 17, 44, 50, 58, 89, 132))
		if r.IntN(3) == 0 {
			v6 := func() []byte { return address("fe80::1", "2001:db8::5", "ff02::2") }
			packets = append(packets, slices.Concat([]byte{0x60, 0, 0, 0, 0, byte(len(body)), protocol, 64}, v6(), v6(), body))
			continue
		}
		v4 := func() []byte { return address("10.0.0.1", "10.9.0.1", "192.0.2.7", "224.0.0.5", "255.255.255.255") }
		options := make([]byte, pick(0, 0, 8))
		header := []byte{0x45 + byte(len(options)/4), 0, 0, byte(20 + len(options) + len(body)), 0, 0, 0, byte(pick(0, 0, 0, 9)), 64, protocol, 0, 0}
		packets = append(packets, slices.Concat(header, v4(), v4(), options, body))
	}
	return packets
}

// TestAgreesWithLibpcap has tcpdump compile each expression, as pppd would.
func TestAgreesWithLibpcap(t *testing.T) {
	if _, err := exec.LookPath("tcpdump"); err != nil && os.Getenv("PPPQ_TEST_ALL") != "1" {
		t.Skip("needs tcpdump")
	}
	const emptyCapture = "\xd4\xc3\xb2\xa1\x02\x00\x04\x00\x00\x00\x00\x00\x00\x00\x00\x00\xff\xff\x00\x00\xa6\x00\x00\x00" // of PPP_PPPD
	packets := samples()
	for _, expression := range expressions {
		cmd := exec.Command("tcpdump", "-r", "-", "-ddd", expression)
		cmd.Stdin = strings.NewReader(emptyCapture)
		program, err := cmd.Output()
		if err != nil {
			t.Fatalf("tcpdump %q: %v", expression, err)
		}
		theirs, loadErr := Load("# a comment\r\n" + string(program))
		ours, err := Compile(expression)
		if err != nil || loadErr != nil {
			t.Errorf("%q: %v, %v", expression, err, loadErr)
			continue
		}
		matched := 0
		for i, packet := range packets {
			want := theirs(packet, i%2 == 0)
			if ours(packet, i%2 == 0) != want {
				t.Errorf("%q: libpcap says %v of %x", expression, want, packet)
				break
			}
			if want {
				matched++
			}
		}
		if matched == 0 || matched == len(packets) {
			t.Errorf("%q matched %d of the samples, and so was not put to the test", expression, matched)
		}
	}
}

func TestWhatIsRefusedIsNamed(t *testing.T) {
	for expression, want := range map[string]string{
		"tcp and vlan 7": `"vlan"`, "ip protochain 6": `"protochain"`, "host example.org": `"example.org"`, "port nonesuch": `"nonesuch"`,
		"tcp or": "ends too early", "(udp": "ends too early", "udp)": `")"`, "link[0] = 1": `"link"`, "port": "ends too early",
		strings.Repeat("(", 1000): "ends too early", strings.Repeat("!", 3000): "more than",
	} {
		if _, err := Compile(expression); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %s", expression, err, want)
		}
	}
	for _, program := range []string{"", "2\n6 0 0 1", "1\nret", "1\n21 5 5 0"} {
		if _, err := Load(program); err == nil {
			t.Errorf("loaded %q", program)
		}
	}
}

func FuzzCompile(f *testing.F) {
	for _, expression := range expressions {
		f.Add(expression, []byte{0x45, 0, 0, 20})
	}
	f.Fuzz(func(t *testing.T, expression string, packet []byte) {
		before := bytes.Clone(packet)
		if matches, err := Compile(expression); err == nil && matches(packet, true) != matches(before, true) {
			t.Error("the same packet was judged in two ways")
		}
	})
}
