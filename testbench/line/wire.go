package line

import (
	"bytes"
	"cmp"
	"math"
	"slices"
	"sync"
	"time"
)

const (
	defaultGrain = 2 * time.Millisecond

	// The default buffer is a 16550's FIFO. A fast line in real time needs
	// more, to stay busy while its writer wakes up.
	minBuffer  = 16
	bufferTime = 10 * time.Millisecond

	// Sending stalls at any of these, which bounds a wire's memory.
	maxUnread   = 64 << 10
	maxInFlight = 4 << 20
	maxPieces   = 64 << 10

	never = time.Duration(math.MaxInt64)
)

// wire is one direction of a line:
//
//	Write -> queue -> sent -> [radio or bus] -> faults -> flight -> arrived -> Read
//
// It has no goroutine. Whoever touches it calls advance, which does all that
// has come due and sets a timer for what comes next. The line's lock guards it.
type wire struct {
	readable, writable sync.Cond

	epoch   time.Time // all other times count from here
	timer   *time.Timer
	wake    time.Duration // when the timer fires
	changes []Change      // still to come, in order
	grain   time.Duration

	medium  *medium
	other   *wire
	radio   radio
	driving []span // recent times on a bus

	settings Settings
	pace     pace
	buffer   int // in octets, with the default filled in
	maxPiece int // the grain in octets

	queue   bytes.Buffer
	writing bool // a Write is under way
	offered int  // how much it last put in the queue
	excess  int  // octets in the queue beyond the buffer, which hold up that Write
	refused int  // the excess that closing took back
	stalled bool

	sent, arrived tally
	faults        faults
	account       Account

	flight bytes.Buffer // what is unread, then what is on its way
	unread int
	pieces []piece // those from next on divide up what is on its way
	next   int
	due    piece // the last of the sender's to be delivered

	senderClosed, receiverClosed bool
}

// piece is a run of octets that are delivered together.
type piece struct {
	due            time.Duration
	size           int   // after faults
	frames, octets int64 // sent, up to the end of this piece
	echo           bool  // the reader's own octets, which have no totals
}

func newWire(mu *sync.Mutex, epoch time.Time, m *medium, config Config, d Direction, s Settings) *wire {
	w := &wire{
		medium:  m,
		epoch:   epoch,
		wake:    never,
		grain:   cmp.Or(max(config.Grain, 0), defaultGrain),
		sent:    tally{tap: config.Tap, last: Frame{Direction: d}},
		arrived: tally{tap: config.Tap, last: Frame{Direction: d, Arrived: true}},
	}
	w.readable.L, w.writable.L = mu, mu
	w.faults = newFaults(config.Seed, d, &w.account)
	for _, c := range config.Changes {
		if c.Direction == d {
			w.changes = append(w.changes, c)
			m.expect(c.Settings)
		}
	}
	slices.SortStableFunc(w.changes, func(a, b Change) int { return cmp.Compare(a.At, b.At) })
	w.change(0, s)
	return w
}

// advance brings the wire up to the present, which it returns.
func (w *wire) advance() time.Duration {
	now := time.Since(w.epoch)
	if w.senderClosed && w.receiverClosed {
		w.wakeAt(never, now)
		return now
	}
	if w.medium.inUse {
		wake := w.medium.advance(now)
		w.notify(now, wake)
		w.other.notify(now, wake)
		return now
	}
	w.medium.at = now
	w.applyChanges(now)
	w.notify(now, w.sendPieces(now))
	return now
}

func (w *wire) applyChanges(t time.Duration) {
	for len(w.changes) > 0 && w.changes[0].At <= t {
		w.change(max(w.changes[0].At, 0), w.changes[0].Settings)
		w.changes = w.changes[1:]
	}
}

// notify wakes the reader and the writer if they can go on, and sets the timer
// for wake at the latest.
func (w *wire) notify(now, wake time.Duration) {
	if w.next < len(w.pieces) {
		wake = min(wake, w.pieces[w.next].due)
	}
	if len(w.changes) > 0 && w.queue.Len() > 0 {
		wake = min(wake, w.changes[0].At)
	}

	beyond := max(w.queue.Len()-w.buffer, 0)
	w.excess = beyond
	if !w.stalled {
		w.excess -= w.pace.by(now, beyond)
	}
	switch {
	case w.excess == 0:
		w.writable.Broadcast()
	case !w.stalled:
		wake = min(wake, w.pace.after(beyond))
	}
	if w.unread > 0 || w.drained() {
		w.readable.Broadcast()
	}
	w.wakeAt(wake, now)
}

func (w *wire) wakeAt(t, now time.Duration) {
	switch {
	case t == w.wake:
	case t == never:
		w.timer.Stop()
	case w.timer == nil:
		w.timer = time.AfterFunc(t-now, w.onTimer)
	default:
		w.timer.Reset(t - now)
	}
	w.wake = t
}

func (w *wire) onTimer() {
	w.readable.L.Lock()
	defer w.readable.L.Unlock()
	w.wake = never
	w.advance()
}

// change takes up new settings at t, once all before t has met the old ones.
func (w *wire) change(t time.Duration, s Settings) {
	if w.senderClosed && w.receiverClosed {
		return
	}
	if w.sendPieces(t) != never {
		w.send(w.pace.by(t, w.pieceSize()))
	}
	w.settings = s
	if baud := int64(max(s.Baud, 0)); baud != w.pace.baud {
		w.pace = pace{baud: baud, start: t}
	}
	w.medium.expect(s)
	w.radio.set(t, s)
	grain := w.grain
	w.buffer = s.Buffer
	if s.isRadio() || s.isBus() {
		grain = min(grain, defaultGrain) // when octets arrive decides what becomes of others
	}
	if s.isRadio() {
		w.buffer = 0 // the setting is the radio's, and the port has a UART's
	}
	w.maxPiece = max(w.pace.octetsIn(grain, maxWrite), 1)
	if w.buffer <= 0 {
		w.buffer = max(w.pace.octetsIn(bufferTime, 4096), minBuffer)
	}
	w.faults.set(t, s)
}

func (w *wire) enqueue(p []byte) {
	now := w.advance()
	if w.queue.Len() == 0 {
		w.pace.resume(now)
	}
	w.queue.Write(p)
	w.offered = len(p)
	w.advance()
}

// sendPieces sends and delivers each piece that is due by t. It returns when
// the next will have been sent.
func (w *wire) sendPieces(t time.Duration) time.Duration {
	for {
		w.deliver(t)
		wasStalled := w.stalled
		w.stalled = w.congested() || w.radio.room() == 0 && !w.settings.Overflow
		if w.stalled || w.queue.Len() == 0 {
			return never
		}
		if wasStalled {
			w.pace.resume(t)
		}
		n := w.pieceSize()
		if end := w.pace.after(n); end > t {
			return end
		}
		w.send(n)
	}
}

// congested reports whether too much is unread or on its way to send more.
func (w *wire) congested() bool {
	return w.unread >= maxUnread || w.flight.Len() >= maxInFlight || len(w.pieces)-w.next >= maxPieces
}

// idle reports whether nothing is waiting to be sent.
func (w *wire) idle() bool { return w.queue.Len() == 0 && w.radio.buffer.Len() == 0 }

// pieceSize measures the queue up to its first closing flag, or to the grain.
func (w *wire) pieceSize() int {
	p := w.queue.Bytes()
	p = p[:min(len(p), w.maxPiece)]
	opening := 0
	if !w.sent.inFrame() {
		opening = leadingFlags(p)
	}
	if i := bytes.IndexByte(p[opening:], flag); i >= 0 {
		return opening + i + 1
	}
	return len(p)
}

// send puts the next n octets of the queue on their way, as one piece.
func (w *wire) send(n int) {
	if n == 0 {
		return
	}
	p := w.queue.Next(n)
	w.sent.scan(p, 0, false)
	w.account.BytesSent += int64(n)
	w.account.FramesSent, w.account.OctetsSent = w.sent.last.Frames, w.sent.last.Octets

	if w.settings.isRadio() || w.radio.buffer.Len() > 0 {
		w.radio.accept(p, w.settings.Overflow, &w.account)
		w.pace.send(n)
		return
	}
	w.radio.passed.frames, w.radio.passed.octets = w.account.FramesSent, w.account.OctetsSent

	before := w.flight.Len()
	if w.settings.isBus() {
		w.noteDriving(n)
		w.sendOnBus(p)
	} else {
		w.faults.apply(&w.flight, p, w.pace)
	}
	w.pace.send(n)
	w.pieces = append(w.pieces, piece{
		due:    w.pace.after(0) + w.settings.Delay,
		size:   w.flight.Len() - before,
		frames: w.account.FramesSent,
		octets: w.account.OctetsSent,
	})
}

// deliver makes readable the pieces that are due by t. None overtakes another,
// even if the delay has shrunk.
func (w *wire) deliver(t time.Duration) {
	for ; w.next < len(w.pieces) && w.pieces[w.next].due <= t; w.next++ {
		p, a := w.pieces[w.next], &w.account
		w.arrived.scan(w.flight.Bytes()[w.unread:][:p.size], w.settings.Ignore, p.echo)
		a.FramesArrived, a.OctetsArrived = w.arrived.last.Frames, w.arrived.last.Octets
		if !p.echo {
			w.due = p
		}
		a.FramesLost, a.OctetsLost = w.due.frames-a.FramesArrived, w.due.octets-a.OctetsArrived
		if w.receiverClosed {
			w.flight.Next(p.size)
		} else {
			w.unread += p.size
		}
	}
	if w.next > len(w.pieces)/2 {
		w.pieces, w.next = slices.Delete(w.pieces, 0, w.next), 0
	}
}

func (w *wire) read(p []byte) int {
	if w.stalled && w.medium.inUse {
		w.advance() // the room that this read makes was not there before now
	}
	n := copy(p, w.flight.Next(min(len(p), w.unread)))
	w.unread -= n
	if w.stalled {
		w.advance()
	}
	return n
}

// drained reports whether nothing more can ever arrive.
func (w *wire) drained() bool {
	return w.senderClosed && w.idle() && w.next == len(w.pieces)
}

func (w *wire) closeSender() {
	if w.senderClosed {
		return
	}
	w.advance()
	if w.writing {
		w.refused = min(w.excess, w.offered)
		w.queue.Truncate(w.queue.Len() - w.refused)
	}
	w.senderClosed = true
	w.writable.Broadcast()
	w.advance()
}

func (w *wire) closeReceiver() {
	w.advance()
	w.flight.Next(w.unread)
	w.unread = 0
	w.receiverClosed = true
	w.readable.Broadcast()
	w.advance()
}
