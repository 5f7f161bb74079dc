package decode

import (
	"encoding/hex"
	"strings"
	"testing"
)

// Frames that this end sent, each after its direction. zlib made the compressed
// ones: the third reaches back into the two before it, and the fifth into the fourth.
const (
	ack    = "0180fd020100081a047800"
	first  = "01fd000052ccc9cccb56282c4dccc92ca954a0210700"
	plain  = "012173656e742061732069742069733a2030313233343536373839"
	third  = "01fd0002524456872c0100"
	fourth = "01fd0003528cc2020000"
	fifth  = "01fd0004c22e0800"
)

func frames(t testing.TB, written ...string) (all [][]byte) {
	for _, text := range written {
		frame, err := hex.DecodeString(text)
		if err != nil {
			t.Fatal(err)
		}
		all = append(all, frame)
	}
	return all
}

func TestInsideDeflate(t *testing.T) {
	const resetAck, mppe, received = "0180fd0f020004", "0180fd0201000a120600000040", "002145"
	for _, c := range []struct {
		name   string
		frames []string
		want   string // the octets inside each compressed frame
	}{
		{"whole", []string{ack, first, plain, received, third, fourth, fifth}, "104 24 20 21"},
		{"one lost", []string{ack, first, third, fourth, fifth}, "104 - 20 21"},
		{"joined late", []string{plain, third, fourth, fifth}, "- 20 21"},
		{"reset", []string{ack, first, plain, third, resetAck, first, plain, third}, "104 24 104 24"},
		{"another method", []string{mppe, first}, "-"},
		{"cut short", []string{ack, first[:20]}, "-"},
	} {
		_, lines, text := mustDecode(t, pcap(204, frames(t, c.frames...)...))
		var got []string
		for _, l := range lines {
			if l.Inside != nil && strings.Contains(text, l.Text+" holds "+*l.Inside) {
				got = append(got, strings.TrimSuffix(strings.TrimPrefix(*l.Inside, "[IP "), " octets]"))
			} else if *l.Protocol == 0xfd {
				got = append(got, "-")
			}
		}
		if strings.Join(got, " ") != c.want {
			t.Errorf("%s: want %s:\n%s", c.name, c.want, text)
		}
	}
}
