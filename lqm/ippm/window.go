package ippm

import (
	"slices"
	"time"
)

// key is a place in the sending order.
type key struct {
	time time.Duration // zero unless the order is ByTime
	seq  int64
}

func (k key) before(o key) bool { return k.time < o.time || k.time == o.time && k.seq < o.seq }

// fate is what became of a packet.
type fate uint8

const (
	received fate = iota
	late
	lost
)

// entry is a packet in the window.
type entry struct {
	key
	sent, delay time.Duration
	size        int32
	fate        fate
}

func (e *entry) octets() int64 {
	if e.fate != received {
		return 0
	}
	return int64(e.size)
}

// window holds the packets that are not yet settled, in sending order. It is a
// B+ tree whose nodes know their octets, so that a byte offset takes
// logarithmic time however far back the packet belongs.
type window struct {
	entries  []entry // of a leaf
	children []child
}

// child describes a subtree. A first child's key and octets are never read, so
// taking entries from the front need not correct them.
type child struct {
	first  key
	octets int64
	*window
}

const fanout = 64

// upTo returns how many of n ascending keys are at most k.
func upTo(n int, k key, at func(int) key) int {
	if n == 0 || !k.before(at(n-1)) {
		return n // as for every packet that comes in order
	}
	low, high := 0, n-1
	for low < high {
		if mid := (low + high) / 2; k.before(at(mid)) {
			high = mid
		} else {
			low = mid + 1
		}
	}
	return low
}

// add enters e and returns the octets received that were sent after it. If its
// place is taken, add only returns the holder.
func (w *window) add(e *entry) (after int64, holder *entry) {
	after, holder = w.insert(e)
	if w.full() {
		left := *w
		right := left.split()
		*w = window{children: []child{{window: &left}, right}}
	}
	return after, holder
}

func (w *window) insert(e *entry) (after int64, holder *entry) {
	if len(w.children) == 0 {
		i := upTo(len(w.entries), e.key, func(i int) key { return w.entries[i].key })
		if i > 0 && w.entries[i-1].key == e.key {
			return 0, &w.entries[i-1]
		}
		for j := i; j < len(w.entries); j++ {
			after += w.entries[j].octets()
		}
		w.entries = slices.Insert(w.entries, i, *e)
		return after, nil
	}
	i := upTo(len(w.children)-1, e.key, func(i int) key { return w.children[i+1].first })
	c := &w.children[i]
	after, holder = c.insert(e)
	if holder != nil {
		return 0, holder
	}
	c.octets += e.octets()
	for j := i + 1; j < len(w.children); j++ {
		after += w.children[j].octets
	}
	if c.full() {
		right := c.split()
		c.octets -= right.octets
		w.children = slices.Insert(w.children, i+1, right)
	}
	return after, nil
}

func (w *window) full() bool { return len(w.entries)+len(w.children) == fanout }

// split moves the later half of a full node to a new one.
func (w *window) split() child {
	right := child{window: new(window)}
	if len(w.children) == 0 {
		right.entries = append(make([]entry, 0, fanout), w.entries[fanout/2:]...)
		w.entries, right.first = w.entries[:fanout/2], right.entries[0].key
		for i := range right.entries {
			right.octets += right.entries[i].octets()
		}
		return right
	}
	right.children = append(make([]child, 0, fanout), w.children[fanout/2:]...)
	w.children, right.first = slices.Delete(w.children, fanout/2, fanout), right.children[0].first
	for _, c := range right.children {
		right.octets += c.octets
	}
	return right
}

// take removes the entries up to and including last, and gives each to settle.
// It reports whether that left w empty.
func (w *window) take(last key, settle func(*entry)) (empty bool) {
	for len(w.children) > 0 && w.children[0].take(last, settle) {
		w.children = slices.Delete(w.children, 0, 1)
	}
	if len(w.children) == 1 {
		*w = *w.children[0].window
	}
	for len(w.entries) > 0 && !last.before(w.entries[0].key) {
		settle(&w.entries[0])
		w.entries = w.entries[1:]
	}
	return len(w.entries)+len(w.children) == 0
}
