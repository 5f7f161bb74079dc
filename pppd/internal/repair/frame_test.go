package repair

import (
	"bytes"
	"encoding/hex"
	"math/rand/v2"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"pppq/hdlc"
	"pppq/lcp/fsm"
)

// vectors reads testdata/v1.txt, which every later release must still agree with.
func vectors(t testing.TB) map[string][]byte {
	text, err := os.ReadFile("testdata/v1.txt")
	if err != nil {
		t.Fatal(err)
	}
	v := map[string][]byte{}
	for line := range strings.Lines(string(text)) {
		if words := strings.Fields(line); len(words) > 1 && words[0] != "#" {
			if v[words[0]], err = hex.DecodeString(strings.Join(words[1:], "")); err != nil {
				t.Fatal(err)
			}
		}
	}
	return v
}

var vectorStream = Stream{First: 0x1234567f, BlockLen: 8}

func (f Frame) append(b []byte, key uint32) []byte {
	switch f.Kind {
	case KindAck:
		return f.Ack.append(b, key)
	case KindSkip:
		return f.Skip.append(b, key)
	}
	return f.Fragment.append(b)
}

func TestFrameVectors(t *testing.T) {
	v := vectors(t)
	for name, want := range map[string]Frame{
		"bulk-1a": {Fragment: Fragment{Serial: 1, Number: 0x7f, Data: v["bulk-1a"][3:]}},
		"bulk-1b": {Fragment: Fragment{Serial: 3, Number: 0x7f, Block: 2, Last: true, Data: v["bulk-1b"][3:]}},
		"urgent":  {Fragment: Fragment{Serial: 2, Class: Urgent, Number: 0x7f, Last: true, Data: v["urgent"][3:]}},
		"ack": {Kind: KindAck, Ack: Ack{
			Sent: 4, Latest: 10, Arrived: 0x3fb, Covered: 16, Stamp: 1000, Next: [classes]uint8{0x81, 0x80},
		}},
		"turn": {Kind: KindAck, Ack: Ack{
			Sent: 4, Poll: true, Turn: true, Round: 9, Latest: 3, Arrived: 7, Covered: 8, Stamp: 1000, Next: [classes]uint8{0x81, 0x80},
		}},
		"skip": {Kind: KindSkip, Skip: Skip{0x12345683, 0x12345680}},
	} {
		if got, err := Parse(v[name]); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s parses as %+v, %v; want %+v", name, got, err, want)
		}
		if got := want.append(nil, vectorStream.First); !bytes.Equal(got, v[name]) {
			t.Errorf("%s is written as % x, want % x", name, got, v[name])
		}
	}
}

// transcript is a Sink that notes what it is given.
type transcript []string

func (tr *transcript) Deliver(_ time.Time, class Class, protocol hdlc.Protocol, info []byte) {
	*tr = append(*tr, class.String()+" "+hex.EncodeToString([]byte{byte(protocol >> 8), byte(protocol)})+" "+string(info))
}

func (tr *transcript) Lost(class Class) { *tr = append(*tr, class.String()+" lost") }

func TestVectorsAreDelivered(t *testing.T) {
	v := vectors(t)
	var got transcript
	r := newReceiver(vectorStream, 1500, &got)
	// The second Bulk packet must wait for the first, and behind its barrier.
	for _, name := range []string{"bulk-2", "bulk-1b", "bulk-1a", "bulk-1a", "urgent", "ack", "turn", "skip"} {
		if _, ok := r.receive(time.Time{}, v[name]); !ok {
			t.Errorf("%s is refused", name)
		}
		if name == "bulk-1a" && len(got) != 1 {
			t.Errorf("after %s, delivered %q", name, got)
		}
	}
	want := transcript{
		"bulk 0021 packet 1 of the flow", "urgent 0057 key", "bulk 0021 packet 2 of the flow!", "bulk lost", "bulk lost",
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("delivered %q, want %q", got, want)
	}
}

func TestEnvelopeVectors(t *testing.T) {
	v := vectors(t)
	var s sealer
	first := s.seal(nil, Packet{hdlc.IPv4, []byte("packet 1 of the flow"), 7}, barrier{}, vectorStream.First)
	if want := append(v["bulk-1a"][3:], v["bulk-1b"][3:]...); !bytes.Equal(first, want) {
		t.Errorf("sealed % x, want % x", first, want)
	}
	next := vectorStream.First + 1
	second := s.seal(nil, Packet{hdlc.IPv4, []byte("packet 2 of the flow!"), 7}, barrier{true, next}, next)
	if want := v["bulk-2"][3:]; !bytes.Equal(second, want) {
		t.Errorf("sealed % x, want % x", second, want)
	}
}

// always makes every random number the same.
type always uint32

func (n always) Uint64() uint64 { return uint64(n)<<32 | 1<<31 }

func TestNegotiation(t *testing.T) {
	v := vectors(t)
	answer := func(request []byte) (sent [][]byte, ours bool) {
		e := &end{t: t}
		e.boot(rand.New(always(1)), false, false)
		e.start(time.Time{})
		if len(e.waiting) > 0 {
			t.Error("an end that does not ask has spoken first")
		}
		p, err := fsm.ParsePacket(request)
		if err != nil {
			t.Fatal(err)
		}
		ours = e.control.ReceiveControl(time.Time{}, p)
		return e.waiting, ours
	}

	e := &end{t: t}
	e.boot(rand.New(always(vectorStream.First)), true, true)
	e.start(time.Time{})
	if len(e.waiting) != 1 || !bytes.Equal(e.waiting[0], v["request"]) {
		t.Errorf("asked % x, want % x", e.waiting, v["request"])
	}
	for request, want := range map[string]string{"request": "request-ack", "version-2": "version-nak", "unknown": "unknown-reject"} {
		if sent, _ := answer(v[request]); len(sent) != 2 || !bytes.Equal(sent[1], v[want]) {
			t.Errorf("%s is answered with % x, want % x", request, sent, v[want])
		}
	}
	if sent, ours := answer(v["other-vendor"]); ours || len(sent) > 0 {
		t.Errorf("another vendor's request is answered with % x", sent)
	}
}

func FuzzParse(f *testing.F) {
	for _, info := range vectors(f) {
		f.Add(info)
	}
	f.Fuzz(func(t *testing.T, info []byte) {
		new(Observer).Data(info)
		frame, err := Parse(info)
		if err != nil {
			return
		}
		if again, err := Parse(frame.append(nil, 0)); err != nil || !reflect.DeepEqual(again, frame) {
			t.Errorf("%+v comes back as %+v, %v", frame, again, err)
		}
	})
}

// quietUpper has packets to send, and takes whatever comes.
type quietUpper struct{ *end }

func (quietUpper) Deliver(time.Time, Class, hdlc.Protocol, []byte) {}

// FuzzPeer is a peer that may send anything, with a right check on it. Each frame is
// a length, a pause and the frame.
func FuzzPeer(f *testing.F) {
	var all []byte
	v := vectors(f)
	for _, name := range []string{"bulk-1a", "bulk-1b", "urgent", "bulk-2", "ack", "turn", "skip"} {
		all = append(append(all, byte(len(v[name])), 3), v[name]...)
	}
	f.Add(all, false)
	f.Add(all, true)
	f.Fuzz(func(t *testing.T, script []byte, halfDuplex bool) {
		now := time.Unix(1e9, 0)
		e := &end{t: t}
		e.boot(rand.New(always(1)), false, halfDuplex)
		e.flows[0].endless = 700
		link := newLink(now, vectorStream, vectorStream, Line{MRU: 1500, PeerMRU: 1500}, quietUpper{e})
		e.control.Link = link
		if halfDuplex {
			link.turns = newTurns(now, e.control.Medium, &link.noise, false)
			e.control.Medium.turns = link.turns
		}
		for len(script) > 2 {
			end := min(2+int(script[0]), len(script))
			info := bytes.Clone(script[2:end])
			now = now.Add(time.Duration(script[1]) * time.Duration(script[1]) * time.Millisecond)
			script = script[end:]
			if frame, err := Parse(info); err == nil {
				if part := &frame.Fragment; part.Last && part.Block == 0 && len(part.Data) > checkLen {
					body := part.Data[:len(part.Data)-checkLen]
					sum := check(packetKey(part.Class, link.receiver.classes[part.Class].next), body)
					part.Data = append(body, byte(sum>>24), byte(sum>>16), byte(sum>>8), byte(sum))
				}
				info = frame.append(nil, vectorStream.First)
			}
			e.receive(now, hdlc.Frame{Protocol: DataProtocol, Info: info, Wire: len(info)})
			sent := 0
			e.work(now, func(hdlc.Frame) {
				sent++
				if sent > 2*maxInFlight {
					t.Fatal("one frame has provoked no end of frames")
				}
			})
		}
		for class := range classes {
			for _, p := range link.receiver.classes[class].packets {
				if len(p.data) > longestEnvelope(1500) {
					t.Fatalf("a packet has grown to %d octets", len(p.data))
				}
			}
		}
	})
}
