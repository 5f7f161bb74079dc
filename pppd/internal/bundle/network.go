package bundle

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"pppq/hdlc"
	"pppq/lcp/fsm"
	"pppq/pppd/dissect"
	"pppq/pppd/internal/explain"
	"pppq/pppd/internal/instant"
)

// retryPause is the wait before a protocol that the line defeated starts again.
const retryPause = time.Minute

// network is one IP version and its control protocol.
type network struct {
	b             *Bundle
	machine       *fsm.Machine
	control, data hdlc.Protocol
	version       byte // in the first four bits of its packets
	optional      bool // it does not keep the link up by itself
	// prepare readies the options for a Network phase, or says why it cannot run.
	prepare func() *explain.Cause
	// agreed returns the addresses, or why they will not do.
	agreed func() (Network, error)

	attempt
	up      *Network
	wasUp   bool
	retryAt time.Time
	// closedForQuality means that one end closed it for bad quality, and will reopen it.
	closedForQuality bool
}

// attempt is how a network has fared in this Network phase.
type attempt struct {
	began time.Time
	// peerSpoke means that the peer has sent a packet of the protocol, and
	// peerAnswered that it has answered ours, if only to reject the protocol.
	peerSpoke, peerAnswered bool
	failed                  *explain.Cause // why it has stopped
}

func (b *Bundle) addNetworks() {
	add := func(n *network, options fsm.Options, limits fsm.Limits) {
		n.b, n.machine = b, fsm.New(fsm.Config{Options: options, Layer: networkLayer{n}, Limits: limits})
		b.networks = append(b.networks, n)
	}
	if c := b.cfg.IPv4; c != nil {
		add(&network{control: hdlc.IPCP, data: hdlc.IPv4, version: 4, prepare: b.prepareIPv4, agreed: b.agreedIPv4},
			&b.compression.vjOptions, c.Limits)
	}
	if c := b.cfg.IPv6; c != nil {
		optional := c.Optional && b.cfg.IPv4 != nil
		add(&network{control: hdlc.IPV6CP, data: hdlc.IPv6, version: 6, optional: optional, prepare: b.prepareIPv6, agreed: b.agreedIPv6},
			&b.ipv6cp, c.Limits)
	}
}

// carries reports whether the network is up, and the packet is of its version.
func (n *network) carries(packet []byte) bool {
	return n.up != nil && len(packet) > 0 && packet[0]>>4 == n.version
}

func (n *network) owns(number hdlc.Protocol) bool { return number == n.control || number == n.data }

func (n *network) start() {
	if c := n.prepare(); c != nil {
		n.fail(c)
		return
	}
	n.began, n.closedForQuality = n.b.now, n.b.closeNetworks
	if !n.closedForQuality {
		n.machine.Open(n.b.now)
	}
	n.machine.Up(n.b.now)
}

func (n *network) stop() { n.machine.Down(n.b.now) }

func (n *network) receive(number hdlc.Protocol, info []byte) {
	b := n.b
	if number == n.data {
		b.gateIn(n, info)
		return
	}
	switch p, err := fsm.ParsePacket(info); {
	case err != nil || !b.running:
	case n.machine.State() <= fsm.Starting: // it cannot run
		b.Session.RejectProtocol(b.now, number, p.Append(nil))
	default:
		n.peerSpoke, n.peerAnswered = true, n.peerAnswered || p.Code != fsm.ConfigureRequest
		n.machine.Receive(b.now, p)
	}
}

func (n *network) rejected(hdlc.Protocol) {
	n.peerAnswered = true
	n.machine.ReceiveReject(n.b.now, true)
}

// tick runs the Restart timer, and starts the protocol again if its packets were
// lost while the other IP version came up. The peer may take it to be open.
func (n *network) tick() {
	now := n.b.now
	n.machine.Tick(now)
	if !instant.Due(now, n.retryAt) {
		return
	}
	n.retryAt = time.Time{}
	switch {
	case !n.b.running || n.machine.State() != fsm.Stopped:
	case n.b.closeNetworks:
		n.retryAt = now.Add(retryPause)
	default:
		n.machine.Down(now)
		n.machine.Up(now)
	}
}

func (n *network) deadline() time.Time { return instant.Earliest(n.machine.Deadline(), n.retryAt) }

// setClosed closes the protocol for bad quality, or reopens it (RFC 1333 §2.10).
func (n *network) setClosed(closed bool) {
	now := n.b.now
	switch {
	case n.failed != nil:
	case closed:
		n.closedForQuality = true
		n.machine.Close(now, explain.BadQualityMessage)
	default:
		n.machine.Down(now) // do not wait for a Terminate-Ack that was lost
		n.machine.Open(now)
		n.machine.Up(now)
	}
}

// networkLayer takes the output of a network's automaton.
type networkLayer struct{ n *network }

func (l networkLayer) Send(p fsm.Packet) time.Duration {
	return l.n.b.Line.SendControl(l.n.b.now, l.n.control, p)
}

func (l networkLayer) Up() {
	n, b := l.n, l.n.b
	agreed, err := n.agreed()
	if err != nil {
		n.fail(n.cause(err))
		return
	}
	agreed.MTU, agreed.PeerName = b.terms.MTU, b.terms.PeerName
	if err := b.cfg.Host.Up(agreed); err != nil {
		n.fail(&explain.Cause{Reason: explain.Host, Text: err.Error()})
		return
	}
	n.up, n.wasUp, n.closedForQuality, n.failed = &agreed, true, false, nil
	if n.version == 4 {
		b.compression.startVJ()
	}
	b.Watcher.SetAddresses(n.version, agreed.Local, agreed.Remote)
	b.logAddresses(agreed)
}

func (l networkLayer) Down() {
	n, b := l.n, l.n.b
	if n.up == nil {
		return
	}
	was := *n.up
	n.up = nil
	if n.version == 4 {
		b.compression.stopVJ()
	}
	b.Watcher.SetAddresses(n.version, netip.Addr{}, netip.Addr{})
	b.cfg.Host.Down(was)
}

func (l networkLayer) Finished() {
	n, b, err := l.n, l.n.b, l.n.machine.Err()
	if n.peerSpoke && (errors.Is(err, fsm.ErrUnanswered) || errors.Is(err, fsm.ErrNoRequest)) {
		n.retryAt = b.now.Add(retryPause)
	}
	if err == nil || n.failed != nil || b.closeNetworks {
		return
	}
	// A peer that measures the line may have closed the protocol for bad quality
	// (RFC 1333 §2.10), or may still have it closed when we reopen.
	terminate, terminated := errors.AsType[*fsm.TerminatedError](err)
	peerMeasures := b.Line.HasReports()
	closedByPeer := terminated && n.wasUp && (peerMeasures || terminate.Message == explain.BadQualityMessage)
	if closedByPeer || n.closedForQuality && peerMeasures {
		n.closedForQuality = true
		b.cfg.Log.Infof("%s: %v; waiting for the peer to reopen it", dissect.Name(n.control), err)
		return
	}
	n.fail(n.cause(err))
}

func (n *network) cause(err error) *explain.Cause {
	return explain.NetworkFailed(n.b.Facts(n.b.now), n.control, n.wasUp, err)
}

// fail gives up one IP version, and the link if that was the last.
func (n *network) fail(c *explain.Cause) {
	b := n.b
	n.failed = c
	if !slices.ContainsFunc(b.networks, func(n *network) bool { return n.failed == nil && !n.optional }) {
		if !n.wasUp && b.networks[0].failed != nil {
			c = b.networks[0].failed // IPv4's cause says more
		}
		b.Session.HangUp(c)
		return
	}
	if n.optional && !n.wasUp {
		b.cfg.Log.Info("Going on without IPv6: " + c.Text)
	} else {
		b.cfg.Log.Warn(c.Error())
	}
	if n.machine.State() == fsm.Opened {
		n.machine.Close(b.now, "Unusable addresses")
	}
}

// Facts says how the network protocols stand, to explain the end of a call.
func (b *Bundle) Facts(now time.Time) (facts explain.Networks) {
	facts.AskedMPPE = b.compression.askedMPPE
	for _, n := range b.networks {
		facts.PeerSpoke = facts.PeerSpoke || n.peerSpoke || n.peerAnswered
		facts.WasUp = facts.WasUp || n.wasUp || n.closedForQuality
		if n.version == 4 {
			facts.IPv4 = explain.IPv4{
				Enabled: true, HasAddress: b.ipcp.Local().IsValid(), Restricted: b.terms.PeerAddresses != nil, Dispute: b.ipcp.Dispute(),
			}
		} else {
			facts.IPv6 = explain.IPv6{
				Enabled: true, Unanswered: !n.began.IsZero() && !n.peerAnswered, Age: now.Sub(n.began), UpButOptional: n.optional && n.up != nil,
			}
		}
	}
	return facts
}
