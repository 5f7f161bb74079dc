package demo

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"

	"pppq/cmd/pppq/internal/figure"
	"pppq/ptpoverppp"
	"pppq/testbench/line"
)

const (
	// lineSpeed leaves out the start and stop bits.
	lineSpeed = baud * 8 / 10
	// behindB is the speed claimed for the way from B's router to its own stack.
	behindB = 1e9

	// The load fills about half of the line.
	loadSize = 850
	loadGap  = 20 * time.Millisecond
	loadPort = 9
)

// Probe is what PTP said of the link, beside the line's own account.
type Probe struct {
	ptpoverppp.Path
	// Spare is the bit/s that the line left unused meanwhile.
	Spare int64 `json:"line_spare_bps"`
}

// probePath has A ask a PTP router at B about the link between them.
func (s *show) probePath(ctx context.Context) error {
	s.stopTraffic()
	s.scene("UDP fills part of the line, and A asks the path what is left (PTP)")
	var workers sync.WaitGroup
	defer workers.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()

	feedback := netip.AddrPortFrom(addressB, ptpoverppp.FeedbackPort)
	listener, err := s.b.host.ListenPacket("udp", feedback.String())
	if err != nil {
		return err
	}
	receiver := ptpoverppp.NewReceiver(listener)
	defer receiver.Close()
	workers.Go(func() { s.b.routeProbes(ctx, receiver) })

	conn, err := s.a.host.Dial(ctx, "udp", feedback.String())
	if err != nil {
		return err
	}
	sender := ptpoverppp.NewSender(rawPort{s.a.host, make(chan struct{})}, conn)
	defer sender.Close()
	sender.Timeout = stepLimit

	workers.Go(func() { s.load(ctx) })
	// What TCP left in the queues drains first.
	settled := time.Now().Add(2 * period)
	if err := s.await(ctx, func() bool { return time.Now().After(settled) }); err != nil {
		return err
	}
	start, before := time.Now(), s.pair.Line.Account(line.AtoB).BytesSent
	path, err := sender.Measure(ctx)
	if err != nil {
		return err
	}
	used := 8 * float64(s.pair.Line.Account(line.AtoB).BytesSent-before) / time.Since(start).Seconds()
	s.result.Probe = Probe{path, max(0, lineSpeed-int64(used))}
	s.screen.quote(fmt.Sprintf("A: MTU %s, bottleneck %s kbit/s, %s kbit/s spare (the line says %d). Asking took %d octets.",
		scaled(path.MTU, 1), scaled(path.Bottleneck, 1000), scaled(path.Available, 1000), s.result.Probe.Spare/1000, path.Cost.Octets))
	return nil
}

func scaled(n *uint64, unit uint64) string {
	if n == nil {
		return figure.Dash
	}
	return fmt.Sprint(*n / unit)
}

// load sends steady UDP from A to B.
func (s *show) load(ctx context.Context) {
	to := netip.AddrPortFrom(addressB, loadPort)
	sink, err := s.b.host.ListenPacket("udp", to.String())
	if err != nil {
		s.abort(err)
		return
	}
	defer sink.Close()
	conn, err := s.a.host.Dial(ctx, "udp", to.String())
	if err != nil {
		s.abort(err)
		return
	}
	defer conn.Close()
	for b, tick := make([]byte, loadSize), time.Tick(loadGap); ctx.Err() == nil; <-tick {
		_, _ = rand.Read(b)
		_, _ = conn.Write(b) // the line's account says what was carried
	}
}

// routeProbes is a PTP router between the station's link and its stack.
func (s *station) routeProbes(ctx context.Context, receiver *ptpoverppp.Receiver) {
	for {
		select {
		case probe := <-s.host.probes:
			status := s.link.Status()
			in := ptpoverppp.Interface{Address: s.host.address, Speed: lineSpeed, InOctets: status.In.WireOctets, Time: time.Now()}
			if status.MTU != nil {
				in.MTU = *status.MTU
			}
			out := in
			out.Speed, out.OutOctets = behindB, status.In.Octets
			if packet, action := ptpoverppp.Route(probe, in, out); action == ptpoverppp.Forward {
				receiver.Deliver(packet)
			}
		case <-ctx.Done():
			return
		}
	}
}

// divert takes PTP away from the stack, which has no raw IP.
func (h *host) divert(packet []byte) bool {
	const protocolAt = 9
	if len(packet) <= protocolAt || packet[0]>>4 != 4 || packet[protocolAt] != ptpoverppp.Protocol {
		return false
	}
	select {
	case h.probes <- bytes.Clone(packet):
	default: // the sender will try again
	}
	return true
}

// rawPort puts whole IP packets straight onto a host's link. The demo asks for no
// echoes, so there is nothing to read.
type rawPort struct {
	host   *host
	closed chan struct{}
}

func (p rawPort) Write(packet []byte) (int, error) {
	p.host.Interface().Send(packet)
	return len(packet), nil
}

func (p rawPort) Read([]byte) (int, error) {
	<-p.closed
	return 0, net.ErrClosed
}

func (p rawPort) Close() error {
	close(p.closed)
	return nil
}
