package serialio

import (
	"bytes"
	"io"
	"net"
	"os"
	"sync"
	"time"
)

const (
	// The server is not read while either buffer holds this much.
	comBuffer = 64 << 10
	// Write hands over this much at a time, so that commands do not wait long.
	comChunk = 1 << 10
)

// comPort is the client's end of an RFC 2217 session. One goroutine reads the
// connection and one writes it, so that no deadline can cut a command in two.
type comPort struct {
	conn    net.Conn
	workers sync.WaitGroup

	mu      sync.Mutex
	changed chan struct{} // closed and replaced at each change of the fields below

	in              bytes.Buffer // data
	out             []byte       // escaped data, and commands
	readBy, writeBy time.Time
	options         telnetOptions
	suspended       bool // RFC 2217 §5

	baud, baudReports int
	lines             Lines
	haveLines         bool
	heedCarrier       bool

	hungUp, disconnected, closed bool
}

func newComPort(conn net.Conn) *comPort {
	c := &comPort{conn: conn, changed: make(chan struct{})}
	c.out = c.options.offer(nil)
	c.workers.Go(c.receive)
	c.workers.Go(c.transmit)
	return c
}

func (c *comPort) wake() {
	close(c.changed)
	c.changed = make(chan struct{})
}

// update makes a change on behalf of the user.
func (c *comPort) update(change func()) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return os.ErrClosed
	}
	change()
	c.wake()
	return nil
}

// await is called with mu held, and gives it up until ready holds or the
// deadline, which may change meanwhile, has passed.
func (c *comPort) await(deadline *time.Time, ready func() bool) error {
	for {
		var expired <-chan time.Time
		if deadline != nil && !deadline.IsZero() {
			if time.Until(*deadline) <= 0 {
				return os.ErrDeadlineExceeded
			}
			expired = time.After(time.Until(*deadline))
		}
		if ready() {
			return nil
		}
		changed := c.changed
		c.mu.Unlock()
		select {
		case <-changed:
		case <-expired:
		}
		c.mu.Lock()
	}
}

func (c *comPort) ended() bool { return c.closed || c.hungUp || c.disconnected }

func (c *comPort) read(b []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	err := c.await(&c.readBy, func() bool { return c.in.Len() > 0 || c.ended() })
	if c.closed {
		return 0, os.ErrClosed
	} else if err != nil {
		return 0, err
	}
	c.wake()
	return c.in.Read(b) // io.EOF if the line ended and nothing is left
}

func (c *comPort) write(b []byte) (n int, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for n < len(b) {
		err := c.await(&c.writeBy, func() bool { return len(c.out) < comChunk || c.ended() })
		switch {
		case c.closed:
			return n, os.ErrClosed
		case err != nil:
			return n, err
		case c.ended():
			return n, io.ErrClosedPipe
		}
		chunk := b[n:min(n+comChunk, len(b))]
		c.out, n = appendEscaped(c.out, chunk), n+len(chunk)
		c.wake()
	}
	return n, nil
}

// close gives the server up to drain to take the rest, and to close its end.
func (c *comPort) close(drain time.Duration) {
	if c.update(func() {
		if c.heedCarrier {
			c.command(setControl, controlDTROff)
		}
		c.closed = true
	}) != nil {
		return
	}
	c.mu.Lock()
	_ = c.await(new(time.Now().Add(drain)), func() bool { return c.disconnected }) // the rest is dropped
	c.disconnected = true
	c.wake()
	c.mu.Unlock()
	c.conn.Close()
	c.workers.Wait()
}

func (c *comPort) transmit() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for {
		_ = c.await(nil, func() bool { return c.disconnected || !c.suspended && (len(c.out) > 0 || c.closed) })
		if c.disconnected {
			return
		}
		if len(c.out) == 0 {
			// A full close with input unread would reset the connection, and
			// the server might lose our last frames.
			if conn, ok := c.conn.(*net.TCPConn); ok {
				_ = conn.CloseWrite()
			}
			return
		}
		batch := c.out
		c.out = nil
		c.wake()
		c.mu.Unlock()
		_, err := c.conn.Write(batch)
		c.mu.Lock()
		if err != nil {
			return // receive meets the same fault, after the server's last words
		}
	}
}

func (c *comPort) receive() {
	var parser telnetParser
	buf := make([]byte, 4096)
	for more := true; more; {
		n, err := c.conn.Read(buf)
		c.mu.Lock()
		for _, b := range buf[:n] {
			parser.feed(b, c)
		}
		c.disconnected = c.disconnected || err != nil
		c.wake()
		_ = c.await(nil, func() bool {
			return c.disconnected || (c.closed || c.in.Len() < comBuffer) && len(c.out) < comBuffer
		})
		more = !c.disconnected
		c.mu.Unlock()
	}
}

func (c *comPort) onData(b byte) {
	if !c.ended() {
		c.in.WriteByte(b)
	}
}

func (c *comPort) onOption(verb, option byte) { c.out = c.options.answer(c.out, verb, option) }
