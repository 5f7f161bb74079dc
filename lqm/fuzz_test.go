package lqm

import (
	"bytes"
	"slices"
	"testing"
	"time"
)

// Any octets are reports that can be written out again, and no series of them
// makes a direction lose more than it sent.
func FuzzReports(f *testing.F) {
	first := Report{PeerIn: InCounters{LQRs: 1}, PeerOut: OutCounters{LQRs: 1, Packets: 1<<32 - 2, Octets: 55}}
	second := Report{LastOut: OutCounters{2, 9, 900}, PeerIn: InCounters{LQRs: 2}, PeerOut: OutCounters{LQRs: 3, Packets: 7, Octets: 5000}}
	f.Add(second.Append(first.Append(nil)))
	f.Fuzz(func(t *testing.T, data []byte) {
		now, saved := time.Unix(1e9, 0), InCounters{}
		m := NewMonitor(now, Config{Magic: 1, MaxFrame: 1507})
		for info := range slices.Chunk(data, ReportLen) {
			r, err := ParseReport(info)
			if (err == nil) != (len(info) == ReportLen) || err == nil && !bytes.Equal(r.Append(nil), info) {
				t.Fatalf("% x gave %+v, %v", info, r, err)
			}
			saved.Packets, saved.Octets = saved.Packets+1, saved.Octets+55
			iv, _ := m.Receive(now, r, saved)
			for _, l := range []*Loss{iv.In, iv.Out} {
				if l != nil && (l.PacketsSent <= 0 || l.PacketsLost > l.PacketsSent || l.OctetsLost > l.OctetsSent || l.LQRsLost < 0) {
					t.Errorf("%+v", *l)
				}
			}
		}
	})
}
