// Package port does the blocking I/O on a line, so that the loop which owns a link
// never waits.
package port

import (
	"io"
	"sync"
	"time"
)

const (
	readSize = 16 << 10
	// lastWords is how long a failed write waits to be reported, so that the reader
	// can first deliver what the peer said last. That may say why.
	lastWords = 100 * time.Millisecond
)

// Port is a line with a goroutine that reads it and one that writes it.
type Port struct {
	// Read yields each read, which is valid until the next is received.
	Read chan []byte
	// Written yields when a Send has ended. Call Idle then.
	Written chan struct{}
	// Failed yields the error that has ended reading or writing.
	Failed chan error

	line  io.ReadWriteCloser
	baud  int
	write chan []byte

	// These two belong to the sender. buffer is lent to the writer while busy.
	buffer []byte
	busy   bool

	closed  chan struct{}
	running sync.WaitGroup
}

// Start starts to read a line. baud is its speed, or zero.
func Start(line io.ReadWriteCloser, baud int) *Port {
	p := &Port{
		Read: make(chan []byte), Written: make(chan struct{}, 1), Failed: make(chan error, 2),
		line: line, baud: baud, write: make(chan []byte, 1), closed: make(chan struct{}),
	}
	p.running.Go(p.reader)
	p.running.Go(p.writer)
	return p
}

// Busy reports whether a Send is under way.
func (p *Port) Busy() bool { return p.busy }

// Idle says that Written has yielded.
func (p *Port) Idle() { p.busy = false }

// Buffer returns an empty slice to fill and Send. The port must not be busy.
func (p *Port) Buffer() []byte { return p.buffer[:0] }

// Send starts to write b, and reports whether there was anything to write.
func (p *Port) Send(b []byte) bool {
	p.buffer, p.busy = b, len(b) > 0
	if p.busy {
		p.write <- b
	}
	return p.busy
}

// Close closes the line, and waits for both goroutines.
func (p *Port) Close() {
	close(p.closed)
	close(p.write)
	_ = p.line.Close() // the link already has its cause
	p.running.Wait()
}

func (p *Port) reader() {
	buf, other := make([]byte, readSize), make([]byte, readSize)
	var batch batcher
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		n, err := p.line.Read(buf)
		if n > 0 {
			select {
			case p.Read <- buf[:n]:
				buf, other = other, buf
			case <-p.closed:
				return
			}
			if pause := batch.pause(time.Now(), other[:n]); pause > 0 {
				timer.Reset(pause)
				select {
				case <-timer.C:
				case <-p.closed:
					return
				}
			}
		}
		if err != nil {
			p.Failed <- err
			return
		}
	}
}

func (p *Port) writer() {
	driver := newDriverQueue(p.line, p.baud)
	for frame := range p.write {
		if _, err := p.line.Write(frame); err != nil {
			if p.sleep(lastWords) {
				p.Failed <- err
			}
			return
		}
		driver.awaitRoom(len(frame), p.sleep)
		p.Written <- struct{}{}
	}
}

// sleep reports false if the port was closed first.
func (p *Port) sleep(d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-p.closed:
		return false
	}
}

// CarrierLost reports whether the line has modem signals, and they show no carrier.
func (p *Port) CarrierLost() bool {
	modem, ok := p.line.(interface{ Carrier() (bool, error) })
	if !ok {
		return false
	}
	on, err := modem.Carrier()
	return err == nil && !on
}
