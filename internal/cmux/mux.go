package cmux

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"time"
)

const (
	// answerWait and attempts stand for T1 and N2. The standard's 100 ms is too
	// short: n_gsm reads nothing for 1.4 s after each UA.
	answerWait = 2 * time.Second
	attempts   = 3
	// settleTime follows each UA. A SIMCom can miss a SABM that comes too soon.
	settleTime = 100 * time.Millisecond
	// closeWait is how long a close waits for its answer, which may never come.
	closeWait = 500 * time.Millisecond
	// frameGap is the silence within a frame after which it is given up.
	frameGap = 500 * time.Millisecond

	// maxOutput bounds the answers that wait for a line that takes nothing.
	maxOutput = 4096
	// maxInput bounds what waits for a channel's reader. More is lost, as on a UART.
	maxInput = 64 << 10
)

// ErrClosedByModem is the error of a multiplexer that the modem has closed.
var ErrClosedByModem = errors.New("the modem closed the multiplexer")

// A Line is the port under a multiplexer.
type Line interface {
	io.ReadWriter
	SetReadDeadline(time.Time) error
	SetWriteDeadline(time.Time) error
}

// A Mux runs the multiplexer on a line, with one goroutine that reads and one
// that writes. Its methods, and those of its channels, may be called from any.
type Mux struct {
	line      Line
	frameSize int // N1
	running   sync.WaitGroup

	mu       sync.Mutex
	changed  sync.Cond
	channels map[int]*Channel // by DLCI, while they are open or opening
	output   []byte
	batch    int  // counts the times that the writer has taken output
	stopped  bool // by FCoff
	heard    time.Time
	err      error
}

// Start takes over the line of a modem that has just accepted AT+CMUX, and opens
// the control channel. stray is as for a Decoder, and may be nil.
func Start(ctx context.Context, line Line, frameSize int, stray func([]byte)) (*Mux, error) {
	m := &Mux{line: line, frameSize: frameSize, channels: map[int]*Channel{}}
	m.changed.L = &m.mu
	m.running.Go(func() { m.read(&Decoder{Stray: stray}) })
	m.running.Go(m.write)
	if _, err := m.Open(ctx, 0); err != nil {
		m.Close()
		return nil, err
	}
	return m, nil
}

// Open opens a channel.
func (m *Mux) Open(ctx context.Context, dlci int) (*Channel, error) {
	defer context.AfterFunc(ctx, m.wake)()
	m.mu.Lock()
	defer m.mu.Unlock()
	c := &Channel{mux: m, dlci: dlci, state: opening, sentInBatch: -1}
	m.channels[dlci] = c
	for range attempts {
		c.state = opening // a DM may be the late answer to an earlier frame
		m.send(Frame{DLCI: dlci, Kind: SABM})
		m.await(answerWait, func() bool { return c.state == open || ctx.Err() != nil })
		if c.state == open || ctx.Err() != nil || m.err != nil {
			break
		}
	}
	if c.state != open {
		delete(m.channels, dlci)
		return nil, cmp.Or(ctx.Err(), m.err, fmt.Errorf("the modem did not open channel %d of the multiplexer", dlci))
	}
	if dlci != 0 {
		m.send(message(messageStatus|commandBit, byte(dlci)<<2|commandBit|lastOctet, signalsReady))
	}
	m.await(settleTime, func() bool { return ctx.Err() != nil })
	return c, nil
}

// LastHeard is when the latest good frame came.
func (m *Mux) LastHeard() time.Time {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.heard
}

// Fail stops the multiplexer without a word to the modem. Its channels give err.
func (m *Mux) Fail(err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.fail(err)
}

// Close sends the modem back to commands, and returns the line with no deadlines.
func (m *Mux) Close() {
	m.mu.Lock()
	m.send(message(messageCloseDown | commandBit))
	m.await(closeWait, func() bool { return false })
	m.fail(os.ErrClosed)
	m.mu.Unlock()
	m.running.Wait()
	m.setDeadlines(time.Time{})
}

func (m *Mux) setDeadlines(t time.Time) {
	_ = m.line.SetReadDeadline(t) // a line that is gone fails its reads too
	_ = m.line.SetWriteDeadline(t)
}

func (m *Mux) wake() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.changed.Broadcast()
}

// fail, await, send and all that receive calls need the lock.
func (m *Mux) fail(err error) {
	if m.err == nil {
		m.err = err
		m.setDeadlines(time.Now())
		m.changed.Broadcast()
	}
}

func (m *Mux) await(limit time.Duration, done func() bool) {
	deadline := time.Now().Add(limit)
	defer time.AfterFunc(limit, m.wake).Stop()
	for m.err == nil && !done() && time.Now().Before(deadline) {
		m.changed.Wait()
	}
}

func (m *Mux) send(f Frame) {
	if len(m.output) < maxOutput {
		m.output = f.Append(m.output)
		m.changed.Broadcast()
	}
}

func (m *Mux) write() {
	var frames []byte
	m.mu.Lock()
	defer m.mu.Unlock()
	for m.err == nil {
		if len(m.output) == 0 {
			m.changed.Wait()
			continue
		}
		frames, m.output = m.output, frames[:0]
		m.batch++
		m.changed.Broadcast()
		m.mu.Unlock()
		_, err := m.line.Write(frames)
		m.mu.Lock()
		if err != nil {
			m.fail(err)
		}
	}
}

func (m *Mux) read(decoder *Decoder) {
	buf := make([]byte, 4096)
	for m.prepareRead(decoder.Waiting()) {
		n, err := m.line.Read(buf)
		decoder.Feed(buf[:n])
		quiet := errors.Is(err, os.ErrDeadlineExceeded)
		for {
			f, ok := decoder.Next()
			if ok {
				m.receive(f)
			} else if quiet && decoder.Waiting() {
				decoder.GiveUp()
			} else {
				break
			}
		}
		if err != nil && !quiet {
			m.Fail(err)
		}
	}
}

// prepareRead sets the deadline under the lock, lest it undo that of fail.
func (m *Mux) prepareRead(inFrame bool) (goOn bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	var deadline time.Time
	if inFrame {
		deadline = time.Now().Add(frameGap)
	}
	if m.err == nil {
		_ = m.line.SetReadDeadline(deadline)
	}
	return m.err == nil
}

// receive ignores the C/R and P/F bits, on which modules disagree.
func (m *Mux) receive(f Frame) {
	m.mu.Lock()
	defer m.mu.Unlock()
	defer m.changed.Broadcast()
	m.heard = time.Now()
	c := m.channels[f.DLCI]
	switch {
	case c == nil && (f.Kind == SABM || f.Kind == DISC):
		m.send(Frame{DLCI: f.DLCI, Kind: DM})
	case c == nil: // a SIM300 sends data after the UA that closed its channel
	case c.state == opening && (f.Kind == UA || f.Kind == SABM): // a Cavli answers with SABM
		c.state = open
	case c.state == closing && f.Kind == UA, c.state != opening && f.Kind == DM:
		c.state = closed
	case f.Kind == DISC:
		m.send(Frame{DLCI: f.DLCI, Kind: UA})
		c.state = closed
	case f.Kind != UIH && f.Kind != UI:
	case f.DLCI == 0:
		m.receiveMessages(f.Info)
	case len(c.input) < maxInput:
		c.input = append(c.input, f.Info...)
	}
	if c != nil && f.DLCI == 0 && c.state == closed {
		m.fail(ErrClosedByModem)
	}
}

func (m *Mux) receiveMessages(info []byte) {
	for len(info) >= 2 {
		end := min(2+int(info[1]>>1), len(info))
		m.receiveMessage(info[0]&^commandBit, info[0]&commandBit != 0, info[2:end])
		info = info[end:]
	}
}

func (m *Mux) receiveMessage(kind byte, isCommand bool, value []byte) {
	switch {
	case kind == messageCloseDown:
		m.fail(ErrClosedByModem)
		return
	case !isCommand:
		return
	case kind == messageStatus && len(value) >= 2:
		if c := m.channels[int(value[0]>>2)]; c != nil {
			c.setSignals(value[1])
		}
	case kind == messageFlowOn || kind == messageFlowOff:
		m.stopped = kind == messageFlowOff
	case kind != messageTest && kind != messagePowerSaving:
		kind, value = messageNotSupported, []byte{kind | commandBit}
	}
	m.send(message(kind, value...))
}
