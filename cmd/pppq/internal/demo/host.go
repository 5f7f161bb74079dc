package demo

import (
	"fmt"
	"net/netip"
	"sync/atomic"

	"golang.zx2c4.com/wireguard/tun"
	"golang.zx2c4.com/wireguard/tun/netstack"

	"pppq/pppd"
)

// host is a TCP/IP stack in user space, which is why the demo needs no root.
// It lasts as long as the process: closing a netstack device panics if one of
// TCP's timers is sending at that moment.
type host struct {
	*netstack.Net
	address netip.Addr
	device  tun.Device
	iface   *pppd.Interface
	up      atomic.Bool
	probes  chan []byte // PTP that has arrived
}

func newHost(address netip.Addr, mtu int) (*host, error) {
	device, stack, err := netstack.CreateNetTUN([]netip.Addr{address}, nil, mtu)
	if err != nil {
		return nil, fmt.Errorf("start a TCP stack: %w", err)
	}
	h := &host{Net: stack, address: address, device: device, probes: make(chan []byte, 8)}
	h.iface = pppd.NewInterface(h)
	go h.forward(mtu)
	return h, nil
}

// forward queues each packet that the stack sends.
func (h *host) forward(mtu int) {
	packets, sizes := [][]byte{make([]byte, mtu)}, make([]int, 1)
	for {
		if _, err := h.device.Read(packets, sizes, 0); err != nil {
			return
		}
		h.iface.Send(packets[0][:sizes[0]])
	}
}

// Up implements [pppd.Host].
func (h *host) Up(pppd.Network) error {
	h.up.Store(true)
	return nil
}

// Down implements [pppd.Host].
func (h *host) Down(pppd.Network) { h.up.Store(false) }

// Deliver implements [pppd.Host].
func (h *host) Deliver(packet []byte) error {
	if h.divert(packet) {
		return nil
	}
	_, err := h.device.Write([][]byte{packet}, 0)
	return err
}
