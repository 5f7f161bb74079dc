package queue

import "hash/maphash"

// FlowOf names the flow that a packet belongs to.
func (q *Flows) FlowOf(p Packet) uint64 {
	if p.Protocol != 0 {
		return uint64(p.Protocol)
	}
	return maphash.Comparable(q.seed, flowOf(p.Data))
}

// PopUrgent takes a packet out of turn: the oldest of any flow that has at most limit
// octets waiting, and is not barred. Its data is valid until the following Pop or
// PopUrgent.
func (q *Flows) PopUrgent(limit int, barred func(flow uint64) bool) (Packet, bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	var best *flow
	for _, list := range [][]*flow{q.new, q.old} {
		for _, f := range list {
			if f.head == nil || f.octets > limit || best != nil && !f.head.since.Before(best.head.since) {
				continue
			}
			if !barred(q.FlowOf(f.head.Packet)) {
				best = f
			}
		}
	}
	if best == nil {
		return Packet{}, false
	}
	if q.lent != nil {
		q.release(q.lent)
	}
	q.lent = q.take(best)
	return q.lent.Packet, true
}
