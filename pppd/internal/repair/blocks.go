package repair

import "math/bits"

// blockSet is a set of a packet's blocks.
type blockSet [4]uint64

func (s *blockSet) add(first, count int) {
	for i := first; i < first+count; i++ {
		s[i/64] |= 1 << (i % 64)
	}
}

func (s *blockSet) remove(first, count int) {
	for i := first; i < first+count; i++ {
		s[i/64] &^= 1 << (i % 64)
	}
}

func (s *blockSet) empty() bool { return *s == blockSet{} }

// firstRun returns the lowest block, and how many follow on from it unbroken.
func (s *blockSet) firstRun() (first, count int) {
	for _, word := range s {
		first += bits.TrailingZeros64(word)
		if word != 0 {
			break
		}
	}
	for i := first; i < maxBlocks && s[i/64]&(1<<(i%64)) != 0; i++ {
		count++
	}
	return first, count
}

// divideUp is a/b, rounded up.
func divideUp(a, b int) int { return (a + b - 1) / b }

// spares is buffers to reuse. The last one put back is the first taken, so a line with
// few packets in flight touches few.
type spares [][]byte

func (s *spares) take() []byte {
	n := len(*s)
	if n == 0 {
		return nil
	}
	b := (*s)[n-1]
	*s = (*s)[:n-1]
	return b[:0]
}

func (s *spares) put(b []byte) {
	if b != nil {
		*s = append(*s, b)
	}
}
