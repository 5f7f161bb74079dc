// Package simport puts a serial port on one end of a simulated line, for tests
// in virtual time. It has a tty's buffers and deadlines, and a UART whose speed
// may differ from the line's.
package simport

import (
	"bytes"
	"io"
	"os"
	"sync"
	"time"

	"pppq/internal/uart"
)

// Port is a simulated serial port.
type Port struct {
	end      io.ReadWriteCloser
	lineBaud int
	out      chan []byte
	arrived  chan struct{}

	mu     sync.Mutex
	baud   int
	in     bytes.Buffer
	readBy time.Time
	burst  []byte // arriving at the wrong speed, until the line falls idle
	idle   *time.Timer
}

// New returns a port set to baud, on a line whose far end runs at lineBaud.
func New(end io.ReadWriteCloser, baud, lineBaud int) *Port {
	p := &Port{end: end, baud: baud, lineBaud: lineBaud, out: make(chan []byte, 1<<10), arrived: make(chan struct{}, 1)}
	p.idle = time.AfterFunc(0, p.endBurst)
	go func() {
		for chunk := range p.out {
			_, _ = end.Write(chunk) // a closed line takes nothing
		}
	}()
	go p.receive()
	return p
}

func (p *Port) receive() {
	gap := 5*time.Millisecond + 20*time.Second/time.Duration(p.lineBaud)
	for buf := make([]byte, 4096); ; {
		n, err := p.end.Read(buf)
		if err != nil {
			return
		}
		p.mu.Lock()
		if p.baud == p.lineBaud {
			p.deliver(buf[:n])
		} else {
			p.burst = append(p.burst, buf[:n]...)
			p.idle.Reset(gap)
		}
		p.mu.Unlock()
	}
}

func (p *Port) endBurst() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.deliver(uart.Resample(p.burst, p.lineBaud, p.baud))
	p.burst = nil
}

func (p *Port) deliver(octets []byte) {
	p.in.Write(octets)
	select {
	case p.arrived <- struct{}{}:
	default:
	}
}

// Read waits for input, until the deadline that was set before it.
func (p *Port) Read(b []byte) (int, error) {
	for {
		p.mu.Lock()
		n, _ := p.in.Read(b)
		deadline := p.readBy
		p.mu.Unlock()
		if n > 0 {
			return n, nil
		}
		select {
		case <-p.arrived:
		case <-time.After(time.Until(deadline)):
			return 0, os.ErrDeadlineExceeded
		}
	}
}

// Write leaves b in the port's buffer.
func (p *Port) Write(b []byte) (int, error) {
	if baud := p.Rate(); baud != p.lineBaud {
		p.out <- uart.Resample(b, baud, p.lineBaud)
	} else {
		p.out <- bytes.Clone(b)
	}
	return len(b), nil
}

// SetReadDeadline bounds the next Read.
func (p *Port) SetReadDeadline(t time.Time) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.readBy = t
	return nil
}

// SetWriteDeadline does nothing, as the buffer is ample.
func (p *Port) SetWriteDeadline(time.Time) error { return nil }

// Rate returns the port's speed.
func (p *Port) Rate() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.baud
}

// SetSpeed changes the port's speed, and not the line's.
func (p *Port) SetSpeed(baud int) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.baud = baud
	return nil
}

// Close closes the port's end of the line.
func (p *Port) Close() error {
	close(p.out)
	return p.end.Close()
}
