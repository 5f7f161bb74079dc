package repair

import (
	"slices"
	"time"

	"pppq/hdlc"
)

// Sink takes the packets that have been put together.
type Sink interface {
	// Deliver passes on a packet, which is valid only during the call.
	Deliver(now time.Time, class Class, protocol hdlc.Protocol, info []byte)
	// Lost marks the place, in the order of a class, of packets that will not come.
	Lost(class Class)
}

// receiver puts one direction's packets together, and delivers each class in
// order. It holds at most packetWindow packets of each.
type receiver struct {
	stream  Stream
	limit   int // the longest envelope
	sink    Sink
	classes [classes]inbound
	// delivered and lost count packets. damaged counts those that failed their
	// check although every frame passed the FCS, and which the peer then repeats.
	delivered, lost, damaged uint64
}

type inbound struct {
	next    uint32 // the packet to deliver next
	packets [packetWindow]partial
	spares  spares
	opener
}

// release empties the place of the next packet. Its data lasts until another arrives.
func (in *inbound) release() {
	p := &in.packets[in.next%packetWindow]
	in.spares.put(p.data)
	*p = partial{}
}

// partial is a packet of which some blocks have arrived.
type partial struct {
	data   []byte
	have   blockSet
	length int // zero until the last block has arrived
}

func (p *partial) clear() { *p = partial{data: p.data[:0]} }

// fits reports whether f can be part of an envelope of up to limit octets.
func (f Fragment) fits(blockLen, limit int) bool {
	return f.Block*blockLen+len(f.Data) <= min(limit, maxBlocks*blockLen) && (f.Last || len(f.Data)%blockLen == 0)
}

func (p *partial) add(f Fragment, blockLen int) {
	start := f.Block * blockLen
	end := start + len(f.Data)
	if end > len(p.data) {
		p.data = slices.Grow(p.data, end-len(p.data))[:end]
	}
	copy(p.data[start:], f.Data)
	p.have.add(f.Block, divideUp(len(f.Data), blockLen))
	if f.Last {
		p.length = end
	}
}

func (p *partial) whole(blockLen int) bool {
	if p.length == 0 {
		return false
	}
	first, count := p.have.firstRun()
	return first == 0 && count*blockLen >= p.length
}

// newReceiver returns a receiver for packets of up to mru octets.
func newReceiver(stream Stream, mru int, sink Sink) *receiver {
	r := &receiver{stream: stream, limit: longestEnvelope(mru), sink: sink}
	r.classes[Bulk].next, r.classes[Urgent].next = stream.First, stream.First
	return r
}

// receive takes the Information field of a frame, and returns the frame. It
// reports false if the frame is malformed or fails its check.
func (r *receiver) receive(now time.Time, info []byte) (f Frame, ok bool) {
	f, err := Parse(info)
	switch {
	case err != nil:
		return f, false
	case f.Kind == KindFragment:
		return f, r.fragment(now, f.Fragment)
	case !authentic(r.stream.First, f.Kind, info):
		return f, false
	case f.Kind == KindSkip:
		r.skip(now, Urgent, f.Skip[Urgent])
		r.skip(now, Bulk, f.Skip[Bulk])
		r.deliver(now)
	}
	return f, true
}

func (r *receiver) fragment(now time.Time, f Fragment) bool {
	blockLen := r.stream.BlockLen
	if !f.fits(blockLen, r.limit) {
		return false
	}
	in := &r.classes[f.Class]
	ahead := (f.Number - uint8(in.next)) & lowBits
	if ahead >= packetWindow {
		return true // a repeat of a packet that has been delivered
	}
	p := &in.packets[f.Number%packetWindow]
	if p.data == nil {
		p.data = in.spares.take()
	}
	p.add(f, blockLen)
	if ahead == 0 {
		r.deliver(now)
	}
	return true
}

// deliver passes on every packet whose turn has come.
func (r *receiver) deliver(now time.Time) {
	for r.deliverNext(now, Urgent) {
	}
	for r.deliverNext(now, Bulk) {
	}
}

// deliverNext reports whether the class has moved on by a packet.
func (r *receiver) deliverNext(now time.Time, class Class) bool {
	in := &r.classes[class]
	p := &in.packets[in.next%packetWindow]
	if !p.whole(r.stream.BlockLen) {
		return false
	}
	e, ok := parseEnvelope(p.data[:p.length], packetKey(class, in.next))
	if !ok {
		r.damaged++
		p.clear()
		return false
	}
	if class == Bulk && e.after.holds(r.classes[Urgent].next) {
		return false
	}
	in.release()
	in.next++
	if protocol, info, ok := in.open(e); ok {
		r.delivered++
		r.sink.Deliver(now, class, protocol, info)
	} else {
		r.lost++
		r.sink.Lost(class)
	}
	return true
}

// skip stops waiting for the packets before oldest. Those that are whole are
// still delivered.
func (r *receiver) skip(now time.Time, class Class, oldest uint32) {
	in := &r.classes[class]
	for held := packetWindow; int32(oldest-in.next) > 0; held-- {
		if r.deliverNext(now, class) {
			continue
		}
		in.release()
		missing := uint32(1)
		if held <= 0 {
			missing = oldest - in.next
		}
		in.next += missing
		r.lost += uint64(missing)
		in.forget()
		r.sink.Lost(class)
	}
}
