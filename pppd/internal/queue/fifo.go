// Package queue holds packets that wait for the line: control packets in order,
// and data by flow.
package queue

// FIFO is a bounded first-in, first-out queue for one goroutine. It reuses its
// buffers, so that once warm it allocates nothing.
type FIFO struct {
	slots []Packet
	head  int
	n     int
	spare []byte // the buffer that Pop last lent out
}

// Packet is one entry of a queue.
type Packet struct {
	// Protocol is the PPP protocol, or zero for IP, which tells its own version.
	Protocol uint16
	Data     []byte
}

// NewFIFO returns a FIFO that holds at most limit packets.
func NewFIFO(limit int) *FIFO {
	return &FIFO{slots: make([]Packet, limit)}
}

// Push adds a copy of data, or returns false if the queue is full.
func (q *FIFO) Push(protocol uint16, data []byte) bool {
	if q.n == len(q.slots) {
		return false
	}
	slot := &q.slots[(q.head+q.n)%len(q.slots)]
	*slot = Packet{protocol, append(slot.Data[:0], data...)}
	q.n++
	return true
}

// Pop takes the oldest packet. Its data is valid until the following Pop.
func (q *FIFO) Pop() (p Packet, ok bool) {
	if q.n == 0 {
		return p, false
	}
	p = q.slots[q.head]
	q.slots[q.head].Data, q.spare = q.spare, p.Data
	q.head, q.n = (q.head+1)%len(q.slots), q.n-1
	return p, true
}

// Len is the number of packets waiting.
func (q *FIFO) Len() int { return q.n }
