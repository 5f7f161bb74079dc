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

// summary is the mean goodput, and the median of each other figure by itself.
func summary(runs []outcome) outcome {
	goodput, _ := mean(goodputs(runs))
	return outcome{
		goodput:  goodput,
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

// mean returns the mean of some figures and its standard error, which is NaN
// for a single one.
func mean(figures []float64) (mean, standardError float64) {
	n := float64(len(figures))
	for _, f := range figures {
		mean += f / n
	}
	var squares float64
	for _, f := range figures {
		squares += (f - mean) * (f - mean)
	}
	return mean, math.Sqrt(squares / (n - 1) / n)
}

func goodputs(runs []outcome) (figures []float64) {
	for _, o := range runs {
		figures = append(figures, o.goodput)
	}
	return figures
}

// rival returns the runs of pppd that a cell of pppq is held against: with the
// same options, or with its best MTU if the options are pppq's own.
func rival(c cell, outcomes map[cell][]outcome) (best []outcome) {
	if c.ends == stock {
		return nil
	}
	variants := []variant{defaults, mtu576, mtu296}
	if slices.Contains(variants, c.variant) {
		variants = []variant{c.variant}
	}
	for _, v := range variants {
		runs := outcomes[cell{c.yardstick, c.load, stock, v}]
		if len(runs) > 0 && (best == nil || summary(runs).goodput > summary(best).goodput) {
			best = runs
		}
	}
	return best
}

// lead words how far ours is ahead of theirs, in points, seed by seed.
func lead(ours, theirs []outcome) string {
	var differences []float64
	for _, o := range ours {
		if i := slices.IndexFunc(theirs, func(t outcome) bool { return t.seed == o.seed }); i >= 0 {
			differences = append(differences, o.goodput-theirs[i].goodput)
		}
	}
	if len(differences) == 0 {
		return "-"
	}
	points, standardError := mean(differences)
	return fmt.Sprintf("%+.1f ± %s", points, figure("%.1f", standardError))
}

func printPaced(cells []cell, outcomes map[cell][]outcome) {
	if len(cells) == 0 {
		return
	}
	w := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "\nbaud/line/load/near-far\tgoodput\tover pppd\tping p50\tping p95\tpings lost\tstart\tresident\tCPU")
	for _, c := range cells {
		runs := outcomes[c]
		if len(runs) == 0 {
			fmt.Fprintf(w, "%v\tfailed\n", c)
			continue
		}
		o := summary(runs)
		_, standardError := mean(goodputs(runs))
		fmt.Fprintf(w, "%v\t%.1f%% ± %s\t%s\t%s\t%s\t%s\t%.0f ms\t%.1f MiB\t%.2f%%\n", c,
			o.goodput, figure("%.1f", standardError), lead(runs, rival(c, outcomes)),
			figure("%.0f ms", o.median), figure("%.0f ms", o.p95), figure("%.0f%%", o.lost), o.start, o.resident, o.cpu)
	}
	w.Flush()
	fmt.Println("Goodput is a mean with its standard error, and the rest are medians of the runs.")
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
		if c.ends == stock || len(outcomes[c]) == 0 {
			continue
		}
		o := summary(outcomes[c])
		resident = append(resident, o.resident)
		theirs := outcome{goodput: math.NaN(), start: math.NaN()}
		if runs := rival(c, outcomes); runs != nil {
			theirs = summary(runs)
		}
		if theirs.goodput >= 1 { // below that pppd carries nothing to compare with
			share, want := 100*o.goodput/theirs.goodput, 95.0
			if c.variant != defaults && c.variant != mtu296 {
				want = 100
			}
			targets = append(targets, target{"goodput, " + c.String(), fmt.Sprintf(">= %.0f%% of pppd's", want), fmt.Sprintf("%.1f%%", share), share >= want})
		}
		if c.yardstick == cable(headlineBaud, "clean") && c.variant == defaults {
			targets = append(targets, headlineTargets(c, o, theirs)...)
		}
	}
	if len(resident) > 0 {
		targets = append(targets, residentTarget("paced lines", slices.Max(resident)))
	}
	return targets
}

func headlineTargets(c cell, o, theirs outcome) []target {
	const twoFrames = 262 // ms
	ping := fmt.Sprintf("%s, %.0f%% lost", figure("%.0f ms", o.p95), o.lost)
	peer := ", with " + string(c.ends.far)
	switch c.load {
	case up:
		return []target{
			{"ping in an upload" + peer, "p95 <= 2 frames, none lost", ping, o.p95 <= twoFrames && o.lost == 0},
			{"start" + peer, "< 150 ms, <= pppd's", fmt.Sprintf("%.0f ms; pppd %s", o.start, figure("%.0f ms", theirs.start)), o.start < 150 && (math.IsNaN(theirs.start) || o.start <= theirs.start)},
		}
	case down:
		return []target{
			{"ping in a download" + peer, "p95 <= 600 ms at 90% goodput", fmt.Sprintf("%s, at %.1f%%", ping, o.goodput), o.p95 <= 600 && o.goodput >= 90},
			{"CPU in a download" + peer, "<= 2%", fmt.Sprintf("%.2f%%", o.cpu), o.cpu <= 2},
		}
	}
	return nil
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
	return []target{{"pppqd on disk", "<= 6 MiB", fmt.Sprintf("%.2f MiB", float64(size)/mebibyte), size <= 6*mebibyte}}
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
		bare := median(runs, func(o unpacedOutcome) float64 { return o.bare })
		got := fmt.Sprintf("%.0f Mbit/s at %.0f%% CPU; bare pty %.0f Mbit/s", rate, median(runs, func(o unpacedOutcome) float64 { return o.cpu }), bare)
		want, met := ">= 100 Mbit/s", rate >= 100
		if options == "noccp" {
			want, met = ">= half of the bare pair's", rate >= bare/2
		}
		return []target{
			{"TCP, " + name, want, got, met},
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
