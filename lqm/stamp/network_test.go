package stamp

import (
	"context"
	"net"
	"os"
	"slices"
	"sync"
	"testing"
	"time"
)

const ms = time.Millisecond

// path says after how long each copy of a packet arrives, and may change it.
type path func(packet []byte) []time.Duration

// end is one of two sockets in memory, for use in virtual time.
type end struct {
	net.PacketConn
	address *net.UDPAddr
	peer    *end
	out     path
	in      chan []byte
	woken   context.Context
	wake    context.CancelFunc
}

func newEnds(forward, reverse path) (a, b *end) {
	a, b = &end{out: forward}, &end{out: reverse}
	a.peer, b.peer = b, a
	for i, e := range []*end{a, b} {
		e.address, e.in = &net.UDPAddr{IP: net.IPv4(192, 0, 2, byte(1+i)), Port: 5000}, make(chan []byte, 10_000)
		e.woken, e.wake = context.WithCancel(context.Background())
	}
	return a, b
}

func (e *end) WriteTo(b []byte, _ net.Addr) (int, error) {
	b = slices.Clone(b)
	for _, delay := range e.out(b) {
		time.AfterFunc(delay, func() { e.peer.in <- b })
	}
	return len(b), nil
}

func (e *end) ReadFrom(b []byte) (int, net.Addr, error) {
	select {
	case packet := <-e.in:
		return copy(b, packet), e.peer.address, nil
	case <-e.woken.Done():
		return 0, nil, os.ErrDeadlineExceeded
	}
}

func (e *end) SetDeadline(time.Time) error {
	e.wake()
	return nil
}

// fates makes a path that takes 10 ms, but for the packets whose number, at the
// given offset, is in special.
type fates map[uint32][]time.Duration

func (f fates) path(offset int) path {
	return func(packet []byte) []time.Duration {
		if delays, ok := f[be.Uint32(packet[offset:])]; ok {
			return delays
		}
		return []time.Duration{10 * ms}
	}
}

// serve runs a reflector, and returns a function that stops it for its record.
func serve(t *testing.T, key []byte, conn net.PacketConn) (stop func() []Reflection) {
	ctx, cancel := context.WithCancel(t.Context())
	record := []Reflection{}
	var running sync.WaitGroup
	running.Go(func() {
		if err := (Reflector{Key: key, OnPacket: func(r Reflection) { record = append(record, r) }}).Serve(ctx, conn); err != nil {
			t.Error(err)
		}
	})
	stop = func() []Reflection {
		cancel()
		running.Wait()
		return record
	}
	t.Cleanup(func() { stop() })
	return stop
}

// twenty sends packets 0 to 19, 100 ms apart.
func twenty() Sender {
	return Sender{Duration: 2 * time.Second, Size: 200, Threshold: time.Second, Schedule: func(yield func(time.Duration) bool) {
		for at := 100 * ms; yield(at); {
			at += 100 * ms
		}
	}}
}
