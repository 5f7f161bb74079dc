package ptpoverppp

import (
	"net/netip"
	"slices"
)

// Path is what probes found on the way to a receiver; the way back may differ.
// Speeds are in bit/s, and an unknown figure is nil.
type Path struct {
	// These are the least of all links that gave one.
	MTU        *uint64 `json:"path_mtu"`
	Bottleneck *uint64 `json:"bottleneck_bps"`
	Available  *uint64 `json:"available_bps"`
	// Each is true if its figure is only an upper bound, as some link gave none.
	MTUIsBound        bool `json:"path_mtu_is_bound"`
	BottleneckIsBound bool `json:"bottleneck_is_bound"`
	AvailableIsBound  bool `json:"available_is_bound"`

	// Links is how many the path has, and Unreported how many no router reported.
	Links      int `json:"links"`
	Unreported int `json:"unreported_links"`
	// Local is the first link as Sender.Local saw it. Hops are the links that
	// routers reported, in order, and may include the first link again.
	Local *Hop  `json:"local"`
	Hops  []Hop `json:"hops"`
	Cost  Cost  `json:"cost"`
}

// Hop is one link. Speeds are in bit/s, and an unknown figure is nil.
type Hop struct {
	// Address is that of the interface that reported.
	Address   netip.Addr `json:"address"`
	MTU       *uint64    `json:"mtu"`
	Speed     *uint64    `json:"speed_bps"`
	Used      *uint64    `json:"used_bps"`
	Available *uint64    `json:"available_bps"`
}

// sample is every link's counter at about one time.
type sample struct {
	local Interface
	probe Packet // of TypeSpeedOctets
	span
}

// survey is all the probes that go into one Path.
type survey struct {
	mtus       Packet
	highSpeeds Packet   // if some ifSpeed is saturated
	samples    []sample // oldest first
}

func (v survey) path() Path {
	last := v.samples[len(v.samples)-1]
	p := Path{
		Links:      last.probe.routers() + 1,
		Unreported: max(last.probe.unreported(), v.mtus.unreported()),
		Local:      v.localHop(last.local),
		Hops:       v.hops(last.probe),
	}
	var mtus, speeds, spare []*uint64
	for _, d := range v.mtus.Datasets {
		mtus = append(mtus, figure(uint64(d.MTU)))
	}
	for _, h := range p.Hops {
		speeds, spare = append(speeds, h.Speed), append(spare, h.Available)
	}
	var local Hop
	if p.Local != nil {
		local = *p.Local
	}
	p.MTU, p.MTUIsBound = p.least(local.MTU, mtus)
	p.Bottleneck, p.BottleneckIsBound = p.least(local.Speed, speeds)
	p.Available, p.AvailableIsBound = p.least(local.Available, spare)
	return p
}

// least returns the worst of our own link's figure and the routers', and whether
// it is only a bound. Datasets do not say which link they are of, so our own is
// known to fill a hole only when it is the whole path.
func (p Path) least(local *uint64, reported []*uint64) (least *uint64, bound bool) {
	if p.Links == 1 && local != nil {
		return local, false
	}
	least, bound = local, p.Unreported > 0
	for _, n := range reported {
		if n == nil {
			bound = true
		} else if least == nil || *n < *least {
			least = n
		}
	}
	return least, bound
}

func (v survey) localHop(now Interface) *Hop {
	if !now.Address.IsValid() {
		return nil
	}
	var history []reading
	for _, s := range v.samples {
		if s.local.Address == now.Address {
			history = append(history, reading{s.local.dataset(s.local.OutOctets), s.span})
		}
	}
	hop := newHop(history, now.Speed)
	hop.MTU = figure(uint64(now.MTU))
	return &hop
}

func (v survey) hops(last Packet) []Hop {
	hops := []Hop{}
	for i, d := range last.Datasets {
		var history []reading
		for _, s := range v.samples {
			if sameAddresses(s.probe, last) {
				history = append(history, reading{s.probe.Datasets[i], s.span})
			}
		}
		speed := uint64(d.Speed)
		if speed == saturated {
			speed = 0
			if sameAddresses(v.highSpeeds, last) {
				speed = uint64(v.highSpeeds.Datasets[i].HighSpeed) * megabit
			}
		}
		hop := newHop(history, speed)
		// MTUs come without addresses, so they match by position.
		if v.mtus.TTL == last.TTL && v.mtus.Count == last.Count {
			hop.MTU = figure(uint64(v.mtus.Datasets[i].MTU))
		}
		hops = append(hops, hop)
	}
	return hops
}

// newHop measures over the longest time in which the counter cannot have wrapped.
func newHop(history []reading, speed uint64) Hop {
	hop := Hop{Address: history[0].Address, Speed: figure(speed)}
	for first := range history {
		for second := len(history) - 1; second > first; second-- {
			a, b := history[first], history[second]
			if bps, ok := used(a.Dataset, b.Dataset, speed); ok && steady(a, b) {
				hop.Used, hop.Available = &bps, new(speed-min(bps, speed))
				return hop
			}
		}
	}
	return hop
}

// sameAddresses reports whether two probes took one path, as far as they show.
func sameAddresses(a, b Packet) bool {
	return slices.EqualFunc(a.Datasets, b.Datasets, func(a, b Dataset) bool { return a.Address == b.Address })
}

// figure turns the MIB's 0 for "unknown" into nil.
func figure(n uint64) *uint64 {
	if n == 0 {
		return nil
	}
	return &n
}
