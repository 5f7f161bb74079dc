package tap

import (
	"strconv"
	"strings"
	"testing"

	"pppq/hdlc"
	"pppq/pppd"
)

func good(p hdlc.Protocol, info string) pppd.Frame {
	return pppd.Frame{Frame: hdlc.Frame{Protocol: p, Info: []byte(info)}}
}

func bad(kind hdlc.Kind, data string) pppd.Frame {
	return pppd.Frame{Frame: hdlc.Frame{Kind: kind, Data: []byte(data)}}
}

func TestSecretsAreBlanked(t *testing.T) {
	const login = "\x01\x01\x00\x0d\x03bob\x04hush"
	var tap Tap
	live := tap.Listen(t.Context())
	for i, c := range []struct {
		in   pppd.Frame
		want string
	}{
		{bad(hdlc.Text, "login: "), "login: "},
		{bad(hdlc.BadFCS, "\xff\x03\xc0\x23hush"), "********"},
		{good(hdlc.LCP, "\x02\x01\x00\x0a\x07\x02\x03\x04\xc0\x23"), "\x02\x01\x00\x0a\x07\x02\x03\x04\xc0\x23"},
		{bad(hdlc.BadFCS, "\xc1\x23hush"), "******"},
		{bad(hdlc.Text, "ush"), "***"},
		{good(hdlc.PAP, login), "\x01\x01\x00\x0d\x03bob\x04****"},
		{good(hdlc.PAP, "\x01\x01\x00\x0d\x30bob\x04hush"), "\x01\x01\x00\x0d*********"},
		{good(hdlc.PAP, "\x03\x01\x00\x0d\x08not hush"), "\x03\x01\x00\x0d\x08not ****"},
		{good(hdlc.LCP, "\x08\x02\x00\x13\xc0\x23"+login), "\x08\x02\x00\x13\xc0\x23\x01\x01\x00\x0d*********"},
		{good(hdlc.LCP, "\x05\x03\x00\x09hush?"), "\x05\x03\x00\x09****?"},
		{good(hdlc.CHAP, "\x01\x01\x00\x09\x02xygw"), "\x01\x01\x00\x09\x02xygw"},
		{good(hdlc.CHAP, "\x02\x01\x00\x0a\x02xybob"), "\x02\x01\x00\x0a\x02**bob"},
		{good(hdlc.CHAP, "\x03\x01\x00\x30S="+strings.Repeat("A", 40)+" M"), "\x03\x01\x00\x30S=" + strings.Repeat("*", 40) + " M"},
		{good(hdlc.IPCP, "\x01\x01\x00\x04"), "\x01\x01\x00\x04"},
		{bad(hdlc.Text, "NO CARRIER"), "NO CARRIER"},
	} {
		before := string(c.in.Info) + string(c.in.Data)
		tap.Add(c.in)
		kept := tap.Traces()[0].Frames[i]
		if got := <-live; string(got.Data) != c.want || string(kept.Data) != c.want {
			t.Errorf("%q was captured as %q and kept as %q, want %q", before, got.Data, kept.Data, c.want)
		}
		if string(c.in.Info)+string(c.in.Data) != before {
			t.Errorf("%q was changed under the link", before)
		}
	}
}

func FuzzCensor(f *testing.F) {
	f.Add([]byte("\x01\x01\x00\x06\x00\x00"))
	f.Add([]byte("\x02\x01\x00\x06\xff\x09"))
	f.Fuzz(func(t *testing.T, data []byte) {
		var tap Tap
		for _, p := range []hdlc.Protocol{hdlc.PAP, hdlc.CHAP, hdlc.LCP, 0xc227} {
			tap.Add(good(p, string(data)))
		}
		tap.Add(bad(hdlc.BadFCS, string(data)))
		for _, kept := range tap.Traces()[0].Frames {
			if kept.Length != len(data) {
				t.Errorf("length %d, want %d", kept.Length, len(data))
			}
		}
	})
}

func TestTracesAreBoundedAndKeepControlFrames(t *testing.T) {
	var tap Tap
	packet := good(hdlc.IPv4, string(make([]byte, 1500)))
	for call := range keptTraces + 2 {
		tap.NewCall()
		tap.Add(good(hdlc.LCP, "\x01\x01\x00\x04"))
		for range 1000 {
			tap.Add(packet)
		}
		tap.Mark(strconv.Itoa(call))
	}
	traces := tap.Traces()
	frames := traces[0].Frames
	if len(traces) != keptTraces || traces[0].Cause != "2" || len(frames) != ringFrames+1 || frames[0].Protocol != hdlc.LCP {
		t.Fatalf("kept %d traces from call %s on, of %d frames", len(traces), traces[0].Cause, len(frames))
	}
	if f := frames[1]; len(f.Data) != dataBytes || f.Length != 1500 {
		t.Errorf("kept %d of %d bytes", len(f.Data), f.Length)
	}
	if n := testing.AllocsPerRun(100, func() { tap.Add(packet) }); n != 0 {
		t.Errorf("a packet takes %v allocations", n)
	}
}

func TestSlowCaptureIsToldWhatItMissed(t *testing.T) {
	var tap Tap
	live := tap.Listen(t.Context())
	for range backlog + 7 {
		tap.Add(good(hdlc.IPv4, "x"))
	}
	<-live
	tap.Add(good(hdlc.IPv4, "x"))
	tap.Close()
	got, missed := 1, 0
	for f := range live {
		got, missed = got+1, f.Missed
	}
	if got != backlog+1 || missed != 7 {
		t.Errorf("got %d frames, the last after %d missed", got, missed)
	}
}
