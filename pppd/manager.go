package pppd

import (
	"io"
	"time"

	"github.com/sirupsen/logrus"

	"pppq/hdlc"
	"pppq/lcp"
	"pppq/lcp/fsm"
	"pppq/lqm"
	"pppq/pppd/control"
	"pppq/pppd/internal/datapath"
	"pppq/pppd/internal/echo"
	"pppq/pppd/internal/instant"
	"pppq/pppd/internal/ipcp"
	"pppq/pppd/internal/ipv6cp"
)

// answerGrace is the time that a peer may take to answer an echo.
const answerGrace = 250 * time.Millisecond

// manager is the Link-Manager of RFC 1333 §2.4. It alone owns the link's state,
// and does no I/O: Link.Run feeds it bytes and the time.
type manager struct {
	cfg   Config
	iface *Interface
	log   *logrus.Logger
	now   time.Time
	owner owner

	mux    *datapath.Mux
	tx     datapath.Tx
	rx     datapath.Rx
	demux  datapath.Demux
	flight *echo.Flight
	packet []byte // scratch for control packets

	phase        control.Phase
	since        time.Time // when LCP first opened
	lcp          *lcp.Protocol
	ours, theirs lcp.Options // in force
	loops        int         // our own frames received since the last of the peer's
	auth         authenticator
	ipcp         ipcp.Options
	ipv6cp       ipv6cp.Options
	networks     []*network
	plugins      []*plugin
	watch        watch

	compression compression

	disclosed   []byte // the password that PAP has sent
	heard       evidence
	carrierLost time.Time // when a result code will be believed, or zero

	cause *Cause
	done  bool
}

func newManager(cfg Config, iface *Interface) (*manager, error) {
	m := &manager{
		cfg: cfg, iface: iface, log: cfg.Log, phase: control.PhaseDead,
		mux:    datapath.NewMux(iface.queue),
		rx:     datapath.Rx{Decoder: hdlc.NewDecoder(cfg.LCP.MRU)},
		flight: echo.NewFlight(cfg.LineRate, cfg.LCP.MRU+hdlc.Overhead, answerGrace),
	}
	if m.log == nil {
		m.log = logrus.New()
		m.log.SetOutput(io.Discard)
	}
	m.owner = ourselves{m}
	m.initLCP()
	m.initAuth()
	m.initCompression()
	m.initNetworks()
	m.initQuality()
	return m, m.initPlugins()
}

func (m *manager) start(now time.Time) {
	m.now, m.phase = now, control.PhaseEstablish
	m.owner.start()
}

// receive takes bytes from the line.
func (m *manager) receive(p []byte) {
	m.flight.Read(len(p))
	if m.watch.meter != nil {
		m.watch.meter.Read(len(p))
	}
	if m.phase == control.PhaseEstablish {
		// Once LCP has been open, the bytes might be a password.
		m.heard.read(p, m.since.IsZero())
	}
	m.owner.fromLine(p)
	m.listenForResult()
}

// send queues a control packet, and returns how long it may wait for the line.
func (m *manager) send(protocol hdlc.Protocol, p fsm.Packet) time.Duration {
	m.packet = p.Append(m.packet[:0])
	m.mux.Control(protocol, m.packet)
	return m.flight.Wait(m.now)
}

// fit cuts a Code-Reject or Protocol-Reject to the peer's MRU (RFC 1661 §5.6, §5.7).
func (m *manager) fit(p fsm.Packet) fsm.Packet {
	if p.Code == fsm.CodeReject || p.Code == lcp.ProtocolReject {
		p.Data = p.Data[:min(len(p.Data), m.theirs.MRU-fsm.HeaderLen)]
	}
	return p
}

// handlePackets gives the Demux a handler for a control protocol's packets.
func (m *manager) handlePackets(protocol hdlc.Protocol, handle func(fsm.Packet)) {
	m.demux.Handle(protocol, func(info []byte) {
		if p, err := fsm.ParsePacket(info); err == nil {
			handle(p)
		}
	})
}

// tick runs the timers that have expired.
func (m *manager) tick() {
	m.tickCarrier()
	m.owner.tick()
	m.tickQuality()
}

// deadline is when tick or transmit is next needed, or zero.
func (m *manager) deadline(writing bool) time.Time {
	t := instant.Earliest(m.carrierLost, m.owner.deadline())
	if m.watch.meter != nil {
		t = instant.Earliest(t, m.watch.meter.Deadline())
	}
	if !writing {
		t = instant.Earliest(t, m.transmitDeadline())
	}
	return t
}

// blame sets the cause of the link's end. The first one stands.
func (m *manager) blame(c *Cause) {
	if m.cause == nil {
		m.cause = c
	}
}

// hangUp ends the link politely.
func (m *manager) hangUp(c *Cause) {
	m.blame(c)
	m.owner.terminate(farewells[m.cause.Reason])
}

// farewells are for the peer's log. Our own details are none of its business.
var farewells = map[Reason]string{
	ReasonRequested:      "User request",
	ReasonHost:           "Local failure",
	ReasonNegotiation:    "No network protocols running",
	ReasonPeerAuthFailed: "Authentication failed",
	ReasonPeerDead:       "Peer not responding",
	ReasonQuality:        restingMessage,
	ReasonLoopback:       "Loopback detected",
	ReasonAuthFailed:     "Failed to authenticate ourselves to peer",
}

// lineDown ends the link at once.
func (m *manager) lineDown(c *Cause) {
	if m.lcp.Err() != nil && m.lcp.State() < fsm.RequestSent {
		c = m.lcpCause()
	}
	m.blame(m.withHint(c))
	m.owner.abandon()
}

func (m *manager) finish() *Cause {
	m.lcp.Down(m.now)
	m.phase = control.PhaseDead
	m.record(control.KindDown, m.cause.Error(), nil)
	if m.cause.Reason == ReasonQuality {
		m.iface.verdict.quality = lqm.Unknown // the next call is judged afresh
	}
	return m.cause
}
