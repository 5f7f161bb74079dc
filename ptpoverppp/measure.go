package ptpoverppp

import (
	"context"
	"net"
	"slices"
	"time"
)

// Counters move a packet at a time, so averaging over this many full ones keeps
// that error within 2.5% of the bottleneck.
const (
	packetsPerInterval = 40
	shortestInterval   = time.Second
	longestInterval    = 10 * time.Second
)

// Measure has the routers add their figures to probes (§3.1, the first method).
// It takes one Interval and a few round trips. Call it again to follow the path.
func (s *Sender) Measure(ctx context.Context) (Path, error) {
	start := time.Now()
	v, err := s.survey(ctx)
	cost := s.spent(start)
	if err != nil {
		return Path{}, err
	}
	path := v.path()
	path.Cost = cost
	return path, nil
}

func (s *Sender) survey(ctx context.Context) (v survey, err error) {
	if v.mtus, err = s.ask(ctx, Packet{Type: TypeMTU}); err != nil {
		return v, err
	}
	if err = s.sample(ctx, &v); err != nil {
		return v, err
	}
	start := time.Now()
	if slices.ContainsFunc(v.samples[0].probe.Datasets, func(d Dataset) bool { return d.Speed == saturated }) {
		if v.highSpeeds, err = s.ask(ctx, Packet{Type: TypeHighSpeed}); err != nil {
			return v, err
		}
	}
	for _, after := range s.schedule(v.path()) {
		if err = s.sleep(ctx, time.Until(start.Add(after))); err != nil {
			return v, err
		}
		if err = s.sample(ctx, &v); err != nil {
			return v, err
		}
	}
	return v, nil
}

func (s *Sender) sample(ctx context.Context, v *survey) error {
	asked := time.Now()
	probe, err := s.ask(ctx, Packet{Type: TypeSpeedOctets})
	if err == nil {
		local := s.local()
		v.samples = append(v.samples, sample{local, probe, span{asked, time.Now()}})
	}
	return err
}

// schedule says when to take the samples after the first. A 10 Gbit/s link can
// wrap its counter in 3.4 seconds, and so may need an early one.
func (s *Sender) schedule(p Path) []time.Duration {
	interval := s.Interval
	if interval <= 0 {
		interval = shortestInterval
		if p.MTU != nil && p.Bottleneck != nil {
			seconds := packetsPerInterval * 8 * float64(*p.MTU) / float64(*p.Bottleneck)
			interval = max(interval, time.Duration(min(seconds, longestInterval.Seconds())*float64(time.Second)))
		}
	}
	links, wrap := p.Hops, day
	if p.Local != nil {
		links = append(links, *p.Local)
	}
	for _, link := range links {
		if link.Speed != nil {
			wrap = min(wrap, wrapTime(*link.Speed))
		}
	}
	if interval > wrap*2/3 {
		return []time.Duration{wrap / 3, interval}
	}
	return []time.Duration{interval}
}

func (s *Sender) sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-s.closed:
		return net.ErrClosed
	}
}
