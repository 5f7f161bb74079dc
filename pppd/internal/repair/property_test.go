package repair

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"time"

	"pppq/hdlc"
	"pppq/pppd/internal/instant"
)

// faults are what a bench does to frames. Each is a probability, but for cut.
type faults struct {
	perOctet float64 // of damage that the FCS finds
	// unnoticed is the share of damaged frames that pass the FCS all the same.
	unnoticed             float64
	drop, repeat, reorder float64
	cut                   bool
}

// bench joins two ends frame by frame. It needs no goroutines, so it is quick, and it
// can do what no line does.
type bench struct {
	faults
	ends   [2]*end
	random *rand.Rand
	now    time.Time
	rate   float64
	delay  time.Duration
	ways   [2]way
	spare  [][]byte
	sends  [2]func(hdlc.Frame)
}

type way struct {
	freeAt    time.Time
	frames    []carried
	fragments int
}

type carried struct {
	hdlc.Frame
	at time.Time
}

func newBench(t testing.TB, seed uint64, baud int, delay time.Duration, halfDuplex bool) *bench {
	b := &bench{random: rand.New(rand.NewPCG(seed, 3)), now: time.Unix(1e9, 0), rate: float64(baud) / 10, delay: delay}
	b.ends[0], b.ends[1] = newEnds(t, seed, baud, halfDuplex)
	for i, e := range b.ends {
		e.start(b.now)
		b.sends[i] = func(f hdlc.Frame) { b.carry(&b.ways[i], f) }
	}
	return b
}

func (b *bench) chance(p float64) bool { return p > 0 && b.random.Float64() < p }

func (b *bench) carry(w *way, f hdlc.Frame) {
	w.freeAt = instant.Later(w.freeAt, b.now).Add(lineTime(f.Wire, b.rate))
	if f.Protocol == DataProtocol && f.Info[0] < maxBlocks {
		w.fragments++
	}
	if b.cut || b.chance(b.drop) {
		return
	}
	var buffer []byte
	if n := len(b.spare); n > 0 {
		buffer, b.spare = b.spare[n-1], b.spare[:n-1]
	}
	f.Info = append(buffer[:0], f.Info...)
	if b.chance(-math.Expm1(-b.perOctet * float64(f.Wire))) {
		b.damage(&f)
	}
	w.frames = append(w.frames, carried{f, w.freeAt.Add(b.delay)})
	if b.chance(b.repeat) && f.Protocol == DataProtocol {
		f.Info = slices.Clone(f.Info)
		w.frames = append(w.frames, carried{f, w.freeAt.Add(b.delay)})
	}
	if n := len(w.frames); n > 1 && b.chance(b.reorder) {
		other := &w.frames[b.random.IntN(n-1)]
		other.Frame, w.frames[n-1].Frame = w.frames[n-1].Frame, other.Frame
	}
}

func (b *bench) damage(f *hdlc.Frame) {
	if f.Protocol != DataProtocol || !b.chance(b.unnoticed) {
		f.Kind = hdlc.BadFCS
		return
	}
	switch i := b.random.IntN(len(f.Info)); b.random.IntN(3) {
	case 0:
		f.Info[i] ^= 1 << b.random.IntN(8)
	case 1:
		f.Info[b.random.IntN(fragmentHeaderLen)] = byte(b.random.Uint32())
	default:
		f.Info = slices.Delete(f.Info, i, i+1)
	}
}

func (b *bench) run(length time.Duration) {
	for until := b.now.Add(length); b.now.Before(until); {
		wake := until
		for i, e := range b.ends {
			w := &b.ways[1-i]
			for len(w.frames) > 0 && instant.Due(b.now, w.frames[0].at) {
				f := w.frames[0].Frame
				w.frames = slices.Delete(w.frames, 0, 1)
				if e.control.Medium != nil {
					e.control.Medium.Heard(b.now)
				}
				e.receive(b.now, f)
				b.spare = append(b.spare, f.Info)
			}
			wake = instant.Earliest(wake, e.work(b.now, b.sends[i]))
		}
		for _, w := range b.ways {
			if len(w.frames) > 0 {
				wake = instant.Earliest(wake, w.frames[0].at)
			}
		}
		b.now = wake
	}
}

// mixedTraffic has every flow mix small and large packets, so that it changes class.
func (b *bench) mixedTraffic(length time.Duration) {
	step := lineTime(1000, b.rate)
	for range length / step {
		for _, e := range b.ends {
			flow := b.random.IntN(flowCount)
			for n := b.random.IntN(4); n > 0 && len(e.flows[flow].lengths) < 4; n-- {
				e.offer(flow, minTestPacket+b.random.IntN([]int{60, 60, 300, 1496}[b.random.IntN(4)]))
			}
		}
		b.run(step)
	}
}

// missing is how many of an end's packets have not been delivered.
func (e *end) missing() (n int) {
	for _, f := range e.flows {
		n += int(f.sent-f.arrived) + len(f.lengths)
	}
	return n
}

// wantRecovery mends the line, and checks that from then on nothing is lost.
func (b *bench) wantRecovery(t *testing.T) {
	t.Helper()
	b.faults = faults{}
	settle := 10*time.Second + lineTime(100_000, b.rate)
	b.run(settle)
	before := [2]int{b.ends[0].missing(), b.ends[1].missing()}
	b.mixedTraffic(lineTime(30_000, b.rate))
	b.run(settle)
	for i, e := range b.ends {
		if e.control.Link == nil || e.control.Link.unsettled() || e.missing() != before[i] {
			t.Fatalf("end %d has not recovered: %d more packets are missing", i, e.missing()-before[i])
		}
	}
}

func eachSeed(t *testing.T, test func(t *testing.T, b *bench)) {
	seeds := uint64(24)
	if testing.Short() {
		seeds = 6
	} else if os.Getenv("PPPQ_TEST_LONG") != "" {
		seeds = 240
	}
	for seed := range seeds {
		baud := []int{2400, 38400, 115200, 460800}[seed/2%4]
		delay := []time.Duration{0, 8 * time.Millisecond, 150 * time.Millisecond}[seed%3]
		t.Run(fmt.Sprint(seed), func(t *testing.T) { test(t, newBench(t, seed, baud, delay, seed%2 == 1)) })
	}
}

// In these tests each end fails on a packet that is damaged, repeated or out of order.

func TestAnyLineDeliversRightAndRecovers(t *testing.T) {
	eachSeed(t, func(t *testing.T, b *bench) {
		b.run(10 * time.Second)
		for range 6 {
			some := func(most float64) float64 { return float64(b.random.IntN(2)) * most * b.random.Float64() }
			b.faults = faults{perOctet: some(0.02), unnoticed: some(0.05), drop: some(0.6), repeat: some(0.1), reorder: some(0.1)}
			b.mixedTraffic(lineTime(60_000, b.rate))
		}
		b.wantRecovery(t)
	})
}

func TestDamageThatPassesTheFCSIsRepaired(t *testing.T) {
	b := newBench(t, 1, 115200, 0, false)
	b.faults = faults{perOctet: 3e-4, unnoticed: 1}
	b.mixedTraffic(time.Minute)
	b.run(time.Minute)
	for _, e := range b.ends {
		if c := e.control.Link.Counts(); c.Damaged < 10 || e.missing() > 0 {
			t.Errorf("%d packets are missing after %+v", e.missing(), c)
		}
	}
}

func TestOutageOfAnyLength(t *testing.T) {
	eachSeed(t, func(t *testing.T, b *bench) {
		b.run(10 * time.Second)
		// 65.5 s is where the stamps wrap.
		for _, outage := range []time.Duration{time.Second, 65536 * time.Millisecond, 10 * time.Minute} {
			b.mixedTraffic(lineTime(20_000, b.rate))
			b.cut = true
			b.mixedTraffic(min(outage, lineTime(50_000, b.rate)))
			b.run(outage)
			b.wantRecovery(t)
		}
	})
}

func TestShortOutageLosesNothingAndLongOneIsTold(t *testing.T) {
	b := newBench(t, 1, 115200, 0, false)
	a := b.ends[0]
	b.run(time.Second)
	for _, c := range []struct {
		outage time.Duration
		lost   int
	}{{3 * time.Second, 0}, {20 * time.Second, 1}} {
		b.cut = true
		a.offer(0, 100)
		b.run(c.outage)
		b.cut = false
		a.offer(0, 100)
		b.run(maxPollWait + 200*time.Millisecond)
		sent, received := a.control.Link.Counts(), a.peer.control.Link.Counts()
		if a.missing() != c.lost || sent.GivenUp != uint64(c.lost) || received.Lost != uint64(c.lost) {
			t.Errorf("after %v, %d packets are missing, %d were given up and the peer knows of %d; want %d",
				c.outage, a.missing(), sent.GivenUp, received.Lost, c.lost)
		}
	}
}

func TestRestartOfEitherEnd(t *testing.T) {
	eachSeed(t, func(t *testing.T, b *bench) {
		for _, e := range b.ends {
			b.perOctet = 1e-3
			b.mixedTraffic(lineTime(30_000, b.rate))
			e.boot(b.random, true, e.control.cfg.Medium != nil)
			e.start(b.now)
			b.wantRecovery(t)
		}
	})
}

func TestEveryCounterWraps(t *testing.T) {
	b := newBench(t, 1, 115200, 0, false)
	for i, e := range b.ends {
		e.boot(rand.New(always(math.MaxUint32-100-uint32(i))), true, false)
		e.start(b.now)
	}
	b.perOctet = 5e-3
	b.mixedTraffic(5 * time.Minute)
	b.wantRecovery(t)
	for i, e := range b.ends {
		link := e.control.Link
		if e.missing() > 0 || b.ways[i].fragments <= serialBits || link.key < 1<<31 || link.out[Bulk].next >= 1<<31 || link.out[Urgent].next >= 1<<31 {
			t.Errorf("%d packets are missing, and the numbers ran from %d to %d and %d",
				e.missing(), link.key, link.out[Bulk].next, link.out[Urgent].next)
		}
	}
}

func TestUrgentPacketPassesALargeOne(t *testing.T) {
	b := newBench(t, 1, 9600, 0, false)
	b.run(time.Second)
	var order []int
	b.ends[1].delivered = func(_ time.Time, flow, _ int) { order = append(order, flow) }
	b.ends[0].offer(0, 1500)
	b.run(300 * time.Millisecond)
	b.ends[0].offer(0, 50) // it must not pass its own flow
	b.ends[0].offer(1, 50)
	b.run(3 * time.Second)
	if !slices.Equal(order, []int{1, 0, 0}) {
		t.Errorf("the flows were delivered in the order %v, want 1, 0, 0", order)
	}
}

func TestUrgentFloodLeavesRoomForBulk(t *testing.T) {
	b := newBench(t, 1, 115200, 0, false)
	a := b.ends[0]
	a.flows[0].endless = 1500
	for range 5000 {
		a.offer(1, 200)
	}
	b.run(20 * time.Second)
	if share := float64(a.flows[0].arrived) * 1500 / (20 * b.rate); share < 0.15 {
		t.Errorf("the upload had %.0f%% of the line", 100*share)
	}
}

func TestForwardingAllocatesNothing(t *testing.T) {
	for _, halfDuplex := range []bool{false, true} {
		b := newBench(t, 1, 115200, 0, halfDuplex)
		b.perOctet = 1e-3
		b.ends[0].flows[0].endless, b.ends[1].flows[0].endless = 1500, 1500
		b.run(2 * time.Minute)
		for i := range b.spare { // the bench's own buffers
			b.spare[i] = make([]byte, 1500)
		}
		for range 200 {
			b.spare = append(b.spare, make([]byte, 1500))
		}
		b.run(time.Minute)
		if allocations := testing.AllocsPerRun(5, func() { b.run(2 * time.Second) }); allocations > 0 {
			t.Errorf("half duplex %v: %v allocations in 2 s", halfDuplex, allocations)
		}
	}
}

// A bit error rate of 1e-3 damages one octet in a hundred. The share that passes the
// FCS is 65 times the true one.
func TestADayOnAVeryBadLine(t *testing.T) {
	length := 5 * time.Minute
	if os.Getenv("PPPQ_TEST_LONG") != "" {
		length = 24 * time.Hour
	}
	b := newBench(t, 1, 115200, 0, false)
	b.faults = faults{perOctet: 0.01, unnoticed: 0.001}
	b.mixedTraffic(length)
	b.run(time.Minute)
	for _, e := range b.ends {
		c := e.control.Link.Counts()
		t.Logf("%+v", c)
		if e.missing() > 0 || c.Delivered < uint64(length/time.Second) {
			t.Errorf("%d packets are missing", e.missing())
		}
	}
}
