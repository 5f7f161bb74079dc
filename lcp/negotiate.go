package lcp

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"pppq/lcp/fsm"
)

const (
	minMRU        = 128 // below this, control packets no longer fit
	minPeriod     = 100 * time.Millisecond
	defaultPeriod = 5 * time.Second
	// loopLimit is how often our own Magic-Number must come back before we take
	// the line for a loop (RFC 1661 §6.4). It is pppd's number: a terminal at the far
	// end may echo for a moment before PPP starts there.
	loopLimit = 10
)

// negotiator is LCP's fsm.Options.
type negotiator struct {
	cfg          Config
	ours, theirs Options
	untried      []Auth // of cfg.Require
	hintedMagic  uint32 // in our last Nak
	loops        int
	authRejects  int
	withholding  withholding
}

func newMagic() uint32 { return 1 + rand.Uint32N(1<<32-1) }

func (n *negotiator) Reset() {
	c, magic := n.cfg, cmp.Or(n.ours.Magic, n.cfg.Magic)
	n.ours = Defaults()
	if !c.NoMRU && c.MRU > 0 {
		n.ours.MRU = c.MRU
	}
	if !c.NoACCM {
		n.ours.ACCM = c.ACCM
	}
	if !c.NoLQR {
		n.ours.LQR = true
		n.ours.Set(Options{Period: c.Period}.option(optQuality)) // as rounded on the wire
	}
	if !c.NoMagic {
		n.ours.Magic = magic
		if magic == 0 {
			n.ours.Magic = newMagic()
		}
	}
	n.ours.PFC, n.ours.ACFC = !c.NoPFC, !c.NoACFC
	n.untried, n.loops, n.authRejects = slices.Clone(c.Require), 0, 0
	n.nextAuth(Auth{})
}

// nextAuth moves on to a method that the peer has not refused yet: the one it
// hinted at, if we allow that.
func (n *negotiator) nextAuth(hint Auth) {
	n.ours.Auth = Auth{}
	if len(n.untried) > 0 {
		i := max(0, slices.Index(n.untried, hint))
		n.ours.Auth = n.untried[i]
		n.untried = slices.Delete(n.untried, i, i+1)
	}
}

func (n *negotiator) Request() []fsm.Option {
	n.withholding.nextRequest(n.cfg.Limits.MaxConfigure)
	return n.asked().List()
}

// asked is our request as it was last sent.
func (n *negotiator) asked() Options {
	o := n.ours
	if n.withholding.inForce {
		o.LQR, o.Period = false, 0
	}
	return o
}

func (n *negotiator) Nak(hints []fsm.Option) error {
	n.withholding.answered()
	asked := n.ours
	for _, opt := range hints {
		var hint Options
		known := hint.Set(opt)
		switch opt.Type {
		case optMRU:
			// We take any smaller frame anyway, and never a larger one.
			n.ours.MRU = defaultMRU
			if !n.cfg.NoMRU && minMRU <= hint.MRU && hint.MRU <= max(n.cfg.MRU, defaultMRU) {
				n.ours.MRU = hint.MRU
			}
		case optACCM:
			n.ours.ACCM |= hint.ACCM // RFC 1662 §7.1
		case optAuth:
			if n.ours.Auth == asked.Auth {
				n.nextAuth(hint.Auth)
			}
		case optQuality:
			n.ours.LQR = asked.LQR && known
			if n.ours.LQR {
				n.ours.Period = hint.Period
				if hint.Period > 0 {
					n.ours.Period = max(hint.Period, minPeriod)
				}
			}
		case optMagic:
			if asked.Magic == 0 {
				break
			}
			n.ours.Magic = newMagic()
			if known && hint.Magic == n.hintedMagic {
				n.loops++
				if n.loops >= loopLimit {
					return ErrLooped
				}
			}
		default:
			n.drop(opt.Type) // some peers Nak what they should reject
		}
	}
	return nil
}

func (n *negotiator) Reject(refused []fsm.Option) error {
	n.withholding.answered()
	for _, opt := range refused {
		if opt.Type == optMagic && n.loops > 0 { // our own Nak, turned into a Reject by Max-Failure
			return ErrLooped
		}
		n.drop(opt.Type)
	}
	return nil
}

func (n *negotiator) drop(t uint8) {
	kept := slices.DeleteFunc(n.ours.List(), func(o fsm.Option) bool { return o.Type == t })
	n.ours = parse(kept)
}

func (n *negotiator) Judge(request []fsm.Option) (nak, reject []fsm.Option) {
	// Nothing may keep a loop from reaching the Magic-Number test.
	looped := n.ours.Magic != 0 && parse(request).Magic == n.ours.Magic
	for _, opt := range request {
		hint, v := n.judge(opt)
		switch {
		case v == accept || looped && opt.Type != optMagic:
		case v == amend:
			nak = append(nak, hint.option(opt.Type))
		default:
			reject = append(reject, opt)
		}
	}
	return nak, reject
}

type verdict uint8

const (
	accept verdict = iota
	amend
	refuse
)

// judge returns the verdict on one of the peer's options, and for amend the
// value to suggest.
func (n *negotiator) judge(opt fsm.Option) (hint Options, v verdict) {
	c := n.cfg
	if opt.Type == optAuth && len(c.Offer) == 0 {
		n.authRejects++
		if n.authRejects > 2 {
			c.Offer = c.Fallback
		}
	}
	unwanted := map[uint8]bool{
		optMRU: c.NoMRU, optACCM: c.NoACCM, optAuth: len(c.Offer) == 0, optQuality: c.NoLQR,
		optMagic: c.NoMagic, optPFC: c.NoPFC, optACFC: c.NoACFC,
	}
	if off, known := unwanted[opt.Type]; off || !known {
		return hint, refuse
	}
	var o Options
	wellFormed := o.Set(opt)
	switch opt.Type {
	case optMRU:
		if !wellFormed {
			return Defaults(), amend // RFC 1661 §6
		}
		if o.MRU < minMRU {
			return Options{MRU: minMRU}, amend
		}
	case optACCM:
		if !wellFormed {
			return Defaults(), amend
		}
	case optAuth:
		if !slices.Contains(c.Offer, o.Auth) {
			return Options{Auth: c.Offer[0]}, amend
		}
	case optQuality:
		if hint, ok := JudgeQuality(n.asked(), opt); !ok {
			return parse([]fsm.Option{hint}), amend
		}
	case optMagic:
		if o.Magic == 0 || o.Magic == n.ours.Magic { // RFC 1661 §6.4
			n.hintedMagic = newMagic()
			return Options{Magic: n.hintedMagic}, amend
		}
	default:
		if !wellFormed {
			return hint, refuse
		}
	}
	return hint, accept
}

// JudgeQuality reports whether the peer's Quality-Protocol option can be
// acknowledged, given our own request. If not, hint is the option for a Nak.
func JudgeQuality(ours Options, opt fsm.Option) (hint fsm.Option, ok bool) {
	var o Options
	switch wellFormed := o.Set(opt); {
	case wellFormed && o.Period == 0 && ours.LQR && ours.Period > 0:
		// A zero period needs a timer at the peer, which only our request can bind it to.
	case !wellFormed || o.Period == 0:
		return Options{Period: defaultPeriod}.option(optQuality), false
	case o.Period < minPeriod:
		return Options{Period: minPeriod}.option(optQuality), false
	}
	return hint, true
}

func (n *negotiator) Accept(request []fsm.Option) { n.theirs = parse(request) }

func parse(list []fsm.Option) Options {
	o := Defaults()
	for _, opt := range list {
		o.Set(opt)
	}
	return o
}
