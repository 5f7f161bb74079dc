package stamp

import (
	"context"
	"net"
	"testing"
	"time"
)

func TestKernelCountsDropsAndTimesArrivals(t *testing.T) {
	far, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer far.Close()
	near, err := net.DialUDP("udp", nil, far.LocalAddr().(*net.UDPAddr))
	if err != nil {
		t.Fatal(err)
	}
	defer near.Close()
	var sent uint32
	send := func() {
		probe := make([]byte, 44)
		be.PutUint32(probe, sent)
		if _, err := near.Write(probe); err != nil {
			t.Fatal(err)
		}
		sent++
	}
	const flood = 100
	_ = far.SetReadBuffer(8192)
	for range flood {
		send()
	}

	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	var drops, missing int64
	var stale bool
	var previous time.Time // when the last packet had been dealt with
	err = Reflector{OnPacket: func(r Reflection) {
		// What waited in the socket arrived before we turned to it. The kernel
		// starts to stamp arrivals only some time after it is asked to.
		stale = stale || r.Received.Before(previous)
		drops, missing = drops+*r.Drops, int64(r.Seq-r.Number)
		if send(); r.Seq >= flood+20 && stale {
			cancel()
		}
		previous = time.Now()
	}}.Serve(ctx, far)
	if err != nil || drops == 0 || drops != missing || !stale {
		t.Errorf("%d drops for %d missing packets; kernel times %v; %v", drops, missing, stale, err)
	}
}
