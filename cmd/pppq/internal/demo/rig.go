package demo

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"sync"

	"pppq/cmd/pppq/internal/ptyline"
	"pppq/pppd"
	"pppq/pppd/control"
	"pppq/serialio"
	"pppq/testbench/line"
)

// action is what A does about a bad line. B only measures.
const action = pppd.ActionSuspend

// The addresses exist only inside this process.
var (
	addressA = netip.MustParseAddr("10.0.0.1")
	addressB = netip.MustParseAddr("10.0.0.2")
)

// rig is two stations on a line.
type rig struct {
	pair *ptyline.Pair
	a, b *station
	// abort ends the demo with a cause.
	abort context.CancelCauseFunc

	hangUp context.CancelFunc
	links  sync.WaitGroup
}

// station is a link on a pty, with an IP stack behind it.
type station struct {
	link *pppd.Link
	host *host

	mu      sync.Mutex
	records []control.Record
}

func newRig(seed uint64, abort context.CancelCauseFunc, configureA func(*pppd.Config)) (*rig, error) {
	pair, err := ptyline.OpenPair(line.Config{Seed: seed, AtoB: clean, BtoA: clean})
	if err != nil {
		return nil, err
	}
	ctx, hangUp := context.WithCancel(context.Background())
	r := &rig{pair: pair, abort: abort, hangUp: hangUp}

	a, b := linkConfig(addressA, addressB), linkConfig(addressB, addressA)
	configureA(&a)
	if r.a, err = r.start(ctx, "A", pair.Devices()[0], a); err == nil {
		r.b, err = r.start(ctx, "B", pair.Devices()[1], b)
	}
	if err != nil {
		r.close()
		return nil, err
	}
	return r, nil
}

func linkConfig(local, remote netip.Addr) pppd.Config {
	config := pppd.DefaultConfig()
	config.IPCP.Local, config.IPCP.Remote = local, remote
	config.LCP.LQRPeriod = period
	// The port that opens second discards the other end's first request.
	config.LCP.Limits.Restart = period
	config.LCP.Limits.MaxConfigure = int(stepLimit / period)
	return config
}

func (r *rig) start(ctx context.Context, name, device string, config pppd.Config) (*station, error) {
	port, err := serialio.Open(device, serialio.Config{Speed: baud})
	if err != nil {
		return nil, err
	}
	s := &station{host: newHost(config.IPCP.Local)}
	config.OnRecord = s.record
	if s.link, err = pppd.NewLink(port, s.host.Interface(), config); err != nil {
		_, _ = port.Close(), s.host.Close()
		return nil, err
	}
	r.links.Go(func() {
		defer s.host.Close()
		r.abort(fmt.Errorf("the link at %s ended: %w", name, s.link.Run(ctx)))
	})
	return s, nil
}

// close pulls the line from under the links, since on a failing line a polite
// goodbye could take a while.
func (r *rig) close() {
	r.hangUp()
	_ = r.pair.Close()
	r.links.Wait()
}

func (s *station) record(r control.Record) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.records = append(s.records, r)
}

func (s *station) history() []control.Record {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clip(s.records)
}

// ready reports whether IP is up and loss is being measured in both directions.
func (s *station) ready() bool {
	status := s.link.Status()
	return status.Local != nil && status.In.PacketsLost != nil && status.Out.PacketsLost != nil
}
