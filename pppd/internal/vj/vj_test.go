package vj

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"

	"pppq/hdlc"
	"pppq/internal/inet"
)

type segment struct {
	port, id, window uint16
	seq, ack         uint32
	flags            byte
	options, data    []byte
}

// packet gives each segment the TCP checksum cc dd, which VJ only copies.
func (s segment) packet() []byte {
	p := []byte{0x45, 0, 0, 0, byte(s.id >> 8), byte(s.id), 0x40, 0, 64, 6, 0, 0, 192, 0, 2, 1, 192, 0, 2, 2}
	p = binary.BigEndian.AppendUint16(append(p, 0, 23), s.port)
	p = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(p, s.seq), s.ack)
	p = append(p, byte(5+len(s.options)/4)<<4, s.flags, byte(s.window>>8), byte(s.window), 0xcc, 0xdd, 0, 0)
	p = slices.Concat(p, s.options, s.data)
	binary.BigEndian.PutUint16(p[2:], uint16(len(p)))
	inet.SealIPv4(p[:20])
	return p
}

var params = Params{Slots: 4, OmitID: true}

// The forms that RFC 1144 §3.2.2 prints.
func TestTheRFCsExamples(t *testing.T) {
	first := segment{id: 1, seq: 100, ack: 200, flags: ack, data: []byte("c")}
	for name, c := range map[string]struct {
		next segment
		want []byte
	}{
		"echoed typing": {segment{id: 2, seq: 101, ack: 201, flags: ack, data: []byte("d")}, []byte{0x0b, 0xcc, 0xdd, 'd'}},
		"one-way data":  {segment{id: 2, seq: 101, ack: 200, flags: ack, data: []byte("d")}, []byte{0x0f, 0xcc, 0xdd, 'd'}},
		"an ack":        {segment{id: 2, seq: 100, ack: 215, flags: ack}, []byte{0x04, 0xcc, 0xdd, 15}},
		"large numbers": {segment{id: 1, seq: 100, ack: 200 + 65534, flags: ack | psh}, []byte{0x34, 0xcc, 0xdd, 0, 0xff, 0xfe, 0, 0, 0}},
	} {
		z, d := NewCompressor(params), NewDecompressor(params)
		d.Decompress(z.Compress(first.packet()))
		if p, got := z.Compress(c.next.packet()); p != Compressed || !bytes.Equal(got, c.want) {
			t.Errorf("%s: sent %#x % x", name, p, got)
		}
		if got := d.Decompress(Compressed, c.want); !bytes.Equal(got, c.next.packet()) {
			t.Errorf("%s: received % x", name, got)
		}
	}
}

func TestAnyTrafficComesOutAsItWentIn(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	z, d := NewCompressor(params), NewDecompressor(params)
	connections := make([]segment, 6) // more than there are slots
	forms := map[hdlc.Protocol]int{}
	for n, i := 0, 0; n < 20000; n++ {
		if r.IntN(5) == 0 {
			i = r.IntN(len(connections))
		}
		s, sent := &connections[i], uint32(len(connections[i].data))
		oneOf := func(v ...uint32) uint32 { return v[r.IntN(len(v))] }
		s.port, s.data = uint16(i), make([]byte, oneOf(0, 1, 300))
		s.seq += oneOf(0, sent, sent, sent, 256, 65535, 65536, 1<<32-1)
		s.ack += oneOf(0, 0, 0, sent, 7, 70000)
		s.id += uint16(oneOf(1, 1, 0, 900))
		s.window += uint16(oneOf(0, 0, 0, 65535))
		if s.flags = byte(oneOf(ack, ack|psh)); r.IntN(10) == 0 {
			s.flags ^= 1 << r.IntN(8)
			s.options = bytes.Repeat([]byte{byte(n)}, 4*r.IntN(3))
		}
		p, got := z.Compress(s.packet())
		if forms[p]++; p != hdlc.IPv4 {
			got = d.Decompress(p, got)
		}
		if !bytes.Equal(got, s.packet()) {
			t.Fatalf("packet %d, sent as %#x:\n got % x\nwant % x", n, p, got, s.packet())
		}
	}
	if len(forms) != 3 || forms[Compressed] < 4000 {
		t.Errorf("sent %v", forms)
	}
}

func TestARetransmissionMendsALoss(t *testing.T) {
	z, d := NewCompressor(params), NewDecompressor(params)
	nth := func(n uint16) []byte { return segment{id: n, seq: uint32(n), flags: ack, data: []byte("x")}.packet() }
	d.Decompress(z.Compress(nth(1)))
	z.Compress(nth(2))
	if d.Lost(); d.Decompress(z.Compress(nth(3))) != nil {
		t.Error("rebuilt a packet from a stale header")
	}
	for _, n := range []uint16{2, 3} {
		if !bytes.Equal(d.Decompress(z.Compress(nth(n))), nth(n)) {
			t.Errorf("retransmission %d is wrong", n)
		}
	}
}

func FuzzDecompress(f *testing.F) {
	_, first := NewCompressor(params).Compress(segment{flags: ack}.packet())
	f.Add(first, []byte{0x7f, 0, 1, 2, 0, 3, 4})
	f.Fuzz(func(t *testing.T, uncompressed, compressed []byte) {
		d := NewDecompressor(params)
		d.Decompress(Uncompressed, uncompressed)
		if p := d.Decompress(Compressed, compressed); len(p) > len(compressed)+120 {
			t.Errorf("%d octets became %d", len(compressed), len(p))
		}
	})
}

// A lost frame takes the compressed ones behind it, so a connection that loses
// data keeps its headers for 1000/40 segments. One that our own queue thinned does not.
func TestCompressionRestsAfterALoss(t *testing.T) {
	for name, c := range map[string]struct {
		sent  []uint32
		whole int
	}{
		"lost on the line":     {[]uint32{0, 1, 2, 3, 1}, 24},
		"dropped in the queue": {[]uint32{0, 2, 3, 1}, 0},
	} {
		z, id := NewCompressor(params), uint16(0)
		send := func(n uint32) hdlc.Protocol {
			id++
			protocol, _ := z.Compress(segment{id: id, seq: 1000 * n, flags: ack, data: make([]byte, 1000)}.packet())
			return protocol
		}
		for _, n := range c.sent {
			send(n)
		}
		whole := 0
		for n := range uint32(100) {
			if send(4+n) != Compressed {
				whole++
			}
		}
		if whole != c.whole {
			t.Errorf("%s: %d headers went whole, want %d", name, whole, c.whole)
		}
	}
}
