package options

import (
	"errors"
	"fmt"
	"strconv"
	"time"

	"pppq/internal/textfile"
	"pppq/pppd/daemon/internal/filter"
	"pppq/pppd/daemon/internal/words"
)

// Traffic says which IP packets pass and count, and how many a call may carry.
type Traffic struct {
	// Pass and Active are nil if they were not given.
	Pass, Active filter.Filter
	// MaxOctets is 0 for no limit. It is checked once in each Check.
	MaxOctets uint64
	Check     time.Duration

	direction string
}

var trafficOptions = []*option{
	opt("pass-filter EXPRESSION", "Drop the IP packets that do not match, both ways.", func(o *Options, expression string) (err error) {
		o.Traffic.Pass, err = filter.Compile(expression)
		return lacking(err)
	}),
	opt("active-filter EXPRESSION", "Only packets that match start a demand call, or hold off idle.", activeFilter(func(_ *Options, expression string) (filter.Filter, error) {
		return filter.Compile(expression)
	})),
	opt("precompiled-active-filter FILE", "The same, from the output of tcpdump -ddd, as on OpenWrt.", activeFilter(func(o *Options, path string) (filter.Filter, error) {
		text, err := textfile.Read(o.Path(path), words.MaxFileMiB)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		return filter.Load(text)
	})).against("active-filter"),
	opt("maxoctets|mo N", "Hang up, with status 20, once a call has carried more than N octets of IP. Default 0: never.", func(o *Options, value string) error {
		n, err := strconv.ParseInt(value, 0, 64)
		if err != nil {
			return errors.New("want a number of octets")
		}
		o.Traffic.MaxOctets = uint64(max(n, 0))
		return nil
	}),
	opt("mo-direction DIRECTION", "What maxoctets counts: in, out, max (the greater of the two) or sum (the default).",
		to(text, func(o *Options) *string { return &o.Traffic.direction })),
	opt("mo-timeout SECONDS", "How often maxoctets is checked. Default 1.", to(interval, func(o *Options) *time.Duration { return &o.Traffic.Check })),
}

// activeFilter only warns of a filter that cannot be used. Earlier releases took
// any, without effect, and what ran with them must still run.
func activeFilter(parse func(*Options, string) (filter.Filter, error)) setter {
	return func(o *Options, value string) error {
		active, err := parse(o, value)
		o.Traffic.Active = active
		if err != nil {
			o.unusableFilter = fmt.Errorf("active-filter: %w", err)
			o.Warnings = append(o.Warnings, o.unusableFilter.Error()+". All IP traffic counts as activity for idle and demand")
		}
		return nil
	}
}

// Counted returns the octets that MaxOctets limits. As in pppd, any unknown
// direction means the sum.
func (t *Traffic) Counted(in, out uint64) uint64 {
	switch t.direction {
	case "in":
		return in
	case "out":
		return out
	case "max":
		return max(in, out)
	}
	return in + out
}
