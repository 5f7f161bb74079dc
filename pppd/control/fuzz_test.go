package control

import (
	"encoding/json"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"pppq/internal/socket"
)

// A recording is a connection whose daemon has said all that it will.
type recording struct {
	net.Conn
	said io.Reader
}

func (r recording) Read(p []byte) (int, error) { return r.said.Read(p) }
func (recording) Write(p []byte) (int, error)  { return len(p), nil }
func (recording) Close() error                 { return nil }

const sampleTraces = `[{"time":"2026-01-02T03:04:05Z","interface":"ppp0","cause":"x","frames":[{"kind":1,"data":"AQI=","length":2}]}]`

// FuzzReply checks that a refusal is never taken for a success, and that a capture ends.
func FuzzReply(f *testing.F) {
	f.Add(`{"status":{"local":"10.0.0.1","since":"1970-01-01T00:00:09Z","in":{"loss_ratio":0.5},"history":[{"period":{"fault":{}}}]}}`)
	f.Add(`{"ok":true,"traces":` + sampleTraces + "}\n")
	f.Add(`{"ok":true}` + "\n" + `{"protocol":49185,"data":"AQI="}` + "\n{")
	f.Add(`{"error":"no","denied":true}`)
	f.Fuzz(func(t *testing.T, said string) {
		s, r, err := converse(t.Context(), recording{said: strings.NewReader(said)}, "path", socket.Capture)
		if err != nil {
			return
		}
		capture := Capture{s}
		defer capture.Close()
		if r.Error != "" || r.Denied {
			t.Errorf("%q was taken for a success", said)
		}
		for frames := 0; err == nil; frames++ {
			if _, err = capture.Next(); frames > len(said) {
				t.Fatalf("%q gives frames without end", said)
			}
		}
	})
}

type endless struct{}

func (endless) Read(p []byte) (int, error) { return copy(p, strings.Repeat("x", len(p))), nil }

func TestEndlessReplyIsRefused(t *testing.T) {
	conn := recording{said: io.MultiReader(strings.NewReader(`{"error":"`), endless{})}
	if _, _, err := converse(t.Context(), conn, "path", socket.Status); err == nil || !strings.Contains(err.Error(), "over 16 MiB") {
		t.Errorf("got %v", err)
	}
}

func leave(t *testing.T, dir, name string, content []byte) {
	t.Setenv("PPPQ_RUN", dir)
	if err := os.WriteFile(filepath.Join(dir, name+socket.TraceSuffix), content, 0o600); err != nil {
		t.Fatal(err)
	}
}

func FuzzLeftTraces(f *testing.F) {
	f.Add([]byte(sampleTraces))
	dir := f.TempDir()
	f.Fuzz(func(t *testing.T, content []byte) {
		leave(t, dir, "ppp0", content)
		if traces, err := LeftTraces(""); !json.Valid(content) && (err == nil || len(traces) > 0) {
			t.Errorf("%q gave %v, %v", content, traces, err)
		}
	})
}

func TestLeftTracesKeepTheirOrderAcrossAClockStep(t *testing.T) {
	content, _ := json.Marshal([]Trace{{Time: time.Unix(2e9, 0), Cause: "first"}, {Time: time.Unix(9, 0), Cause: "second"}})
	leave(t, t.TempDir(), "ppp0", content)
	if got, err := LeftTraces(""); err != nil || len(got) != 2 || got[0].Cause != "first" {
		t.Errorf("got %v, %v", got, err)
	}
}
