package pppd

import (
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"pppq/hdlc"
	"pppq/pppd/internal/ccp"
	"pppq/pppd/internal/vj"
)

// Protocol adds a PPP protocol to a link. It runs only in the network phase,
// so after authentication. The Link-Manager calls its methods one at a time,
// and they must not block.
type Protocol interface {
	// Number is the value of the Protocol field. The built-in ones are taken.
	Number() hdlc.Protocol
	// Up starts the protocol. Until Down, send queues a copy of one packet for
	// the line, from any goroutine. It reports false if the packet exceeds the
	// peer's MRU, the queue is full or the protocol is down.
	Up(send func(info []byte) bool)
	// Receive takes one packet. The slice is valid only during the call.
	Receive(info []byte)
	// Down stops the protocol: the phase is over, or the peer rejected it.
	Down()
}

// Frame is one frame as it crossed the line, or a damaged one, or text between
// frames. Its slices are valid only during the call that receives it, and may
// hold passwords. Data is set only for what was received.
type Frame struct {
	Time     time.Time
	Outbound bool
	hdlc.Frame
}

// plugin is one Protocol on one link.
type plugin struct {
	Protocol
	// running is set from Up to Down. Each Up has its own, so that an old send
	// function stays dead.
	running *atomic.Bool
}

func (m *manager) initPlugins() error {
	for _, protocol := range m.cfg.Protocols {
		p, number := &plugin{Protocol: protocol}, protocol.Number()
		if number&0x0101 != 1 || number == 0xff {
			return fmt.Errorf("pppd: protocol %#04x is not valid: its first octet must be even and its last odd", uint16(number))
		}
		builtIn := []hdlc.Protocol{
			hdlc.IPv4, hdlc.IPv6, hdlc.IPCP, hdlc.IPV6CP, hdlc.PAP, hdlc.CHAP,
			ccp.Control, ccp.Datagram, vj.Compressed, vj.Uncompressed,
		}
		if slices.Contains(builtIn, number) || !m.demux.Handle(number, p.receive) {
			return fmt.Errorf("pppd: protocol %#04x is already in use", uint16(number))
		}
		m.plugins = append(m.plugins, p)
	}
	return nil
}

func (p *plugin) receive(info []byte) {
	if p.running != nil {
		p.Receive(info)
	}
}

func (m *manager) startPlugins() {
	for _, p := range m.plugins {
		running, number, mru := new(atomic.Bool), uint16(p.Number()), m.theirs.MRU
		running.Store(true)
		p.running = running
		p.Up(func(info []byte) bool {
			return running.Load() && len(info) <= mru && m.iface.queue.Push(time.Now(), number, info)
		})
	}
}

func (m *manager) stopPlugins() {
	for _, p := range m.plugins {
		p.stop()
	}
}

func (p *plugin) stop() {
	if p.running != nil {
		p.running.Store(false)
		p.running = nil
		p.Down()
	}
}

func (m *manager) pluginRejected(number hdlc.Protocol) {
	for _, p := range m.plugins {
		if p.Number() == number {
			p.stop()
		}
	}
}

func (m *manager) pluginRunning(number hdlc.Protocol) bool {
	return slices.ContainsFunc(m.plugins, func(p *plugin) bool { return p.running != nil && p.Number() == number })
}
