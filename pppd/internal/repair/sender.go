package repair

import "time"

// outbound is the packets of one class that the peer has yet to confirm.
type outbound struct {
	class    Class
	blockLen int
	// The peer has delivered the packets before confirmed. Those before oldest are
	// confirmed or given up. next is the number of the next new packet.
	confirmed, oldest, next uint32
	packets                 [packetWindow]held
	confirmedInTime         uint64
	spares                  spares
	sealer
}

// held is a packet in its envelope.
type held struct {
	data     []byte
	flow     uint64
	after    barrier
	takenAt  time.Time
	unsent   blockSet // never sent, or lost
	sentUpTo int      // the blocks before this have been sent at least once
	inFlight int      // fragments whose fate is not known
}

// piece names the blocks in a fragment.
type piece struct {
	class        Class
	number       uint32
	first, count int
}

func (o *outbound) at(number uint32) *held { return &o.packets[number%packetWindow] }

// holding returns a packet that is neither confirmed nor given up, or else nil.
func (o *outbound) holding(number uint32) *held {
	if number-o.oldest >= o.next-o.oldest {
		return nil
	}
	return o.at(number)
}

func (o *outbound) full() bool    { return o.next-o.confirmed >= packetWindow }
func (o *outbound) settled() bool { return o.confirmed == o.next }

// carries reports whether the peer may have yet to deliver a packet of the flow.
func (o *outbound) carries(flow uint64) bool {
	for n := o.confirmed; n != o.next; n++ {
		if o.at(n).flow == flow {
			return true
		}
	}
	return false
}

func (o *outbound) add(p Packet, after barrier, takenAt time.Time) {
	h := o.at(o.next)
	*h = held{data: o.seal(o.spares.take(), p, after, packetKey(o.class, o.next)), flow: p.Flow, after: after, takenAt: takenAt}
	h.unsent.add(0, divideUp(len(h.data), o.blockLen))
	o.next++
}

// firstUnsent finds the oldest packet that has blocks to send.
func (o *outbound) firstUnsent() (number uint32, ok bool) {
	for n := o.oldest; n != o.next; n++ {
		if !o.at(n).unsent.empty() {
			return n, true
		}
	}
	return 0, false
}

// cut takes a fragment from a packet with blocks to send. It has about size octets,
// and at most limit.
func (o *outbound) cut(number uint32, size, limit int) (_ piece, _ Fragment, repeat bool) {
	h := o.at(number)
	first, run := h.unsent.firstRun()
	repeat = first < h.sentUpTo
	if repeat {
		run = min(run, h.sentUpTo-first)
	}
	// Equal parts, and none so small that it is mostly overhead.
	parts := max(1, (run*o.blockLen+size*3/4)/size)
	count := min(divideUp(run, parts), max(limit/o.blockLen, 1))
	h.unsent.remove(first, count)
	h.sentUpTo = max(h.sentUpTo, first+count)
	h.inFlight++

	end := min((first+count)*o.blockLen, len(h.data))
	f := Fragment{
		Class: o.class, Number: uint8(number), Block: first,
		Last: end == len(h.data), Data: h.data[first*o.blockLen : end],
	}
	return piece{o.class, number, first, count}, f, repeat
}

// resolve takes the fate of a fragment.
func (o *outbound) resolve(p piece, arrived bool) {
	h := o.holding(p.number)
	if h == nil {
		return
	}
	h.inFlight--
	if !arrived {
		h.unsent.add(p.first, p.count)
	}
}

// confirm takes the low bits of the number that the peer is to deliver next. It
// reports false if that cannot be, as in an Ack that has come out of order.
func (o *outbound) confirm(low uint8) bool {
	steps := uint32(low - uint8(o.confirmed))
	if steps > o.next-o.confirmed {
		return false
	}
	o.confirmed += steps
	for int32(o.confirmed-o.oldest) > 0 {
		o.confirmedInTime++
		o.releaseOldest()
	}
	return true
}

func (o *outbound) releaseOldest() {
	h := o.at(o.oldest)
	o.spares.put(h.data)
	h.data = nil
	o.oldest++
}

// repeatIfDamaged sends a packet again if the peer has had all of it and still
// waits for it. The packet must then have failed its check.
func (o *outbound) repeatIfDamaged(confirmedUrgent uint32) {
	h := o.holding(o.confirmed)
	if h != nil && h.inFlight == 0 && h.unsent.empty() && !h.after.holds(confirmedUrgent) {
		h.unsent.add(0, h.sentUpTo)
	}
}

// giveUp stops sending the oldest packet.
func (o *outbound) giveUp() {
	o.releaseOldest()
	o.sealer = sealer{} // the peer will forget its contexts
}
