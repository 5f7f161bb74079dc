// Package ipcp is the options of the IP Control Protocol (RFC 1332), with those
// for name servers (RFC 1877).
package ipcp

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"

	"pppq/lcp/fsm"
)

const optAddress = 3 // RFC 1332 §3.3

// maxRejects is how often we reject a peer's 0.0.0.0 before we let it stand.
const maxRejects = 2

// Why the ends have no addresses.
var (
	ErrNoAddress = errors.New("the peer has none for us")
	ErrLocal     = errors.New("the peer refused to agree to our IP address")
	ErrRemote    = errors.New("the peer refused to agree to its IP address")
	ErrForbidden = errors.New("the peer is not authorized to use remote address")
)

// Rules limit the addresses that a peer may use.
type Rules interface {
	Allow(netip.Addr) bool
	// Suggestion returns an address to give a peer that has none, or the zero Addr.
	Suggestion() netip.Addr
}

// Config says which addresses are ours to decide.
type Config struct {
	// Local and Remote are the zero Addr if the peer is to name them.
	Local, Remote netip.Addr
	// Fallback, if valid, is our address when there is no Local and the peer gives none.
	Fallback netip.Addr
	// AcceptLocal and AcceptRemote let the peer overrule them.
	AcceptLocal, AcceptRemote bool
	// NoRemote uses Remote even if the peer does not agree.
	NoRemote bool
	// Allow, if set, says which addresses the peer may have.
	Allow func(netip.Addr) bool

	// AskDNS asks for name servers. DNS and WINS are those that we give.
	AskDNS    bool
	DNS, WINS [2]netip.Addr
}

// Options is IPCP's fsm.Options.
type Options struct {
	cfg      Config
	local    netip.Addr
	rejected bool  // the peer will not discuss our address
	declined error // we have turned down its offer of another
	servers  servers

	claimed netip.Addr // the peer's address, as we acknowledged it
	// The rest outlasts Reset, which may come after the Judge of a first request.
	refused  netip.Addr // the last address that we would not let it have
	prompted bool       // we have told it an address that it need not take
	rejects  int
}

// Configure starts afresh. It comes after authentication, which may limit the
// addresses.
func (o *Options) Configure(cfg Config) {
	*o = Options{cfg: cfg}
	o.Reset()
}

// Reset implements fsm.Options.
func (o *Options) Reset() {
	o.local, o.rejected, o.declined, o.servers = o.cfg.Local, false, nil, newServers(o.cfg.AskDNS)
}

// Request implements fsm.Options. It asks for an address with 0.0.0.0.
func (o *Options) Request() []fsm.Option {
	if o.rejected {
		return o.servers.request()
	}
	return append([]fsm.Option{addressOption(optAddress, o.local)}, o.servers.request()...)
}

// Nak implements fsm.Options.
func (o *Options) Nak(hints []fsm.Option) error {
	for _, opt := range hints {
		offer := address(opt)
		if opt.Type != optAddress || !offer.IsValid() || offer == o.local {
			continue
		}
		switch {
		case !o.cfg.Local.IsValid() || o.cfg.AcceptLocal:
			o.local = offer
		case o.declined != nil:
			return o.declined
		default: // ask once more, as the offer may be only a suggestion
			o.declined = fmt.Errorf("%w %v, and offers %v", ErrLocal, o.cfg.Local, offer)
		}
	}
	o.servers.nak(hints, o.local.IsValid())
	return nil
}

// Reject implements fsm.Options.
func (o *Options) Reject(refused []fsm.Option) error {
	for _, opt := range refused {
		switch {
		case opt.Type != optAddress:
		case !o.local.IsValid() && o.cfg.Fallback.IsValid(): // it refused only to choose one for us
			o.local = o.cfg.Fallback
		default:
			o.rejected = true
		}
		o.servers.reject(opt.Type)
	}
	if o.rejected {
		return o.declined
	}
	return nil
}

// Judge implements fsm.Options.
func (o *Options) Judge(request []fsm.Option) (nak, reject []fsm.Option) {
	named, prompted := false, o.prompted
	for _, opt := range request {
		hint, ok := o.cfg.judgeServer(opt)
		if opt.Type == optAddress && len(opt.Data) == 4 {
			hint, ok = o.judgeAddress(address(opt))
			named = true
		}
		switch {
		case ok:
		case hint.IsValid():
			nak = append(nak, addressOption(opt.Type, hint))
		default:
			reject = append(reject, opt)
		}
	}
	// Only once: many modems will not name an address (RFC 1332 §3.3).
	if !named && !o.prompted && o.cfg.Remote.IsValid() && !o.cfg.NoRemote {
		nak, o.prompted = append(nak, addressOption(optAddress, o.cfg.Remote)), true
	}
	if len(reject) > 0 {
		o.prompted = prompted // no Nak goes out this time
	}
	return nak, reject
}

// judgeAddress returns, for a claim that will not do, the address to suggest.
func (o *Options) judgeAddress(claim netip.Addr) (hint netip.Addr, ok bool) {
	c := &o.cfg
	switch {
	case !claim.IsValid() && !c.Remote.IsValid():
		o.rejects++
		return hint, o.rejects > maxRejects
	case !claim.IsValid():
		return c.Remote, false
	case o.permits(claim):
		return hint, true
	case c.NoRemote && c.Remote.IsValid():
		ok, o.prompted = o.prompted, true
		return c.Remote, ok
	}
	o.refused = claim
	return c.Remote, false
}

func (o *Options) permits(claim netip.Addr) bool {
	return o.allows(claim) && (claim == o.cfg.Remote || !o.cfg.Remote.IsValid() || o.cfg.AcceptRemote)
}

func (o *Options) allows(a netip.Addr) bool { return o.cfg.Allow == nil || o.cfg.Allow(a) }

// Accept implements fsm.Options.
func (o *Options) Accept(request []fsm.Option) {
	o.claimed = netip.Addr{}
	for _, opt := range request {
		if a := address(opt); opt.Type == optAddress && a.IsValid() && o.permits(a) {
			o.claimed, o.refused = a, netip.Addr{}
		}
	}
}

// Local returns our address so far, or the zero Addr.
func (o *Options) Local() netip.Addr { return o.local }

// Dispute returns an error if we refused the peer's address and it has not taken
// another. To leave the option out is not to agree.
func (o *Options) Dispute() error {
	switch {
	case !o.refused.IsValid():
		return nil
	case o.cfg.Remote.IsValid():
		return fmt.Errorf("%w %v, and claims %v", ErrRemote, o.cfg.Remote, o.refused)
	}
	return fmt.Errorf("%w %v", ErrForbidden, o.refused)
}

// Addresses returns the two ends' addresses, once IPCP is open. The peer's is
// the zero Addr if it has none.
func (o *Options) Addresses() (local, remote netip.Addr, err error) {
	o.local = cmp.Or(o.local, o.cfg.Fallback)
	// Some modems claim the very address that they give us.
	remote = o.claimed
	if !remote.IsValid() || remote == o.local {
		remote = o.cfg.Remote
	}
	switch {
	case !o.local.IsValid():
		err = ErrNoAddress
	case o.refused.IsValid():
		err = o.Dispute()
	case !remote.IsValid() && !o.allows(netip.IPv4Unspecified()):
		err = fmt.Errorf("%w 0.0.0.0", ErrForbidden)
	case remote.IsValid() && !o.allows(remote):
		err = fmt.Errorf("%w %v", ErrForbidden, remote)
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

func addressOption(t uint8, a netip.Addr) fsm.Option {
	if !a.IsValid() {
		a = netip.IPv4Unspecified()
	}
	return fsm.Option{Type: t, Data: a.AsSlice()}
}
