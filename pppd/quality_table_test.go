package pppd

import (
	"flag"
	"fmt"
	"slices"
	"testing"
	"time"

	"pppq/lqm"
	"pppq/pppd/control"
)

var table = flag.Bool("table", false, "print the table of detection times and false alarms in docs/quality.md")

func TestPolicyTable(t *testing.T) {
	if !*table {
		t.Skip("it takes minutes, and only prints; run it with -table")
	}
	fmt.Println("| `lqr-period` | `lqm-policy` | `lqm-max-loss` | Source | Cut, worst | 30% loss, median | Alarms a day at 2% | at 5% | at 8% |")
	fmt.Println("| --- | --- | --- | --- | --- | --- | --- | --- | --- |")
	for _, row := range []struct {
		period  time.Duration
		rule    lqm.Rule
		percent int
	}{
		{5, lqm.Rule{K: 3, N: 5}, 10}, {1, lqm.Rule{K: 3, N: 5}, 10}, {30, lqm.Rule{K: 3, N: 5}, 10},
		{5, lqm.Rule{K: 1, N: 1}, 10}, {5, lqm.Rule{K: 2, N: 3}, 10}, {5, lqm.Rule{K: 5, N: 10}, 10},
		{5, lqm.Rule{K: 3, N: 5}, 5}, {5, lqm.Rule{K: 3, N: 5}, 20},
	} {
		configure := func(c *Config) {
			c.LCP.LQRPeriod, c.Echo.Period = row.period*time.Second, row.period*time.Second
			c.Quality.Stay, c.Quality.MaxLoss = row.rule, float64(row.percent)/100
		}
		for _, source := range []control.Source{control.SourceLQR, control.SourceEcho} {
			const runs = 101
			idle := setting{source: source}
			cuts := detection(t, idle, runs, configure, cut, bothWays...)
			losses := detection(t, idle, runs, configure, dropping(0.3), bothWays...)
			fmt.Printf("| %d | %d/%d | %d | %s | %.0f s | %.0f s |", row.period, row.rule.K, row.rule.N, row.percent,
				source, cuts[runs-1].Seconds(), losses[runs/2].Seconds())
			for _, loss := range []float64{0.02, 0.05, 0.08} {
				fmt.Printf(" %d |", alarmsInADay(t, idle, configure, loss))
			}
			fmt.Println()
		}
	}
}

func alarmsInADay(t *testing.T, with setting, configure func(*Config), loss float64) (alarms int) {
	t.Helper()
	simulate(t, standard, func(s *sim) {
		configure(&s.a.cfg)
		configure(&s.b.cfg)
		s.establish(with, 1)
		s.fault(dropping(loss), bothWays...)
		time.Sleep(24 * time.Hour)
		for _, r := range s.a.history(control.KindQuality) {
			if r.Quality == bad {
				alarms++
			}
		}
	})
	return alarms
}

// TestTargetsTable prints the figures of docs/quality.md that hold for the defaults.
func TestTargetsTable(t *testing.T) {
	if !*table {
		t.Skip("it takes minutes, and only prints; run it with -table")
	}
	seconds := func(sorted []time.Duration) string {
		return fmt.Sprintf("%.0f s, at worst %.0f s", sorted[len(sorted)/2].Seconds(), sorted[len(sorted)-1].Seconds())
	}
	for name, packets := range map[string]func(int) []byte{"datagrams": randomPackets(1400), "TCP": repeatingTCP} {
		fmt.Printf("| 46%% of large frames lost outbound, no reports, %s | %s |\n", name, seconds(largeLossDetection(t, 61, packets)))
	}
	for _, baud := range []int{115200, 9600} {
		for name, fault := range recoveryFaults {
			var times []time.Duration
			for _, source := range []control.Source{control.SourceLQR, control.SourceEcho} {
				times = slices.Concat(times, recovery(t, baud, setting{source, false}, 11, fault), recovery(t, baud, setting{source, true}, 11, fault))
			}
			slices.Sort(times)
			fmt.Printf("| Recovery from %s at %d baud | %s |\n", name, baud, seconds(times))
		}
	}
	for _, loss := range []float64{0.01, 0.03, 0.07} {
		var worst float64
		for seed := range uint64(4) {
			worst = max(worst, deflateLoss(t, seed, loss, 300*time.Millisecond))
		}
		fmt.Printf("| Datagrams lost with Deflate at %.0f%% loss, 300 ms each way | at worst %.1f%% |\n", 100*loss, 100*worst)
	}
	most, withReplies := map[bool]float64{}, map[bool]float64{}
	for seed := range uint64(200) {
		if c := probeCase(t, seed); c.allowed != 0.04 {
			most[c.waiting] = max(most[c.waiting], c.share)
			withReplies[c.waiting] = max(withReplies[c.waiting], c.withReplies)
		}
	}
	fmt.Printf("| Probes while traffic uses the link | at most %.1f%%, and %.1f%% while data is waiting |\n", 100*most[false], 100*most[true])
	fmt.Printf("| The same with our replies to the peer's | at most %.1f%%, and %.1f%% |\n", 100*withReplies[false], 100*withReplies[true])
}
