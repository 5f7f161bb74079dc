package ptpoverppp

import (
	"bytes"
	"testing"
	"testing/synctest"
	"time"
)

func probeWith(t testing.TB, port uint16, datasets int) []byte {
	b, err := Packet{
		Source: sender4, Destination: receiver4, TTL: 62, TTLCheck: 62, Port: port,
		Count: uint8(datasets), Datasets: make([]Dataset, datasets),
	}.MarshalBinary()
	must(t, err)
	return b
}

// The octets are those of the package's documentation.
func TestFeedbackFormat(t *testing.T) {
	r, probe := newReceiver(), probeWith(t, 5000, 2)
	r.Deliver(probe)
	for _, c := range []struct{ request, want string }{
		{"PT\x01\x00\x13\x88\x00\x00" + string(make([]byte, 16)), "PT\x02\x3e\x13\x88\x00\x10" + string(probe[24:])},
		{"PT\x01\x00\x13\x88\x00\x00" + string(make([]byte, 15)), "PT\x02\x3e\x13\x88\x00\x10"},
		{"PT\x01\x00\x00\x00\x00\x00", "PT\x02\x00\x00\x00\x00\x00"},
		{"PT\x01\x00\x13\x89\x00\x00", ""}, // no such probe
		{"PT\x02\x00\x00\x00\x00\x00", ""}, // two receivers must not keep each other busy
	} {
		var got []byte
		r.request(sender4, []byte(c.request), func(b []byte) { got = b })
		if string(got) != c.want {
			t.Errorf("request %x got %x, want %x", c.request, got, c.want)
		}
	}
}

func TestReceiverIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, replies := newReceiver(), 0
		for port := range uint16(3000) { // for three seconds
			r.request(sender4, message{kind: kindRequest, port: port + 1}.marshal(), func([]byte) { replies++ })
			r.Deliver(probeWith(t, port+1, 0))
			time.Sleep(time.Millisecond)
		}
		if replies < 390 || replies > 400 || len(r.held) != 1024 {
			t.Errorf("%d replies and %d probes held, want a burst of 100 and 100 a second", replies, len(r.held))
		}
	})
}

func FuzzNoAmplification(f *testing.F) {
	for _, room := range []int{0, 100, 200} {
		f.Add(message{kind: kindRequest, port: 1, body: make([]byte, room)}.marshal(), probeWith(f, 1, 30))
	}
	f.Fuzz(func(t *testing.T, request, probe []byte) {
		var sent bytes.Buffer
		r := newReceiver()
		r.request(sender4, request, func(b []byte) { sent.Write(b) })
		r.Deliver(probe)
		r.Deliver(probe)
		if sent.Len() > len(request) {
			t.Errorf("a request of %d octets drew %d", len(request), sent.Len())
		}
	})
}
