package capture

import (
	"bytes"
	"io"
	"slices"
	"testing"
	"time"

	"pppq/cmd/pppq/internal/trace"
	"pppq/hdlc"
	"pppq/pppd/control"
)

func readBack(t *testing.T, r io.Reader) (frames []trace.Entry, marks int) {
	t.Helper()
	file, err := trace.NewReader(r, "")
	if err == nil {
		err = file.Each(func(e trace.Entry) {
			if e.Call != "" {
				marks++
			} else {
				frames = append(frames, e)
			}
		})
	}
	if err != nil {
		t.Fatal(err)
	}
	return frames, marks
}

func TestFramesKeepTheirHeaderKindAndCount(t *testing.T) {
	var frames []control.Frame
	// The four headers of RFC 1661 §6.5 and §6.6, on a frame of which only the start was kept.
	headers := []string{"\x21", "\x00\x21", "\xff\x03\x21", "\xff\x03\x00\x21"}
	for _, h := range headers {
		frames = append(frames, control.Frame{Outbound: true, Protocol: hdlc.IPv4, Data: []byte("E"), Length: 100, Octets: len(h) + 103})
	}
	for kind := hdlc.BadFCS; kind <= hdlc.Text; kind++ {
		frames = append(frames, control.Frame{Kind: kind, Data: []byte("!abc"), Length: 4, Missed: 2})
	}
	var file bytes.Buffer
	queue := frames
	tally, err := Live(&file, control.Status{}, func() (f control.Frame, _ error) {
		if len(queue) == 0 {
			return f, io.EOF
		}
		f, queue = queue[0], queue[1:]
		return f, nil
	}, 0)
	got, _ := readBack(t, &file)
	if err != nil || tally != (Tally{Frames: 10, Damaged: 5, Missed: 12}) || len(got) != len(frames) {
		t.Fatalf("%v; %v; read back %d", err, tally, len(got))
	}
	for i, f := range frames {
		e := got[i]
		if e.Frame.Kind != f.Kind || e.Frame.Octets != f.Octets || (e.Direction == trace.Sent) != f.Outbound || e.Missed != uint64(f.Missed) ||
			i < len(headers) && string(e.Frame.Data) != headers[i]+"E" {
			t.Errorf("wrote %+v, read %+v", f, e)
		}
	}
}

func TestOverlappingTracesShareNoFrame(t *testing.T) {
	at := func(seconds ...int64) (frames []control.Frame) {
		for _, s := range seconds {
			frames = append(frames, control.Frame{Time: time.Unix(s, 0), Protocol: hdlc.LQR})
		}
		return frames
	}
	var file bytes.Buffer
	if _, err := Kept(&file, []control.Trace{{Cause: "bad", Frames: at(1, 2, 2)}, {Cause: "down", Frames: at(2, 2, 3)}}); err != nil {
		t.Fatal(err)
	}
	frames, marks := readBack(t, &file)
	var got []int64
	for _, e := range frames {
		got = append(got, e.Time.Unix())
	}
	if !slices.Equal(got, []int64{1, 2, 2, 3}) || marks != 2 {
		t.Errorf("got frames at %v, and %d marks", got, marks)
	}
}
