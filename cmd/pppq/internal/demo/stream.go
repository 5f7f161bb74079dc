package demo

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"time"

	"pppq/cmd/pppq/internal/figure"
	"pppq/lqm/ippm"
	"pppq/lqm/stamp"
	"pppq/testbench/line"
)

const (
	streamRate      = 100
	streamDuration  = 2 * time.Second
	streamThreshold = time.Second
	// Too little for the policy to object to.
	streamDropOut, streamDropBack = 0.04, 0.01
)

// Stream is what the replies to a test stream showed.
type Stream struct {
	Forward StreamLoss `json:"forward"`
	Reverse StreamLoss `json:"reverse"`
	// Reflected is B's own count of the packets that reached it.
	Reflected int64 `json:"reflected"`
}

// StreamLoss is one direction of a Stream.
type StreamLoss struct {
	Sent         int64 `json:"sent"`
	Lost         int64 `json:"lost"`
	Undetermined int64 `json:"undetermined"`
}

// testStream runs beside TCP, so its delay includes the queue that TCP fills.
func (s *show) testStream(ctx context.Context) error {
	s.scene("A test stream (RFC 2680) joins TCP, while A→B drops %.0f%% and B→A %.0f%%", 100*streamDropOut, 100*streamDropBack)
	out, back := clean, clean
	out.DropFrame, back.DropFrame = streamDropOut, streamDropBack
	s.pair.Line.Set(line.AtoB, out)
	s.pair.Line.Set(line.BtoA, back)
	session, reflected, err := s.sendStream(ctx)
	s.pair.Line.Set(line.AtoB, clean)
	s.pair.Line.Set(line.BtoA, clean)
	if err != nil {
		return err
	}
	m, err := session.Measure(nil, nil)
	if err != nil {
		return err
	}

	tell := func(direction string, r ippm.Result) StreamLoss {
		loss := StreamLoss{r.Sent, r.Lost, r.Undetermined}
		text := fmt.Sprintf("%s lost %s", direction, figure.Loss(&r.Lost, &r.Sent))
		if loss.Undetermined > 0 {
			text += " or more"
		}
		if r.Delay != nil { // both ends read one clock
			text += fmt.Sprintf(", %d reordered, median delay %s", r.Reordered, figure.Span(r.Delay.Median))
		}
		s.screen.quote(text)
		return loss
	}
	s.result.Stream = Stream{tell("A→B", m.Forward), tell("B→A", m.Reverse), reflected}
	if r := s.result.Stream.Reverse; reflected > r.Sent || reflected < r.Sent-r.Undetermined {
		return fmt.Errorf("the stream says that %d packets reached B, but B counted %d; this is a bug in pppq", r.Sent, reflected)
	}
	return nil
}

func (s *show) sendStream(ctx context.Context) (session *stamp.Session, reflected int64, err error) {
	target := netip.AddrPortFrom(addressB, stamp.Port)
	far, err := s.b.host.ListenPacket("udp", target.String())
	if err != nil {
		return nil, 0, err
	}
	defer far.Close()
	near, err := s.a.host.ListenPacket("udp", ":0")
	if err != nil {
		return nil, 0, err
	}
	defer near.Close()

	reflecting, stop := context.WithCancel(ctx)
	served := make(chan error)
	go func() {
		served <- stamp.Reflector{OnPacket: func(r stamp.Reflection) {
			if !r.Closing {
				reflected++
			}
		}}.Serve(reflecting, far)
	}()
	session, err = stamp.Sender{
		Schedule: ippm.Poisson(streamRate, rand.New(rand.NewPCG(s.result.Seed, 0))),
		Duration: streamDuration, Threshold: streamThreshold, Size: 64,
	}.Run(ctx, near, net.UDPAddrFromAddrPort(target))
	stop()
	err = errors.Join(err, <-served, ctx.Err())
	return session, reflected, err
}
