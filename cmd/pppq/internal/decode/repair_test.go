package decode

import (
	"strings"
	"testing"
)

// The frames are repair's own vectors.
func TestRepairedPacketsArePutTogether(t *testing.T) {
	const (
		request = "01805b0101001472707101030102081234567f00080302"
		start   = "015b00017f0000217061636b65742031206f662074"
		end     = "015b0203ff686520666c6f7700000000"
		changes = "015b000480c012345680140180322100000000"
		ack     = "005bfc0004000a03e88180fb0341d8"
	)
	for _, c := range []struct{ frames, want []string }{
		{[]string{request, end, start, start, changes, ack}, []string{
			"sent [repair ConfReq id=0x1 <version 1> <first 0x1234567f block 8> <half-duplex>]",
			"sent [repair fragment #3 bulk=127 block=2 11 octets last]",
			"sent [repair fragment #1 bulk=127 block=0 16 octets] completes [IP 20 octets]",
			"sent [repair fragment #1 bulk=127 block=0 16 octets]",
			"sent [repair fragment #4 bulk=0 block=0 14 octets last] completes [IP 21 octets]",
			"rcvd [repair ack #10 missing=#123,#124,#125,#126,#127,#0,#8 next bulk=1 urgent=0 sent=#4]",
		}},
		// A capture that begins in mid-call.
		{[]string{changes}, []string{"sent [repair fragment #4 bulk=0 block=0 14 octets last] completes [packet 21 octets]"}},
	} {
		_, _, text := mustDecode(t, pcap(204, frames(t, c.frames...)...))
		lines := strings.Split(text, "\n")
		for i, want := range c.want {
			if !strings.HasSuffix(lines[i], want) {
				t.Errorf("got %s\nwant %s", lines[i], want)
			}
		}
	}
}
