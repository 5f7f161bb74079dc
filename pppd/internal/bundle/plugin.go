package bundle

import (
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"pppq/hdlc"
	"pppq/pppd/internal/ccp"
	"pppq/pppd/internal/vj"
)

// Plugin is a protocol of the user's own, as pppd.Protocol describes it.
type Plugin interface {
	Number() hdlc.Protocol
	Up(send func(info []byte) bool)
	Receive(info []byte)
	Down()
}

// builtIn is the numbers that a plugin cannot have, even if they are turned off.
var builtIn = []hdlc.Protocol{
	hdlc.LCP, hdlc.LQR, hdlc.PAP, hdlc.CHAP, hdlc.IPv4, hdlc.IPv6, hdlc.IPCP, hdlc.IPV6CP,
	ccp.Control, ccp.Datagram, vj.Compressed, vj.Uncompressed,
}

// plugin is one Plugin on one link.
type plugin struct {
	Plugin
	b *Bundle
	// running is set from Up to Down. Each Up has its own, so that an old send
	// function stays dead.
	running *atomic.Bool
}

func (b *Bundle) addPlugins() error {
	taken := slices.Clone(builtIn)
	for _, p := range b.cfg.Plugins {
		number := p.Number()
		if number&0x0101 != 1 || number == 0xff { // RFC 1661 §2
			return fmt.Errorf("pppd: protocol %#04x is not valid: its first octet must be even and its last odd", uint16(number))
		}
		if slices.Contains(taken, number) {
			return fmt.Errorf("pppd: protocol %#04x is already in use", uint16(number))
		}
		taken, b.plugins = append(taken, number), append(b.plugins, &plugin{Plugin: p, b: b})
	}
	return nil
}

func (b *Bundle) pluginRunning(number hdlc.Protocol) bool {
	return slices.ContainsFunc(b.plugins, func(p *plugin) bool { return p.running != nil && p.owns(number) })
}

func (p *plugin) owns(number hdlc.Protocol) bool { return number == p.Number() }

func (p *plugin) start() {
	running, number, mru, queue := new(atomic.Bool), uint16(p.Number()), p.b.terms.PeerMRU, p.b.cfg.Queue
	running.Store(true)
	p.running = running
	p.Up(func(info []byte) bool {
		return running.Load() && len(info) <= mru && queue.Push(time.Now(), number, info)
	})
}

func (p *plugin) stop() {
	if p.running != nil {
		p.running.Store(false)
		p.running = nil
		p.Down()
	}
}

func (p *plugin) receive(_ hdlc.Protocol, info []byte) {
	if p.running == nil {
		p.b.Drops.NotOpen++
		return
	}
	p.Receive(info)
}

func (p *plugin) rejected(hdlc.Protocol) { p.stop() }
func (p *plugin) tick()                  {}
func (p *plugin) deadline() time.Time    { return time.Time{} }
