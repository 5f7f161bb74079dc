package bundle

import (
	"fmt"
	"slices"

	"pppq/pppd/internal/explain"
	"pppq/pppd/internal/ipcp"
	"pppq/pppd/internal/ipv6cp"
)

// prepareIPv4 applies to IPCP the rules of the secret that the peer proved.
func (b *Bundle) prepareIPv4() *explain.Cause {
	cfg := b.cfg.IPv4.Config
	if rules := b.terms.PeerAddresses; rules != nil {
		cfg.Allow = rules.Allow
		if a := rules.Suggestion(); a.IsValid() && !rules.Allow(cfg.Remote) {
			cfg.Remote, cfg.AcceptRemote = a, true // within the rules
		}
	}
	b.ipcp.Configure(cfg)
	return nil
}

func (b *Bundle) agreedIPv4() (Network, error) {
	local, remote, err := b.ipcp.Addresses()
	if c := b.cfg.IPv4; err == nil && !remote.IsValid() && !c.NoRemote && c.StandIn.IsValid() {
		remote = c.StandIn
		b.cfg.Log.Warnf("Could not determine remote IP address: defaulting to %v", remote)
	}
	return Network{Local: local, Remote: remote, DNS: b.ipcp.DNS()}, err
}

func (b *Bundle) prepareIPv6() *explain.Cause {
	if b.terms.MTU < ipv6cp.MinMTU {
		return explain.Unagreed(fmt.Sprintf("IPv6 needs an MTU of %d, and the link's is %d", ipv6cp.MinMTU, b.terms.MTU),
			"raise mtu here and mru at the peer, or use noipv6")
	}
	b.ipv6cp.Configure(b.cfg.IPv6.Config)
	return nil
}

func (b *Bundle) agreedIPv6() (Network, error) {
	local, remote, err := b.ipv6cp.Addresses()
	return Network{Local: local, Remote: remote}, err
}

// logAddresses keeps pppd's lines.
func (b *Bundle) logAddresses(n Network) {
	kind := "IP"
	if n.Local.Is6() {
		kind = "LL"
	}
	b.cfg.Log.Infof("local  %s address %v", kind, n.Local)
	if n.Remote.IsValid() {
		b.cfg.Log.Infof("remote %s address %v", kind, n.Remote)
	}
	for i, server := range n.DNS {
		b.cfg.Log.Infof("%-9s DNS address %v", [...]string{"primary", "secondary"}[i], server)
	}
	switch {
	case slices.ContainsFunc(n.DNS, ipcp.IsPlaceholder):
		b.cfg.Log.Warnf("The DNS servers %v look like a modem's placeholders; if names do not resolve, redial once it has registered", n.DNS)
	case len(n.DNS) == 0 && n.Local.Is4() && b.cfg.IPv4.AskDNS:
		b.cfg.Log.Warn("The peer gave no DNS server")
	}
}
