//go:build linux

package benchmark

import (
	"fmt"
	"math"
	"os"
	"slices"
	"testing"
	"text/tabwriter"

	"pppq/testbench/internal/rig"
)

// summary is the median of each figure by itself.
func summary(runs []outcome) outcome {
	return outcome{
		goodput:  median(runs, func(o outcome) float64 { return o.goodput }),
		median:   median(runs, func(o outcome) float64 { return o.median }),
		p95:      median(runs, func(o outcome) float64 { return o.p95 }),
		lost:     median(runs, func(o outcome) float64 { return o.lost }),
		start:    median(runs, func(o outcome) float64 { return o.start }),
		resident: median(runs, func(o outcome) float64 { return o.resident }),
		cpu:      median(runs, func(o outcome) float64 { return o.cpu }),
	}
}

func figure(format string, value float64) string {
	if math.IsNaN(value) {
		return "-"
	}
	return fmt.Sprintf(format, value)
}

func printPaced(cells []cell, outcomes map[cell][]outcome) {
	if len(cells) == 0 {
		return
	}
	w := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "\nbaud/line/load/near-far\tgoodput\tping p50\tping p95\tpings lost\tstart\tresident\tCPU")
	for _, c := range cells {
		if len(outcomes[c]) == 0 {
			fmt.Fprintf(w, "%v\tfailed\n", c)
			continue
		}
		o := summary(outcomes[c])
		fmt.Fprintf(w, "%v\t%.1f%%\t%s\t%s\t%s\t%.0f ms\t%.1f MiB\t%.2f%%\n", c, o.goodput,
			figure("%.0f ms", o.median), figure("%.0f ms", o.p95), figure("%.0f%%", o.lost), o.start, o.resident, o.cpu)
	}
	w.Flush()
	fmt.Println("Memory and CPU are the near daemon's. pppd's leave out the kernel, which carries its packets, and its host is emulated.")
}

// target is a figure that pppq must reach.
type target struct {
	measure, want, got string
	met                bool
}

func printTargets(targets []target) {
	if len(targets) == 0 {
		return
	}
	w := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "\nmeasure\ttarget\tmeasured\t")
	for _, t := range targets {
		verdict := "MISSED"
		if t.met {
			verdict = "met"
		}
		fmt.Fprintf(w, "%s\t%s\t%s\t%s\n", t.measure, t.want, t.got, verdict)
	}
	w.Flush()
}

const mostResident = 10 // MiB

func pacedTargets(cells []cell, outcomes map[cell][]outcome) (targets []target) {
	var resident []float64
	for _, c := range cells {
		if c.near != pppq || len(outcomes[c]) == 0 {
			continue
		}
		o := summary(outcomes[c])
		if resident = append(resident, o.resident); c.baud != headlineBaud || c.noisy || c.load != up {
			continue
		}
		theirs, stock := math.NaN(), c
		if stock.near, stock.far = pppd, pppd; len(outcomes[stock]) > 0 {
			theirs = summary(outcomes[stock]).start
		}
		to := ", to " + string(c.far)
		targets = append(targets,
			target{"ping in an upload" + to, "p95 <= 390 ms, none lost", fmt.Sprintf("%s, %.0f%% lost", figure("%.0f ms", o.p95), o.lost), o.p95 <= 390 && o.lost == 0},
			target{"goodput" + to, ">= 92%", fmt.Sprintf("%.1f%%", o.goodput), o.goodput >= 92},
			target{"start" + to, "< 150 ms, <= pppd's", fmt.Sprintf("%.0f ms; pppd %s", o.start, figure("%.0f ms", theirs)), o.start < 150 && (math.IsNaN(theirs) || o.start <= theirs)})
	}
	if len(resident) > 0 {
		targets = append(targets, residentTarget("paced lines", slices.Max(resident)))
	}
	return targets
}

func residentTarget(where string, mib float64) target {
	return target{"resident, " + where, fmt.Sprint("<= ", mostResident, " MiB"), fmt.Sprintf("%.1f MiB", mib), mib <= mostResident}
}

// cost is a row that needs no paced line.
type cost struct {
	name    string
	measure func(*testing.B) []target
}

var costs = []cost{
	{"size", sizeTargets},
	{"codec", codecTargets},
	unpacedCost("unpaced/noccp", "noccp", false),
	unpacedCost("unpaced/deflate", "", false),
	unpacedCost("unpaced/text", "", true),
	{"idle", idleTargets},
}

func sizeTargets(b *testing.B) []target {
	b.Helper()
	_, size := rig.ReleaseDaemon(b)
	return []target{{"pppqd on disk", "<= 5 MiB", fmt.Sprintf("%.2f MiB", float64(size)/mebibyte), size <= 5*mebibyte}}
}

func codecTargets(b *testing.B) []target {
	b.Helper()
	runs := repeat(func() codecOutcome { return runCodec(b) })
	judge := func(name string, times float64) target {
		return target{name, ">= 2.5 x a byte loop", fmt.Sprintf("%.1f x", times), times >= 2.5}
	}
	return []target{
		judge("framing", median(runs, func(o codecOutcome) float64 { return o.framing })),
		judge("deframing", median(runs, func(o codecOutcome) float64 { return o.deframing })),
	}
}

func unpacedCost(name, options string, compressible bool) cost {
	return cost{name, func(b *testing.B) []target {
		b.Helper()
		l := unpacedLink(b)
		defer l.close()
		runs := repeat(func() unpacedOutcome { return runUnpaced(b, l, options, compressible) })
		rate := median(runs, func(o unpacedOutcome) float64 { return o.rate })
		got := fmt.Sprintf("%.0f Mbit/s at %.0f%% CPU; bare pty %.0f Mbit/s", rate,
			median(runs, func(o unpacedOutcome) float64 { return o.cpu }), median(runs, func(o unpacedOutcome) float64 { return o.bare }))
		return []target{
			{"TCP, " + name, ">= 100 Mbit/s", got, rate >= 100},
			residentTarget(name, median(runs, func(o unpacedOutcome) float64 { return o.resident })),
		}
	}}
}

func idleTargets(b *testing.B) []target {
	b.Helper()
	l := unpacedLink(b)
	defer l.close()
	wakes := func(options string) float64 {
		return median(repeat(func() float64 { return idleWakes(b, l, options) }), func(n float64) float64 { return n })
	}
	without, with := wakes("lqr-period 60 lcp-echo-interval 60"), wakes("")
	return []target{{
		"idle wakes in " + idleTime.String(), "none if no timer is due",
		fmt.Sprintf("%.0f; %.0f with the default timers", without, with), without == 0,
	}}
}
