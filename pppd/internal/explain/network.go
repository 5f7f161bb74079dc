package explain

import (
	"errors"
	"time"

	"pppq/hdlc"
	"pppq/lcp/fsm"
	"pppq/pppd/dissect"
	"pppq/pppd/internal/ipcp"
	"pppq/pppd/internal/ipv6cp"
)

// Networks is how the network control protocols stand.
type Networks struct {
	// WasUp means that one has carried IP in this call, or was closed for bad quality.
	WasUp bool
	// PeerSpoke means that the peer has answered one, and so is past authentication.
	PeerSpoke bool
	// AskedMPPE means that it has asked for encryption.
	AskedMPPE bool
	IPv4      IPv4
	IPv6      IPv6
}

// IPv4 is how IPCP stands.
type IPv4 struct {
	Enabled, HasAddress bool
	// Restricted means that the peer's secret limits its addresses.
	Restricted bool
	// Dispute is the address that the peer would not agree to, if any.
	Dispute error
}

// IPv6 is how IPV6CP stands.
type IPv6 struct {
	Enabled bool
	// Unanswered means that we began it, Age ago, and that the peer ignored it.
	Unanswered bool
	Age        time.Duration
	// UpButOptional means that it works, but does not keep the link up by itself.
	UpButOptional bool
}

// NetworkFailed says why a network control protocol has stopped. wasUp means that
// it had carried IP.
func NetworkFailed(n Networks, protocol hdlc.Protocol, wasUp bool, err error) *Cause {
	name := dissect.Name(protocol)
	text := name + ": " + err.Error()
	if d, ok := errors.AsType[*fsm.DisputeError](err); ok {
		text = name + ": " + dispute(protocol, d)
	}
	if terminate, ok := errors.AsType[*fsm.TerminatedError](err); ok {
		text = name + " " + terminate.Error()
		if wasUp {
			return &Cause{Reason: PeerRequested, Text: text}
		}
	}
	switch {
	case protocol == hdlc.IPCP:
		return ipcpFailed(n, text, err)
	case errors.Is(err, ipv6cp.ErrIdentifier):
		return Unagreed(text, "change the ipv6 option at one end, or add ipv6cp-accept-local or ipv6cp-accept-remote")
	}
	return Unagreed(text, "turn IPv6 on at the peer, or use noipv6")
}

func ipcpFailed(n Networks, text string, err error) *Cause {
	if refusal := n.IPv4.Dispute; refusal != nil && !errors.Is(err, ipcp.ErrLocal) && !errors.Is(err, ipcp.ErrNoAddress) {
		text, err = "IPCP: "+refusal.Error(), refusal
	}
	const noAddress = "; the serial link works, but no address was given"
	c := Unagreed(text, "the serial link works; check the addresses at both ends, and the peer's log")
	switch {
	case errors.Is(err, ipcp.ErrLocal):
		c.Advice = "leave our address out, or add ipcp-accept-local"
	case errors.Is(err, ipcp.ErrForbidden), errors.Is(err, ipcp.ErrRemote) && n.IPv4.Restricted:
		c.Advice = "check the peer's address against LOCAL:REMOTE, its line in the secrets file and allow-ip"
	case errors.Is(err, ipcp.ErrRemote):
		c.Advice = "leave its address out, or add ipcp-accept-remote or noremoteip"
	case errors.Is(err, ipcp.ErrNoAddress):
		c.Text, c.Advice = "Could not determine local IP address"+noAddress, "give LOCAL:REMOTE at one end; or "+checkRegistration
	case errors.Is(err, fsm.ErrRejected):
		c.Advice = "turn IPv4 on at the peer, or use noip and +ipv6"
	case !n.IPv4.HasAddress:
		c.Text, c.Advice = text+noAddress, checkRegistration
	}
	switch {
	case n.IPv6.Unanswered && errors.Is(err, fsm.ErrUnanswered):
		c.Advice += "; IPV6CP went unanswered too, so try noipv6"
	case n.IPv6.UpButOptional:
		c.Advice += "; +ipv6 keeps the link for IPv6 alone"
	}
	return c
}
