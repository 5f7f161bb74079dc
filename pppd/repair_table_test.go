package pppd

import (
	"cmp"
	"slices"
	"testing"
	"time"

	"pppq/pppd/control"
	"pppq/pppd/internal/segment/segmenttest"
	"pppq/testbench/line"
)

// keystrokes sends one octet of TCP from A at an interval, which B echoes, and returns
// the round trips.
func (s *sim) keystrokes(every, length time.Duration) (trips []time.Duration) {
	const port = 22
	session := &transfer{from: s.a, to: s.b, port: port}
	var sentAt []time.Time
	s.b.alsoOnPacket(port, func(p []byte) {
		seq := segmenttest.TCP(p).SequenceNumber()
		s.b.iface.Send(session.packet(false, segmenttest.Spec{Flags: segmenttest.ACK, Seq: seq, Ack: seq + 1, Data: 1}))
	})
	s.a.alsoOnPacket(port, func(p []byte) { trips = append(trips, time.Since(sentAt[segmenttest.TCP(p).SequenceNumber()])) })
	for seq := range uint32(length / every) {
		s.a.mu.Lock()
		sentAt = append(sentAt, time.Now())
		s.a.mu.Unlock()
		s.a.iface.Send(session.packet(true, segmenttest.Spec{Flags: segmenttest.ACK, Seq: seq, Ack: seq, Data: 1}))
		time.Sleep(every)
	}
	s.a.mu.Lock()
	defer s.a.mu.Unlock()
	return slices.Sorted(slices.Values(trips))
}

// An upload and a keystroke each second, from the moment that the link is up.
func TestRepairOnTheYardstickLines(t *testing.T) {
	const ms, second = time.Millisecond, time.Second
	for _, c := range []struct {
		name    string
		line    line.Settings
		length  time.Duration
		goodput float64
		echo    time.Duration // the 90th percentile
	}{
		{"clean", bitErrors(115200, 0), 40 * second, 0.92, 80 * ms},
		{"1e-5", bitErrors(115200, 1e-5), 40 * second, 0.87, 80 * ms},
		{"1e-4", bitErrors(115200, 1e-4), 40 * second, 0.76, 120 * ms},
		{"1e-3", bitErrors(115200, 1e-3), 40 * second, 0.48, 400 * ms},
		{"radio", radioLine, 60 * second, 0.62, 500 * ms},
		{"bus", line.Settings{Baud: 38400, Bus: true}, 60 * second, 0.70, 600 * ms},
		{"long", line.Settings{Baud: 115200, Delay: 300 * ms, DropFrame: 0.05}, 60 * second, 0.80, 2 * second},
		{"slow", bitErrors(1200, 1e-4), 300 * second, 0.40, 2 * second},
		{"fast", line.Settings{Baud: 3000000, DropByte: 1e-4}, 4 * second, 0.80, 50 * ms},
	} {
		t.Run(c.name, func(t *testing.T) {
			heavy(t)
			simulate(t, c.line, func(s *sim) {
				s.a.cfg.Repair, s.a.cfg.HalfDuplex, s.b.cfg.HalfDuplex = RepairAsk, c.line.Bus, c.line.Bus
				s.connectRepaired()
				upload := &transfer{from: s.a, to: s.b, port: 1000, mss: 1460}
				upload.start(s)
				trips := s.keystrokes(max(min(c.length/20, second), c.length/200), c.length)
				octets, _ := upload.progress()
				goodput := 10 * float64(octets) / c.length.Seconds() / float64(cmp.Or(c.line.AirBaud, c.line.Baud))
				echo := trips[len(trips)*9/10]
				t.Logf("%.1f%%, %v", 100*goodput, echo)
				if goodput < c.goodput || echo > c.echo {
					t.Errorf("want %.0f%% and %v", 100*c.goodput, c.echo)
				}
				s.wantNeverBad()
			})
		})
	}
}

var radioLine = line.Settings{Baud: 57600, AirBaud: 32000, Overflow: true, HalfDuplex: true, Turn: 5 * time.Millisecond}

func (s *sim) wantNeverBad() {
	s.t.Helper()
	for _, e := range []*simEnd{s.a, s.b} {
		if slices.ContainsFunc(e.history(control.KindQuality), func(r control.Record) bool { return r.Quality == control.QualityBad }) {
			s.t.Errorf("a link that works was called bad: %s", changes(e))
		}
	}
}
