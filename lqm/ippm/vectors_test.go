package ippm

import (
	"encoding/json"
	"errors"
	"math"
	"math/rand/v2"
	"os"
	"reflect"
	"slices"
	"testing"
	"time"
)

const ms = time.Millisecond

type fraction [2]float64

func (f fraction) value() float64 { return f[0] / f[1] }

type vectorFile struct {
	Cases []struct {
		Name  string
		Input struct {
			Sent    int64
			Seq     []int64
			Wire    []int64         `json:"wire_seq_32bit"`
			Src     []time.Duration `json:"src_ms"`
			Dst     []time.Duration `json:"dst_ms"`
			Payload []int
		}
		Expect struct {
			Packets []struct {
				Seq, Extent int64
				Reordered   bool
				Position    int64          `json:"dst_order"`
				MaxN        int64          `json:"max_n"`
				Offset      int64          `json:"byte_offset"`
				DraftOffset int64          `json:"draft_byte_offset"`
				Late        *float64       `json:"late_ms"`
				Delay       *time.Duration `json:"delay_ms"`
				IPDV        *time.Duration `json:"ipdv_ms"`
			}
			Received, Lost, Duplicates, Reordered int64
			Ratio                                 fraction
			DraftRatio                            fraction `json:"draft_ratio"`
			N                                     []struct {
				N, M        int64
				Degree      fraction
				DraftDegree fraction `json:"draft_degree"`
			} `json:"n_reordering"`
			Discontinuities []struct {
				Position int64 `json:"dst_order"`
				Seq, Gap int64
			}
			FreeRuns FreeRuns `json:"free_runs"`
		}
	}
	Bytes struct {
		Payload int
		First   []int64 `json:"first_byte"`
	} `json:"byte_numbering"`
}

func readVectors(t *testing.T) (v vectorFile) {
	data, err := os.ReadFile("testdata/reordering.json")
	if err = errors.Join(err, json.Unmarshal(data, &v)); err != nil || len(v.Cases) != 12 {
		t.Fatalf("%d cases: %v", len(v.Cases), err)
	}
	return v
}

type failer interface {
	Helper()
	Fatalf(string, ...any)
}

func equal[T any](t failer, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		g, _ := json.Marshal(got)
		w, _ := json.Marshal(want)
		t.Fatalf("%s:\n got %s\nwant %s", what, g, w)
	}
}

func analyze(t failer, packets []Packet, config Config) Result {
	t.Helper()
	r, err := Analyze(packets, config)
	equal(t, "error", err, nil)
	return r
}

func TestVectors(t *testing.T) {
	for _, c := range readVectors(t).Cases {
		t.Run(c.Name, func(t *testing.T) {
			in, want := c.Input, c.Expect
			var packets []Packet
			for i, seq := range in.Seq {
				p := Packet{seq, time.Duration(seq) * ms, time.Duration(i) * ms, in.Payload[i]}
				if in.Src != nil {
					p.Sent, p.Received = in.Src[i]*ms, in.Dst[i]*ms
				}
				if in.Wire != nil {
					p.Seq = in.Wire[i]
				}
				packets = append(packets, p)
			}
			for seq := int64(1); in.Wire == nil && seq <= in.Sent; seq++ {
				if !slices.Contains(in.Seq, seq) {
					packets = append(packets, Packet{seq, NoTime, NoTime, 100})
				}
			}
			slices.Reverse(packets)
			singles := map[int64]Singleton{}
			got := analyze(t, packets, Config{OnSingleton: func(s Singleton) { singles[s.Seq] = s }})

			equal(t, "counts", []int64{got.Sent, got.Received, got.Lost, got.Duplicates, got.Reordered},
				[]int64{in.Sent, want.Received, want.Lost, want.Duplicates, want.Reordered})
			equal(t, "ratios", []float64{*got.ReorderedRatio, *got.DraftReorderedRatio}, []float64{want.Ratio.value(), want.DraftRatio.value()})
			got.FreeRuns.Mean = nil
			equal(t, "free runs", got.FreeRuns, want.FreeRuns)
			degrees := []NReordering{}
			for _, n := range want.N {
				degrees = append(degrees, NReordering{n.N, n.M, n.Degree.value(), n.DraftDegree.value()})
			}
			equal(t, "n-reordering", got.NReordering, degrees)
			equal(t, "discontinuities", len(got.Discontinuities), len(want.Discontinuities))
			for i, d := range want.Discontinuities {
				equal(t, "discontinuity", got.Discontinuities[i], Discontinuity{d.Seq, d.Position, d.Gap, got.Discontinuities[i].GapTime})
			}
			reordered := []ReorderedPacket{}
			for _, p := range want.Packets {
				if p.Reordered {
					late := float64(p.Extent) // arrivals without times were put 1 ms apart
					if p.Late != nil {
						late = *p.Late
					}
					reordered = append(reordered, ReorderedPacket{p.Seq, p.Position, p.Extent, p.MaxN, p.Offset, p.DraftOffset, late / 1000})
				}
				if p.Delay != nil {
					ipdv := NoTime
					if p.IPDV != nil {
						ipdv = *p.IPDV * ms
					}
					equal(t, "delay and IPDV", []time.Duration{singles[p.Seq].Delay, singles[p.Seq].IPDV}, []time.Duration{*p.Delay * ms, ipdv})
				}
			}
			equal(t, "reordered packets", got.ReorderedPackets, reordered)
		})
	}
}

// The draft's pseudo-code would call every second packet here reordered.
func TestByteNumbering(t *testing.T) {
	v := readVectors(t).Bytes
	var packets []Packet
	for i, first := range v.First {
		packets = append(packets, Packet{first, time.Duration(i), time.Duration(i), v.Payload})
	}
	got := analyze(t, packets, Config{Order: ByByte})
	equal(t, "received, reordered, skipped, pairs", []int64{got.Received, got.Reordered, got.Skipped, got.IPDV.Count}, []int64{10, 0, 0, 9})
}

func lossStream(l ...int) (packets []Packet) {
	for i, lost := range l {
		p := Packet{int64(i + 1), time.Duration(i) * time.Second, time.Duration(i) * time.Second, 1}
		if lost == 1 {
			p.Received = NoTime
		}
		packets = append(packets, p)
	}
	return packets
}

func TestRFC2680Example(t *testing.T) {
	got := analyze(t, lossStream(0, 0, 1, 0, 0), Config{}) // §4.1
	equal(t, "average", *got.LossRatio, 0.2)
	equal(t, "lost", got.LostPackets, []LostPacket{{3, new(2.0), 0, 1}})
	// The roots of (0.2 - p)² = 1.96² p(1 - p)/5.
	if i := got.LossInterval; math.Abs(i[0]-0.0362) > 1e-4 || math.Abs(i[1]-0.6245) > 1e-4 {
		t.Errorf("interval %v", *i)
	}
}

func TestRFC3357Example(t *testing.T) {
	got := analyze(t, lossStream(0, 1, 0, 0, 1, 0, 1, 0, 1, 1), Config{}) // §5.4.3
	var pairs [][2]int64
	for _, p := range got.LostPackets {
		pairs = append(pairs, [2]int64{p.Distance, p.Period})
	}
	equal(t, "distances and periods", pairs, [][2]int64{{0, 1}, {3, 2}, {2, 3}, {2, 4}, {1, 4}})
	equal(t, "lengths", got.LossPattern.PeriodLength, &Distribution{4, 1, 1.25, 2, []Bin{{1, 2, 3}, {2, 3, 1}}})
	equal(t, "between periods", got.LossPattern.InterPeriod.Histogram, []Bin{{2, 3, 2}, {3, 4, 1}})
}

func TestDelayStatistics(t *testing.T) {
	const skew = 50 * 365 * 24 * time.Hour
	for _, offset := range []time.Duration{0, skew} {
		var packets []Packet
		for i, delay := range []time.Duration{2, 4, 4, 4, 5, 5, 7, 9} {
			sent := time.Duration(i) * time.Second
			packets = append(packets, Packet{int64(i), sent, sent + offset + delay*ms, 1})
		}
		got := analyze(t, packets, Config{Threshold: time.Second, Unsynchronised: true}).Delay
		at := func(d time.Duration) float64 { return seconds(offset + d) }
		got.StdDev = math.Round(got.StdDev*1e9) / 1e9
		equal(t, "delay", got, &Delay{8, at(2 * ms), at(5 * ms), at(9 * ms), 0.002, new(at(9 * ms / 2)), new(at(9 * ms)), new(at(9 * ms))})
	}
}

func TestEmptySampleIsUndefined(t *testing.T) {
	got := analyze(t, nil, Config{})
	if got.LossRatio != nil || got.LossInterval != nil || got.ReorderedRatio != nil || got.Delay != nil || got.FreeRuns.Mean != nil {
		t.Errorf("%+v", got)
	}
}

func TestConflicts(t *testing.T) {
	for _, second := range []Packet{{7, 1, NoTime, 1}, {7, 2, 3, 1}} {
		_, err := Analyze([]Packet{{7, 1, 2, 1}, second}, Config{})
		equal[error](t, "error", err, &ConflictError{7})
	}
}

func TestSchedules(t *testing.T) {
	const rate, n = 50, 400 * blockLength
	times := func(schedule func(func(time.Duration) bool)) (sent []time.Duration) {
		for at := range schedule {
			if sent = append(sent, at); len(sent) > n {
				break
			}
		}
		return sent
	}
	random := rand.New(rand.NewPCG(1, 2))
	poisson, periodic := times(Poisson(rate, random)), times(Periodic(rate, random))
	// Each tail should hold 20 of the 400 blocks, give or take 4.4.
	if c := CheckPoisson(poisson, rate); poisson[0] == 0 || !c.Passed || c.Failed < 8 || c.TooGood < 8 || c.TooGood > 32 {
		t.Errorf("passed %v, with %d blocks failed and %d too good", c.Passed, c.Failed, c.TooGood)
	}
	if drift := periodic[n] - periodic[0] - n*20*ms; drift.Abs() > 1 || periodic[0] >= 20*ms {
		t.Errorf("began at %v and drifted %v", periodic[0], drift)
	}
	if CheckPoisson(periodic[:50], rate).Passed || CheckPoisson(poisson, rate*1.2).Passed {
		t.Error("a periodic stream or a wrong rate passed")
	}
	if CheckPoisson(poisson[:5], rate) != nil || CheckPoisson([]time.Duration{1, 2, 3, 3, 4, 5, 6}, rate) != nil {
		t.Error("four intervals, or a zero one, gave a result")
	}

	// RFC 2330 §18, to the letter.
	var z []float64
	for i := range 10 {
		z = append(z, 1-math.Exp(-rate*(poisson[i+1]-poisson[i]).Seconds()))
	}
	slices.Sort(z)
	want := -10.0
	for i, zi := range z {
		k := float64(i + 1)
		want -= ((2*k-1)*math.Log(zi) + (21-2*k)*math.Log(1-zi)) / 10
	}
	if got := CheckPoisson(poisson[:11], rate).A2[0]; math.Abs(got-want) > 1e-9 {
		t.Errorf("A² = %v, want %v", got, want)
	}
}
