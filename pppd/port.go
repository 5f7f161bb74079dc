package pppd

import (
	"errors"
	"io"
	"sync"
	"syscall"
	"time"
)

const (
	readSize = 16 << 10
	// lowWater is how much line time may be left in the driver's buffer when the
	// next frame is pulled: enough that the line never idles.
	lowWater = 30 * time.Millisecond
)

// port does the blocking I/O on a line, so that the Link-Manager never waits.
type port struct {
	line io.ReadWriteCloser
	baud int

	read    chan []byte // each slice is valid until the next is received
	write   chan []byte
	written chan struct{}
	failed  chan error

	// These two belong to the sender. buffer is lent to the writer while busy.
	buffer []byte
	busy   bool

	closed  chan struct{}
	running sync.WaitGroup
}

func startPort(line io.ReadWriteCloser, baud int) *port {
	p := &port{
		line: line, baud: baud,
		read: make(chan []byte), write: make(chan []byte, 1), written: make(chan struct{}, 1),
		failed: make(chan error, 2), closed: make(chan struct{}),
	}
	p.running.Go(p.reader)
	p.running.Go(p.writer)
	return p
}

// send starts to write b, if it holds anything. The port is busy until written yields.
func (p *port) send(b []byte) bool {
	if p.buffer, p.busy = b, len(b) > 0; p.busy {
		p.write <- b
	}
	return p.busy
}

func (p *port) close() {
	close(p.closed)
	close(p.write)
	_ = p.line.Close() // the link already has its cause
	p.running.Wait()
}

func (p *port) reader() {
	buf, other := make([]byte, readSize), make([]byte, readSize)
	for {
		n, err := p.line.Read(buf)
		if n > 0 {
			select {
			case p.read <- buf[:n]:
				buf, other = other, buf
			case <-p.closed:
				return
			}
		}
		if err != nil {
			p.failed <- err
			return
		}
	}
}

func (p *port) writer() {
	queue, _ := p.line.(interface{ Queued() (int, error) })
	for frame := range p.write {
		if _, err := p.line.Write(frame); err != nil {
			// Let the reader deliver the peer's last words, which may say why.
			if p.sleep(100 * time.Millisecond) {
				p.failed <- err
			}
			return
		}
		if queue != nil && p.baud > 0 && !p.awaitRoom(queue.Queued) {
			queue = nil
		}
		p.written <- struct{}{}
	}
}

// awaitRoom keeps the driver's buffer nearly empty, so that a report can
// overtake data (RFC 1333 §2.4). It reports whether the driver can tell.
func (p *port) awaitRoom(queued func() (int, error)) bool {
	octet := 10 * time.Second / time.Duration(p.baud)
	// Look again soon at first, as a USB device may be far faster than it says.
	for wait := 250 * time.Microsecond; ; wait *= 4 {
		n, err := queued()
		if err != nil {
			return false
		}
		excess := time.Duration(n)*octet - lowWater
		if excess <= 0 {
			return true
		}
		if wait = min(wait, excess+lowWater/2); !p.sleep(wait) {
			return true
		}
	}
}

// sleep reports false if the port was closed first.
func (p *port) sleep(d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-p.closed:
		return false
	}
}

// hangup words the failure of a read or a write.
func hangup(line io.ReadWriteCloser, err error) *Cause {
	c := &Cause{Reason: ReasonHangup, Text: "Modem hangup", Advice: "check the cable, the adapter and the far end"}
	if !errors.Is(err, io.EOF) && !errors.Is(err, syscall.EIO) {
		c.Text += ": " + err.Error()
	}
	if modem, ok := line.(interface{ Carrier() (bool, error) }); ok {
		if on, err := modem.Carrier(); err == nil && !on {
			c.Text, c.Advice = "Modem hangup: no carrier", "if the cable has no DCD wire, use the option local"
		}
	}
	return c
}
