//go:build linux

package testbench

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"pppq/testbench/internal/rig"
)

// tapStream returns a function that gives all that has crossed ppp0, as pcap.
func tapStream(t *testing.T, ns *rig.Namespace) func() []byte {
	var fd int
	rig.Must(t, ns.Do(func() error {
		link, err := net.InterfaceByName("ppp0")
		if err != nil {
			return err
		}
		if fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0); err != nil {
			return err
		}
		all := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
		return unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: all, Ifindex: link.Index})
	}))
	t.Cleanup(func() { unix.Close(fd) })
	return func() []byte {
		const magic, version, rawIP = 0xa1b2c3d4, 2<<16 | 4, 101
		pcap, _ := binary.Append(nil, binary.BigEndian, []uint32{magic, version, 0, 0, 65535, rawIP})
		for packet := make([]byte, 1500); ; {
			n, err := unix.Read(fd, packet)
			if err != nil {
				return pcap
			}
			pcap, _ = binary.Append(pcap, binary.BigEndian, []uint32{0, 0, uint32(n), uint32(n)})
			pcap = append(pcap, packet[:n]...)
		}
	}
}

func TestTsharkReadsStream(t *testing.T) {
	rig.NeedProgram(t, "tshark", "tshark")
	s := newStreamBench(t)
	capture, began := tapStream(t, s.a.Net), time.Now()
	s.run("stream 192.0.2.2 --periodic --rate 25 --duration 200ms --size 100 --dscp 46 --threshold 1m")
	ended := time.Now()

	args := strings.Fields("-r - -Y udp -d udp.port==862,twamp.test -T fields -E occurrence=f -e udp.dstport -e udp.length -e ip.dsfield.dscp")
	for field := range strings.FieldsSeq("seq_number error_estimate.z sender_seq_number sender_ttl timestamp receive_timestamp sender_timestamp") {
		args = append(args, "-e", "twamp.test."+field)
	}
	cmd := exec.Command("tshark", args...)
	cmd.Stdin, cmd.Env = bytes.NewReader(capture()), append(os.Environ(), "TZ=UTC", "HOME="+t.TempDir())
	out, err := cmd.Output()
	rig.Must(t, err)

	when := func(text string) time.Time {
		for _, layout := range []string{"Jan _2, 2006 15:04:05 MST", "2006-01-02T15:04:05Z0700"} {
			if at, err := time.Parse(layout, text); err == nil && at.After(began) && at.Before(ended) {
				return at
			}
		}
		t.Fatalf("%s is not between %v and %v", text, began, ended)
		return time.Time{}
	}
	var sent []time.Time
	replies := 0
	for row := range strings.Lines(string(out)) {
		f := strings.Split(strings.NewReplacer("False", "0", "\n", "").Replace(row), "\t")
		if f[0] == "862" {
			wantPrinted(t, "packet", f[1:5], fmt.Sprintf("[108 46 %d 0]", len(sent)))
			sent = append(sent, when(f[7]))
			continue
		}
		wantPrinted(t, "reply", f[1:7], fmt.Sprintf("[108 46 %d 0 %[1]d 64]", replies))
		if reflected, received, quoted := when(f[7]), when(f[8]), when(f[9]); !quoted.Equal(sent[replies]) || received.Before(quoted) || reflected.Before(received) {
			t.Errorf("sent at %v, but the reply has %v", sent[replies], f[7:])
		}
		replies++
	}
	wantPrinted(t, "packets and replies", []int{len(sent), replies}, "[5 5]")
}
