//go:build linux

package benchmark

import (
	"flag"
	"fmt"
	"os"
	"regexp"
	"slices"
	"testing"

	"pppq/testbench/internal/rig"
)

var (
	rowsFlag  = flag.String("rows", "", "measure only the rows whose names match this `regexp`, such as 115200/clean/up|unpaced")
	runsFlag  = flag.Int("runs", 3, "the number of runs of a row without loss")
	seedsFlag = flag.Int("seeds", 16, "the number of runs of a row with loss, each with its own seed")
	linesFlag = flag.Int("lines", 16, "about how many lines run at once")
	nearFlag  = flag.String("near-options", "", "more `words` for the near daemon alone")
	wordsFlag = flag.String("options", "", "more `words` for every daemon, such as \"novj mru 576\"")
)

const (
	headlineBaud = 115200
	mebibyte     = 1 << 20
)

func TestMain(m *testing.M) {
	if dir := os.Getenv(agentVariable); dir != "" {
		fmt.Fprintln(os.Stderr, "agent:", runAgent(dir))
		os.Exit(1)
	}
	os.Exit(rig.Main(m))
}

// BenchmarkSideBySide prints two tables: the paced lines, and pppq's targets.
func BenchmarkSideBySide(b *testing.B) {
	rows, err := regexp.Compile(*rowsFlag)
	if err != nil || min(*runsFlag, *seedsFlag, *linesFlag) < 1 {
		b.Fatalf("-rows must be a regular expression (%v), and -runs, -seeds and -lines at least 1", err)
	}
	cells := slices.DeleteFunc(allCells(), func(c cell) bool { return !rows.MatchString(c.String()) })
	if len(cells) == 0 && !slices.ContainsFunc(costs, func(c cost) bool { return rows.MatchString(c.name) }) {
		b.Fatalf("no row matches %q: go doc ./testbench/internal/benchmark gives their names", rows)
	}
	rig.Program(b, "pppqd")
	for b.Loop() {
		progress("starting")
		var targets []target
		for _, c := range costs {
			if rows.MatchString(c.name) {
				targets = append(targets, c.measure(b)...)
				progress(c.name)
			}
		}
		paced := runPaced(b, cells)
		printPaced(cells, paced)
		printTargets(append(pacedTargets(cells, paced), targets...))
	}
}

// progress shows the load too, as a busy machine spoils the figures.
func progress(what string) {
	var load float64
	if text, err := os.ReadFile("/proc/loadavg"); err == nil {
		_, _ = fmt.Sscan(string(text), &load)
	}
	fmt.Fprintf(os.Stderr, "[load %.1f] %s\n", load, what)
}

// repeat returns the outcome of each run.
func repeat[T any](run func() T) []T {
	outcomes := make([]T, *runsFlag)
	for i := range outcomes {
		outcomes[i] = run()
	}
	return outcomes
}

// median takes the middle of one figure of the runs.
func median[T any](runs []T, figure func(T) float64) float64 {
	figures := make([]float64, len(runs))
	for i, r := range runs {
		figures[i] = figure(r)
	}
	slices.Sort(figures)
	return figures[len(figures)/2]
}
