package pppd

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"pppq/pppd/internal/quality"
	"pppq/pppd/internal/repair"
	"pppq/pppd/internal/repair/stage"
)

// RepairMode says whether a link cuts packets into fragments, and repeats those that
// the line loses. That takes pppq at both ends; any other peer gets plain PPP.
type RepairMode int

// The modes.
const (
	RepairAccept RepairMode = iota // only if the peer asks
	RepairAsk
	RepairRefuse
)

// rescaleEvery is how often the queue is fitted to a repaired line.
const rescaleEvery = time.Second

func (c Config) forRepair(lineBaud int) stage.Config {
	// A plugin may have a use of its own for the vendor's numbers.
	taken := slices.ContainsFunc(c.Protocols, func(p Protocol) bool {
		return p.Number() == repair.ControlProtocol || p.Number() == repair.DataProtocol
	})
	refuse := c.Repair == RepairRefuse || taken
	return stage.Config{
		Ask: !refuse && (c.Repair == RepairAsk || c.HalfDuplex), Refuse: refuse, HalfDuplex: c.HalfDuplex,
		Baud: cmp.Or(c.LineRate, lineBaud), Limits: c.LCP.Limits, Log: c.Log,
		Random: rand.New(rand.NewPCG(cmp.Or(uint64(c.LCP.magic), rand.Uint64()), 0)),
	}
}

// repairer is the Stage, and what the manager does for it in the other parts.
type repairer struct {
	*stage.Stage
	exchange  time.Duration // that the other parts were told
	hurried   bool
	rescaleAt time.Time
	received  uint64 // good frames, as of the last tick
}

// startRepair begins the Network phase, by when LCP has measured the line.
func (m *manager) startRepair(now time.Time) {
	m.repair.Start(now, m.session.LeastWait())
	if m.repair.hurried {
		m.hurryNetworks(now)
	}
}

func (m *manager) hurryNetworks(now time.Time) {
	m.bundle.Hurry(now, max(m.repair.ExchangeTime(), m.session.LeastWait()))
}

func (m *manager) tickRepair(now time.Time) {
	r := &m.repair
	r.Tick(now)
	if r.Hurries() && (!r.hurried || r.exchange != r.ExchangeTime()) {
		r.hurried, r.exchange = true, r.ExchangeTime()
		m.session.Hurry(now, r.exchange)
		m.hurryNetworks(now)
	}
	_, m.bundle.Repaired = r.Counts()
	if !r.InUse() {
		return
	}
	// A line that works well with repair may lose a third of all echoes.
	if received := m.wire.Rx.Packets; received != r.received {
		r.received = received
		m.session.PeerIsAlive()
	}
	if !now.Before(r.rescaleAt) {
		r.rescaleAt = now.Add(rescaleEvery)
		m.scaleQueue()
	}
}

func (m *manager) repairCounts() (quality.RepairCounts, bool) {
	c, on := m.repair.Counts()
	return quality.RepairCounts{
		Confirmed: c.Confirmed, GivenUp: c.GivenUp, Delivered: c.Delivered, Lost: c.Lost, Octets: c.Octets, RepeatedOctets: c.RepeatedOctets,
	}, on
}
