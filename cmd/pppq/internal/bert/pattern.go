package bert

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"strings"
)

// Pattern is a pseudo-random sequence of ITU-T O.150, packed into octets with
// the first bit lowest, which is the order in which a UART sends them.
type Pattern struct {
	name string
	// period is its length in bits. That is odd, so it takes as many octets to repeat.
	period int
	octets []byte  // one period, and then lockOctets more
	place  []int32 // of each run of bits as long as the shift register
}

// lockOctets in a row must match to fix a place in the pattern. QRSS has
// stretches so sparse that a few bit errors could forge a shorter match.
const lockOctets = 12

// NewPattern returns the pattern named 511, 2047 or qrss.
func NewPattern(name string) (*Pattern, error) {
	name = strings.ToLower(name)
	switch name {
	case "511":
		return generate(name, 9, 5, 0), nil
	case "2047":
		return generate(name, 11, 9, 0), nil
	case "qrss":
		return generate(name, 20, 17, 14), nil
	}
	return nil, fmt.Errorf("there is no pattern %q; choose 511, 2047 or qrss", name)
}

// generate runs a shift register whose last stage, and one other, feed the
// first. Unless maxZeros is 0, a bit is forced to one if the next maxZeros are zero.
func generate(name string, stages, tap, maxZeros uint) *Pattern {
	period := 1<<stages - 1
	p := &Pattern{name: name, period: period, octets: make([]byte, period+lockOctets), place: make([]int32, period+1)}
	register := uint32(period) // the last stage is bit 0
	for i := range 8 * len(p.octets) {
		bit := register & 1
		register = register>>1 | (bit^register>>(stages-tap)&1)<<(stages-1)
		if maxZeros > 0 && register&(1<<maxZeros-1) == 0 {
			bit = 1
		}
		p.octets[i/8] |= byte(bit) << (i % 8)
	}
	for i := range period {
		p.place[p.key(p.octets[i:])] = int32(i)
	}
	return p
}

func (p *Pattern) key(run []byte) uint32 { return binary.LittleEndian.Uint32(run) & uint32(p.period) }

// wrap brings a place into the first period.
func (p *Pattern) wrap(place int) int { return (place%p.period + p.period) % p.period }

func (p *Pattern) at(place int) byte { return p.octets[p.wrap(place)] }

// find returns the place of a run of lockOctets. It misses the few runs of QRSS
// that a forced bit makes start like another; the next octet's will do.
func (p *Pattern) find(run []byte) (place int, ok bool) {
	place = int(p.place[p.key(run)])
	return place, bytes.HasPrefix(p.octets[place:], run)
}
