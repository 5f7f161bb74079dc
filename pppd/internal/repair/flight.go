package repair

import "time"

// maxInFlight leaves a quarter of the serials unused, so that a frame which has come
// a little out of order is not taken for one far ahead.
const maxInFlight = 96

// transmission is a fragment that has been sent.
type transmission struct {
	piece
	sentAt time.Time
	octets int    // on the line
	total  uint64 // the octets of every frame sent, up to and with this one
	// inFlight is the octets that were in flight once it had been sent.
	inFlight int
	// alone means that the line was believed empty when it was sent, and idles counts
	// the times so far that the line had room and nothing was sent.
	alone bool
	idles uint64
	// opens means that it was the first frame of a turn.
	opens bool
}

// flight is the fragments whose fate is not known, in the order of the line.
type flight struct {
	ring [lowBits + 1]transmission
	// resolved and last are serials: the last with a known fate, and the last sent.
	resolved, last uint16
	octets         int
}

func (f *flight) count() int { return int((f.last - f.resolved) & serialBits) }

// at returns the nth fragment in flight, from zero.
func (f *flight) at(n int) *transmission { return &f.ring[(int(f.resolved)+1+n)&lowBits] }

func (f *flight) push(t transmission) (serial uint8) {
	f.last = (f.last + 1) & serialBits
	f.octets += t.octets
	t.inFlight = f.octets
	f.ring[f.last&lowBits] = t
	return uint8(f.last)
}

func (f *flight) pop() *transmission {
	t := f.at(0)
	f.resolved = (f.resolved + 1) & serialBits
	f.octets -= t.octets
	return t
}
