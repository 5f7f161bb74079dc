//go:build linux

package daemon

import (
	"cmp"
	"net/netip"

	"pppq/pppd"
	"pppq/pppd/daemon/internal/hooks"
	"pppq/pppd/daemon/internal/options"
	"pppq/pppd/daemon/internal/route"
)

// placeholder is the address that pppd makes up: 10.b.b.b plus the unit.
func placeholder(b byte, iface string) netip.Addr {
	low := uint16(b)<<8 + uint16(b) + uint16(unitOf(iface))
	return netip.AddrFrom4([4]byte{10, b, byte(low >> 8), byte(low)})
}

// standBy sets up the interface ahead of the first call, for demand. An address
// that is not given gets pppd's placeholder, which the peer never sees.
func (n *network) standBy(c pppd.IPCPConfig) error {
	guess := pppd.Network{
		Local: cmp.Or(c.Local, placeholder(64, n.tun.Name())), Remote: cmp.Or(c.Remote, placeholder(112, n.tun.Name())),
		MTU: cmp.Or(n.opt.Link.MTU, 1500),
	}
	if err := n.address(&n.ipv4, guess); err != nil {
		return err
	}
	preUpEnded := n.scripts.runIP(hooks.PreUp, options.IPPreUp, guess, networkVariables(guess))
	n.loop.await(func() { <-preUpEnded })
	n.log.Infof("Using interface %s", n.tun.Name())
	n.log.Infof("local  IP address %v", guess.Local)
	n.log.Infof("remote IP address %v", guess.Remote)
	return n.enable(&n.ipv4)
}

// readdress gives up the addresses that demand had guessed.
func (n *network) readdress(f *family, agreed pppd.Network) {
	if f.Local != agreed.Local {
		n.log.Warnf("Local IP address changed to %v", agreed.Local)
		n.scripts.set(variables{"OLDIPLOCAL": addressText(f.Local)})
		n.tune(route.DynamicAddress)
	}
	if f.Remote != agreed.Remote {
		n.log.Warnf("Remote IP address changed to %s", addressText(agreed.Remote))
		n.scripts.set(variables{"OLDIPREMOTE": addressText(f.Remote)})
	}
	n.unaddress(f)
}

func (n *network) demand() <-chan struct{} { return n.traffic.wanted }

func (n *network) flush() {
	n.iface.Flush()
	n.traffic.forget()
}

// watchIdle hangs up once no packet has passed for the idle option's time.
func (n *network) watchIdle(call callEvents) {
	if n.opt.Idle <= 0 {
		return
	}
	if left := n.opt.Idle - n.traffic.quietFor(); left > 0 {
		n.loop.after(call.ctx, left, func() { n.watchIdle(call) })
		return
	}
	n.traffic.forget()
	call.hangUp(causeIdle)
}
