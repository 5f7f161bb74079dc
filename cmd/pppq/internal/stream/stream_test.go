package stream

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"pppq/cmd/pppq/internal/record"
	"pppq/lqm/ippm"
	"pppq/lqm/stamp"
	"pppq/pppd/control"
)

// eventful has a packet lost each way, and two that are reordered.
func eventful(t *testing.T) Report {
	s := &record.Stream{Schedule: record.Poisson, Rate: 1, Link: record.Link{QueueDrops: new(int64)}}
	s.Duration, s.Size, s.Sent = time.Minute, 100, []time.Duration{1, 2, 3, 4, 5, 6, 7}
	for number, seq := range []uint32{1, 0, 3, 5, 4, 6} {
		if at := time.Duration(10 + number); seq != 3 {
			s.Replies = append(s.Replies, stamp.Reply{Seq: seq, Number: uint32(number), Received: at, Reflected: at, Returned: at})
		}
	}
	r, err := Measure(s, nil, nil)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func TestJSONIsAsTheTagsSay(t *testing.T) {
	r := eventful(t)
	var written bytes.Buffer
	var got, want any
	err := r.WriteJSON(&written, false)
	slow, _ := json.Marshal(r)
	if err = errors.Join(err, json.Unmarshal(written.Bytes(), &got), json.Unmarshal(slow, &want)); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%v\n%s\nwant %s", err, &written, slow)
	}

	manual, _ := os.ReadFile("../../../../docs/streams.md")
	for _, key := range regexp.MustCompile(`"(\w+)":`).FindAllSubmatch(slow, -1) {
		if !bytes.Contains(manual, []byte("`"+string(key[1])+"`")) {
			t.Errorf("docs/streams.md lacks the key %s", key[1])
		}
	}
}

func TestAClockIsAheadOrBehind(t *testing.T) {
	for offset, want := range map[float64]string{2: "is 2 s ahead,", -2: "is 2 s behind,"} {
		r := eventful(t)
		r.Forward.Clock.Offset, r.Forward.Clock.OffsetError = &offset, new(0.001)
		if text := strings.Join(strings.Fields(r.Text()), " "); !strings.Contains(text, want) {
			t.Errorf("an offset of %v s gives: %s", offset, text)
		}
	}
}

func TestBlame(t *testing.T) {
	for _, c := range []struct {
		line, queue int64
		want        string
	}{
		{0, 0, "the line lost none; they went missing beyond the first link."},
		{25, 0, "the line can account for up to 10; that is enough to explain them."},
		{0, 10, "our queue can account for up to 10; that is enough to explain them."},
		{3, 4, "the line can account for up to 3; our queue can account for up to 4; at least 3 went missing beyond the first link, " +
			"or, with Deflate, in the resets that follow each line loss."},
	} {
		notes := blame(Report{
			Forward: newResult(ippm.Result{Sent: 12, Lost: 12, Late: 2}, Conditions{}), Reverse: new(Result),
			Link: &record.Link{OutLost: &c.line, InLost: new(int64), QueueDrops: &c.queue},
		})
		if got := strings.Join(notes, " "); got != "Of 10 packets lost forward, "+c.want {
			t.Error(got)
		}
	}
}

func TestLinkLossNeedsOneCallAndFreshReports(t *testing.T) {
	status := func(call, lost int64) *control.Status {
		return &control.Status{Since: new(time.Unix(call, 0)), QueueDrops: uint64(2 * lost), Out: control.Direction{PacketsLost: &lost}}
	}
	if got := linkLoss(status(1, 5), status(1, 8), true); *got.OutLost != 3 || *got.QueueDrops != 6 || got.InLost != nil {
		t.Errorf("%+v", got)
	}
	if linkLoss(status(1, 5), status(2, 8), true).OutLost != nil || linkLoss(status(1, 5), status(1, 8), false).OutLost != nil {
		t.Error("a figure across a redial, or from reports that end too soon")
	}
}

func TestTheVerdictComesFirst(t *testing.T) {
	for lost, want := range map[int]string{0: "The path is clean: none of 200", 1: "The path loses a little", 10: "The path loses enough", 20: "The path loses so much"} {
		s := &record.Stream{}
		for seq := range 200 {
			at := time.Duration(seq) * time.Second
			s.Sent = append(s.Sent, at)
			if seq >= lost {
				s.Replies = append(s.Replies, stamp.Reply{Seq: uint32(seq), Number: uint32(seq - lost), Received: at, Reflected: at, Returned: at + 25*time.Millisecond})
			}
		}
		r, err := Measure(s, nil, nil)
		if err != nil || !strings.HasPrefix(r.Text(), want) || !strings.Contains(*r.Summary, "usually takes 25 ms") || strings.Contains(*r.Summary, "way there") != (lost > 0) {
			t.Errorf("%v\n%s", err, r.Text())
		}
	}
}
