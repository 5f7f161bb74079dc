package line

import (
	"bytes"
	"io"
	"slices"
	"sync"
	"time"
)

const (
	// holdLimit is how long the start of a frame may wait for more. Text from a
	// modem can look like one, and no flag will end it.
	holdLimit = 500 * time.Millisecond
	// maxDelayed bounds the frames that wait. Any more go on time.
	maxDelayed = 256
	// maxHeader is the address, control, protocol and code, all escaped.
	maxHeader = 10
)

// FrameFaults applies [FrameRule]s to one direction of any byte stream: an
// [End], a serial port or a pipe. The zero value has no rules. Its methods are
// safe for concurrent use.
type FrameFaults struct {
	// OnStrike, if set, is told of each frame that a rule strikes, and of its
	// place among those that match. Set it before the first write.
	OnStrike func(rule FrameRule, nth int)

	mu      sync.Mutex
	rules   []countedRule
	account FrameAccount
}

type countedRule struct {
	FrameRule
	matched int
}

// FrameAccount is how many frames the rules have struck.
type FrameAccount struct {
	Dropped, Damaged, Delayed, Duplicated int64
	// OctetsLost is those of the dropped and damaged frames, as in [Account].
	OctetsLost int64
}

// Add adds rules, each of which counts frames with a good FCS from now on. If
// several strike one frame, the oldest has it.
func (f *FrameFaults) Add(rules ...FrameRule) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, rule := range rules {
		f.rules = append(f.rules, countedRule{FrameRule: rule})
	}
}

// Clear removes every rule.
func (f *FrameFaults) Clear() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.rules = nil
}

// Account returns the totals so far.
func (f *FrameFaults) Account() FrameAccount {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.account
}

// Wrap returns port with the faults applied to what is written to it. Counts
// carry on from one wrapped port to the next. Frames that a rule matches wait
// for their closing flag; all else passes at once.
func (f *FrameFaults) Wrap(port io.ReadWriteCloser) io.ReadWriteCloser {
	return &faultyPort{ReadWriteCloser: port, faults: f, turn: make(chan struct{}, 1), closed: make(chan struct{})}
}

// mayMatch reports whether a rule could match the frame that starts with raw.
func (f *FrameFaults) mayMatch(raw []byte) bool {
	var header [maxHeader]byte
	n, _ := unescape(header[:], raw[:min(len(raw), maxHeader)])
	protocol, code, complete := splitHeader(header[:n])
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.ContainsFunc(f.rules, func(r countedRule) bool { return !complete || r.matches(protocol, code) })
}

// splitHeader reads a header, compressed or not (RFC 1661 §6.5, §6.6).
func splitHeader(frame []byte) (protocol uint16, code uint8, complete bool) {
	frame = bytes.TrimPrefix(frame, []byte{0xff, 0x03})
	switch {
	case len(frame) >= 2 && frame[0]&1 == 1:
		return uint16(frame[0]), frame[1], true
	case len(frame) >= 3:
		return uint16(frame[0])<<8 | uint16(frame[1]), frame[2], true
	}
	return 0, 0, false
}

// strike counts a frame, and returns the rule that strikes it or the zero rule.
func (f *FrameFaults) strike(raw []byte, mayDelay bool) FrameRule {
	frame := make([]byte, len(raw))
	n, aborted := unescape(frame, raw)
	if aborted || n < minFrame || fcs(frame[:n]) != goodFCS {
		return FrameRule{}
	}
	protocol, code, _ := splitHeader(frame[:n])

	f.mu.Lock()
	var struck countedRule
	for i := range f.rules {
		r := &f.rules[i]
		if !r.matches(protocol, code) {
			continue
		}
		r.matched++
		due := r.matched >= r.First && (r.Last == 0 || r.matched <= r.Last)
		if due && struck.Action == "" && (mayDelay || r.Action != DelayFrame) {
			struck = *r
		}
	}
	f.account.add(struck.Action, int64(n)+1)
	f.mu.Unlock()

	if struck.Action != "" && f.OnStrike != nil {
		f.OnStrike(struck.FrameRule, struck.matched)
	}
	return struck.FrameRule
}

func (a *FrameAccount) add(action FrameAction, octets int64) {
	switch action {
	case DropFrame:
		a.Dropped++
		a.OctetsLost += octets
	case DamageFrame:
		a.Damaged++
		a.OctetsLost += octets
	case DelayFrame:
		a.Delayed++
	case DuplicateFrame:
		a.Duplicated++
	}
}

// faultyPort cuts what is written into frames.
type faultyPort struct {
	io.ReadWriteCloser
	faults    *FrameFaults
	closed    chan struct{}
	closeOnce sync.Once

	// turn is the lock on what follows. It is held while a write blocks, and
	// waiting for a mutex would stop a virtual clock.
	turn     chan struct{}
	holding  bool   // what has come since the last flag is in held
	held     []byte // still escaped
	midFrame bool   // the port has had part of a frame
	delayed  int    // frames that wait for their time or for the end of another
	overdue  []byte // those of the second kind, each with its closing flag
	writes   int
	out      []byte
}

func (p *faultyPort) Write(b []byte) (int, error) {
	p.turn <- struct{}{}
	defer func() { <-p.turn }()
	p.writes++
	for rest := b; len(rest) > 0; {
		run, after, closed := bytes.Cut(rest, []byte{flag})
		p.take(run)
		if closed {
			p.endFrame()
		}
		rest = after
	}
	if len(p.held) > 0 {
		p.whenIdle(p.release)
	}
	if err := p.flush(); err != nil {
		return 0, err
	}
	return len(b), nil
}

func (p *faultyPort) take(run []byte) {
	switch {
	case len(run) == 0:
	case p.holding:
		p.held = append(p.held, run...)
		if len(p.held) > maxEscapedFrame || !p.faults.mayMatch(p.held) {
			p.release()
		}
	default:
		p.out, p.midFrame = append(p.out, run...), true
	}
}

// release lets the present frame pass untouched.
func (p *faultyPort) release() {
	p.out, p.held = append(p.out, p.held...), p.held[:0]
	p.holding, p.midFrame = false, true
}

func (p *faultyPort) endFrame() {
	switch rule := p.faults.strike(p.held, p.delayed < maxDelayed); rule.Action {
	case DropFrame:
	case DamageFrame:
		damage(&p.held[len(p.held)-1])
		p.out = append(p.out, p.held...)
	case DelayFrame:
		p.delay(append(slices.Clone(p.held), flag), rule.Delay)
	case DuplicateFrame:
		p.out = slices.Concat(p.out, p.held, []byte{flag}, p.held)
	default:
		p.out = append(p.out, p.held...)
	}
	p.out = append(p.out, flag)
	p.held, p.holding, p.midFrame = p.held[:0], true, false
	p.sendOverdue()
}

// damage inverts one bit, and leaves the frame's bounds as they are.
func damage(c *byte) {
	if changed := *c ^ 1; changed == flag || changed == escape {
		*c ^= 4
	} else {
		*c = changed
	}
}

func (p *faultyPort) delay(frame []byte, d time.Duration) {
	p.delayed++
	p.after(d, func() {
		p.overdue = append(p.overdue, frame...)
		if !p.midFrame {
			p.sendOverdue()
		}
	})
}

func (p *faultyPort) sendOverdue() {
	p.delayed -= bytes.Count(p.overdue, []byte{flag})
	p.out, p.overdue = append(p.out, p.overdue...), p.overdue[:0]
}

// whenIdle calls f if holdLimit passes with no further Write.
func (p *faultyPort) whenIdle(f func()) {
	writes := p.writes
	p.after(holdLimit, func() {
		if p.writes == writes {
			f()
		}
	})
}

// after calls f in its turn, and writes what it yields.
func (p *faultyPort) after(d time.Duration, f func()) {
	time.AfterFunc(d, func() {
		select {
		case p.turn <- struct{}{}:
			f()
			_ = p.flush() // the next Write meets the same error
			<-p.turn
		case <-p.closed:
		}
	})
}

func (p *faultyPort) flush() error {
	out := p.out
	p.out = p.out[:0]
	select {
	case <-p.closed:
		return io.ErrClosedPipe
	default:
	}
	if len(out) == 0 {
		return nil
	}
	_, err := p.ReadWriteCloser.Write(out)
	return err
}

// Close abandons the frames that are delayed.
func (p *faultyPort) Close() error {
	p.closeOnce.Do(func() { close(p.closed) })
	return p.ReadWriteCloser.Close()
}
