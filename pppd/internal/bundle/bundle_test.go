package bundle

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/sirupsen/logrus/hooks/test"

	"pppq/hdlc"
	"pppq/lcp/fsm"
	"pppq/pppd/internal/explain"
	"pppq/pppd/internal/ipcp"
	"pppq/pppd/internal/queue"
)

var start = time.Unix(1e9, 0)

// around is all that a Bundle speaks to, and plays its peer.
type around struct {
	Line
	Gauge
	*Bundle
	request   fsm.Packet // our last of IPCP
	delivered int
	rejected  []hdlc.Protocol
	cause     *explain.Cause
}

func (a *around) SendControl(_ time.Time, _ hdlc.Protocol, p fsm.Packet) time.Duration {
	if p.Code == fsm.ConfigureRequest {
		a.request = fsm.Packet{Code: fsm.ConfigureAck, ID: p.ID, Data: slices.Clone(p.Data)}
	}
	return 0
}

func (*around) HasReports() bool                          { return false }
func (*around) Up(Network) error                          { return nil }
func (*around) Down(Network)                              {}
func (*around) SetAddresses(byte, netip.Addr, netip.Addr) {}
func (*around) Outbound([]byte)                           {}
func (*around) Inbound(time.Time, []byte) bool            { return false }
func (a *around) HangUp(c *explain.Cause)                 { a.cause = c }

func (a *around) Deliver([]byte) error {
	a.delivered++
	return nil
}

func (a *around) RejectProtocol(_ time.Time, p hdlc.Protocol, _ []byte) {
	a.rejected = append(a.rejected, p)
}

func newAround(t *testing.T, demand bool) *around {
	a := new(around)
	log, _ := test.NewNullLogger()
	b, err := New(Config{Host: a, Queue: queue.NewFlows(8), Demand: demand, Log: log, KeepWindows: true, IPv4: &IPv4Config{
		Config: ipcp.Config{Local: netip.MustParseAddr("192.0.2.1"), Remote: netip.MustParseAddr("192.0.2.2")},
		Limits: fsm.Limits{Restart: time.Second, MaxConfigure: 2, MaxFailure: 2},
	}})
	if err != nil {
		t.Fatal(err)
	}
	a.Bundle, b.Line, b.Session, b.Watcher, b.Gauge = b, a, a, a, a
	b.Start(start, Terms{MTU: 576, PeerMRU: 1500})
	return a
}

func (a *around) openIPCP() {
	a.Receive(start, hdlc.IPCP, a.request.Append(nil))
	a.Receive(start, hdlc.IPCP, []byte{1, 1, 0, 10, 3, 6, 192, 0, 2, 2})
}

// passes reports whether a packet gets out, and whether one gets in.
func (a *around) passes(packet []byte) (out, in bool) {
	a.cfg.Queue.Push(start, 0, packet)
	_, out = a.Next(start)
	before := a.delivered
	a.Receive(start, hdlc.IPv4, packet)
	return out, a.delivered > before
}

func ipv4(size int) []byte { return append([]byte{0x45}, make([]byte, size-1)...) }

func TestGate(t *testing.T) {
	open := (*around).openIPCP
	for rule, c := range map[string]struct {
		before  func(*around)
		packet  []byte
		out, in bool
		drops   Drops
	}{
		"IP passes once IPCP is open":         {open, ipv4(576), true, true, Drops{}},
		"and not before (RFC 1661 §3.6)":      {func(*around) {}, ipv4(40), false, false, Drops{NotOpen: 2}},
		"nor after the Network phase":         {func(a *around) { open(a); a.Stop(start) }, ipv4(40), false, false, Drops{NotOpen: 2}},
		"nor in the other version's protocol": {open, []byte{0x60}, false, false, Drops{NotOpen: 2}},
		"the MTU binds only what we send":     {open, ipv4(577), false, true, Drops{TooBig: 1}},
		"an action holds IP both ways":        {func(a *around) { open(a); a.Act(start, true, false) }, ipv4(40), false, false, Drops{Held: 2}},
		"or closes IPCP (RFC 1333 §2.10)":     {func(a *around) { open(a); a.Act(start, false, true) }, ipv4(40), false, false, Drops{NotOpen: 2}},
	} {
		a := newAround(t, false)
		c.before(a)
		if out, in := a.passes(c.packet); out != c.out || in != c.in || a.Drops != c.drops || a.cause != nil {
			t.Errorf("%s: out %v, in %v, drops %+v, cause %v", rule, out, in, a.Drops, a.cause)
		}
	}
}

func TestOnDemandPacketsWaitForTheCall(t *testing.T) {
	a := newAround(t, true)
	if out, _ := a.passes(ipv4(40)); out || a.Waiting() {
		t.Error("a packet was offered before IPCP opened")
	}
	a.openIPCP()
	if _, ok := a.Next(start); !ok {
		t.Error("the packet that started the call is gone")
	}
}

func TestWhatIsNotOursIsRejectedAndTheLastFailureHangsUp(t *testing.T) {
	a := newAround(t, false)
	a.Receive(start, hdlc.IPV6CP, []byte{1, 1, 0, 4})
	a.ProtocolRejected(start, hdlc.IPCP)
	if !slices.Equal(a.rejected, []hdlc.Protocol{hdlc.IPV6CP}) || a.cause == nil || a.cause.Reason != explain.Negotiation {
		t.Errorf("rejected %x, with the cause %v", a.rejected, a.cause)
	}
}
