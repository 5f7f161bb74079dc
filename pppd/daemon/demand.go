//go:build linux

package daemon

import (
	"cmp"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"

	"pppq/pppd"
	"pppq/pppd/daemon/internal/options"
	"pppq/pppd/daemon/internal/route"
)

// placeholder is the address that pppd makes up: 10.b.b.b plus the unit.
func placeholder(b byte, unit int) netip.Addr {
	low := uint16(b)<<8 + uint16(b) + uint16(unit)
	return netip.AddrFrom4([4]byte{10, b, byte(low >> 8), byte(low)})
}

// standBy sets up the interface ahead of the first call, for demand. An address
// that is not given gets a placeholder, which the peer never sees.
func (n *network) standBy(v4 pppd.IPCPConfig, v6 pppd.IPV6CPConfig) error {
	mtu, unit := cmp.Or(n.opt.Link.MTU, 1500), n.scripts.unit
	n.log.Infof("Using interface %s", n.tun.Name())
	if n.scripts.has(options.NetInit) {
		n.prepare(n.scripts.runNet(options.NetInit, nil))
	}
	if !v4.Disabled {
		guess := pppd.Network{Local: cmp.Or(v4.Local, placeholder(64, unit)), Remote: cmp.Or(v4.Remote, placeholder(112, unit)), MTU: mtu}
		if err := n.address(&n.ipv4, guess); err != nil {
			return err
		}
		n.ipv4.standsBy, n.owesIPPreUp = true, true
		n.log.Infof("local  IP address %v", guess.Local)
		n.log.Infof("remote IP address %v", guess.Remote)
	}
	if v6.Enabled && (n.makesCallSucceed(&n.ipv6) || n.ipv6.wantRoute) {
		guess := pppd.Network{Local: linkLocal(v6.Local), Remote: linkLocal(v6.Remote), MTU: mtu}
		if err := n.address(&n.ipv6, guess); err != nil {
			return err
		}
		n.ipv6.standsBy = true
		n.log.Infof("local  LL address %v", guess.Local)
	}
	return n.proceed()
}

// linkLocal returns the address with an identifier, or with a random one if that
// is the zero Addr.
func linkLocal(identifier netip.Addr) netip.Addr {
	address := identifier.As16()
	if !identifier.IsValid() {
		binary.BigEndian.PutUint64(address[8:], rand.Uint64())
	}
	address[0], address[1] = 0xfe, 0x80
	return netip.AddrFrom16(address)
}

// readdress gives up the addresses that demand had guessed.
func (n *network) readdress(f *family, agreed pppd.Network) {
	defer n.unaddress(f)
	if f == &n.ipv6 {
		return
	}
	if f.Local != agreed.Local {
		n.log.Warnf("Local IP address changed to %v", agreed.Local)
		n.scripts.set(variables{"OLDIPLOCAL": addressText(f.Local)})
		n.tune(route.DynamicAddress)
	}
	if f.Remote != agreed.Remote {
		n.log.Warnf("Remote IP address changed to %s", addressText(agreed.Remote))
		n.scripts.set(variables{"OLDIPREMOTE": addressText(f.Remote)})
	}
}

func (n *network) demand() <-chan struct{} { return n.traffic.wanted }

func (n *network) flush() {
	n.iface.Flush()
	n.traffic.forget()
}
