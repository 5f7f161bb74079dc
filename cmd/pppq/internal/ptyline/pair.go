// Package ptyline puts a pty or a real port on each end of a simulated line, so
// that any program can use it, and lets a user change it as it runs.
package ptyline

import (
	"errors"
	"io"
	"sync"

	"pppq/cmd/pppq/internal/boardport"
	"pppq/testbench/line"
)

// readSize is small because whatever is read from a port is one more buffer in
// front of the line.
const readSize = 256

// Pair is two ports joined by a line. Its arrays are indexed by the direction
// that a port writes, so A is first.
type Pair struct {
	Line *line.Line

	ports   [2]*boardport.Port
	faults  [2]line.FrameFaults
	copiers sync.WaitGroup
}

// OpenPair makes two ptys and starts the line between them.
func OpenPair(config line.Config) (*Pair, error) {
	a, err := boardport.OpenPty("")
	if err != nil {
		return nil, err
	}
	b, err := boardport.OpenPty("")
	if err != nil {
		return nil, errors.Join(err, a.Close())
	}
	p := &Pair{Line: line.New(config), ports: [...]*boardport.Port{a, b}}
	p.start()
	return p, nil
}

func (p *Pair) start() {
	for d, end := range []*line.End{p.Line.A(), p.Line.B()} {
		// Only Close makes these copies fail.
		p.copiers.Go(func() { _, _ = io.CopyBuffer(p.faults[d].Wrap(end), p.ports[d], make([]byte, readSize)) })
		p.copiers.Go(func() { _, _ = io.Copy(p.ports[d], end) })
	}
}

// Devices returns the paths of the ports at A and at B.
func (p *Pair) Devices() [2]string { return [...]string{p.ports[0].Device(), p.ports[1].Device()} }

// Overrun is how many bytes crossed the line and found a port that nobody read.
func (p *Pair) Overrun(d line.Direction) int64 { return p.ports[1-d].Overrun() }

// Close stops the line and hangs up on the users of both ports.
func (p *Pair) Close() error {
	err := errors.Join(p.Line.Close(), p.ports[0].Close(), p.ports[1].Close())
	p.copiers.Wait()
	return err
}
