//go:build linux

package daemon

import (
	"io"
	"sync/atomic"
	"time"

	"pppq/pppd"
	"pppq/pppd/daemon/internal/options"
)

// The directions of a packet.
const inbound, outbound = false, true

// traffic filters the IP packets, and watches them for idle, demand and maxoctets.
// Packets do not pass through
// the loop, so it is safe for any goroutine.
type traffic struct {
	epoch time.Time
	last  atomic.Int64 // the time of the last packet, since epoch
	// wanted holds a token once a packet has asked for the line.
	wanted chan struct{}
	// held is set while a pre-up hook runs.
	held   atomic.Bool
	inCall atomic.Bool

	rules   options.Traffic
	in, out atomic.Uint64 // the octets of this call
}

func newTraffic(rules options.Traffic) *traffic {
	return &traffic{rules: rules, epoch: time.Now(), wanted: make(chan struct{}, 1)}
}

// forward queues each packet from the kernel until reading fails. It never
// stalls, so that packets wait, and are dropped, where the link counts them.
func (t *traffic) forward(tun io.Reader, iface *pppd.Interface) error {
	buf := make([]byte, 1<<16)
	for {
		n, err := tun.Read(buf)
		if err != nil {
			return err
		}
		if !t.passes(buf[:n], outbound) {
			continue
		}
		active := t.saw(buf[:n], outbound)
		if active || t.inCall.Load() { // what starts no call does not wait for one
			iface.Send(buf[:n])
			t.out.Add(uint64(n))
		}
		if active {
			t.want()
		}
	}
}

// deliver hands a packet from the peer to the kernel.
func (t *traffic) deliver(tun io.Writer, packet []byte) error {
	t.in.Add(uint64(len(packet)))
	if !t.passes(packet, inbound) {
		return nil
	}
	t.saw(packet, inbound)
	_, err := tun.Write(packet)
	return err
}

// want asks for the line.
func (t *traffic) want() {
	select {
	case t.wanted <- struct{}{}:
	default:
	}
}

func (t *traffic) passes(packet []byte, isOutbound bool) bool {
	return !t.held.Load() && (t.rules.Pass == nil || t.rules.Pass(packet, isOutbound))
}

// saw notes a packet in either direction, and reports whether it counts as
// activity. The kernel's own multicast housekeeping does not: it would make
// calls that nobody asked for.
func (t *traffic) saw(packet []byte, isOutbound bool) bool {
	const ipv4Header, ipv6Header, igmp = 20, 40, 2
	switch {
	case len(packet) >= ipv4Header && packet[0]>>4 == 4 && packet[9] == igmp:
		return false
	case len(packet) >= ipv6Header && packet[0]>>4 == 6 && packet[24] == 0xff && packet[25]&0x0f <= 2:
		return false
	case t.rules.Active != nil && !t.rules.Active(packet, isOutbound):
		return false
	}
	t.touch()
	return true
}

func (t *traffic) touch() { t.last.Store(int64(time.Since(t.epoch))) }

func (t *traffic) quietFor() time.Duration { return time.Since(t.epoch) - time.Duration(t.last.Load()) }

// forget withdraws the demand of the packets so far.
func (t *traffic) forget() {
	select {
	case <-t.wanted:
	default:
	}
}

func (t *traffic) beginCall() {
	t.inCall.Store(true)
	t.in.Store(0)
	t.out.Store(0)
}

// limit has a call hang up when it is idle, or has carried too much.
func (t *traffic) limit(l *loop, call callEvents, idle time.Duration) {
	t.touch()
	if idle > 0 {
		t.watchIdle(l, call, idle)
	}
	if t.rules.MaxOctets > 0 {
		t.watchOctets(l, call)
	}
}

func (t *traffic) watchIdle(l *loop, call callEvents, idle time.Duration) {
	if left := idle - t.quietFor(); left > 0 {
		l.after(call.ctx, left, func() { t.watchIdle(l, call, idle) })
		return
	}
	t.forget()
	call.hangUp(causeIdle)
}

func (t *traffic) watchOctets(l *loop, call callEvents) {
	used := t.rules.Counted(t.in.Load(), t.out.Load())
	if used <= t.rules.MaxOctets {
		l.after(call.ctx, t.rules.Check, func() { t.watchOctets(l, call) })
		return
	}
	t.forget()
	call.hangUp(failf(exitTrafficLimit, "Traffic limit reached. Limit: %d Used: %d", t.rules.MaxOctets, used))
}
