package stamp

import (
	"encoding/json"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"pppq/lqm/ippm"
)

// FuzzPackets gives any packet to both ends.
func FuzzPackets(f *testing.F) {
	f.Add(make([]byte, 44))
	f.Add(append(make([]byte, 44), "\x00\xf0\x00\x08pppq\x00\x00\x00\x01"...))
	f.Fuzz(func(t *testing.T, packet []byte) {
		r := run{codec: newCodec(nil), answered: []bool{false}, closings: []time.Duration{0}}
		r.session = Session{Start: readTime(make([]byte, 8), 0), Sent: []time.Duration{0}}
		r.take(packet, ms)
		wantSound(t, &r.session, nil)

		synctest.Test(t, func(t *testing.T) {
			ask, _ := asker(t, nil)
			if reply := ask(packet); len(reply) > max(len(packet), 44) || reply != nil && ask(reply) != nil {
				t.Errorf("the reply is longer, or is itself answered: %x", reply)
			}
		})
	})
}

// FuzzSession measures any replies to 16 packets, with and without a record.
func FuzzSession(f *testing.F) {
	f.Add([]byte{0, 0, 1, 1, 2, 2, 1, 3, 3, 4, 1, 2, 90, 90, 0}, uint8(3), uint8(5), false)
	f.Fuzz(func(t *testing.T, replies []byte, least, most uint8, stateless bool) {
		s := &Session{Start: time.Unix(1e9, 0), Threshold: time.Second, Stateless: stateless}
		for seq := range time.Duration(16) {
			s.Sent = append(s.Sent, seq*10*ms)
		}
		if most > 0 {
			s.Reached = &[2]int64{int64(least), int64(most)}
		}
		record := []Reflection{}
		for b := range slices.Chunk(replies[:len(replies)/5*5], 5) {
			at := func(i int) time.Duration { return time.Duration(int8(b[i])) * 10 * ms }
			r := Reply{uint32(b[0] % 16), uint32(b[1]), at(2), at(3), at(4)}
			record = append(record, Reflection{
				Seq: r.Seq, Number: r.Number, Sent: s.Start.Add(s.Sent[r.Seq]), Received: s.Start.Add(r.Received), Reflected: s.Start.Add(r.Reflected),
			})
			if r.Returned > 0 {
				s.Replies = append(s.Replies, r)
			}
		}
		wantSound(t, s, nil)
		wantSound(t, s, record)
	})
}

func wantSound(t *testing.T, s *Session, record []Reflection) {
	t.Helper()
	m, err := s.Measure(record, nil)
	if err != nil || m.Forward.Sent != int64(len(s.Sent)) {
		t.Fatalf("%d sent, %v", m.Forward.Sent, err)
	}
	for _, r := range []ippm.Result{m.Forward, m.Reverse, m.RoundTrip} {
		if _, err := json.Marshal(r); err != nil || min(r.Received, r.Lost, r.Undetermined) < 0 || r.Received+r.Lost+r.Undetermined != r.Sent {
			t.Errorf("by %s: %+v, %v", m.Basis, r, err)
		}
	}
}
