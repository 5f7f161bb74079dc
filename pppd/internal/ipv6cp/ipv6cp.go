// Package ipv6cp is the options of the IPv6 Control Protocol (RFC 5072).
package ipv6cp

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"

	"pppq/lcp/fsm"
)

const (
	optIdentifier = 1 // §4.1
	identifierLen = 8
	universalBit  = 1 << 57
)

// MinMTU is the least that IPv6 can run on (RFC 5072 §2).
const MinMTU = 1280

// ErrIdentifier means that the peer will not have an identifier that we enforce.
var ErrIdentifier = errors.New("the peer refused to agree to the interface identifier")

// identifier is an Interface-Identifier. Zero is none.
type identifier uint64

func identifierOf(a netip.Addr) identifier {
	b := a.As16()
	return identifier(binary.BigEndian.Uint64(b[identifierLen:]))
}

// parse reports false unless opt is a well-formed Interface-Identifier.
func parse(opt fsm.Option) (identifier, bool) {
	if opt.Type != optIdentifier || len(opt.Data) != identifierLen {
		return 0, false
	}
	return identifier(binary.BigEndian.Uint64(opt.Data)), true
}

func (id identifier) option() fsm.Option {
	return fsm.Option{Type: optIdentifier, Data: binary.BigEndian.AppendUint64(nil, uint64(id))}
}

// linkLocal is the address of §5.
func (id identifier) linkLocal() netip.Addr {
	b := [16]byte{0xfe, 0x80}
	binary.BigEndian.PutUint64(b[identifierLen:], uint64(id))
	return netip.AddrFrom16(b)
}

// Address returns the link-local address for an Interface-Identifier option.
func Address(opt fsm.Option) (a netip.Addr, ok bool) {
	id, ok := parse(opt)
	return id.linkLocal(), ok
}

// random returns an identifier that does not claim to be globally unique.
func random() identifier { return identifier(rand.Uint64()&^universalBit | 1) }

// Config says which identifiers are ours to decide.
type Config struct {
	// Local and Remote hold identifiers in their last 64 bits, or are the zero Addr.
	Local, Remote netip.Addr
	// AcceptLocal and AcceptRemote let the peer overrule them.
	AcceptLocal, AcceptRemote bool
	// NoSend leaves our identifier out of our requests.
	NoSend bool
}

// Options is IPV6CP's fsm.Options.
type Options struct {
	first                   identifier // ours, as each negotiation begins
	fixedLocal, fixedRemote bool
	noSend                  bool

	local     identifier
	rejected  bool       // the peer will not discuss ours
	suggested identifier // for the peer
	prompted  bool       // we have asked for an identifier that it left out
	claimed   identifier // the peer's, as we acknowledged it
	refused   identifier // the last that we would not let it have
}

// Configure starts afresh.
func (o *Options) Configure(cfg Config) {
	local, remote := identifierOf(cfg.Local), identifierOf(cfg.Remote)
	*o = Options{
		first: cmp.Or(local, o.first, random()), suggested: cmp.Or(remote, o.suggested, random()),
		fixedLocal: local != 0 && !cfg.AcceptLocal, fixedRemote: remote != 0 && !cfg.AcceptRemote, noSend: cfg.NoSend,
	}
	o.Reset()
}

// Reset implements fsm.Options.
func (o *Options) Reset() { o.local, o.rejected = o.first, false }

// Request implements fsm.Options.
func (o *Options) Request() []fsm.Option {
	if o.rejected || o.noSend {
		return nil
	}
	return []fsm.Option{o.local.option()}
}

// Nak implements fsm.Options.
func (o *Options) Nak(hints []fsm.Option) error {
	for _, opt := range hints {
		switch offer, _ := parse(opt); {
		case offer == 0 || offer == o.local:
		case o.fixedLocal:
			return fmt.Errorf("%w of %v, and offers %v", ErrIdentifier, o.local.linkLocal(), offer.linkLocal())
		case offer == o.suggested: // both ends would take the same one (§4.1)
			o.local = random()
		default:
			o.local = offer
		}
	}
	return nil
}

// Reject implements fsm.Options.
func (o *Options) Reject(refused []fsm.Option) error {
	o.rejected = o.rejected || len(refused) > 0
	return nil
}

// Judge implements fsm.Options.
func (o *Options) Judge(request []fsm.Option) (nak, reject []fsm.Option) {
	if o.suggested == o.local && !o.fixedRemote {
		o.suggested = random()
	}
	for _, opt := range request {
		switch claim, ok := parse(opt); {
		case !ok:
			reject = append(reject, opt)
		case claim == 0:
			nak = append(nak, o.suggested.option())
		case claim == o.local || o.fixedRemote && claim != o.suggested:
			nak, o.refused = append(nak, o.suggested.option()), claim
		}
	}
	if len(request) == 0 && !o.prompted { // once only (§4.1)
		nak, o.prompted = append(nak, o.suggested.option()), true
	}
	return nak, reject
}

// Accept implements fsm.Options.
func (o *Options) Accept(request []fsm.Option) {
	o.claimed = 0
	for _, opt := range request {
		o.claimed, _ = parse(opt)
		o.refused = 0
	}
}

// Addresses returns the two ends' link-local addresses, once IPV6CP is open. A
// peer that names no identifier is taken to have the one that we suggested.
func (o *Options) Addresses() (local, remote netip.Addr, err error) {
	local, remote = o.local.linkLocal(), cmp.Or(o.claimed, o.suggested).linkLocal()
	switch {
	case o.refused != 0:
		err = fmt.Errorf("%w of %v, and claims %v", ErrIdentifier, remote, o.refused.linkLocal())
	case local == remote:
		err = fmt.Errorf("%w: both ends have %v", ErrIdentifier, local)
	}
	return local, remote, err
}
