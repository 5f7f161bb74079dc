//go:build linux

package daemon

import (
	"io"
	"sync/atomic"
	"time"

	"pppq/pppd"
)

// traffic watches the IP packets, for idle and demand. Packets do not pass through
// the loop, so it is safe for any goroutine.
type traffic struct {
	epoch time.Time
	last  atomic.Int64 // the time of the last packet, since epoch
	// wanted holds a token once a packet has asked for the line.
	wanted chan struct{}
	// holdIPv4 is set while ip-pre-up runs.
	holdIPv4 atomic.Bool
}

func newTraffic() *traffic { return &traffic{epoch: time.Now(), wanted: make(chan struct{}, 1)} }

// forward queues each packet from the kernel until reading fails. It never
// stalls, so that packets wait, and are dropped, where the link counts them.
func (t *traffic) forward(tun io.Reader, iface *pppd.Interface) error {
	buf := make([]byte, 1<<16)
	for {
		n, err := tun.Read(buf)
		if err != nil {
			return err
		}
		if t.holds(buf[:n]) {
			continue
		}
		iface.Send(buf[:n])
		if t.saw(buf[:n]) {
			t.want()
		}
	}
}

// deliver hands a packet from the peer to the kernel.
func (t *traffic) deliver(tun io.Writer, packet []byte) error {
	if t.holds(packet) {
		return nil
	}
	t.saw(packet)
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

func (t *traffic) holds(packet []byte) bool {
	return t.holdIPv4.Load() && len(packet) > 0 && packet[0]>>4 == 4
}

// saw notes a packet in either direction, and reports whether it counts as
// activity. The kernel's own multicast housekeeping does not: it would make
// calls that nobody asked for.
func (t *traffic) saw(packet []byte) bool {
	const ipv4Header, ipv6Header, igmp = 20, 40, 2
	switch {
	case len(packet) >= ipv4Header && packet[0]>>4 == 4 && packet[9] == igmp:
		return false
	case len(packet) >= ipv6Header && packet[0]>>4 == 6 && packet[24] == 0xff && packet[25]&0x0f <= 2:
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
