// Package queue holds the data packets that wait for the line, by flow.
package queue

import (
	"hash/maphash"
	"slices"
	"sync"
	"time"
)

const (
	flowCount = 256
	// quantum is well under a full frame, so that on a slow line a flow of small
	// packets need not wait for several large ones (RFC 8290 §5.2.4).
	quantum = 300
)

// Flows is FQ-CoDel (RFC 8290), for any number of senders and one taker. It is
// bounded, and reuses its buffers, so that once warm it allocates nothing.
type Flows struct {
	ready chan struct{}
	seed  maphash.Seed

	mu       sync.Mutex
	flows    [flowCount]flow
	new, old []*flow // RFC 8290 §4.2
	free     *entry
	lent     *entry // by Pop
	lentFrom *flow
	n, limit int
	drops    uint64
	law      law
}

// Packet is one entry of the queue.
type Packet struct {
	// Protocol is the PPP protocol, or zero for IP, which tells its own version.
	Protocol uint16
	Data     []byte
	// More means that Pop left more of its flow waiting.
	More bool
}

type entry struct {
	Packet
	since time.Time
	next  *entry
}

type flow struct {
	hash       uint64
	head, tail *entry
	octets     int
	credits    int
	listed     bool
	codel
}

// NewFlows returns a queue that holds at most limit packets.
func NewFlows(limit int) *Flows {
	q := &Flows{ready: make(chan struct{}, 1), seed: maphash.MakeSeed(), limit: limit}
	q.Scale(1500, 0, 0)
	return q
}

// Scale fits CoDel to a line: the size of its full packet, the time that one
// takes, and its round trip.
func (q *Flows) Scale(mtu int, frameTime, rtt time.Duration) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.law = newLaw(mtu, frameTime, rtt)
}

// Push adds a copy of data. If that overfills the queue, it drops a packet of
// the largest flow (RFC 8290 §4.1) and returns false.
func (q *Flows) Push(now time.Time, protocol uint16, data []byte) bool {
	index := uint64(protocol)
	if protocol == 0 {
		index = maphash.Comparable(q.seed, flowOf(data))
	}
	q.mu.Lock()
	defer q.mu.Unlock()

	e := q.free
	if e == nil {
		e = new(entry)
	}
	q.free = e.next
	*e = entry{Packet: Packet{Protocol: protocol, Data: append(e.Data[:0], data...)}, since: now}

	f := q.flowFor(index)
	if f.head == nil {
		f.head = e
	} else {
		f.tail.next = e
	}
	f.tail, f.octets = e, f.octets+len(data)
	if !f.listed {
		f.listed, f.credits, q.new = true, quantum, append(q.new, f)
	}
	select {
	case q.ready <- struct{}{}:
	default:
	}

	q.n++
	if q.n <= q.limit {
		return true
	}
	for i := range q.flows {
		if q.flows[i].octets > f.octets {
			f = &q.flows[i]
		}
	}
	q.drop(q.take(f))
	return false
}

// flowFor looks a few places on from where the hash points, so that two flows
// share a queue only when many are active.
func (q *Flows) flowFor(hash uint64) *flow {
	const ways = 8
	var idle *flow
	for i := range uint64(ways) {
		f := &q.flows[(hash+i)%flowCount]
		if f.hash == hash {
			return f
		}
		if idle == nil && !f.listed {
			idle = f
		}
	}
	if idle == nil {
		return &q.flows[hash%flowCount]
	}
	*idle = flow{hash: hash}
	return idle
}

func (q *Flows) take(f *flow) *entry {
	e := f.head
	if e != nil {
		f.head, f.octets = e.next, f.octets-len(e.Data)
		q.n--
	}
	return e
}

func (q *Flows) release(e *entry) { e.next, q.free = q.free, e }

func (q *Flows) drop(e *entry) {
	q.drops++
	q.release(e)
}

// Pop takes the next packet (RFC 8290 §4.2). Its data is valid until the
// following Pop.
func (q *Flows) Pop(now time.Time) (Packet, bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.lent != nil {
		q.release(q.lent)
		q.lent = nil
	}
	for len(q.new)+len(q.old) > 0 {
		list := &q.new
		if len(q.new) == 0 {
			list = &q.old
		}
		f := (*list)[0]
		spent := f.credits <= 0
		if spent {
			f.credits += quantum
		} else if next := q.dequeue(now, f); next != nil {
			f.credits -= len(next.Data)
			next.More = f.head != nil
			q.lent, q.lentFrom = next, f
			return next.Packet, true
		}
		// An empty new flow passes through the old list, or it could starve that.
		*list = slices.Delete(*list, 0, 1)
		f.listed = spent || list == &q.new
		if f.listed {
			q.old = append(q.old, f)
		}
	}
	return Packet{}, false
}

// dequeue takes a flow's first packet that CoDel spares.
func (q *Flows) dequeue(now time.Time, f *flow) *entry {
	for {
		e := q.take(f)
		if e == nil {
			f.aboveSince, f.dropping = time.Time{}, false
			return nil
		}
		if !f.condemns(now, now.Sub(e.since), f.octets, q.law) || e.Protocol == 0 && markCongestion(e.Data) {
			return e
		}
		q.drop(e)
	}
}

// Spare tells CoDel that something else bounds the flow of the last packet taken.
func (q *Flows) Spare() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.lentFrom.aboveSince, q.lentFrom.dropping = time.Time{}, false
}

// Len is the number of packets waiting.
func (q *Flows) Len() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.n
}

// Flush empties the queue.
func (q *Flows) Flush() {
	q.mu.Lock()
	defer q.mu.Unlock()
	for i := range q.flows {
		for f := &q.flows[i]; f.head != nil; {
			q.release(q.take(f))
		}
	}
}

// Ready yields a value after a Push.
func (q *Flows) Ready() <-chan struct{} { return q.ready }

// Drops is the number of packets dropped, for want of room or by CoDel.
func (q *Flows) Drops() uint64 {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.drops
}
