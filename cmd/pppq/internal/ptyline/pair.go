// Package ptyline puts a pty on each end of a simulated line, so that any
// program can use it as a serial port, and lets a user change it as it runs.
package ptyline

import (
	"errors"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"pppq/serialio"
	"pppq/testbench/line"
)

const (
	// readSize is small because whatever is read from a pty is one more buffer
	// in front of the line.
	readSize = 256
	// patience is how long a full pty may hold up the line. After that, what
	// arrives is discarded as by a port that nobody reads. Otherwise the next
	// program to open the pty would be fed all that the last one missed.
	patience = 3 * time.Second
	// lastTry comes before each discard, in case it was we who stood still.
	lastTry = 5 * time.Millisecond
)

// Pair is two ptys joined by a line. Both are indexed by the direction that
// they write, so A is first.
type Pair struct {
	Line *line.Line

	ptys    [2]*serialio.Pty
	overrun [2]atomic.Int64
	copiers sync.WaitGroup
}

// OpenPair makes the ptys and starts the line between them.
func OpenPair(config line.Config) (*Pair, error) {
	a, err := serialio.OpenPty()
	if err != nil {
		return nil, err
	}
	b, err := serialio.OpenPty()
	if err != nil {
		return nil, errors.Join(err, a.Close())
	}
	p := &Pair{Line: line.New(config), ptys: [...]*serialio.Pty{a, b}}
	p.join(a, p.Line.A(), &p.overrun[line.BtoA])
	p.join(b, p.Line.B(), &p.overrun[line.AtoB])
	return p, nil
}

func (p *Pair) join(pty *serialio.Pty, end *line.End, overrun *atomic.Int64) {
	// Only Close makes these copies fail.
	p.copiers.Go(func() { _, _ = io.CopyBuffer(end, pty, make([]byte, readSize)) })
	p.copiers.Go(func() { _, _ = io.Copy(&receiver{pty: pty, patience: patience, overrun: overrun}, end) })
}

// Devices returns the paths of the ptys at A and at B.
func (p *Pair) Devices() [2]string { return [...]string{p.ptys[0].Name(), p.ptys[1].Name()} }

// Overrun is how many bytes crossed the line and found a pty that nobody read.
func (p *Pair) Overrun(d line.Direction) int64 { return p.overrun[d].Load() }

// Close stops the line and hangs up on the users of both ptys.
func (p *Pair) Close() error {
	err := errors.Join(p.Line.Close(), p.ptys[0].Close(), p.ptys[1].Close())
	p.copiers.Wait()
	return err
}

// receiver writes to a pty for as long as someone reads it.
type receiver struct {
	pty      *serialio.Pty
	patience time.Duration
	overrun  *atomic.Int64
	unread   bool // the pty has been full for longer than patience
}

func (r *receiver) Write(p []byte) (int, error) {
	for rest := p; ; {
		wait := r.patience
		if r.unread {
			wait = lastTry
		}
		if err := r.pty.SetWriteDeadline(time.Now().Add(wait)); err != nil {
			return len(p) - len(rest), err
		}
		n, err := r.pty.Write(rest)
		wasUnread := r.unread
		rest, r.unread = rest[n:], n == 0
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return len(p) - len(rest), err
		}
		if r.unread && wasUnread {
			r.overrun.Add(int64(len(rest)))
			return len(p), nil
		}
	}
}
