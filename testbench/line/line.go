// Package line simulates an asynchronous serial line: its speed, its delay, the
// buffer that hides in a modem or an adapter, and its faults. It may be a pair
// of wires, a pair of radios, or a bus that both ends share.
//
// A line keeps its own account of the PPP frames that went in and of those that
// came out whole. It shares no code with the framer or with Link Quality
// Monitoring, so that its account can judge theirs.
//
// A line made inside a [testing/synctest] bubble runs in virtual time. Its
// memory is bounded: an end that is not read holds up the sender, as hardware
// flow control would.
package line

import (
	"sync"
	"time"
)

// Direction is one of the two halves of a line.
type Direction int

// The directions, named for the end that writes and the end that reads.
const (
	AtoB Direction = iota
	BtoA
)

// String returns "a-to-b" or "b-to-a".
func (d Direction) String() string {
	if d == AtoB {
		return "a-to-b"
	}
	return "b-to-a"
}

// Settings describe one direction. The zero value is a perfect, instant line.
// Probabilities run from 0 to 1.
type Settings struct {
	// Baud is the speed in bits a second, ten to an octet (8N1). 0 is unpaced.
	Baud int
	// Delay is the time from an octet's last bit leaving to its arrival.
	Delay time.Duration
	// Buffer is how many octets may wait for the line before Write blocks.
	// 0 gives the 16 of a UART, or 10 ms of line time if that is more. In a
	// radio, 0 gives 1024.
	Buffer int

	// Any of the next five puts a radio between the port and the wire.

	// AirBaud is the radio's speed, where Baud is its port's. 0 means Baud.
	AirBaud int
	// Overflow drops what does not fit Buffer, where Write would have blocked.
	Overflow bool
	// Packet is the most octets that the radio sends, and delivers, at a time.
	// 0 gives 128 with HalfDuplex or DropPacket, and otherwise a steady stream.
	Packet int
	// DropPacket is the probability that each of those packets vanishes.
	DropPacket float64
	// HalfDuplex makes the radio wait while the other one sends. When both have
	// data they take turns, a packet each.
	HalfDuplex bool

	// Bus loses each octet that is sent while the other end is sending too. It
	// has no effect on a radio.
	Bus bool
	// Echo makes a Bus on which the sender also reads what it sends, but for
	// what collides.
	Echo bool
	// Turn is how long a HalfDuplex radio takes to begin after the other has had
	// the air, or how long an end still holds a Bus after its last octet.
	Turn time.Duration

	// BitErrorRate is the probability that each data bit is inverted.
	BitErrorRate float64
	// FramingErrors lets bit errors hit start and stop bits too, which loses the octet.
	FramingErrors bool
	// DropByte is the probability that each octet vanishes.
	DropByte float64
	// InsertByte is the probability that a random octet appears before each one.
	InsertByte float64
	// DropFrame is the probability that all between two flags vanishes.
	DropFrame float64
	// Burst adds spells of noise.
	Burst Burst
	// Cut makes all that is sent vanish. It still takes its time to send.
	Cut bool
	// SevenBit clears the top bit of each octet.
	SevenBit bool
	// Swallow has bit n set if the control character n vanishes, as XON and XOFF
	// do in equipment that obeys them.
	Swallow uint32

	// Ignore is the receiver's ACCM: bit n is set if it discards the control
	// character n (RFC 1662 §7.1). It changes only the account, in which a frame
	// has arrived if its FCS holds either with those characters or without.
	Ignore uint32
}

// Burst is a Gilbert-Elliott channel in continuous time: good and bad spells
// of exponentially distributed length take turns, whether or not anything is
// sent. It is off unless both means are positive.
type Burst struct {
	// Good and Bad are the mean lengths of the spells.
	Good, Bad time.Duration
	// BitErrorRate takes the place of the line's own during a bad spell.
	BitErrorRate float64
}

// Change replaces all the settings of one direction, At a time after [New].
type Change struct {
	At        time.Duration
	Direction Direction
	Settings  Settings
}

// Config describes a line.
type Config struct {
	// Seed fixes the faults. The same octets meet the same faults however they
	// are split into writes, provided that for bursts and changes they are also
	// sent at the same times.
	Seed       uint64
	AtoB, BtoA Settings
	// Changes may be in any order.
	Changes []Change
	// Grain bounds the line time in one delivery; 0 means 2 ms. A delivery also
	// ends at each closing flag, so frames arrive on time whatever the grain, and
	// a long one makes a long simulation cheap.
	Grain time.Duration
	// Tap, if set, sees each frame with a good FCS as it enters the wire, and
	// again if it comes out good, before it can be read. Calls come one at a time
	// with the line locked: Tap must not block or call the line's methods.
	Tap func(Frame)
}

// Frame is a frame with a good FCS, as shown to [Config.Tap].
type Frame struct {
	Direction Direction
	// Arrived is false as the frame enters the wire, and true as it comes out.
	Arrived bool
	// Data is the frame unescaped, with its FCS. It is valid during the call.
	Data []byte
	// Frames and Octets are the totals at that side of the wire, with this frame.
	Frames, Octets int64
}

// Account is the ground truth of one direction.
//
// Frames are those of four octets or more with a good FCS-16. Their Octets are
// counted as in RFC 1333 §2.3: unescaped, with the FCS and one flag. Bytes are
// whatever crosses the wire, PPP or not.
type Account struct {
	// A frame is sent once its closing flag has left the buffer.
	FramesSent, OctetsSent       int64
	FramesArrived, OctetsArrived int64
	// A frame is lost once it is due and has not arrived. One that lost only its
	// closing flag is found again if the next frame brings an opening flag.
	FramesLost, OctetsLost int64

	BytesSent     int64
	BitErrors     int64 // bits inverted, in bursts or not, or cleared by SevenBit
	BytesDropped  int64 // by DropByte, Swallow or FramingErrors
	BytesInserted int64 // by InsertByte
	FramesDropped int64 // by DropFrame
	BytesCut      int64 // sent while the line was cut

	BytesOverflowed int64 // by Overflow
	PacketsDropped  int64 // by DropPacket
	BytesCollided   int64 // on a Bus
}

// Line is a simulated line. Its methods are safe for concurrent use.
type Line struct {
	mu    sync.Mutex
	wires [2]*wire // by Direction
	a, b  End
}

// New returns a line whose clock starts now.
func New(config Config) *Line {
	l := new(Line)
	start := time.Now()
	shared := new(medium)
	ab := newWire(&l.mu, start, shared, config, AtoB, config.AtoB)
	ba := newWire(&l.mu, start, shared, config, BtoA, config.BtoA)
	ab.other, ba.other = ba, ab
	l.wires = [...]*wire{AtoB: ab, BtoA: ba}
	shared.wires = l.wires
	l.a = End{mu: &l.mu, out: ab, in: ba}
	l.b = End{mu: &l.mu, out: ba, in: ab}
	return l
}

// A returns the end that writes AtoB.
func (l *Line) A() *End { return &l.a }

// B returns the end that writes BtoA.
func (l *Line) B() *End { return &l.b }

// Set replaces a direction's settings from the next octet on. What is buffered
// meets the new settings; what is in flight does not.
func (l *Line) Set(d Direction, s Settings) {
	l.mu.Lock()
	defer l.mu.Unlock()
	w := l.wires[d]
	w.change(w.advance(), s)
	w.advance()
}

// Account returns a direction's ground truth so far. It stays as it is once
// both ends are closed.
func (l *Line) Account(d Direction) Account {
	l.mu.Lock()
	defer l.mu.Unlock()
	w := l.wires[d]
	w.advance()
	return w.account
}

// Close closes both ends, and abandons what is on its way. It returns nil.
func (l *Line) Close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.a.close()
	l.b.close()
	return nil
}
