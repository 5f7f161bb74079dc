package line

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"slices"
	"time"
)

// faults damages the octets of one direction. Each kind of fault draws from a
// random stream of its own, and only when it strikes, so that neither the size
// of the pieces nor the order of the work affects the outcome.
type faults struct {
	account       *Account
	cut, sevenBit bool
	swallow       uint32
	framing       bool
	misframed     []int // the octets of the run in hand that lost a start or stop bit
	dropPacket    chance

	bitError, burstError, dropByte, insertByte, dropFrame chance
	spells                                                spells

	afterFlag bool // the last octet was a flag
	toDrop    int  // how much more of this frame may be dropped
}

func newFaults(seed uint64, d Direction, account *Account) faults {
	var key [32]byte
	binary.LittleEndian.PutUint64(key[:], seed)
	key[8] = byte(d)
	seeds := rand.NewChaCha8(key)
	stream := func() *rand.Rand { return rand.New(rand.NewPCG(seeds.Uint64(), seeds.Uint64())) }
	return faults{
		account:    account,
		bitError:   chance{rand: stream()},
		burstError: chance{rand: stream()},
		dropByte:   chance{rand: stream()},
		insertByte: chance{rand: stream()},
		dropFrame:  chance{rand: stream()},
		spells:     spells{rand: stream()},
		dropPacket: chance{rand: stream()},
	}
}

func (f *faults) set(t time.Duration, s Settings) {
	f.cut, f.sevenBit, f.swallow = s.Cut, s.SevenBit, s.Swallow
	f.framing = s.FramingErrors
	f.dropPacket.set(s.DropPacket)
	f.bitError.set(s.BitErrorRate)
	f.burstError.set(s.Burst.BitErrorRate)
	f.dropByte.set(s.DropByte)
	f.insertByte.set(s.InsertByte)
	f.dropFrame.set(s.DropFrame)
	f.spells.set(t, s.Burst.Good, s.Burst.Bad)
}

// apply writes to out what becomes of p, which it may alter. when times p.
func (f *faults) apply(out *bytes.Buffer, p []byte, when pace) {
	if f.cut {
		f.account.BytesCut += int64(len(p))
		f.afterFlag, f.toDrop = p[len(p)-1] == flag, 0
		return
	}
	for len(p) > 0 {
		n, dropped := f.nextRun(p)
		if !dropped {
			f.invertBits(p[:n], when)
			f.dropBytes(out, f.filter(f.dropMisframed(p[:n])))
		}
		p = p[n:]
		when.send(n)
	}
}

// nextRun measures the flags, or the part of a frame, at the start of p. Flags
// are never dropped with a frame, as its neighbours may share them.
func (f *faults) nextRun(p []byte) (n int, dropped bool) {
	n = leadingFlags(p)
	if n > 0 {
		f.afterFlag, f.toDrop = true, 0
		return n, false
	}
	if f.afterFlag && f.dropFrame.misses(1) == 0 {
		f.account.FramesDropped++
		f.toDrop = maxEscapedFrame
	}
	f.afterFlag = false
	n = bytes.IndexByte(p, flag)
	if n < 0 {
		n = len(p)
	}
	if f.toDrop == 0 {
		return n, false
	}
	n = min(n, f.toDrop)
	f.toDrop -= n
	return n, true
}

func (f *faults) invertBits(p []byte, when pace) {
	width := 8
	if f.framing {
		width = 10 // the last two stand for the start and the stop bit
	}
	for done := 0; done < len(p); {
		bad, until := f.spells.at(when.after(1))
		noise := &f.bitError
		if bad {
			noise = &f.burstError
		}
		n := when.by(until, len(p)-done)
		for bit := noise.misses(width * n); bit < width*n; bit += 1 + noise.misses(width*n-bit-1) {
			if i := done + bit/width; bit%width < 8 {
				p[i] ^= 1 << (bit % width)
			} else {
				f.misframed = append(f.misframed, i)
			}
			f.account.BitErrors++
		}
		done += n
		when.send(n)
	}
}

// dropMisframed removes from p, in place, the octets that a UART could not frame.
func (f *faults) dropMisframed(p []byte) []byte {
	for _, i := range slices.Backward(slices.Compact(f.misframed)) {
		p = slices.Delete(p, i, i+1)
		f.account.BytesDropped++
	}
	f.misframed = f.misframed[:0]
	return p
}

// filter does, in place, what a path that is not transparent does.
func (f *faults) filter(p []byte) []byte {
	if !f.sevenBit && f.swallow == 0 {
		return p
	}
	kept := p[:0]
	for _, c := range p {
		if f.sevenBit {
			f.account.BitErrors += int64(c >> 7)
			c &= 0x7f
		}
		if f.swallow>>c&1 == 1 {
			f.account.BytesDropped++
		} else {
			kept = append(kept, c)
		}
	}
	return kept
}

func (f *faults) dropBytes(out *bytes.Buffer, p []byte) {
	for {
		n := f.dropByte.misses(len(p))
		f.insertBytes(out, p[:n])
		if n == len(p) {
			return
		}
		f.account.BytesDropped++
		p = p[n+1:]
	}
}

func (f *faults) insertBytes(out *bytes.Buffer, p []byte) {
	for {
		n := f.insertByte.misses(len(p))
		out.Write(p[:n])
		if n == len(p) {
			return
		}
		f.account.BytesInserted++
		out.WriteByte(byte(f.insertByte.rand.UintN(256)))
		out.WriteByte(p[n])
		p = p[n+1:]
	}
}

// chance is a series of Bernoulli trials. It draws the geometric gap between
// hits, so its cost follows the faults and not the traffic.
type chance struct {
	rand *rand.Rand
	p    float64
	gap  int64 // misses before the next hit
}

func (c *chance) set(p float64) {
	if p != c.p {
		c.p = p
		c.draw()
	}
}

func (c *chance) draw() {
	c.gap = 0
	if c.p > 0 && c.p < 1 {
		c.gap = int64(min(c.rand.ExpFloat64()/-math.Log1p(-c.p), 1<<62))
	}
}

// misses runs up to n trials, stopping after the first hit, and returns how
// many missed. So a result below n is the index of a hit.
func (c *chance) misses(n int) int {
	if c.p <= 0 || math.IsNaN(c.p) {
		return n
	}
	if c.gap >= int64(n) {
		c.gap -= int64(n)
		return n
	}
	n = int(c.gap)
	c.draw()
	return n
}

// spells is the two-state Markov chain of a [Burst].
type spells struct {
	rand      *rand.Rand
	good, bad time.Duration // mean lengths
	isBad     bool
	until     time.Duration
}

func (s *spells) set(t, good, bad time.Duration) {
	if good != s.good || bad != s.bad {
		s.good, s.bad = good, bad
		s.restart(t)
	}
}

// restart draws the state at t from the stationary distribution.
func (s *spells) restart(t time.Duration) {
	if s.good <= 0 || s.bad <= 0 {
		s.isBad, s.until = false, never
		return
	}
	s.begin(t, s.rand.Float64()*s.cycle() < float64(s.bad))
}

func (s *spells) cycle() float64 { return float64(s.good) + float64(s.bad) }

func (s *spells) begin(t time.Duration, bad bool) {
	mean := s.good
	if bad {
		mean = s.bad
	}
	s.isBad, s.until = bad, t+time.Duration(min(s.rand.ExpFloat64()*float64(mean), 1<<62))
}

// at returns the state at t, which must not go back, and how long it lasts.
func (s *spells) at(t time.Duration) (bad bool, until time.Duration) {
	// After this many cycles the chain has forgotten its state, and need not be
	// walked through all the time that the line stood idle.
	const memory = 50
	if float64(t-s.until) > memory*s.cycle() {
		s.restart(t)
	}
	for s.until < t {
		s.begin(s.until, !s.isBad)
	}
	return s.isBad, s.until
}
