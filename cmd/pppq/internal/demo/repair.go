package demo

import (
	"context"
	"fmt"
	"time"

	"pppq/cmd/pppq/internal/figure"
	"pppq/pppd"
	"pppq/testbench/line"
)

const (
	// At this rate of bit errors, about four full packets in five are damaged.
	badBitErrorRate = 1e-4
	// trialTime is how long each kind of link gets on that line, and trialOctets is
	// the least that the repaired one must carry.
	trialTime   = 1500 * time.Millisecond
	trialOctets = 20_000
)

// Repair is the same noisy line without repair and with it.
type Repair struct {
	BitErrorRate float64 `json:"bit_error_rate"`
	Without      Trial   `json:"without"`
	With         Trial   `json:"with"`
}

// Trial is what one link made of the noisy line.
type Trial struct {
	// TCPOctets went from A to B and came back unchanged, in Duration seconds.
	TCPOctets int64   `json:"tcp_octets"`
	Duration  float64 `json:"duration"`
	// These are the line's own account of both directions.
	FramesSent int64 `json:"frames_sent"`
	FramesLost int64 `json:"frames_lost"`
	// PacketsGivenUp is null without repair.
	PacketsGivenUp *int64 `json:"packets_given_up"`
}

// compareRepair needs new links, as repair is agreed when a link comes up.
func (s *show) compareRepair(ctx context.Context) (err error) {
	s.scene("A far noisier line, with 1 bit in %s wrong, and new links on it", figure.Grouped(int(1/badBitErrorRate)))
	r := &s.result.Repair
	r.BitErrorRate = badBitErrorRate
	if r.Without, err = s.tryNoisyLine(ctx, pppd.RepairRefuse); err != nil {
		return err
	}
	s.screen.quote("plain PPP:   " + r.Without.text())
	if r.With, err = s.tryNoisyLine(ctx, pppd.RepairAsk); err != nil {
		return err
	}
	s.screen.quote("with repair: " + r.With.text())
	return nil
}

func (t Trial) text() string {
	return fmt.Sprintf("TCP %.0f kB/s, and %s of frames lost",
		float64(t.TCPOctets)/1000/t.Duration, figure.Percent(float64(t.FramesLost)/float64(t.FramesSent)))
}

// tryNoisyLine turns the noise on once TCP is connected, so that the plain link has
// the same start as the other.
func (s *show) tryNoisyLine(ctx context.Context, repair pppd.RepairMode) (t Trial, err error) {
	ctx, abort := context.WithCancelCause(ctx)
	defer abort(nil)
	r, err := newRig(s.result.Seed, abort, func(a *pppd.Config) { a.Repair = repair })
	if err != nil {
		return t, err
	}
	defer r.close()
	repaired := repair == pppd.RepairAsk
	err = s.await(ctx, func() bool { return r.a.ready() && r.b.ready() && (r.a.link.Status().Repair != nil) == repaired })
	if err != nil {
		return t, err
	}
	noisy := clean
	noisy.BitErrorRate, noisy.FramingErrors = badBitErrorRate, true
	client, server, err := connect(ctx, r.a.host, r.b.host)
	if err != nil {
		return t, err
	}
	r.pair.Line.Set(line.AtoB, noisy)
	r.pair.Line.Set(line.BtoA, noisy)
	start, traffic := time.Now(), echoBlocks(client, server, abort)
	defer traffic.stop()
	err = s.await(ctx, func() bool { return time.Since(start) >= trialTime && (!repaired || traffic.echoed() >= trialOctets) })

	t.TCPOctets, t.Duration = traffic.echoed(), time.Since(start).Round(time.Millisecond).Seconds()
	for _, direction := range []line.Direction{line.AtoB, line.BtoA} {
		account := r.pair.Line.Account(direction)
		t.FramesSent, t.FramesLost = t.FramesSent+account.FramesSent, t.FramesLost+account.FramesLost
	}
	if a, b := r.a.link.Status().Repair, r.b.link.Status().Repair; a != nil && b != nil {
		t.PacketsGivenUp = new(a.Out.PacketsLost + b.Out.PacketsLost)
	}
	return t, err
}
