package pppd

import (
	"slices"
	"time"

	"pppq/hdlc"
	"pppq/lcp"
	"pppq/pppd/control"
	"pppq/pppd/internal/bundle"
	"pppq/pppd/internal/explain"
	"pppq/pppd/internal/instant"
	"pppq/pppd/internal/quality"
	"pppq/pppd/internal/repair/stage"
	"pppq/pppd/internal/session"
	"pppq/pppd/internal/wire"
)

// manager is the Link-Manager of RFC 1333 §2.4. It joins the parts of one call,
// which know each other only through small interfaces:
//
//	Host <-> bundle <-> repair <-> wire <-> line
//	                                |
//	                    session ----+---- watcher
//
// It does no I/O: the loop in link.go feeds it octets and the time.
type manager struct {
	wire     *wire.Wire
	session  *session.Session
	bundle   *bundle.Bundle
	repair   repairer
	watcher  *quality.Watcher
	iface    *Interface
	mtu      mtuAdviser
	fallback lqrFallback
}

func newManager(cfg Config, iface *Interface, lineBaud int) (*manager, error) {
	cfg, learnt := cfg.withLog(), iface.lastLessons()
	m := &manager{
		wire: wire.New(cfg.forWire(lineBaud)), iface: iface,
		mtu: mtuAdviser{adaptive: cfg.AdaptiveMTU, log: cfg.Log}, fallback: learnt.fallback,
	}
	m.fallback.proven = m.fallback.proven || cfg.LCP.NoLQR // there is then nothing to suspect
	var err error
	m.bundle, err = bundle.New(cfg.forBundle(iface, m.wire.InFlight))
	if err != nil {
		return nil, err
	}
	m.session = session.New(cfg.forSession(iface, m.fallback), m.wire, m)
	m.repair.Stage = stage.New(cfg.forRepair(lineBaud), m.wire, m.bundle)
	measuring := cfg.forQuality(lineBaud, m.drops)
	measuring.Repair = m.repairCounts
	measuring.OnRecord = func(r control.Record) {
		m.repair.Record(r)
		if cfg.OnRecord != nil {
			cfg.OnRecord(r)
		}
	}
	m.watcher = quality.NewWatcher(measuring, m.wire, m.bundle, learnt.verdict)

	between := m.repair.Stage
	m.wire.Session, m.wire.Source, m.wire.Sink, m.wire.Scheduler = m.session, between, between, between
	m.bundle.Line, m.bundle.Session, m.bundle.Watcher, m.bundle.Gauge = between, m.session, m.watcher, m.wire.Pacer
	return m, nil
}

func (m *manager) start(now time.Time) {
	_, outside := m.iface.takeChanges() // any settings were for an earlier call
	m.watcher.Update(now, nil, outside)
	m.act(now) // the line may be bad from an earlier call
	m.session.Start(now)
}

// tick does what is due. It follows every event.
func (m *manager) tick(now time.Time) {
	if words, dropped := m.wire.CallDropped(now); dropped {
		m.session.LineDown(now, explain.CallDropped(words))
	}
	if m.wire.Looped() {
		m.session.HangUp(explain.Looped())
	}
	m.tickRepair(now)
	m.session.Tick(now)
	m.bundle.Tick(now)
	m.mtu.tick(now, m)
	m.session.Settle(now)

	if cause := m.watcher.Tick(now); cause != nil {
		m.session.HangUp(cause)
	}
	m.act(now)
	m.session.Settle(now)

	m.watcher.Probe(now, m.session.TickKeepAlive(now, m.watcher.DataReceived()))
	m.session.Settle(now)
}

// takeChanges applies what the Interface has been told.
func (m *manager) takeChanges(now time.Time) {
	settings, outside := m.iface.takeChanges()
	m.watcher.Update(now, settings, outside)
}

func (m *manager) drops() quality.Drops {
	return quality.Drops{Queue: m.iface.queue.Drops(), Undecodable: m.bundle.Drops.Decompression, UndecodableAtPeer: m.bundle.UndecodableAtPeer()}
}

// act applies the verdict to what lies above the line (RFC 1333 §2.10).
func (m *manager) act(now time.Time) {
	effects := m.watcher.Effects()
	m.bundle.Act(now, effects.HoldIP, effects.CloseNetworks)
}

// deadline is when tick or the wire's Transmit is next needed, or zero.
func (m *manager) deadline(now time.Time) time.Time {
	return instant.Earliest(m.wire.Deadline(now), m.session.Deadline(), m.repair.Deadline(), m.bundle.Deadline(), m.watcher.Deadline())
}

// finish takes down what is still up, and returns the cause of the end.
func (m *manager) finish(now time.Time) *Cause {
	m.session.Stop(now)
	cause, verdict := m.watcher.End(now, m.fallback.callEnded(m.session.Cause(), m.Facts(now)))
	m.session.AmendCause(cause)
	m.iface.keep(lessons{verdict, m.fallback})
	return cause
}

// The methods from here to Facts make the manager the session's Listener.

func (m *manager) LCPOpened(now time.Time, ours, theirs lcp.Options) {
	m.fallback.opened(m.session.WithheldLQR())
	m.wire.Open(now, ours, theirs)
	m.watcher.Open(now)
	m.scaleQueue()
}

func (m *manager) EnterNetwork(now time.Time, peer session.Peer) {
	m.startRepair(now)
	m.bundle.Start(now, bundle.Terms{MTU: m.wire.MTU(), PeerMRU: m.wire.Theirs.MRU, PeerName: peer.Name, PeerAddresses: peer.Addresses})
}

func (m *manager) LCPClosed(now time.Time) {
	m.bundle.Stop(now)
	m.repair.Stop(now)
	m.watcher.Close()
	m.wire.Close()
}

func (m *manager) ProtocolRejected(now time.Time, protocol hdlc.Protocol) {
	if protocol == hdlc.LQR {
		m.watcher.ReportsRejected()
	}
	m.repair.ProtocolRejected(now, protocol)
	m.bundle.ProtocolRejected(now, protocol)
}

func (m *manager) EchoReplied(now time.Time, id uint8) {
	m.watcher.EchoReplied(now, id)
	m.scaleQueue()
}

func (m *manager) Facts(now time.Time) explain.Facts {
	return explain.Facts{Opened: !m.wire.Since.IsZero(), Heard: m.wire.Heard, Networks: m.bundle.Facts(now)}
}

// scaleQueue fits the queue's idea of a long wait to the line.
func (m *manager) scaleQueue() {
	if frameTime, roundTrip, on := m.repair.Timing(); on {
		m.iface.queue.Scale(m.wire.MTU(), frameTime, roundTrip)
		return
	}
	m.iface.queue.Scale(m.wire.MTU(), m.wire.Pacer.FrameTime(), m.wire.InFlight.MinRTT)
}

func (m *manager) status() control.Status {
	s := m.watcher.Status()
	drops := m.bundle.Drops
	s.Phase, s.DecompressionDrops = m.session.Phase(), &drops.Decompression
	s.Drops.TooBig, s.Drops.NotOpen, s.Drops.Suspended, s.Drops.Refused = drops.TooBig, drops.NotOpen, drops.Held, drops.Refused
	m.repair.AddTo(&s)
	if cause := m.session.Cause(); cause != nil {
		s.Cause = new(cause.Error())
	}
	if name, proved := m.session.PeerName(); proved {
		s.PeerName = &name
	}
	for _, n := range m.bundle.Networks() {
		if n.Local.Is6() {
			s.Local6, s.Remote6 = &n.Local, &n.Remote
			continue
		}
		s.Local, s.DNS = &n.Local, slices.Clone(n.DNS)
		if n.Remote.IsValid() {
			s.Remote = &n.Remote
		}
	}
	return s
}
