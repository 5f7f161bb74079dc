//go:build linux

package benchmark

import (
	"fmt"
	"io"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"pppq/serialio"
	"pppq/testbench/internal/rig"
	"pppq/testbench/line"
)

// outcome is one run of a cell. Times are in milliseconds, and NaN is unknown.
type outcome struct {
	seed          uint64
	goodput       float64 // in percent of the line; with both, the mean of the two ways
	median, p95   float64 // of the pings that were answered
	lost          float64 // percent of the pings
	start         float64
	resident, cpu float64 // MiB, and percent of a core
}

// trial is one run that is still to be made.
type trial struct {
	cell
	seed uint64
}

// runPaced runs lines side by side, as they mostly wait. The fastest cost the
// guests real work, so they come last and fewer run at once.
func runPaced(b *testing.B, cells []cell) map[cell][]outcome {
	b.Helper()
	var mu sync.Mutex
	outcomes := map[cell][]outcome{}
	record := func(c cell, o outcome) {
		progress(fmt.Sprintf("%v, seed %d: %.1f%%, ping %.0f ms", c, o.seed, o.goodput, o.p95))
		mu.Lock()
		defer mu.Unlock()
		outcomes[c] = append(outcomes[c], o)
	}
	fast := func(c cell) bool { return c.settings.Baud > headlineBaud }
	runTrials(b, slices.DeleteFunc(slices.Clone(cells), fast), *linesFlag, record)
	runTrials(b, slices.DeleteFunc(slices.Clone(cells), func(c cell) bool { return !fast(c) }), (*linesFlag+1)/2, record)
	return outcomes
}

// runTrials shares about so many benches among the kinds of ends, by the time
// that each kind needs, so that all meet the same load on the machine.
func runTrials(b *testing.B, cells []cell, benches int, record func(cell, outcome)) {
	trials, needs := map[ends][]trial{}, map[ends]time.Duration{}
	var total time.Duration
	slices.SortStableFunc(cells, func(x, y cell) int { return int((y.transfer - x.transfer).Seconds()) })
	for _, c := range cells {
		for i := range c.runs() {
			trials[c.ends] = append(trials[c.ends], trial{c, uint64(i + 1)})
			needs[c.ends] += c.transfer
			total += c.transfer
		}
	}
	var running sync.WaitGroup
	for pair, list := range trials {
		next := new(atomic.Int64)
		share := int(math.Ceil(float64(benches) * needs[pair].Seconds() / total.Seconds()))
		for range min(share, len(list)) {
			bench := newBench(b, pair)
			running.Go(func() {
				defer bench.close()
				for i := next.Add(1); i <= int64(len(list)); i = next.Add(1) {
					record(list[i-1].cell, bench.run(list[i-1]))
				}
			})
		}
	}
	running.Wait()
}

// bench is two hosts, whose ptys each run joins by a new line.
type bench struct {
	link
	ptys [2]*serialio.Pty
	line atomic.Pointer[line.Line]
}

func newBench(b *testing.B, pair ends) *bench {
	b.Helper()
	near, far := rig.NewPty(b), rig.NewPty(b)
	t := &bench{link: link{newHost(b, pair.near, near.Name()), newHost(b, pair.far, far.Name())}, ptys: [...]*serialio.Pty{near, far}}
	t.line.Store(line.New(line.Config{}))
	b.Cleanup(func() { t.line.Load().Close() })
	go t.feed(near, (*line.Line).A)
	go t.feed(far, (*line.Line).B)
	t.tellBoth(verbHush) // answered once the guests have booted
	return t
}

// feed copies from a pty to the line of the moment, until the pty is closed. It
// reads little at a time, as what it holds is one more buffer.
func (t *bench) feed(pty *serialio.Pty, end func(*line.Line) *line.End) {
	for buf := make([]byte, 256); ; {
		n, err := pty.Read(buf)
		if err != nil {
			return
		}
		_, _ = end(t.line.Load()).Write(buf[:n]) // lost if the line has just been replaced
	}
}

// plug puts in a new line. With the same seed every implementation meets its
// errors at the same places in the stream, which makes a fairer comparison.
func (t *bench) plug(seed uint64, s line.Settings) *line.Line {
	l := line.New(line.Config{Seed: seed, AtoB: s, BtoA: s})
	t.line.Swap(l).Close()
	// Copying ends, with an error, when the line is closed.
	go func() { _, _ = io.Copy(t.ptys[0], l.A()) }()
	go func() { _, _ = io.Copy(t.ptys[1], l.B()) }()
	return l
}

// run makes a new call, so that nothing has been learnt about the line. The
// call comes up before the noise and the collisions begin.
func (t *bench) run(c trial) outcome {
	calm, options := c.settings, "noccp "
	calm.BitErrorRate, calm.DropFrame, calm.DropByte, calm.Bus = 0, 0, 0, false
	transfer := order{Verb: verbFetch, Octets: 1 << 40, Limit: c.transfer}
	if c.load == text {
		options, transfer.Text = "", true
	}
	l := t.plug(c.seed, calm)
	start := t.connect(c.settings.Baud, options+c.variant.near, options+c.variant.far).Took
	l.Set(line.AtoB, c.settings)
	l.Set(line.BtoA, c.settings)

	if c.variant == learnt {
		t.far.tell(order{Verb: verbFetch, Peer: nearAddr, Octets: transfer.Octets, Limit: c.transfer})()
		t.tellBoth(verbHush)
		awaitQuiet(l, c.settings.Baud)
	}
	t.near.tell(order{Verb: verbPing, Peer: farAddr, Interval: c.ping})()
	var transfers []func() answer
	if c.load != down {
		transfer.Peer = nearAddr
		transfers = append(transfers, t.far.tell(transfer))
	}
	if c.load == down || c.load == both {
		transfer.Peer = farAddr
		transfers = append(transfers, t.near.tell(transfer))
	}
	var share float64
	for _, done := range transfers {
		a := done()
		share += lineTime(a.Octets, c.rate()).Seconds() / a.Took.Seconds() / float64(len(transfers))
	}
	t.tellBoth(verbHush)
	awaitQuiet(l, c.settings.Baud)
	t.plug(0, line.Settings{}) // so that hanging up takes no time
	end := t.tellBoth(verbStop)

	return outcome{
		seed: c.seed, goodput: 100 * share, start: milliseconds(start),
		median: percentile(end.Delays, 50), p95: percentile(end.Delays, 95),
		lost:     100 * float64(end.Sent-len(end.Delays)) / float64(end.Sent),
		resident: float64(end.Resident) / mebibyte, cpu: 100 * end.CPU,
	}
}

// awaitQuiet waits until the buffers have drained, and late pings with them.
func awaitQuiet(l *line.Line, baud int) {
	sent := func() int64 { return l.Account(line.AtoB).BytesSent + l.Account(line.BtoA).BytesSent }
	const window, patience = 500 * time.Millisecond, 30 * time.Second
	for start := time.Now(); time.Since(start) < patience; {
		before := sent()
		time.Sleep(window)
		if lineTime(sent()-before, baud) < window/10 {
			return
		}
	}
}

func milliseconds(d time.Duration) float64 { return 1000 * d.Seconds() }

// percentile is by nearest rank.
func percentile(delays []time.Duration, p int) float64 {
	if len(delays) == 0 {
		return math.NaN()
	}
	return milliseconds(slices.Sorted(slices.Values(delays))[(len(delays)*p+99)/100-1])
}
