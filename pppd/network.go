package pppd

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"pppq/hdlc"
	"pppq/lcp/fsm"
	"pppq/pppd/control"
	"pppq/pppd/dissect"
	"pppq/pppd/internal/ccp"
)

// network is one IP version and its control protocol.
type network struct {
	*fsm.Machine
	m             *manager
	control, data hdlc.Protocol
	version       byte // in the first four bits of its packets
	optional      bool // it does not keep the link up by itself
	// prepare readies the options for a network phase, or says why it cannot run.
	prepare func() *Cause
	// agreed returns the addresses, or why they will not do.
	agreed func() (Network, error)

	began  time.Time // this network phase
	heard  bool      // the peer has answered in it, if only to reject the protocol
	up     *Network
	wasUp  bool
	failed *Cause // why it has stopped
	// resting means that an end closed it for bad quality, and will reopen it.
	resting bool
	// spoken means that the peer has sent a packet of it in this phase.
	spoken  bool
	retryAt time.Time
}

// retryPause is the wait before a protocol that the line defeated starts again.
const retryPause = time.Minute

func (m *manager) initNetworks() {
	if c := m.cfg.IPCP; !c.Disabled {
		n := &network{control: hdlc.IPCP, data: hdlc.IPv4, version: 4, prepare: m.prepareIPv4, agreed: m.agreedIPv4}
		m.addNetwork(n, &m.compression.vj, c.Limits)
	}
	if c := m.cfg.IPV6CP; c.Enabled {
		n := &network{control: hdlc.IPV6CP, data: hdlc.IPv6, version: 6, prepare: m.prepareIPv6, agreed: m.agreedIPv6}
		n.optional = c.Optional && !m.cfg.IPCP.Disabled
		m.addNetwork(n, &m.ipv6cp, c.Limits)
	}
	m.setGate()
}

func (m *manager) addNetwork(n *network, options fsm.Options, limits fsm.Limits) {
	n.m = m
	n.Machine = fsm.New(fsm.Config{Options: options, Layer: networkLayer{n}, Limits: limits})
	m.networks = append(m.networks, n)
	m.handlePackets(n.control, func(p fsm.Packet) {
		switch {
		case m.phase != control.PhaseNetwork:
		case n.State() <= fsm.Starting: // it cannot run
			m.demux.Unknown(n.control, p.Append(nil))
		default:
			n.spoken, n.heard = true, n.heard || p.Code != fsm.ConfigureRequest
			n.Receive(m.now, p)
		}
	})
	m.demux.Handle(n.data, n.deliver)
}

func (m *manager) enterNetwork() {
	m.phase = control.PhaseNetwork
	for _, n := range m.networks {
		n.failed, n.began, n.heard, n.spoken = nil, time.Time{}, false, false
	}
	m.startPlugins()
	for _, n := range m.networks {
		if c := n.prepare(); c != nil {
			n.fail(c)
			continue
		}
		n.began = m.now
		if n.resting = m.acting(ActionClose); !n.resting {
			n.Open(m.now)
		}
		n.Up(m.now)
	}
	m.compression.withCCP(func(c *ccp.Protocol) {
		c.Open(m.now)
		c.Up(m.now)
	})
}

// tick runs the Restart timer, and starts the protocol again if its packets were
// lost while the other IP version came up. The peer may take it to be open.
func (n *network) tick() {
	m := n.m
	n.Tick(m.now)
	if n.retryAt.IsZero() || m.now.Before(n.retryAt) {
		return
	}
	n.retryAt = time.Time{}
	switch {
	case m.phase != control.PhaseNetwork || n.State() != fsm.Stopped:
	case m.acting(ActionClose):
		n.retryAt = m.now.Add(retryPause)
	default:
		n.Down(m.now)
		n.Up(m.now)
	}
}

// ipv6 returns nil if IPv6 is off.
func (m *manager) ipv6() *network {
	if !m.cfg.IPV6CP.Enabled {
		return nil
	}
	return m.networks[len(m.networks)-1]
}

// unanswered reports whether we began the protocol, and the peer ignored it.
func (n *network) unanswered() bool { return !n.began.IsZero() && !n.heard }

func (m *manager) leaveNetwork() {
	m.stopPlugins()
	m.compression.withCCP(func(c *ccp.Protocol) { c.Down(m.now) })
	for _, n := range m.networks {
		n.Down(m.now)
	}
}

// restNetworks closes the network protocols, or reopens them (RFC 1333 §2.10).
func (m *manager) restNetworks(rest bool) {
	for _, n := range m.networks {
		switch {
		case n.failed != nil || m.phase != control.PhaseNetwork:
		case rest:
			n.resting = true
			n.Close(m.now, restingMessage)
		default:
			n.Down(m.now) // do not wait for a Terminate-Ack that was lost
			n.Open(m.now)
			n.Up(m.now)
		}
	}
}

// restingMessage tells a peer of our own kind to keep the link for a reopening.
const restingMessage = "Link quality is bad"

func (m *manager) networkRejected(p hdlc.Protocol) {
	for _, n := range m.networks {
		if p == n.control || p == n.data {
			n.heard = true
			n.ReceiveReject(m.now, true)
		}
	}
}

// networkLayer is a network's fsm.Layer.
type networkLayer struct{ *network }

func (n networkLayer) Send(p fsm.Packet) time.Duration { return n.m.send(n.control, n.m.fit(p)) }

func (n networkLayer) Up() {
	m := n.m
	agreed, err := n.agreed()
	if err != nil {
		n.fail(n.cause(err))
		return
	}
	agreed.MTU, agreed.PeerName = m.mtu(), m.auth.peerName
	if err := m.iface.host.Up(agreed); err != nil {
		n.fail(&Cause{Reason: ReasonHost, Text: err.Error()})
		return
	}
	n.up, n.wasUp, n.resting, n.failed = &agreed, true, false, nil
	m.setGate()
	if n.version == 4 {
		m.compression.startVJ()
		m.watch.meter.SetLocal(agreed.Local)
	}
	m.logAddresses(agreed)
}

func (n networkLayer) Down() {
	if n.up == nil {
		return
	}
	m, was := n.m, *n.up
	n.up = nil
	m.setGate()
	if n.version == 4 {
		m.compression.stopVJ()
		m.watch.meter.SetLocal(netip.Addr{})
	}
	m.iface.host.Down(was)
}

func (n networkLayer) Finished() {
	err := n.Err()
	if n.spoken && (errors.Is(err, fsm.ErrUnanswered) || errors.Is(err, fsm.ErrNoRequest)) {
		n.retryAt = n.m.now.Add(retryPause)
	}
	if err == nil || n.failed != nil || n.m.acting(ActionClose) {
		return
	}
	// A peer that measures the line may be resting it (RFC 1333 §2.10), or may
	// still be when we reopen.
	var bye *fsm.TerminatedError
	measures := n.m.mux.Reports != nil
	if errors.As(err, &bye) && n.wasUp && (measures || bye.Message == restingMessage) || n.resting && measures {
		n.resting = true
		n.m.log.Infof("%s: %v; waiting for the peer to reopen it", dissect.Name(n.control), err)
		return
	}
	n.fail(n.cause(err))
}

// fail gives up one IP version, and the link if that was the last.
func (n *network) fail(c *Cause) {
	m := n.m
	n.failed = c
	if !slices.ContainsFunc(m.networks, func(n *network) bool { return n.failed == nil && !n.optional }) {
		if !n.wasUp && m.networks[0].failed != nil {
			c = m.networks[0].failed // IPv4's is the more telling
		}
		m.hangUp(c)
		return
	}
	if n.optional && !n.wasUp {
		m.log.Info("Going on without IPv6: " + c.Text)
	} else {
		m.log.Warn(c.Error())
	}
	if n.State() == fsm.Opened {
		n.Close(m.now, "Unusable addresses")
	}
}
