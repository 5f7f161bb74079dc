package demo

import (
	"net/netip"

	"pppq/pppd/userstack"
)

// host is a TCP/IP stack in user space, which is why the demo needs no root.
type host struct {
	*userstack.Stack
	address netip.Addr
	probes  chan []byte // PTP that has arrived
}

func newHost(address netip.Addr) *host {
	h := &host{address: address, probes: make(chan []byte, 8)}
	h.Stack = userstack.New(userstack.Config{Intercept: h.divert})
	return h
}
