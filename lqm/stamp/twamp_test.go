package stamp

import (
	"encoding/binary"
	"math/rand/v2"
	"net"
	"slices"
	"testing"
	"time"

	"pppq/lqm/ippm"
)

// Nokia's twampy ends its reply after the 14 octets that it quotes.
func TestAReflectorWhoseRepliesHave38Octets(t *testing.T) {
	listen := func() net.PacketConn {
		conn, err := net.ListenPacket("udp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = conn.Close() })
		return conn
	}
	near, far := listen(), listen()
	go func() {
		probe := make([]byte, 100)
		for number := uint32(0); ; number++ {
			_, from, err := far.ReadFrom(probe)
			if err != nil {
				return
			}
			now := probe[4:12]
			_, _ = far.WriteTo(slices.Concat(binary.BigEndian.AppendUint32(nil, number), now, []byte{0, 1, 0, 0}, now, probe[:14]), from)
		}
	}()
	sender := Sender{Schedule: ippm.Periodic(200, rand.New(rand.NewPCG(1, 1))), Duration: 50 * time.Millisecond, Size: 64, Threshold: 30 * time.Second}
	s, err := sender.Run(t.Context(), near, far.LocalAddr())
	if err != nil || len(s.Replies) != 10 || s.Invalid != 0 {
		t.Errorf("%v, %+v", err, s)
	}
}
