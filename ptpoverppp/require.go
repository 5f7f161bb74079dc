package ptpoverppp

import (
	"context"
	"errors"
	"math"
	"net/netip"
	"slices"
	"time"
)

// Requirement is what an application needs of every link. A field that is 0 asks
// for nothing.
type Requirement struct {
	MTU   uint64 // octets
	Speed uint64 // bit/s, whether in use or not
}

// Verdict says whether a path meets a [Requirement].
type Verdict struct {
	// Met means that no link was found to fall short. That is certain only if the
	// verdict is Complete: every link was compared.
	Met      bool `json:"met"`
	Complete bool `json:"complete"`
	// Unreported is how many links no router compared, or nil if no probe got as
	// far as the receiver.
	Unreported *int `json:"unreported_links"`
	// These are the worst links that fall short, or nil.
	MTUShortfall   *Shortfall `json:"mtu_shortfall"`
	SpeedShortfall *Shortfall `json:"speed_shortfall"`
	Cost           Cost       `json:"cost"`
}

// Shortfall is a link that offers less than was required.
type Shortfall struct {
	// Address belongs to the host that said so.
	Address netip.Addr `json:"address"`
	// Value is in octets or bit/s.
	Value uint64 `json:"value"`
}

// Require has the routers compare their links with what is needed, and echo the
// probe if one falls short (§3.1, the second method). Silence could also be loss,
// so only the receiver can say yes. A no needs no receiver.
func (s *Sender) Require(ctx context.Context, need Requirement) (Verdict, error) {
	if need == (Requirement{}) {
		return Verdict{}, errors.New("ptp: the requirement is empty; give an MTU or a speed")
	}
	start := time.Now()
	c := comparison{Sender: s, own: s.local(), Verdict: Verdict{Complete: true}}
	var mtuErr, speedErr error
	if need.MTU > 0 {
		c.MTUShortfall, mtuErr = c.worst(ctx, TypeMTU, need.MTU, uint64(c.own.MTU))
	}
	if need.Speed > 0 {
		c.SpeedShortfall, speedErr = c.slowest(ctx, need.Speed)
	}
	c.Cost = s.spent(start)
	c.Met = c.MTUShortfall == nil && c.SpeedShortfall == nil
	for _, err := range []error{context.Cause(ctx), mtuErr, speedErr} {
		if err != nil && (c.Met || ctx.Err() != nil) {
			return Verdict{}, err
		}
		c.Complete = c.Complete && err == nil
	}
	return c.Verdict, nil
}

// comparison is a Verdict in the making.
type comparison struct {
	*Sender
	own Interface
	Verdict
}

func (c *comparison) slowest(ctx context.Context, need uint64) (*Shortfall, error) {
	// A slow link's ifHighSpeed rounds to 0, which is never compared: so ifSpeed
	// comes first, however much is needed.
	short, err := c.worst(ctx, TypeAddressSpeed, min(need, saturated), c.own.Speed)
	if short == nil && err == nil && need > saturated {
		short, err = c.worst(ctx, TypeHighSpeed, need, c.own.Speed)
	}
	if err != nil || !c.Complete {
		return short, err
	}
	// A link of unknown speed leaves no mark on a comparison.
	speeds, err := c.ask(ctx, Packet{Type: TypeSpeed})
	c.Complete = !slices.ContainsFunc(speeds.Datasets, func(d Dataset) bool { return d.Speed == 0 })
	return short, err
}

// worst returns the worst link below need. An echo names only the first, so it
// asks again with each echo's value until a probe gets through.
func (c *comparison) worst(ctx context.Context, t ContentType, need, own uint64) (short *Shortfall, err error) {
	unit := uint64(1)
	if t == TypeHighSpeed {
		unit = megabit
	}
	if own != 0 && own < need {
		short, need = &Shortfall{c.own.Address, own}, own
	}
	for range initialTTL {
		var asked Dataset
		*asked.numbers(t)[0] = uint32(min((need-1)/unit+1, math.MaxUint32))
		answer, err := c.ask(ctx, Packet{Type: t, Compare: true, Echo: true, Datasets: []Dataset{asked}})
		if err != nil {
			return short, err
		}
		if found := answer.Datasets[0]; found.worse(t, asked) {
			need = uint64(found.value(t)) * unit
			short = &Shortfall{found.Address, need}
			if !t.hasAddress() && !answer.Compare {
				short.Address = answer.Source
			}
		}
		if answer.Compare { // it reached the receiver
			c.Unreported = new(answer.unreported())
			c.Complete = c.Complete && (answer.unreported() == 0 || answer.routers() == 0 && own != 0)
			return short, nil
		}
	}
	return short, errors.New("ptp: more echoes than the path can have routers")
}
