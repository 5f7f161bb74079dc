package pppd

import (
	"fmt"
	"slices"

	"pppq/pppd/internal/ipcp"
	"pppq/pppd/internal/ipv6cp"
)

// minIPv6MTU is the least that IPv6 can run on (RFC 5072 §2).
const minIPv6MTU = 1280

// prepareIPv4 applies to IPCP the rules of the secret that the peer proved.
func (m *manager) prepareIPv4() *Cause {
	c := m.cfg.IPCP
	cfg := ipcp.Config{
		Local: c.Local, Remote: c.Remote, AcceptLocal: c.AcceptLocal, AcceptRemote: c.AcceptRemote,
		NoRemote: c.NoRemote, AskDNS: c.AskDNS, DNS: c.DNS, WINS: c.WINS,
	}
	if rules := m.auth.rules; m.auth.limited {
		cfg.Allow = rules.allow
		if a := rules.suggestion(); a.IsValid() && !rules.allow(c.Remote) {
			cfg.Remote, cfg.AcceptRemote = a, true // within the rules
		}
	}
	m.ipcp.Configure(cfg)
	return nil
}

func (m *manager) agreedIPv4() (Network, error) {
	local, remote, err := m.ipcp.Addresses()
	if c := m.cfg.IPCP; err == nil && !remote.IsValid() && !c.NoRemote && c.StandIn.IsValid() {
		remote = c.StandIn
		m.log.Warnf("Could not determine remote IP address: defaulting to %v", remote)
	}
	return Network{Local: local, Remote: remote, DNS: m.ipcp.DNS()}, err
}

func (m *manager) prepareIPv6() *Cause {
	if m.mtu() < minIPv6MTU {
		return unagreed(fmt.Sprintf("IPv6 needs an MTU of %d, and the link's is %d", minIPv6MTU, m.mtu()),
			"raise mtu here and mru at the peer, or use noipv6")
	}
	c := m.cfg.IPV6CP
	m.ipv6cp.Configure(ipv6cp.Config{Local: c.Local, Remote: c.Remote, AcceptLocal: c.AcceptLocal, AcceptRemote: c.AcceptRemote})
	return nil
}

func (m *manager) agreedIPv6() (Network, error) {
	local, remote, err := m.ipv6cp.Addresses()
	return Network{Local: local, Remote: remote}, err
}

// logAddresses keeps pppd's lines.
func (m *manager) logAddresses(n Network) {
	kind := "IP"
	if n.Local.Is6() {
		kind = "LL"
	}
	m.log.Infof("local  %s address %v", kind, n.Local)
	if n.Remote.IsValid() {
		m.log.Infof("remote %s address %v", kind, n.Remote)
	}
	for i, server := range n.DNS {
		m.log.Infof("%-9s DNS address %v", [...]string{"primary", "secondary"}[i], server)
	}
	switch {
	case slices.ContainsFunc(n.DNS, ipcp.IsPlaceholder):
		m.log.Warnf("The DNS servers %v look like a modem's placeholders; if names do not resolve, redial once it has registered", n.DNS)
	case len(n.DNS) == 0 && n.Local.Is4() && m.cfg.IPCP.AskDNS:
		m.log.Warn("The peer gave no DNS server")
	}
}
