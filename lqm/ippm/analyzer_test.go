package ippm

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

// randomStream returns packets 0 to n-1 in order of arrival, and then the lost.
// No two arrive at once.
func randomStream(random *rand.Rand, n int) (packets []Packet) {
	loss, stray, reach := random.Float64()/3, random.Float64(), 1+random.IntN(2*n)
	for i := range n {
		p := Packet{int64(i), time.Duration(i) * ms, NoTime, 1 + random.IntN(1500)}
		edge := i == 0 || i == n-1 // a receiver cannot see loss at the ends
		if !edge && random.Float64() < loss {
			packets = append(packets, p)
			continue
		}
		for copies := 1 + random.IntN(20)/19; copies > 0; copies-- {
			p.Received = p.Sent + time.Duration(len(packets))
			if !edge && random.Float64() < stray {
				p.Received += time.Duration(random.IntN(reach)) * ms
			}
			packets = append(packets, p)
		}
	}
	slices.SortFunc(packets, func(p, q Packet) int { return cmp.Compare(uint64(p.Received), uint64(q.Received)) })
	return packets
}

// slowly writes out the definitions of RFC 7680, RFC 3357 and RFC 4737.
func slowly(packets []Packet, n int, threshold time.Duration) Result {
	r := Result{ReorderedPackets: []ReorderedPacket{}, LostPackets: []LostPacket{}, Discontinuities: []Discontinuity{}}
	var s []Packet
	arrived := map[int64]bool{}
	for _, p := range packets {
		switch {
		case p.Received == NoTime:
		case arrived[p.Seq]:
			r.Duplicates++
		case p.Received-p.Sent <= threshold:
			s, arrived[p.Seq] = append(s, p), true
		}
	}
	overtook := map[int]bool{}
	var nextExp int64
	for i, p := range s {
		if r.FreeRuns.P++; i == 0 || p.Seq >= nextExp {
			nextExp = p.Seq + 1
			r.FreeRuns.A++
			r.FreeRuns.Open++
			continue
		}
		r.FreeRuns.X, r.FreeRuns.Q, r.FreeRuns.Open = r.FreeRuns.X+1, r.FreeRuns.Q+r.FreeRuns.Open*r.FreeRuns.Open, 0
		j := slices.IndexFunc(s, func(q Packet) bool { return q.Seq > p.Seq })
		overtook[j] = true
		x := ReorderedPacket{Seq: p.Seq, Position: int64(i + 1), Extent: int64(i - j), LateTime: seconds(p.Received - s[j].Received)}
		for _, q := range s[j : i+1] {
			if x.DraftByteOffset += int64(q.Size); q.Seq > p.Seq {
				x.ByteOffset += int64(q.Size)
			}
		}
		for k := i - 1; k >= 0 && s[k].Seq > p.Seq; k-- {
			x.MaxN++
		}
		r.ReorderedPackets = append(r.ReorderedPackets, x)
	}
	last := -1
	for j, p := range s {
		if overtook[j] {
			d := Discontinuity{Seq: p.Seq, Position: int64(j + 1)}
			if last >= 0 {
				d.Gap, d.GapTime = int64(j-last), seconds(p.Received-s[last].Received)
			}
			r.Discontinuities, last = append(r.Discontinuities, d), j
		}
	}
	var previous LostPacket
	for seq := range int64(n) {
		if !arrived[seq] {
			p := LostPacket{seq, new(float64(seq) / 1000), seq - previous.Seq, previous.Period}
			if previous.Period == 0 {
				p.Distance = 0
			}
			if seq == 0 || arrived[seq-1] {
				p.Period++
			}
			r.LostPackets, previous = append(r.LostPackets, p), p
		}
	}
	return r
}

func TestAgreesWithDefinitions(t *testing.T) {
	for seed := range uint64(150) {
		random := rand.New(rand.NewPCG(seed, 0))
		n := 2 + random.IntN(400)
		if seed%50 == 0 {
			n = 6000 // three levels of the window
		}
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			packets, threshold := randomStream(random, n), time.Duration(1+random.IntN(2*n))*ms
			want, got := slowly(packets, n, threshold), analyze(t, packets, Config{Threshold: threshold})
			equal(t, "reordered", got.ReorderedPackets, want.ReorderedPackets)
			equal(t, "lost", got.LostPackets, want.LostPackets)
			equal(t, "discontinuities", got.Discontinuities, want.Discontinuities)
			equal(t, "counts", []int64{got.Sent, got.Duplicates}, []int64{int64(n), want.Duplicates})
			want.FreeRuns.Mean = got.FreeRuns.Mean
			equal(t, "free runs", got.FreeRuns, want.FreeRuns)
			for _, degree := range got.NReordering {
				fewer := func(p ReorderedPacket) bool { return p.MaxN < degree.N }
				equal(t, "n-reordered", int(degree.Count), len(slices.DeleteFunc(slices.Clone(want.ReorderedPackets), fewer)))
			}

			// One at a time, with rollover and in bounded memory, little is missed.
			a := NewAnalyzer(Config{Threshold: threshold, GapsAreLost: true})
			for _, p := range packets {
				if p.Seq = int64(uint32(p.Seq - int64(n/2))); p.Received != NoTime {
					equal(t, "error", a.Add(p), nil)
				}
			}
			live, whole := a.Finish(), totals(got)
			live.Late, live.Duplicates = whole.Late, whole.Duplicates // an old copy looks late
			equal(t, "streamed", live, whole)

			// The other orders say the same of a stream that they number alike.
			first := make([]int64, n+1)
			for _, p := range packets {
				first[p.Seq+1] = int64(p.Size)
			}
			for i := range n {
				first[i+1] += first[i]
			}
			byByte, byTime := slices.Clone(packets), slices.Clone(packets)
			for i, p := range packets {
				byByte[i].Seq, byTime[i].Seq = first[p.Seq], 0
			}
			random.Shuffle(len(byByte), func(i, j int) { byByte[i], byByte[j] = byByte[j], byByte[i] })
			equal(t, "by byte", totals(analyze(t, byByte, Config{Order: ByByte, Threshold: threshold})), whole)
			equal(t, "by time", totals(analyze(t, byTime, Config{Order: ByTime, Threshold: threshold})), whole)
		})
	}
}

// totals drops what only Analyze gives.
func totals(r Result) Result {
	r.LostPackets, r.ReorderedPackets, r.Discontinuities = nil, nil, nil
	for _, d := range []*Delay{r.Delay, r.IPDV} {
		if d != nil {
			d.Median, d.P95, d.P99 = nil, nil, nil
		}
	}
	return r
}

func (w *window) size() int {
	n := 1 + len(w.entries)
	for _, c := range w.children {
		n += c.size()
	}
	return n
}

func TestMemoryIsBoundedByThreshold(t *testing.T) {
	a := NewAnalyzer(Config{Threshold: time.Second, GapsAreLost: true})
	for i := range int64(100_000) {
		_ = a.Add(Packet{i ^ 1, time.Duration(i^1) * ms, time.Duration(i+1) * ms, 100})
	}
	if held := []int{a.window.size(), cap(a.reordering.leaders), cap(a.reordering.rising)}; slices.Max(held) > 2000 {
		t.Errorf("holds %v entries for a threshold of 1000 packets", held)
	}
	got := a.Finish()
	equal(t, "received and reordered", []int64{got.Received, got.Reordered}, []int64{100_000, 50_000})
}

// BenchmarkOrders shows that no order is quadratic: ten times the packets would
// then cost ten times as much for each.
func BenchmarkOrders(b *testing.B) {
	for _, n := range []int{100_000, 1_000_000} {
		shuffled := rand.New(rand.NewPCG(1, 1)).Perm(n)
		for _, order := range []struct {
			name string
			seq  func(i int) int
		}{
			{"in-order", func(i int) int { return i }},
			{"reversed", func(i int) int { return n - 1 - i }},
			{"odd-then-even", func(i int) int { return (2*i + 1) % (n + 1) }},
			{"shuffled", func(i int) int { return shuffled[i] }},
		} {
			b.Run(fmt.Sprintf("%s/%d", order.name, n), func(b *testing.B) {
				packets := make([]Packet, n)
				for i := range packets {
					packets[i] = Packet{int64(order.seq(i)), time.Duration(order.seq(i)), time.Duration(n + i), 100}
				}
				for b.Loop() {
					analyze(b, packets, Config{})
				}
				b.ReportMetric(float64(b.Elapsed())/float64(b.N*n), "ns/packet")
			})
		}
	}
}
