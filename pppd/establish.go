package pppd

import (
	"time"

	"pppq/hdlc"
	"pppq/lcp"
	"pppq/lcp/fsm"
	"pppq/pppd/control"
	"pppq/pppd/internal/datapath"
)

// loopLimit is how many of our own frames in a row show that an open line has
// been looped back.
const loopLimit = 3

func (m *manager) initLCP() {
	c := m.cfg.LCP
	var fallback []lcp.Auth
	if m.cfg.Auth.Refuse&AuthPAP == 0 { // some modems insist on PAP, and then take any password
		fallback = append(fallback, authOptions[AuthPAP])
	}
	m.lcp = lcp.New(lcp.Config{
		MRU: c.MRU, ACCM: uint32(c.ACCM), Period: c.LQRPeriod, Magic: c.magic,
		NoMRU: c.NoMRU, NoACCM: c.NoACCM, NoMagic: c.NoMagic, NoPFC: c.NoPFC, NoACFC: c.NoACFC, NoLQR: c.NoLQR,
		Require: asOptions(m.cfg.Auth.required()), Offer: asOptions(m.cfg.Auth.offered()), Fallback: fallback,
		Limits: c.Limits, Passive: c.Passive, Silent: c.Silent,
	}, lcpLayer{m})
	m.handlePackets(hdlc.LCP, func(p fsm.Packet) {
		if p.Code == fsm.TerminateRequest {
			p.Data = m.conceal(p.Data)
		}
		m.lcp.Receive(m.now, p)
	})
	m.demux.Unknown = func(p hdlc.Protocol, info []byte) {
		if m.phase == control.PhaseNetwork { // RFC 1661 §3.5, §3.6
			m.lcp.RejectProtocol(uint16(p), info)
		}
	}
	m.setFraming(lcp.Defaults(), lcp.Defaults())
}

// tickLCP says so when passive gives up asking, as the call then has no end to
// explain it.
func (m *manager) tickLCP() {
	asking := m.lcp.State() >= fsm.RequestSent
	m.lcp.Tick(m.now)
	if asking && m.lcp.State() == fsm.Stopped && !m.done {
		m.log.Warnf("LCP: %v; waiting for the peer to speak", fsm.ErrUnanswered)
	}
}

// opened and closed follow LCP, ours or pppd's, into and out of the Opened state.
func (m *manager) opened(ours, theirs lcp.Options) {
	m.setFraming(ours, theirs)
	if m.since.IsZero() {
		m.since = m.now
	}
	m.startQuality()
}

func (m *manager) closed() {
	m.stopQuality()
	m.setFraming(lcp.Defaults(), lcp.Defaults())
}

// setFraming applies both ends' options to the data path.
func (m *manager) setFraming(ours, theirs lcp.Options) {
	m.tx.SetFraming(hdlc.Framing{
		ACCM: hdlc.ACCM(theirs.ACCM), Escape: m.cfg.LCP.Escape, ACFC: theirs.ACFC, PFC: theirs.PFC,
	})
	m.ours, m.theirs, m.rx.ACCM = ours, theirs, hdlc.ACCM(ours.ACCM)
	full := min(m.mtu(), ours.MRU)
	m.tx.LargeInfo, m.rx.LargeInfo = datapath.LargeInfo(full), datapath.LargeInfo(full)
	m.flight.SetFrame(max(m.mtu(), ours.MRU) + hdlc.Overhead)
}

func (m *manager) mtu() int {
	if m.cfg.MTU > 0 {
		return min(m.cfg.MTU, m.theirs.MRU)
	}
	return m.theirs.MRU
}

// lcpLayer moves the link through the phases of RFC 1661 §3.2.
type lcpLayer struct{ *manager }

func (l lcpLayer) Send(p fsm.Packet) time.Duration { return l.send(hdlc.LCP, l.fit(p)) }

func (l lcpLayer) Up() {
	l.opened(l.lcp.Ours(), l.lcp.Theirs())
	l.enterAuthenticate()
}

func (l lcpLayer) Down() {
	l.leaveNetwork()
	l.leaveAuthenticate()
	l.closed()
	l.phase = control.PhaseEstablish
	if l.lcp.State() < fsm.RequestSent {
		l.phase = control.PhaseTerminate
	}
	if l.phase == control.PhaseEstablish {
		l.heard = evidence{askedAuth: l.heard.askedAuth}
	}
}

func (l lcpLayer) Finished() {
	l.blame(l.withHint(l.lcpCause()))
	l.done = true
}

func (l lcpLayer) ProtocolRejected(number uint16) {
	p := hdlc.Protocol(number)
	if p == hdlc.LQR {
		l.reportsRejected()
	}
	l.authRejected(p)
	l.networkRejected(p)
	l.pluginRejected(p)
	l.compression.rejected(l.now, p)
}

func (l lcpLayer) EchoReplied(id uint8, _ []byte) { l.echoReplied(id) }
func (l lcpLayer) Looped()                        { l.looped() }

func (m *manager) looped() {
	if m.loops++; m.loops >= loopLimit {
		m.hangUp(loopback())
	}
}
