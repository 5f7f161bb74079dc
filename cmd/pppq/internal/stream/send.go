package stream

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"pppq/cmd/pppq/internal/record"
	"pppq/lqm/ippm"
	"pppq/lqm/stamp"
	"pppq/pppd/control"
)

// Plan is a stream to send. Its Schedule comes from Rate and Periodic.
type Plan struct {
	stamp.Sender
	Rate     float64
	Periodic bool
	DSCP     int
	// ICMP sends Echo messages, to a host with no reflector.
	ICMP bool
}

// Run sends the stream between the addresses of a connected socket, and watches the first link if that
// is pppqd's. If ctx ends first, it returns the stream so far.
func (p Plan) Run(ctx context.Context, conn *net.UDPConn) (*record.Stream, error) {
	s := &record.Stream{
		Source: addressOf(conn.LocalAddr()), Destination: addressOf(conn.RemoteAddr()),
		DSCP: new(int64(p.DSCP)), Authenticated: len(p.Key) > 0, Schedule: record.Poisson, Rate: p.Rate,
	}
	var carrier net.PacketConn = conn
	if p.ICMP {
		echoes, err := listenICMP(s.Source.Addr(), s.Destination.Addr(), p.DSCP)
		if err != nil {
			return nil, err
		}
		defer echoes.Close()
		carrier, p.Stateless, s.ICMP = echoes, true, true
		s.Source, s.Destination = netip.AddrPortFrom(s.Source.Addr(), 0), netip.AddrPortFrom(s.Destination.Addr(), 0)
	} else if p.DSCP != 0 {
		set := ipv6.NewConn(conn).SetTrafficClass
		if s.Destination.Addr().Is4() {
			set = ipv4.NewConn(conn).SetTOS
		}
		if err := set(p.DSCP << 2); err != nil {
			return nil, fmt.Errorf("set the DSCP: %w", err)
		}
	}
	random := rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64()))
	p.Schedule = ippm.Poisson(p.Rate, random)
	if p.Periodic {
		p.Schedule, s.Schedule = ippm.Periodic(p.Rate, random), record.Periodic
	}

	s.FirstLink = firstLink(s.Source.Addr(), s.Destination.Addr())
	before := linkStatus(ctx, s.FirstLink)
	var atEnd *control.Status
	if tell := p.OnProgress; before != nil {
		// Reports go on while the stream waits out its threshold, so there is
		// seldom more waiting to do.
		p.OnProgress = func(elapsed time.Duration, sent, answered int) {
			if elapsed > p.Duration+p.Threshold/4 && atEnd == nil {
				atEnd = linkStatus(ctx, s.FirstLink)
			}
			if tell != nil {
				tell(elapsed, sent, answered)
			}
		}
	}
	session, err := p.Sender.Run(ctx, carrier, conn.RemoteAddr())
	if err != nil {
		return nil, err
	}
	s.Session = *session
	if before == nil {
		return s, nil
	}

	after, spanned := linkStatus(context.WithoutCancel(ctx), s.FirstLink), true
	if atEnd == nil {
		atEnd = after
	}
	if atEnd != nil && !allAnswered(session) { // else there is no loss to explain
		after, spanned = awaitReport(ctx, atEnd)
	}
	s.Link = linkLoss(before, after, spanned)
	return s, nil
}

func allAnswered(s *stamp.Session) bool {
	answered := map[uint32]bool{}
	for _, r := range s.Replies {
		answered[r.Seq] = true
	}
	return len(answered) == len(s.Sent)
}

func addressOf(a net.Addr) netip.AddrPort {
	address := a.(*net.UDPAddr).AddrPort()
	return netip.AddrPortFrom(address.Addr().Unmap(), address.Port())
}
