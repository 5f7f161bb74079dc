package demo

import (
	"bytes"
	"regexp"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"pppq/pppd/control"
	"pppq/testbench/line"
)

func TestAnyDifferenceShows(t *testing.T) {
	truth := line.Account{FramesLost: 3, OctetsLost: 165}
	right := control.Direction{PacketsLost: new(int64(3)), OctetsLost: new(int64(165))}
	if !compareLoss(truth, right, right).exact() {
		t.Error("equal figures are not exact")
	}
	for name, wrong := range map[string]control.Direction{
		"a packet": {PacketsLost: new(int64(4)), OctetsLost: right.OctetsLost},
		"an octet": {PacketsLost: right.PacketsLost, OctetsLost: new(int64(164))},
		"unknown":  {PacketsLost: right.PacketsLost},
	} {
		for _, loss := range []Loss{compareLoss(truth, right, wrong), compareLoss(truth, wrong, right)} {
			var out bytes.Buffer
			result := Result{AtoB: compareLoss(truth, right, right), BtoA: loss, Exact: loss.exact()}
			if result.Print(&out); result.Err() == nil || strings.Count(out.String(), "DIFFERS") != 1 {
				t.Errorf("%s: error %v with\n%s", name, result.Err(), &out)
			}
		}
	}
}

func TestChangedDataIsNoticed(t *testing.T) {
	sent := make(chan []byte, 2)
	sent <- make([]byte, blockSize)
	sent <- make([]byte, blockSize)
	close(sent)
	echo := make([]byte, 2*blockSize)
	echo[len(echo)-1] = 1
	var tr traffic
	if err := tr.check(bytes.NewReader(echo), sent); err == nil || tr.echoed() != blockSize {
		t.Errorf("check = %v after %d octets, want an error after one block", err, tr.echoed())
	}
}

func TestScreenFitsAndFallsBack(t *testing.T) {
	g := gauge{
		outcomes: make([]control.Outcome, 100), quality: control.QualityUnknown,
		out: new(int64(9999)), in: new(int64(9999)), echoed: 92_000, elapsed: time.Second,
	}
	escapes := regexp.MustCompile("\x1b\\[[0-9;]*[mK]|\r")
	for _, fancy := range []bool{false, true} {
		var out bytes.Buffer
		s := &show{screen: &screen{w: &out, live: fancy, colour: fancy, unicode: fancy}}
		s.introduce()
		s.screen.keep(g)
		s.screen.quote(strings.Repeat("a long verdict ", 20))

		text := escapes.ReplaceAllString(out.String(), "")
		if styled, wide := len(text) < out.Len(), utf8.RuneCountInString(text) < len(text); styled != fancy || wide != fancy {
			t.Errorf("fancy %v, but escapes %v and UTF-8 %v", fancy, styled, wide)
		}
		for row := range strings.SplitSeq(text, "\n") {
			if utf8.RuneCountInString(row) >= columns {
				t.Errorf("too wide: %q", row)
			}
		}
	}
}
