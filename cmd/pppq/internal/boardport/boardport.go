// Package boardport is the port that a board or an emulator is on: a serial
// device, a pty of our own or a TCP socket. It lasts through resets, in which
// a USB device vanishes and an emulator connects anew.
package boardport

import (
	"context"
	"errors"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// patience is how long a full port may hold up its writer. After that, what
	// is written is discarded as by a port that nobody reads. Otherwise the next
	// program to open a pty would be fed all that the last one missed.
	patience = 3 * time.Second
	// lastTry comes before each discard, in case it was we who stood still.
	lastTry = 5 * time.Millisecond
	// reopenInterval is short, as a board may start to talk as soon as it is back.
	reopenInterval = 100 * time.Millisecond
)

// connection is one life of the port.
type connection interface {
	io.ReadWriteCloser
	SetWriteDeadline(time.Time) error
}

// Port is a stream that only Close ends. It takes one reader and one writer at a time.
type Port struct {
	name, device string
	patience     time.Duration
	// next waits for a new connection. It is nil for a pty, which has only one.
	next     func(context.Context) (connection, error)
	onChange func(attached bool)
	cleanUp  func()

	ctx     context.Context
	cancel  context.CancelFunc
	overrun atomic.Int64
	unread  atomic.Bool // the port has been full for longer than patience

	mu      sync.Mutex
	current connection // nil while the far end is away
}

func newPort(name, device string, first connection) *Port {
	p := &Port{name: name, device: device, patience: patience, current: first, onChange: func(bool) {}, cleanUp: func() {}}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	return p
}

// Name is what the far end opens or connects to.
func (p *Port) Name() string { return p.name }

// Device is the pty that Name leads to, or else Name.
func (p *Port) Device() string { return p.device }

// OnChange has Read call f when the far end goes away or comes. Call it before Read.
func (p *Port) OnChange(f func(attached bool)) { p.onChange = f }

// Overrun is how many bytes were discarded because nobody took them.
func (p *Port) Overrun() int64 { return p.overrun.Load() }

func (p *Port) connection() connection {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.current
}

// replace closes the present connection, and takes c unless the Port is closed.
func (p *Port) replace(c connection) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.current != nil {
		_ = p.current.Close()
	}
	p.current = c
	if c != nil && p.ctx.Err() != nil {
		_ = c.Close()
	}
}

// Read waits for bytes, and for the far end if that is away.
func (p *Port) Read(b []byte) (int, error) {
	for p.ctx.Err() == nil {
		c := p.connection()
		if c == nil {
			p.attach()
			continue
		}
		n, err := c.Read(b)
		switch {
		case n > 0 || err == nil:
			return n, nil
		case p.next == nil:
			return 0, err
		case p.ctx.Err() == nil:
			p.replace(nil)
			p.onChange(false)
			p.pause()
		}
	}
	return 0, os.ErrClosed
}

func (p *Port) attach() {
	if p.next == nil {
		return
	}
	c, err := p.next(p.ctx)
	if err != nil {
		p.pause()
		return
	}
	p.replace(c)
	p.onChange(true)
}

func (p *Port) pause() {
	select {
	case <-time.After(reopenInterval):
	case <-p.ctx.Done():
	}
}

// Write writes for as long as someone reads. As on a wire, it succeeds whether
// or not anyone is there.
func (p *Port) Write(b []byte) (int, error) {
	rest := b
	if c := p.connection(); c != nil {
		rest = p.offer(c, b)
	}
	if p.ctx.Err() != nil {
		return len(b) - len(rest), os.ErrClosed
	}
	p.overrun.Add(int64(len(rest)))
	return len(b), nil
}

// offer returns what c would not take.
func (p *Port) offer(c connection, b []byte) []byte {
	for {
		wait := p.patience
		if p.unread.Load() {
			wait = lastTry
		}
		if c.SetWriteDeadline(time.Now().Add(wait)) != nil {
			return b
		}
		n, err := c.Write(b)
		b = b[n:]
		wasUnread := p.unread.Swap(n == 0)
		if !errors.Is(err, os.ErrDeadlineExceeded) || n == 0 && wasUnread {
			return b
		}
	}
}

// Rate is the speed of a serial device in baud, or zero.
func (p *Port) Rate() int {
	if c, ok := p.connection().(interface{ Rate() int }); ok {
		return c.Rate()
	}
	return 0
}

// Queued is the octets that a serial device has yet to send.
func (p *Port) Queued() (int, error) {
	if c, ok := p.connection().(interface{ Queued() (int, error) }); ok {
		return c.Queued()
	}
	return 0, errors.ErrUnsupported
}

// Close wakes Read and Write, hangs up on the far end, and removes what was
// made. It returns nil.
func (p *Port) Close() error {
	p.cancel()
	p.cleanUp()
	p.replace(nil)
	return nil
}
