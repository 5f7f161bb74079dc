//go:build linux

package benchmark

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"pppq/testbench/internal/rig"
	"pppq/testbench/line"
)

// speed is a baud rate, and the traffic that suits it.
type speed struct {
	baud   int
	octets int64
	limit  time.Duration // a transfer that takes longer is judged by what has arrived in order
	ping   time.Duration
}

var speeds = []speed{
	{9600, 24_000, 45 * time.Second, 2 * time.Second},
	{115200, 330_000, 40 * time.Second, 300 * time.Millisecond},
	{921600, 1_000_000, 16 * time.Second, 100 * time.Millisecond},
}

// noise is a bit error rate that damages one full frame in 17.
const noise = 5e-6

// load is the traffic of a run, as the near end sees it.
type load string

const (
	up   load = "up"
	down load = "down"
	both load = "both"
	text load = "text" // an upload that compresses, with CCP on
)

// setup is a line and its two ends. The runs on it share their hosts.
type setup struct {
	speed
	noisy     bool
	near, far stack
}

// cell is one row of the results.
type cell struct {
	setup
	load load
}

func (c cell) String() string {
	quality := "clean"
	if c.noisy {
		quality = "noisy"
	}
	return fmt.Sprintf("%d/%s/%s/%s-%s", c.baud, quality, c.load, c.near, c.far)
}

func allCells() (cells []cell) {
	for _, s := range speeds {
		loads, pairs := []load{up, down, both}, [][2]stack{{pppq, pppq}, {pppd, pppd}}
		if s.baud == headlineBaud {
			loads, pairs = append(loads, text), slices.Insert(pairs, 1, [2]stack{pppq, pppd})
		}
		for _, noisy := range []bool{false, true} {
			for _, l := range loads {
				for _, pair := range pairs {
					cells = append(cells, cell{setup{s, noisy, pair[0], pair[1]}, l})
				}
			}
		}
	}
	return cells
}

// outcome is one run of a cell. Times are in milliseconds, and NaN is unknown.
type outcome struct {
	goodput       float64 // in percent of the line; with both, the mean of the two ways
	median, p95   float64 // of the pings that were answered
	lost          float64 // percent of the pings
	start         float64
	resident, cpu float64 // MiB, and percent of a core
}

// pacedLine is a setup that has been built.
type pacedLine struct {
	setup
	link
	b     *testing.B
	cable *rig.Cable
}

func newPacedLine(b *testing.B, s setup) *pacedLine {
	b.Helper()
	cable := rig.NewCable(b, line.Settings{Baud: s.baud})
	l := &pacedLine{setup: s, b: b, cable: cable, link: link{newHost(b, s.near, cable.A), newHost(b, s.far, cable.B)}}
	l.tellBoth(verbHush) // answered once the guests have booted
	return l
}

// run makes a new call, so that nothing has been learnt about the line.
func (l *pacedLine) run(what load) outcome {
	clean, options := line.Settings{Baud: l.baud}, "noccp"
	transfer := order{Verb: verbFetch, Octets: l.octets, Limit: l.limit}
	if what == text {
		options, transfer.Text, transfer.Octets = "", true, 3*l.octets
	}
	start := l.connect(l.baud, options).Took
	if l.noisy {
		l.cable.Set(line.Settings{Baud: l.baud, BitErrorRate: noise})
	}

	near, far := l.link.near, l.link.far
	near.tell(order{Verb: verbPing, Peer: farAddr, Interval: l.ping})()
	var transfers []func() answer
	if what != down {
		transfer.Peer = nearAddr
		transfers = append(transfers, far.tell(transfer))
	}
	if what == down || what == both {
		transfer.Peer = farAddr
		transfers = append(transfers, near.tell(transfer))
	}
	var share float64
	for _, done := range transfers {
		a := done()
		share += lineTime(a.Octets, l.baud).Seconds() / a.Took.Seconds() / float64(len(transfers))
	}
	l.tellBoth(verbHush)
	l.awaitQuiet()
	l.cable.Set(clean)
	end := l.tellBoth(verbStop)
	l.awaitQuiet()

	return outcome{
		goodput: 100 * share, start: milliseconds(start),
		median: percentile(end.Delays, 50), p95: percentile(end.Delays, 95),
		lost:     100 * float64(end.Sent-len(end.Delays)) / float64(end.Sent),
		resident: float64(end.Resident) / mebibyte, cpu: 100 * end.CPU,
	}
}

// awaitQuiet waits until the buffers have drained, and late pings with them.
func (l *pacedLine) awaitQuiet() {
	sent := func() int64 {
		return l.cable.Line.Account(line.AtoB).BytesSent + l.cable.Line.Account(line.BtoA).BytesSent
	}
	const window = 500 * time.Millisecond
	rig.Eventually(l.b, "the line to fall quiet", func() bool {
		before := sent()
		time.Sleep(window)
		return lineTime(sent()-before, l.baud) < window/10
	})
}

func milliseconds(d time.Duration) float64 { return 1000 * d.Seconds() }

// percentile is by nearest rank.
func percentile(delays []time.Duration, p int) float64 {
	if len(delays) == 0 {
		return math.NaN()
	}
	return milliseconds(slices.Sorted(slices.Values(delays))[(len(delays)*p+99)/100-1])
}
