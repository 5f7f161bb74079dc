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
	"pppq/pppd/internal/ipcp"
	"pppq/pppd/internal/queue"
)

// network is one IP version and its control protocol.
type network struct {
	*fsm.Machine
	m             *manager
	control, data hdlc.Protocol
	version       byte // in the first four bits of its packets
	// agreed returns the addresses, or why they will not do.
	agreed func() (Network, error)

	up     *Network
	wasUp  bool
	failed *Cause // why it has stopped for good
	// resting means that an end closed it for bad quality, and will reopen it.
	resting bool
}

func (m *manager) initNetworks() {
	if c := m.cfg.IPCP; !c.Disabled {
		options := ipcp.New(ipcp.Config{Local: c.Local, Remote: c.Remote, AcceptLocal: c.AcceptLocal, AcceptRemote: c.AcceptRemote})
		m.addNetwork(&network{control: hdlc.IPCP, data: hdlc.IPv4, version: 4, agreed: func() (Network, error) {
			local, remote, err := options.Addresses()
			return Network{Local: local, Remote: remote}, err
		}}, options, c.Limits)
	}
	m.setGate()
}

func (m *manager) addNetwork(n *network, options fsm.Options, limits fsm.Limits) {
	n.m = m
	n.Machine = fsm.New(fsm.Config{Options: options, Layer: networkLayer{n}, Limits: limits})
	m.networks = append(m.networks, n)
	m.handlePackets(n.control, func(p fsm.Packet) {
		if m.phase == control.PhaseNetwork {
			n.Receive(m.now, p)
		}
	})
	m.demux.Handle(n.data, n.deliver)
}

func (m *manager) enterNetwork() {
	m.phase = control.PhaseNetwork
	for _, n := range m.networks {
		n.failed = nil
		if n.resting = m.acting(ActionClose); !n.resting {
			n.Open(m.now)
		}
		n.Up(m.now)
	}
	m.startPlugins()
}

func (m *manager) leaveNetwork() {
	m.stopPlugins()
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
			n.ReceiveReject(m.now, true)
		}
	}
}

// deliver takes an IP packet from the peer.
func (n *network) deliver(packet []byte) {
	m := n.m
	if n.up == nil || len(packet) == 0 || packet[0]>>4 != n.version {
		return
	}
	if n.version == 4 && m.watch.meter.PingReply(m.now, packet) {
		return
	}
	m.watch.meter.Traffic(m.now)
	if m.acting(ActionSuspend) {
		return
	}
	if err := m.iface.host.Deliver(packet); err != nil {
		m.log.WithError(err).Debug("The host refused a packet")
	}
}

// setGate lets the Mux at the queue, unless its packets wait for a call.
func (m *manager) setGate() {
	m.mux.Admit = m.admit
	if m.cfg.Demand && !slices.ContainsFunc(m.networks, func(n *network) bool { return n.up != nil }) {
		m.mux.Admit = nil
	}
}

// admit passes a queued packet if its protocol is open (RFC 1661 §3.6).
func (m *manager) admit(p queue.Packet) (hdlc.Protocol, bool) {
	if len(p.Data) > m.peerMRU {
		return 0, false
	}
	if p.Protocol != 0 {
		return hdlc.Protocol(p.Protocol), m.pluginRunning(hdlc.Protocol(p.Protocol))
	}
	for _, n := range m.networks {
		if n.up != nil && len(p.Data) > 0 && p.Data[0]>>4 == n.version {
			return n.data, !m.acting(ActionSuspend)
		}
	}
	return 0, false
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
	agreed.MTU = m.mtu()
	if err := m.iface.host.Up(agreed); err != nil {
		n.fail(&Cause{Reason: ReasonHost, Text: err.Error()})
		return
	}
	n.up, n.wasUp, n.resting, n.failed = &agreed, true, false, nil
	m.setGate()
	if n.version == 4 {
		m.watch.meter.SetLocal(agreed.Local)
		m.log.Infof("local  IP address %v", agreed.Local)
		m.log.Infof("remote IP address %v", agreed.Remote)
	}
}

func (n networkLayer) Down() {
	if n.up == nil {
		return
	}
	m, was := n.m, *n.up
	n.up = nil
	m.setGate()
	if n.version == 4 {
		m.watch.meter.SetLocal(netip.Addr{})
	}
	m.iface.host.Down(was)
}

func (n networkLayer) Finished() {
	err := n.Err()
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
	if slices.ContainsFunc(m.networks, func(n *network) bool { return n.failed == nil }) {
		m.log.Warn(c.Error())
		n.Close(m.now, "")
		return
	}
	m.hangUp(m.networks[0].failed)
}
