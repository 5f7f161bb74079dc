package queue

import (
	"bytes"
	"slices"
	"testing"

	"pppq/internal/inet"
)

// A mark of congestion leaves a packet in its flow, and changes only its ECN
// field and checksum.
func FuzzHeaders(f *testing.F) {
	f.Add([]byte("\x45\x02\x00\x18\x00\x00\x40\x00\x40\x06\x00\x00\xc0\x00\x02\x01\xc0\x00\x02\x02port"))
	f.Add(append([]byte("\x60\x10\x00\x00\x00\x02\x11\x40"), make([]byte, 34)...))
	f.Fuzz(func(t *testing.T, packet []byte) {
		p := slices.Clone(packet)
		if marked := markCongestion(p); flowOf(p) != flowOf(packet) {
			t.Error("the flow changed")
		} else if marked && p[0]>>4 == 4 {
			if inet.Checksum(p[:p[0]&0x0f*4]) != 0 {
				t.Error("the checksum is wrong")
			}
			p[1] = p[1]&^0x03 | packet[1]&0x03
			copy(p[10:12], packet[10:])
		} else if marked {
			p[1] = p[1]&^0x30 | packet[1]&0x30
		}
		if !bytes.Equal(p, packet) {
			t.Errorf("% x became % x", packet, p)
		}
	})
}
