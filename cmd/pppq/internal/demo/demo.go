// Package demo runs two PPP links over a simulated line that fails and mends,
// and checks the loss that they measure against the line's own account.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"pppq/pppd"
	"pppq/pppd/control"
)

const (
	// A fast line and a short period squeeze minutes of a real link's life into
	// seconds: recovery alone takes 150 full-size probes.
	baud   = 921600
	delay  = 5 * time.Millisecond
	period = 300 * time.Millisecond

	// stepLimit is far more than any step needs, even on a busy machine.
	stepLimit = time.Minute
	tick      = 20 * time.Millisecond
)

// step is one scene of the demo. It tells its own story on the screen.
type step struct {
	name string // completes "gave up waiting for ..."
	run  func(*show, context.Context) error
}

// script is the demo in order. A step that needs a healthy link can go anywhere
// after resume.
var script = []step{
	{"the link to come up", (*show).comeUp},
	{"a good verdict on the clean line", (*show).cleanLine},
	{"the test stream", (*show).testStream},
	{"a bad verdict on the failing line", (*show).failLine},
	{"the link to hold IP", (*show).suspend},
	{"the link to recover", (*show).mendLine},
	{"TCP after the recovery", (*show).resume},
	{"the path to answer a probe", (*show).probePath},
	{"the last reports", (*show).compare},
	{"TCP on the repaired link", (*show).compareRepair},
}

// show is the state that the steps share.
type show struct {
	*rig
	screen  *screen
	start   time.Time
	traffic *traffic // the current TCP connection, if any
	result  Result
}

// Run plays the demo, and tells progress what happens. The seed fixes the
// line's faults, though not the traffic that meets them.
func Run(ctx context.Context, seed uint64, progress io.Writer) (Result, error) {
	ctx, abort := context.WithCancelCause(ctx)
	defer abort(nil)
	rig, err := newRig(seed, abort, func(a *pppd.Config) { a.Quality.Action = action })
	if err != nil {
		return Result{}, err
	}
	s := &show{rig: rig, screen: newScreen(progress), start: time.Now()}
	s.result = Result{Seed: seed, Baud: baud, Period: period.Seconds(), Action: string(action)}
	defer rig.close()
	defer s.stopTraffic()

	s.introduce()
	for _, step := range script {
		stepCtx, cancel := context.WithTimeoutCause(ctx, stepLimit, fmt.Errorf("gave up waiting for %s", step.name))
		err := step.run(s, stepCtx)
		cancel()
		if errors.Is(err, context.Canceled) || ctx.Err() != nil {
			err = context.Cause(ctx)
		}
		if err != nil {
			return Result{}, err
		}
	}
	s.screen.print(plain, "")
	s.result.Duration = s.seconds(time.Now())
	for _, r := range s.a.history() {
		if r.Kind == control.KindQuality {
			s.result.Verdicts = append(s.result.Verdicts, Verdict{s.seconds(r.Time), r.Quality, r.Text})
		}
	}
	return s.result, nil
}

func (s *show) seconds(t time.Time) float64 {
	return float64(t.Sub(s.start).Milliseconds()) / 1000
}

// scene starts a new part of the story.
func (s *show) scene(format string, args ...any) {
	s.screen.heading(time.Since(s.start), fmt.Sprintf(format, args...))
}

// await returns once done does.
func (s *show) await(ctx context.Context, done func() bool) error {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for !done() {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	return nil
}

// watch is await with a gauge of the link as A sees it.
func (s *show) watch(ctx context.Context, done func(gauge) bool) error {
	start, seen, echoed := time.Now(), len(s.a.history()), s.traffic.echoed()
	var g gauge
	defer func() { s.screen.keep(g) }()
	return s.await(ctx, func() bool {
		status := s.a.link.Status()
		g = gauge{
			quality: status.Quality,
			out:     status.Out.PacketsLost,
			in:      status.In.PacketsLost,
			echoed:  s.traffic.echoed() - echoed,
			elapsed: time.Since(start),
		}
		for _, r := range s.a.history()[seen:] {
			if r.Kind == control.KindPeriod {
				g.outcomes = append(g.outcomes, r.Period.Outcome)
			}
		}
		s.screen.update(g)
		return done(g)
	})
}

func (s *show) startTraffic(ctx context.Context) (err error) {
	s.stopTraffic()
	s.traffic, err = startTraffic(ctx, s.a.host, s.b.host, s.abort)
	return err
}

func (s *show) stopTraffic() {
	if s.traffic != nil {
		s.traffic.stop()
		s.result.TCPOctets += s.traffic.echoed()
		s.traffic = nil
	}
}
