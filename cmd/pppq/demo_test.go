//go:build unix

package main

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"regexp"
	"strings"
	"testing"
)

func TestDemoJSON(t *testing.T) {
	var stdout, stderr bytes.Buffer
	if status := run(t.Context(), []string{"demo", "--json"}, nil, &stdout, &stderr); status != 0 || stderr.Len() > 0 {
		t.Fatalf("exit status %d\n%s%s", status, &stdout, &stderr)
	}
	type loss map[string]map[string]int64
	var result struct {
		Exact    bool
		AtoB     loss    `json:"a_to_b"`
		BtoA     loss    `json:"b_to_a"`
		FailedAt float64 `json:"line_failed_at"`
		MendedAt float64 `json:"line_mended_at"`
		Octets   int64   `json:"tcp_octets"`
		Stream   struct {
			Forward, Reverse struct{ Sent, Lost, Undetermined int64 }
			Reflected        int64
		}
		PTP struct {
			MTU        int  `json:"path_mtu"`
			Bottleneck int  `json:"bottleneck_bps"`
			Available  *int `json:"available_bps"`
		}
		Repair struct {
			Without, With struct {
				Octets  int64  `json:"tcp_octets"`
				Lost    int64  `json:"frames_lost"`
				GivenUp *int64 `json:"packets_given_up"`
			}
		}
		Verdicts []struct {
			At            float64
			Quality, Text string
		}
	}
	if err := json.Unmarshal(stdout.Bytes(), &result); err != nil {
		t.Fatal(err)
	}
	if !result.Exact || result.AtoB["packets_lost"]["injected"] == 0 || result.Octets < 300_000 {
		t.Errorf("want exact figures, some loss and 300 kB of TCP:\n%s", &stdout)
	}
	if p := result.PTP; p.MTU != 1500 || p.Bottleneck != 737_280 || p.Available == nil || *p.Available >= p.Bottleneck {
		t.Errorf("want PTP to find an MTU of 1500, and part of 0.8 × 921600 bit/s to spare:\n%s", &stdout)
	}
	for _, direction := range []loss{result.AtoB, result.BtoA} {
		for _, key := range []string{"packets_lost", "octets_lost"} {
			if f := direction[key]; len(f) != 3 || f["measured_at_a"] != f["injected"] || f["measured_at_b"] != f["injected"] {
				t.Errorf("%s = %v", key, f)
			}
		}
	}
	if s := result.Stream; s.Forward.Sent < 100 || s.Reflected == 0 || s.Reverse.Undetermined == 0 && s.Reverse.Sent != s.Reflected {
		t.Errorf("stream: %+v", s)
	}
	if plain, repaired := result.Repair.Without, result.Repair.With; plain.GivenUp != nil || repaired.Lost == 0 ||
		repaired.GivenUp == nil || *repaired.GivenUp > 0 || repaired.Octets <= plain.Octets {
		t.Errorf("want repair to lose no packet, and to carry more:\n%s", &stdout)
	}
	// If a busy machine stalls the line or B, but not A, then A truly hears nothing.
	// No other alarm may come unless the line has failed.
	silence := regexp.MustCompile("inbound is silent|outbound is dead")
	var trusted, condemned, recovered bool
	for _, v := range result.Verdicts {
		good := v.Quality == "good"
		if failing := v.At >= result.FailedAt && v.At <= result.MendedAt; !good && !failing && !silence.MatchString(v.Text) {
			t.Errorf("a false alarm at %v s: %s", v.At, v.Text)
		}
		trusted = trusted || good && v.At <= result.FailedAt
		if v.At <= result.MendedAt {
			condemned = v.Quality == "bad"
		} else {
			recovered = recovered || good
		}
	}
	if !trusted || !condemned || !recovered {
		t.Errorf("want good, bad and good again:\n%s", &stdout)
	}
}

// cancelOn cancels once text has been written to it.
type cancelOn struct {
	bytes.Buffer
	text   string
	cancel context.CancelFunc
}

func (c *cancelOn) WriteString(s string) (int, error) {
	if strings.Contains(s, c.text) {
		c.cancel()
	}
	return c.Buffer.WriteString(s)
}

func TestDemoInterrupted(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	stderr := &cancelOn{text: "The line fails", cancel: cancel}
	if status := run(ctx, []string{"demo"}, nil, io.Discard, stderr); status != exitFailure {
		t.Errorf("exit status %d, want %d", status, exitFailure)
	}
	if text := stderr.String(); !strings.Contains(text, "lost 0 out, 0 in") || strings.ContainsAny(text, "\x1b\r") {
		t.Errorf("want plain progress, with no loss on the clean line:\n%q", text)
	}
}
