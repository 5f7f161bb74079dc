package demo

import (
	"context"
	"slices"
	"time"

	"pppq/pppd/control"
	"pppq/testbench/line"
)

const (
	// The two directions fail differently, which a round trip could not show.
	dropFrame    = 0.4
	bitErrorRate = 1e-5

	// transfer is how much TCP must carry each way on a healthy line.
	transfer = 150_000
)

var clean = line.Settings{Baud: baud, Delay: delay}

func (s *show) introduce() {
	s.screen.print(bold, "Two PPP links carry real TCP over a line that fails and mends.")
	s.screen.print(plain, "")
	s.screen.print(cyan, "  A %v ── pty ── simulated line, %d baud ── pty ── %v B", addressA, baud, addressB)
	s.screen.print(plain, "")
	s.screen.legend(period)
}

// comeUp waits until both ends have a baseline for both directions, since loss
// before the first reports could not be measured.
func (s *show) comeUp(ctx context.Context) error {
	return s.await(ctx, func() bool { return s.a.ready() && s.b.ready() })
}

func (s *show) cleanLine(ctx context.Context) error {
	s.scene("The link is up, and the ends swap Link-Quality-Reports (RFC 1333)")
	return s.carry(ctx)
}

// carry watches a new TCP connection cross a good link.
func (s *show) carry(ctx context.Context) error {
	if err := s.startTraffic(ctx); err != nil {
		return err
	}
	return s.watch(ctx, func(g gauge) bool { return g.quality == control.QualityGood && g.echoed >= transfer })
}

func (s *show) failLine(ctx context.Context) error {
	s.scene("The line fails: A→B drops %.0f%% of frames, and B→A picks up noise", 100*dropFrame)
	lossy, noisy := clean, clean
	lossy.DropFrame, noisy.BitErrorRate = dropFrame, bitErrorRate
	s.pair.Line.Set(line.AtoB, lossy)
	s.pair.Line.Set(line.BtoA, noisy)
	s.result.FailedAt = s.seconds(time.Now())
	return s.verdict(ctx, control.QualityBad)
}

// verdict watches until A reaches a verdict, and quotes it.
func (s *show) verdict(ctx context.Context, want control.Quality) error {
	if err := s.watch(ctx, func(g gauge) bool { return g.quality == want }); err != nil {
		return err
	}
	for _, r := range slices.Backward(s.a.history()) {
		if r.Kind == control.KindQuality {
			s.screen.quote("A: " + r.Text)
			break
		}
	}
	return nil
}

func (s *show) suspend(ctx context.Context) error {
	s.scene("A acts (lqm-action %s): it holds IP back, and keeps measuring", action)
	return s.watch(ctx, func(g gauge) bool { return len(g.outcomes) >= 5 })
}

func (s *show) mendLine(ctx context.Context) error {
	s.scene("The line mends, and A tries it with full-size probes before trusting it")
	s.pair.Line.Set(line.AtoB, clean)
	s.pair.Line.Set(line.BtoA, clean)
	s.result.MendedAt = s.seconds(time.Now())
	return s.verdict(ctx, control.QualityGood)
}

// resume uses a new connection, as the old one has backed off for many seconds.
func (s *show) resume(ctx context.Context) error {
	s.scene("IP flows again, with no redial")
	return s.carry(ctx)
}

// compare takes the figures once reports have made the round trip again. The
// line was clean before the first report and is clean now, so all that it ever
// lost lies between two reports.
func (s *show) compare(ctx context.Context) error {
	s.stopTraffic()
	a, b := s.a.link.Status(), s.b.link.Status()
	reportsA, reportsB := known(a.Out.ReportsSent), known(b.Out.ReportsSent)
	err := s.await(ctx, func() bool {
		a, b = s.a.link.Status(), s.b.link.Status()
		return known(a.Out.ReportsSent) > reportsA && known(b.Out.ReportsSent) > reportsB
	})
	s.result.AtoB = compareLoss(s.pair.Line.Account(line.AtoB), a.Out, b.In)
	s.result.BtoA = compareLoss(s.pair.Line.Account(line.BtoA), a.In, b.Out)
	s.result.Exact = s.result.AtoB.exact() && s.result.BtoA.exact()
	return err
}

func known(n *int64) int64 {
	if n == nil {
		return 0
	}
	return *n
}
