package line_test

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"pppq/hdlc"
	"pppq/testbench/line"
)

// recorder is a port that keeps what is written.
type recorder struct {
	io.ReadCloser
	mu      sync.Mutex
	written []byte
}

func (r *recorder) Write(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.written = append(r.written, p...)
	return len(p), nil
}

func (r *recorder) bytes() []byte {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.written)
}

// identifiers lists the second octet of each frame, or x for a damaged one.
func (r *recorder) identifiers() string {
	var list strings.Builder
	decoder := hdlc.NewDecoder(1500)
	for f, rest, ok := decoder.Next(r.bytes()); ok; f, rest, ok = decoder.Next(rest) {
		if f.Kind == hdlc.Good {
			fmt.Fprint(&list, f.Info[1])
		} else {
			list.WriteByte('x')
		}
	}
	return list.String()
}

func wrapped(t *testing.T, rules string) (io.Writer, *recorder) {
	faults, port := new(line.FrameFaults), new(recorder)
	for text := range strings.FieldsSeq(rules) {
		rule, err := line.ParseFrameRule(text)
		if err != nil || rule.String() != text {
			t.Fatalf("%q is read as %q, %v", text, rule, err)
		}
		faults.Add(rule)
	}
	return faults.Wrap(port), port
}

func TestFrameRules(t *testing.T) {
	// Frames 1 to 7 come a second apart. IPCP's Configure-Acks are 2, 4, 5 and 7.
	frames := []struct {
		protocol hdlc.Protocol
		code     byte
	}{{hdlc.LCP, 2}, {hdlc.IPCP, 2}, {hdlc.IPCP, 1}, {hdlc.IPCP, 2}, {hdlc.IPCP, 2}, {hdlc.IPv4, 0x45}, {hdlc.IPCP, 2}}
	for rules, want := range map[string]string{
		"":                                "1234567",
		"drop:ipcp:configure-ack:3":       "123467",
		"damage:ipcp:configure-ack:2-3":   "123xx67",
		"duplicate:ipcp:4-":               "123455677",
		"delay:2.5s:ipcp:configure-ack:1": "1342567",
		"drop:ip drop:lcp:0x0c":           "123457",
		"damage:ipcp:1 drop:ipcp:1-2":     "1x4567",
	} {
		for _, framing := range []hdlc.Framing{{ACCM: hdlc.DefaultACCM}, {ACFC: true, PFC: true}} {
			for _, size := range []int{1, 3, 100} {
				synctest.Test(t, func(t *testing.T) {
					w, port := wrapped(t, rules)
					for i, f := range frames {
						raw := hdlc.NewEncoder(framing).Append(nil, f.protocol, []byte{f.code, byte(i + 1), 0, 5, 0x7e})
						for piece := range slices.Chunk(raw, size) {
							_, _ = w.Write(piece)
						}
						time.Sleep(time.Second)
					}
					if got := port.identifiers(); got != want {
						t.Errorf("%q in pieces of %d with %+v: got %s, want %s", rules, size, framing, got, want)
					}
				})
			}
		}
	}
}

func TestDelayedFrameWaitsForTheEndOfAnother(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, port := wrapped(t, "delay:1s:lcp")
		encoder := hdlc.NewEncoder(hdlc.Framing{})
		long := encoder.Append(nil, hdlc.IPv4, bytes.Repeat([]byte{2}, 100))
		_, _ = w.Write(append(encoder.Append(nil, hdlc.LCP, []byte{9, 1, 0, 4}), long[:50]...))
		time.Sleep(2 * time.Second)
		_, _ = w.Write(long[50:])
		if got := port.identifiers(); got != "21" {
			t.Errorf("got %s, want 21", got)
		}
	})
}

func TestTextPassesFrameRules(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, text := range []string{"AT\r", "~\r\nNO CARRIER\r\n", "~! looks like IP", "~!no FCS~", "~\n"} {
			w, port := wrapped(t, "drop:ip")
			_, _ = io.WriteString(w, text)
			time.Sleep(time.Second)
			if got := string(port.bytes()); got != text {
				t.Errorf("%q came out as %q", text, got)
			}
		}
	})
}

func TestBadFrameRules(t *testing.T) {
	for text, want := range map[string]string{
		"":                   "want drop",
		"drop":               "unknown protocol",
		"delay:lcp":          "want a time",
		"drop:tcp":           `unknown protocol "tcp"`,
		"drop:ipcp:ack":      "configure-ack",
		"drop:lcp:0":         "counted from 1",
		"drop:lcp:":          "counted from 1",
		"drop:lcp:5-3":       "counted from 1",
		"drop:lcp:1-0":       "counted from 1",
		"drop:lcp:1:2":       "counted from 1",
		"drop:lcp:0x01:last": "counted from 1",
	} {
		if _, err := line.ParseFrameRule(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want an error with %q", text, err, want)
		}
	}
}
