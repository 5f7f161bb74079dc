// Package ipcp is the options of the IP Control Protocol (RFC 1332).
package ipcp

import (
	"errors"
	"fmt"
	"net/netip"

	"pppq/lcp/fsm"
)

const optAddress = 3 // RFC 1332 §3.3

// Config says which addresses are ours to decide.
type Config struct {
	// Local and Remote are the zero Addr if the peer is to name them.
	Local, Remote netip.Addr
	// AcceptLocal and AcceptRemote let the peer overrule them.
	AcceptLocal, AcceptRemote bool
}

// Options is IPCP's fsm.Options.
type Options struct {
	cfg      Config
	local    netip.Addr
	rejected bool       // the peer will not discuss our address
	claimed  netip.Addr // the peer's address, as we acknowledged it
}

// New returns the options for one link.
func New(cfg Config) *Options { return &Options{cfg: cfg} }

// Reset implements fsm.Options.
func (o *Options) Reset() { o.local, o.rejected = o.cfg.Local, false }

// Request implements fsm.Options. It asks for an address with 0.0.0.0.
func (o *Options) Request() []fsm.Option {
	if o.rejected {
		return nil
	}
	return []fsm.Option{addressOption(o.local)}
}

// Nak implements fsm.Options.
func (o *Options) Nak(hints []fsm.Option) error {
	for _, opt := range hints {
		offer := address(opt)
		if opt.Type != optAddress || !offer.IsValid() || offer == o.local {
			continue
		}
		if o.cfg.Local.IsValid() && !o.cfg.AcceptLocal {
			return fmt.Errorf("the peer wants our address to be %v, not %v", offer, o.cfg.Local)
		}
		o.local = offer
	}
	return nil
}

// Reject implements fsm.Options.
func (o *Options) Reject([]fsm.Option) error {
	o.rejected = true
	return nil
}

// Judge implements fsm.Options.
func (o *Options) Judge(request []fsm.Option) (nak, reject []fsm.Option) {
	for _, opt := range request {
		claim, remote := address(opt), o.cfg.Remote
		switch {
		case opt.Type != optAddress || len(opt.Data) != 4, !claim.IsValid() && !remote.IsValid():
			reject = append(reject, opt)
		case !claim.IsValid(), remote.IsValid() && claim != remote && !o.cfg.AcceptRemote:
			nak = append(nak, addressOption(remote))
		}
	}
	return nak, reject
}

// Accept implements fsm.Options.
func (o *Options) Accept(request []fsm.Option) {
	o.claimed = netip.Addr{}
	for _, opt := range request {
		o.claimed = address(opt)
	}
}

// Addresses returns the two ends' addresses, once IPCP is open.
func (o *Options) Addresses() (local, remote netip.Addr, err error) {
	if remote = o.claimed; !remote.IsValid() {
		remote = o.cfg.Remote
	}
	switch {
	case !o.local.IsValid():
		err = errors.New("could not determine local IP address")
	case !remote.IsValid():
		err = errors.New("could not determine remote IP address")
	}
	return o.local, remote, err
}

// address returns the zero Addr unless opt holds an address that a host can have.
func address(opt fsm.Option) netip.Addr {
	a, _ := netip.AddrFromSlice(opt.Data)
	if !a.Is4() || !a.IsGlobalUnicast() && !a.IsLinkLocalUnicast() {
		return netip.Addr{}
	}
	return a
}

func addressOption(a netip.Addr) fsm.Option {
	if !a.IsValid() {
		a = netip.IPv4Unspecified()
	}
	return fsm.Option{Type: optAddress, Data: a.AsSlice()}
}
