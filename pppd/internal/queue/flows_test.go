package queue

import (
	"encoding/binary"
	"math"
	"testing"
	"time"

	"pppq/internal/inet"
)

// udp returns an IPv4 packet of a flow. ecn is its ECN field.
func udp(port byte, size int, ecn byte) []byte {
	p := make([]byte, size)
	p[0], p[1], p[9], p[21] = 0x45, ecn, 17, port
	binary.BigEndian.PutUint16(p[2:], uint16(size))
	inet.SealIPv4(p[:20])
	return p
}

func TestASparseFlowGoesFirstAndAFloodPaysForItself(t *testing.T) {
	q, now := NewFlows(10), time.Unix(1, 0)
	for range 1000 {
		q.Push(now, 0, udp(1, 1500, 0))
	}
	q.Pop(now)
	q.Push(now, 0, udp(2, 60, 0))
	q.Push(now, 0, udp(1, 1500, 0))
	if p, _ := q.Pop(now); p.Data[21] != 2 || q.Drops() != 991 || q.Len() != 9 {
		t.Errorf("port %d came next, after %d drops, leaving %d", p.Data[21], q.Drops(), q.Len())
	}
}

func TestFlowsShareOctetsEqually(t *testing.T) {
	q, now := NewFlows(2000), time.Unix(1, 0)
	for range 1000 {
		q.Push(now, 0, udp(1, 1500, 0))
		q.Push(now, 0, udp(2, 100, 0))
	}
	var octets [3]int
	for range 800 {
		p, _ := q.Pop(now)
		octets[p.Data[21]] += len(p.Data)
	}
	if d := octets[1] - octets[2]; d < -1500 || d > 1500 {
		t.Errorf("the flows had %v", octets[1:])
	}
}

// RFC 8289: the first drop comes an interval after the wait passes the target,
// and the nth gap after that is interval/√n.
func TestCoDelsControlLaw(t *testing.T) {
	for _, ecn := range []byte{0, 2} {
		q, start := NewFlows(5000), time.Unix(1, 0)
		for range 2000 {
			q.Push(start, 0, udp(1, 1500, ecn))
		}
		want, signals := 105.0, 0
		for ms := range 500 {
			before := q.Drops()
			p, _ := q.Pop(start.Add(time.Duration(ms) * time.Millisecond))
			marked := p.Data[1] == 3 && inet.Checksum(p.Data[:20]) == 0
			if signal := marked || q.Drops() > before; signal != (float64(ms) >= want) || marked != (signal && ecn != 0) {
				t.Fatalf("ECN %d at %d ms: marked is %v, with %d drops; the next is due at %.1f", ecn, ms, marked, q.Drops(), want)
			} else if signal {
				signals++
				want += 100 / math.Sqrt(float64(signals))
			}
		}
	}
}

func TestTheTargetScalesWithTheLine(t *testing.T) {
	const frameTime = 1570 * time.Millisecond // 9600 baud
	q, now := NewFlows(100), time.Unix(1, 0)
	q.Scale(1500, frameTime, 0)
	for range 100 {
		for range 8 {
			q.Push(now, 0, udp(1, 1500, 0))
		}
		for now = now.Add(frameTime); q.Len() > 0; now = now.Add(frameTime) {
			q.Pop(now)
		}
	}
	if q.Drops() != 0 {
		t.Errorf("dropped %d packets of bursts that drain", q.Drops())
	}
}

func TestAFewFlowsNeverShareAQueue(t *testing.T) {
	for range 200 { // each has its own hash seed
		q := NewFlows(100)
		for port := range byte(8) {
			q.Push(time.Time{}, 0, udp(port, 28, 0))
		}
		if len(q.new) != 8 {
			t.Fatalf("8 flows are in %d queues", len(q.new))
		}
	}
}
