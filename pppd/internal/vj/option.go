package vj

import (
	"slices"

	"pppq/lcp/fsm"
)

const optCompression = 2 // IP-Compression-Protocol

// Params is the contents of the option. Zero Slots is no compression.
type Params struct {
	Slots int
	// OmitID lets a packet leave out its connection number if that has not changed.
	OmitID bool
}

func (p Params) option() fsm.Option {
	data := append(be.AppendUint16(nil, uint16(Compressed)), byte(p.Slots-1), 0)
	if p.OmitID {
		data[3] = 1
	}
	return fsm.Option{Type: optCompression, Data: data}
}

func parse(o fsm.Option) (p Params) {
	if len(o.Data) == 4 && be.Uint16(o.Data) == uint16(Compressed) {
		p = Params{Slots: int(o.Data[2]) + 1, OmitID: o.Data[3] != 0}
	}
	return p
}

// Options adds the option to IPCP's others.
type Options struct {
	fsm.Options
	// Limit is the most that we ask for, or use.
	Limit Params
	// Receive and Send are what was agreed, once IPCP is open.
	Receive, Send Params
}

// split parts our option, if present, from the rest.
func split(opts []fsm.Option) (ours *fsm.Option, rest []fsm.Option) {
	for _, o := range opts {
		if o.Type == optCompression {
			ours = &o
		} else {
			rest = append(rest, o)
		}
	}
	return ours, rest
}

func (o *Options) within(p Params) Params {
	return Params{Slots: min(p.Slots, o.Limit.Slots), OmitID: p.OmitID && o.Limit.OmitID}
}

// Reset implements fsm.Options.
func (o *Options) Reset() {
	o.Receive = o.Limit
	o.Options.Reset()
}

// Request implements fsm.Options.
func (o *Options) Request() []fsm.Option {
	if o.Receive.Slots == 0 {
		return o.Options.Request()
	}
	return slices.Insert(o.Options.Request(), 0, o.Receive.option())
}

// Nak implements fsm.Options.
func (o *Options) Nak(hints []fsm.Option) error {
	hint, rest := split(hints)
	if hint != nil && o.Receive.Slots > 0 {
		asked := o.Receive
		o.Receive = o.within(parse(*hint))
		if o.Receive == asked {
			o.Receive = Params{} // it wants what we cannot give
		}
	}
	if hint != nil && len(rest) == 0 {
		return nil
	}
	return o.Options.Nak(rest)
}

// Reject implements fsm.Options.
func (o *Options) Reject(refused []fsm.Option) error {
	ours, rest := split(refused)
	if ours != nil {
		o.Receive = (Params{})
		if len(rest) == 0 {
			return nil
		}
	}
	return o.Options.Reject(rest)
}

// Judge implements fsm.Options. A sender is free to use less than it is offered,
// so no offer needs a Nak.
func (o *Options) Judge(request []fsm.Option) (nak, reject []fsm.Option) {
	theirs, rest := split(request)
	nak, reject = o.Options.Judge(rest)
	if theirs != nil && o.within(parse(*theirs)).Slots == 0 {
		// Keep the order of the request (RFC 1661 §5.4).
		reject = slices.DeleteFunc(slices.Clone(request), func(opt fsm.Option) bool {
			return opt.Type != optCompression && !slices.ContainsFunc(reject, func(r fsm.Option) bool { return r.Type == opt.Type })
		})
	}
	return nak, reject
}

// Accept implements fsm.Options.
func (o *Options) Accept(request []fsm.Option) {
	theirs, rest := split(request)
	o.Send = (Params{})
	if theirs != nil {
		o.Send = o.within(parse(*theirs))
	}
	o.Options.Accept(rest)
}
