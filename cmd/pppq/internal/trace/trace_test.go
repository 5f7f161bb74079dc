package trace

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"pppq/hdlc"
)

const (
	// request is an LCP Terminate-Request, with the FCS of RFC 1662 §C.2.
	request    = "~\xff}#\xc0!}%}!} }$=\xc7~"
	pcapHeader = "\xa1\xb2\xc3\xd4\x00\x02\x00\x04\x00\x00\x00\x00\x00\x00\x00\x00\x7f\xff\xff\xff\x00\x00\x00\xcc"
)

func entries(r io.Reader, format Format) (all []string, err error) {
	file, err := NewReader(r, format)
	if err != nil {
		return nil, err
	}
	err = file.Each(func(e Entry) {
		all = append(all, fmt.Sprintf("%d %d %v %x %d %q", e.Time.Unix(), e.Direction, e.Frame.Kind, e.Frame.Data, e.Missed, e.Call))
	})
	return all, err
}

func written(t testing.TB, packets ...Packet) []byte {
	var file bytes.Buffer
	w, err := NewWriter(&file, Section{Interface: "ppp0"})
	for _, p := range packets {
		err = errors.Join(err, w.Write(p))
	}
	if err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

// fuzz checks that a file reads the same however a pipe parts it, and breaks
// nowhere but inside itself.
func fuzz(f *testing.F, format Format, seed string) {
	f.Add([]byte(seed))
	f.Fuzz(func(t *testing.T, data []byte) {
		if bytes.HasPrefix(data, []byte("\x1f\x8b")) { // offsets would be of what it unzips to
			return
		}
		whole, err := entries(bytes.NewReader(data), format)
		if cut, ok := errors.AsType[*BreakError](err); ok && (cut.Offset < 0 || cut.Offset > int64(len(data))) {
			t.Errorf("%d bytes: %v", len(data), err)
		}
		slowly, errSlowly := entries(iotest.OneByteReader(bytes.NewReader(data)), format)
		if !slices.Equal(whole, slowly) || fmt.Sprint(err) != fmt.Sprint(errSlowly) {
			t.Errorf("%q, %v\n%q, %v", whole, err, slowly, errSlowly)
		}
	})
}

func FuzzRaw(f *testing.F) { fuzz(f, Raw, "CONNECT\r\n"+request+request+"\r\nNO CARRIER\r\n") }

func FuzzRecord(f *testing.F) {
	fuzz(f, Record, "\x07\x60\x00\x00\x00\x01\x00\x03AT\r\x06\x02\x02\x00\x10"+request+"\x05\x00\x00\x01\x00\x03\x04")
}

func FuzzPcap(f *testing.F) {
	fuzz(f, Pcap, pcapHeader+"\x60\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x03\x00\x00\x00\x03\x01\x21\x45")
}

func FuzzPcapng(f *testing.F) {
	now := time.Unix(1e9, 0)
	fuzz(f, Pcapng, string(written(f, Packet{Time: now, Kind: hdlc.Good, Data: []byte("\x21\x45"), Missed: 2}, Packet{Time: now, Kind: hdlc.Runt})))
}

// FuzzWriter checks that a frame is read as it was written.
func FuzzWriter(f *testing.F) {
	f.Add(uint32(1e9), true, uint8(0), []byte("\x45"), uint64(3))
	f.Fuzz(func(t *testing.T, seconds uint32, sent bool, kind uint8, info []byte, missed uint64) {
		kinds := []hdlc.Kind{hdlc.Good, hdlc.BadFCS, hdlc.TooLong, hdlc.Runt, hdlc.Aborted, hdlc.BadHeader, hdlc.Text}
		p := Packet{
			Time: time.Unix(int64(seconds), 0), Sent: sent, Kind: kinds[int(kind)%len(kinds)],
			Data: append([]byte{0x21}, info...), Missed: missed,
		}
		want := fmt.Sprintf(`%d %d %v %x %d ""`, seconds, map[bool]Direction{true: Sent, false: Received}[sent], p.Kind, p.Data, missed)
		if got, err := entries(bytes.NewReader(written(t, p)), ""); err != nil || !slices.Equal(got, []string{want}) {
			t.Errorf("got %q, %v; want %q", got, err, want)
		}
	})
}

type zeros struct{}

func (zeros) Read(p []byte) (int, error) { clear(p); return len(p), nil }

func TestEndlessInputIsRefused(t *testing.T) {
	const huge = "\x70\x00\x00\x00"
	for head, want := range map[string]string{
		"": "no PPP frame in the first 16 MiB",
		pcapHeader + "\x00\x00\x00\x00\x00\x00\x00\x00" + huge + huge: "from byte 24 on: no packet ends within 16 MiB",
		string(written(t)) + "\x99\x00\x00\x00\x00\x00\x00\x70":       "no packet ends within 16 MiB",
	} {
		if _, err := entries(io.MultiReader(strings.NewReader(head), zeros{}), ""); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q: %v, want %q", head, err, want)
		}
	}
}
