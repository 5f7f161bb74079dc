package hdlc

import (
	"bytes"
	"math/rand/v2"
	"testing"
	"time"
)

// byteCodec is the usual table loop, a byte at a time, with an ACCM of zero.
type byteCodec struct{ wire, frame []byte }

func (c *byteCodec) encode(info []byte) {
	sum, wire := uint16(fcsInit), append(c.wire[:0], flag)
	put := func(b byte) {
		if b == flag || b == escape {
			wire, b = append(wire, escape), b^flip
		}
		wire = append(wire, b)
	}
	for _, part := range [...][]byte{{allStations, unnumbered, 0, byte(IPv4)}, info} {
		for _, b := range part {
			sum = sum>>8 ^ fcsTable[0][byte(sum)^b]
			put(b)
		}
	}
	put(^byte(sum))
	put(^byte(sum >> 8))
	c.wire = append(wire, flag)
}

func (c *byteCodec) decode() (good bool) {
	sum, frame, escaped := uint16(fcsInit), c.frame[:0], false
	for _, b := range c.wire {
		switch {
		case b == flag:
			good, sum = sum == fcsGood, fcsInit
			continue
		case b == escape:
			escaped = true
			continue
		case escaped:
			b, escaped = b^flip, false
		}
		sum, frame = sum>>8^fcsTable[0][byte(sum)^b], append(frame, b)
	}
	c.frame = frame
	return good
}

// BenchmarkCodec reports our speed on random 1500-octet packets, as a multiple
// of byteCodec's. The two take turns, so that the machine's load hits both alike.
func BenchmarkCodec(b *testing.B) {
	packets := make([][]byte, 256) // too many for the branch predictor to learn
	source := rand.NewChaCha8([32]byte{})
	for i := range packets {
		packets[i] = make([]byte, 1500)
		_, _ = source.Read(packets[i])
	}
	e, d := NewEncoder(Framing{}), NewDecoder(0)
	d.ACCM = 0
	slow, wires := make([]byteCodec, len(packets)), make([][]byte, len(packets))
	steps := [...]func(i int){
		func(i int) { wires[i] = e.Append(wires[i][:0], IPv4, packets[i]) },
		func(i int) { slow[i].encode(packets[i]) },
		func(i int) {
			if f, _, _ := d.Next(wires[i]); f.Kind != Good {
				b.Fatal(f.Kind)
			}
		},
		func(i int) {
			if !slow[i].decode() {
				b.Fatal("bad FCS")
			}
		},
	}
	var best [len(steps)]time.Duration
	for b.Loop() {
		for s, step := range steps {
			start := time.Now()
			for i := range packets {
				step(i)
			}
			if took := time.Since(start); best[s] == 0 || took < best[s] {
				best[s] = took
			}
		}
	}
	if !bytes.Equal(wires[0], slow[0].wire) {
		b.Fatal("the two codecs disagree")
	}
	megabytes := float64(len(packets)) * 1500 / 1e6
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(best[1])/float64(best[0]), "x-framing")
	b.ReportMetric(float64(best[3])/float64(best[2]), "x-deframing")
	b.ReportMetric(megabytes/best[0].Seconds(), "MB/s-framing")
	b.ReportMetric(megabytes/best[2].Seconds(), "MB/s-deframing")
}
