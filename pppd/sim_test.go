package pppd

import (
	"context"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"pppq/hdlc"
	"pppq/lcp"
	"pppq/pppd/control"
	"pppq/pppd/internal/wire"
	"pppq/testbench/line"
)

// long is set by CI, where the simulations run at their full length.
var long = os.Getenv("PPPQ_TEST_LONG") != ""

// simEnd is one end of a simulated link, and its Host.
type simEnd struct {
	cfg   Config
	iface *Interface
	link  *Link
	stop  context.CancelFunc
	ended chan struct{}
	cause *Cause // set once ended is closed
	// onPacket, if set, sees each packet delivered.
	onPacket func([]byte)

	mu        sync.Mutex
	networks  []Network
	delivered int
	records   []control.Record
}

func (e *simEnd) Up(n Network) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.networks = append(e.networks, n)
	return nil
}

func (e *simEnd) Down(n Network) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.networks = slices.DeleteFunc(e.networks, func(up Network) bool { return up.Local == n.Local })
}

func (e *simEnd) Deliver(packet []byte) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.delivered++; e.onPacket != nil {
		e.onPacket(packet)
	}
	return nil
}

func (e *simEnd) isUp() bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return len(e.networks) > 0
}

func (e *simEnd) received() int {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.delivered
}

func (e *simEnd) history(kind control.Kind) []control.Record {
	e.mu.Lock()
	defer e.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(e.records), func(r control.Record) bool { return r.Kind != kind })
}

// inject makes the end send a packet that it never would.
func (e *simEnd) inject(p hdlc.Protocol, info []byte) {
	e.inspect(func(m *manager) { m.wire.SendAhead(wire.Packet{Protocol: p, Info: info}) })
	e.iface.Send(nil) // wakes the link, which drops it
}

// inspect runs f between two events of the end's link.
func (e *simEnd) inspect(f func(*manager)) {
	l := e.link.loop.(*loop)
	l.mu.Lock()
	defer l.mu.Unlock()
	f(l.manager)
}

// options returns the LCP options in force.
func (e *simEnd) options() (ours, theirs lcp.Options) {
	e.inspect(func(m *manager) { ours, theirs = m.wire.Ours, m.wire.Theirs })
	return ours, theirs
}

func (e *simEnd) quality() control.Quality { return e.link.Status().Quality }

func (e *simEnd) hasEnded() bool {
	select {
	case <-e.ended:
		return true
	default:
		return false
	}
}

func newSimEnd(local, remote string) *simEnd {
	e := &simEnd{cfg: DefaultConfig()}
	e.cfg.IPCP.Local, e.cfg.IPCP.Remote = netip.MustParseAddr(local), netip.MustParseAddr(remote)
	e.cfg.LCP.magic = binary.BigEndian.Uint32(e.cfg.IPCP.Local.AsSlice())
	e.cfg.OnRecord = func(r control.Record) {
		e.mu.Lock()
		defer e.mu.Unlock()
		e.records = append(e.records, r)
	}
	e.iface = NewInterface(e)
	return e
}

// sim is two ends and the line between them, in virtual time.
type sim struct {
	t         *testing.T
	a, b      *simEnd
	config    line.Config
	line      *line.Line
	portSpeed int            // what the ports claim
	stuck     atomic.Bool    // A's port
	prepare   func(*manager) // just before each link runs
	loads     sync.WaitGroup
	quiet     chan struct{} // closed to end the loads
}

// simulate runs f with a sim whose line has the same settings both ways. f may
// adjust it, and must then call start or connect.
func simulate(t *testing.T, settings line.Settings, f func(*sim)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		s := &sim{
			t: t, a: newSimEnd("192.0.2.1", "192.0.2.2"), b: newSimEnd("192.0.2.2", "192.0.2.1"),
			config: line.Config{Seed: 1, AtoB: settings, BtoA: settings, Grain: 250 * time.Millisecond},
			quiet:  make(chan struct{}),
		}
		s.portSpeed = settings.Baud
		defer s.close()
		f(s)
	})
}

func (s *sim) close() {
	s.unload()
	if s.line != nil {
		_ = s.line.Close()
	}
	for _, e := range []*simEnd{s.a, s.b} {
		if e.link != nil {
			e.stop()
			<-e.ended
		}
	}
}

type simPort struct {
	*line.End
	speed  int
	stuck  *atomic.Bool // writes then block, as when CTS stays low
	closed chan struct{}
}

func (s *sim) port(end *line.End) simPort {
	stuck := new(atomic.Bool)
	if end == s.line.A() {
		stuck = &s.stuck
	}
	return simPort{end, s.portSpeed, stuck, make(chan struct{})}
}

func (p simPort) Write(b []byte) (int, error) {
	for p.stuck.Load() {
		select {
		case <-p.closed:
			return p.End.Write(b)
		case <-time.After(time.Second):
		}
	}
	return p.End.Write(b)
}

func (p simPort) Close() error {
	defer close(p.closed)
	return p.End.Close()
}

func (p simPort) Rate() int { return p.speed }

func (s *sim) run(e *simEnd, end *line.End) {
	s.t.Helper()
	link, err := NewLink(s.port(end), e.iface, e.cfg)
	if err != nil {
		s.t.Fatal(err)
	}
	if s.prepare != nil {
		s.prepare(link.loop.(*loop).manager)
	}
	ctx, stop := context.WithCancel(context.Background())
	ended := make(chan struct{})
	e.link, e.stop, e.ended = link, stop, ended
	go func() {
		e.cause = link.Run(ctx)
		close(ended)
	}()
}

// start makes a new line, and a new call on it.
func (s *sim) start() {
	s.t.Helper()
	s.line = line.New(s.config)
	s.run(s.a, s.line.A())
	s.run(s.b, s.line.B())
}

// connect starts a call and waits for IP.
func (s *sim) connect() {
	s.t.Helper()
	s.start()
	s.await("IP at both ends", 2*time.Minute, func() bool { return s.a.isUp() && s.b.isUp() })
}

// await returns how long it took for done to hold.
func (s *sim) await(what string, limit time.Duration, done func() bool) time.Duration {
	s.t.Helper()
	start := time.Now()
	for synctest.Wait(); !done(); synctest.Wait() {
		if time.Since(start) > limit {
			s.t.Fatalf("no %s after %v; changes at A: %s", what, limit, changes(s.a))
		}
		time.Sleep(max(10*time.Millisecond, min(time.Since(start)/20, 100*time.Millisecond)))
	}
	return time.Since(start)
}

func changes(e *simEnd) (text string) {
	for _, r := range append(e.history(control.KindQuality), e.history(control.KindDown)...) {
		text += "\n" + r.Time.UTC().Format("15:04:05.0 ") + r.Text
	}
	return text
}

// fault changes the line's first settings in the given directions.
func (s *sim) fault(change func(*line.Settings), directions ...line.Direction) {
	for _, d := range directions {
		settings := s.config.AtoB
		change(&settings)
		s.line.Set(d, settings)
	}
}

func (s *sim) mend() { s.fault(func(*line.Settings) {}, bothWays...) }

var bothWays = []line.Direction{line.AtoB, line.BtoA}

func cut(s *line.Settings) { s.Cut = true }

func dropping(ratio float64) func(*line.Settings) {
	return func(s *line.Settings) { s.DropFrame = ratio }
}

// ipPacket returns random octets that pass for IPv4.
func ipPacket(r *rand.Rand, size int) []byte {
	p := make([]byte, 0, size+8)
	for len(p) < size {
		p = binary.BigEndian.AppendUint64(p, r.Uint64())
	}
	p[0] = 0x45
	return p[:size]
}

// load offers an end packets of the given sizes, in turn, at a share of the
// line's rate. It wakes once for a few of them, to keep a long day cheap.
func (s *sim) load(e *simEnd, share float64, sizes ...int) {
	r := rand.New(rand.NewPCG(s.config.Seed, 1))
	var packets [][]byte
	for i := range 8 * len(sizes) {
		packets = append(packets, ipPacket(r, sizes[i%len(sizes)]))
	}
	quiet, rate := s.quiet, share*float64(s.config.AtoB.Baud)/10
	s.loads.Go(func() {
		for i := 0; ; {
			octets := 0
			for ; octets < 4000; i++ {
				p := packets[i%len(packets)]
				e.iface.Send(p)
				octets += len(p)
			}
			select {
			case <-quiet:
				return
			case <-time.After(time.Duration(float64(octets) / rate * float64(time.Second))):
			}
		}
	})
}

// saturate offers both ends more full-size packets than the line can carry.
func (s *sim) saturate() {
	s.load(s.a, 1.3, 1500)
	s.load(s.b, 1.3, 1500)
}

func (s *sim) unload() {
	close(s.quiet)
	s.loads.Wait()
	s.quiet = make(chan struct{})
}

// byHand is two managers without goroutines or a line, for a test that must
// give them the time itself.
type byHand struct {
	now      time.Time
	managers [2]*manager
	wires    [2][]byte // what each has sent, and the other has yet to read
	frames   []byte    // scratch
}

func joinByHand(now time.Time, a, b *simEnd) *byHand {
	h := &byHand{now: now}
	for i, e := range []*simEnd{a, b} {
		h.managers[i], _ = newManager(e.cfg, e.iface, 0) // it fails only for a plugin
		h.managers[i].start(now)
	}
	return h
}

// step lets time pass, and gives these ends their turn.
func (h *byHand) step(d time.Duration, ends ...int) {
	h.now = h.now.Add(d)
	for _, i := range ends {
		m := h.managers[i]
		m.wire.Receive(h.now, h.wires[1-i])
		h.wires[1-i] = h.wires[1-i][:0]
		m.tick(h.now)
		for n := -1; len(h.wires[i]) > n; m.deadline(h.now) {
			n = len(h.wires[i])
			h.frames = m.wire.Transmit(h.now, h.frames[:0])
			h.wires[i] = append(h.wires[i], h.frames...)
		}
	}
}
