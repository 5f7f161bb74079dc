// Package queue holds packets that wait for the line.
package queue

import "sync"

// Queue is a bounded first-in, first-out queue for any number of senders and
// one taker. It reuses its buffers, so that once warm it allocates nothing.
type Queue struct {
	ready chan struct{}

	mu    sync.Mutex
	slots []Packet
	head  int
	n     int
	spare []byte // the buffer that Pop last lent out
	drops uint64
}

// Packet is one entry of a Queue.
type Packet struct {
	// Protocol is the PPP protocol, or zero for IP, which tells its own version.
	Protocol uint16
	Data     []byte
}

// New returns a Queue that holds at most limit packets.
func New(limit int) *Queue {
	return &Queue{ready: make(chan struct{}, 1), slots: make([]Packet, limit)}
}

// Push adds a copy of data, or counts a drop and returns false.
func (q *Queue) Push(protocol uint16, data []byte) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.n == len(q.slots) {
		q.drops++
		return false
	}
	slot := &q.slots[(q.head+q.n)%len(q.slots)]
	*slot = Packet{protocol, append(slot.Data[:0], data...)}
	q.n++
	select {
	case q.ready <- struct{}{}:
	default:
	}
	return true
}

// Pop takes the oldest packet. Its data is valid until the following Pop.
func (q *Queue) Pop() (p Packet, ok bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.n == 0 {
		return p, false
	}
	p = q.slots[q.head]
	q.slots[q.head].Data, q.spare = q.spare, p.Data
	q.head, q.n = (q.head+1)%len(q.slots), q.n-1
	return p, true
}

// Len is the number of packets waiting.
func (q *Queue) Len() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.n
}

// Flush empties the queue.
func (q *Queue) Flush() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.n = 0
}

// Ready yields a value after a Push.
func (q *Queue) Ready() <-chan struct{} { return q.ready }

// Drops is the number of packets that found the queue full.
func (q *Queue) Drops() uint64 {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.drops
}
