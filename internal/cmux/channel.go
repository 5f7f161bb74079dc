package cmux

import (
	"io"
	"os"
	"time"
)

type channelState int

const (
	opening channelState = iota
	open
	closing
	closed
)

// A Channel is a virtual serial port. The Mux's lock guards it.
type Channel struct {
	mux   *Mux
	dlci  int
	state channelState
	input []byte
	// sentInBatch limits it to one frame in each write, so that a command on
	// another channel waits for no more than that.
	sentInBatch int

	stopped               bool // by the modem's MSC
	carrier, heedsCarrier bool
	readLimit, writeLimit deadline
}

// A deadline wakes the Mux's waiters when it passes.
type deadline struct {
	at    time.Time
	timer *time.Timer
}

func (d *deadline) passed() bool { return !d.at.IsZero() && !time.Now().Before(d.at) }

func (c *Channel) setDeadline(d *deadline, t time.Time) error {
	c.mux.mu.Lock()
	defer c.mux.mu.Unlock()
	if d.timer != nil {
		d.timer.Stop()
	}
	*d = deadline{at: t}
	if !t.IsZero() {
		d.timer = time.AfterFunc(time.Until(t), c.mux.wake)
	}
	return nil
}

// SetReadDeadline makes Read fail with os.ErrDeadlineExceeded from t on.
func (c *Channel) SetReadDeadline(t time.Time) error { return c.setDeadline(&c.readLimit, t) }

// SetWriteDeadline does the same for Write.
func (c *Channel) SetWriteDeadline(t time.Time) error { return c.setDeadline(&c.writeLimit, t) }

// HeedCarrier makes a fall of the modem's carrier (DV) end the channel's stream.
func (c *Channel) HeedCarrier() {
	c.mux.mu.Lock()
	defer c.mux.mu.Unlock()
	c.heedsCarrier = true
}

func (c *Channel) setSignals(signals byte) {
	carrier := signals&signalCarrier != 0
	if c.heedsCarrier && c.carrier && !carrier {
		c.state = closing
	}
	c.carrier, c.stopped = carrier, signals&signalStop != 0
}

// ended returns why the channel carries no more, or nil.
func (c *Channel) ended() error {
	if c.mux.err == nil && c.state != open {
		return io.EOF
	}
	return c.mux.err
}

// Read returns io.EOF once the channel is closed or has lost its carrier.
func (c *Channel) Read(p []byte) (int, error) {
	c.mux.mu.Lock()
	defer c.mux.mu.Unlock()
	for {
		switch {
		case c.readLimit.passed():
			return 0, os.ErrDeadlineExceeded
		case len(c.input) > 0:
			n := copy(p, c.input)
			c.input = c.input[:copy(c.input, c.input[n:])]
			return n, nil
		case c.ended() != nil:
			return 0, c.ended()
		}
		c.mux.changed.Wait()
	}
}

// Write waits while the line is busy, or the modem has stopped the flow.
func (c *Channel) Write(p []byte) (n int, err error) {
	m := c.mux
	m.mu.Lock()
	defer m.mu.Unlock()
	for n < len(p) {
		switch {
		case c.writeLimit.passed():
			return n, os.ErrDeadlineExceeded
		case c.ended() != nil:
			return n, c.ended()
		case c.stopped || m.stopped || c.sentInBatch == m.batch || len(m.output) >= maxOutput:
			m.changed.Wait()
		default:
			info := p[n:min(n+m.frameSize, len(p))]
			m.send(Frame{DLCI: c.dlci, Kind: UIH, Info: info})
			c.sentInBatch = m.batch
			n += len(info)
		}
	}
	return n, nil
}

// Close closes the channel, which ends any call on it. It returns nil.
func (c *Channel) Close() error {
	m := c.mux
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.channels[c.dlci] != c {
		return nil
	}
	for try := 0; try < attempts && c.state != closed && m.err == nil; try++ {
		c.state = closing
		m.send(Frame{DLCI: c.dlci, Kind: DISC})
		m.await(closeWait, func() bool { return c.state == closed })
	}
	c.state = closed
	delete(m.channels, c.dlci)
	return nil
}
