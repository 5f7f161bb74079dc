//go:build linux

package daemon

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"pppq/internal/at"
	"pppq/internal/cellular"
	"pppq/internal/cmux"
	"pppq/pppd/daemon/internal/transport"
	"pppq/pppd/daemon/internal/watch"
)

const (
	// Many modules send unsolicited codes only on channel 1.
	commandChannel, dataChannel = 1, 2

	// muxStartTime is the pause between OK and the first frame.
	muxStartTime = 300 * time.Millisecond
	// muxProbeTime is the wait for each of muxProbes answers to AT on the command channel.
	muxProbeTime, muxProbes = time.Second, 3
	// muxSilence is how long a module that answers no command may also send no
	// frame. It outlasts a fade in which the module holds CTS.
	muxSilence = 25 * time.Second
)

// speedCodes lists the speeds of AT+CMUX's third parameter, which counts from 1.
var speedCodes = []int{9600, 19200, 38400, 57600, 115200, 230400, 460800, 921600}

var errModemStopped = &cellular.Failure{
	Cause: cellular.Silent, Text: "The modem has stopped answering", Advice: "check its power; modem-reset-script can restart it",
}

// A multiplexer is a port in CMUX mode, with the watch for a module that has left it.
type multiplexer struct {
	*cmux.Mux
	port *transport.Line

	strayLine []byte      // the reader's own: text outside frames, since the last line end
	strayText chan string // such a line, that a module in command mode would print
	// lost is why the module has left the multiplexer, or seems to have.
	lost atomic.Pointer[cellular.Failure]
}

// requestMultiplexer returns the N1 that the module has agreed to.
func requestMultiplexer(ctx context.Context, dialogue *at.Channel, speed int) (frameSize int, err error) {
	const defaultFrameSize = 31 // TS 27.010 §5.7.2
	commands := []string{fmt.Sprintf("AT+CMUX=0,0,,%d", cellular.FrameSize)}
	if code := slices.Index(speedCodes, speed) + 1; code > 0 {
		commands = append(commands, fmt.Sprintf("AT+CMUX=0,0,%d,%d", code, cellular.FrameSize))
	}
	var r at.Reply
	for _, command := range commands {
		if r, err = dialogue.Do(ctx, command, muxProbes*muxProbeTime); err != nil || r.OK() {
			return cellular.FrameSize, err
		}
	}
	if r, err = dialogue.Do(ctx, "AT+CMUX=0", muxProbes*muxProbeTime); err == nil && !r.OK() {
		err = fmt.Errorf("the modem answered AT+CMUX=0 with %s; use at-port if it has a second port", r.Said())
	}
	return defaultFrameSize, err
}

// multiplex starts the multiplexer, and a session on its command channel. If it
// succeeds, the end of that session closes the port.
func (c *cellularDialler) multiplex(ctx context.Context, port *transport.Line) (*multiplexer, error) {
	frameSize, err := requestMultiplexer(ctx, c.dialogue(port.Unrecorded()), port.Rate())
	if err != nil {
		return nil, err
	}
	pause(ctx, muxStartTime)
	m := &multiplexer{port: port, strayText: make(chan string, 1)}
	const advice = "the modem accepted AT+CMUX, but %w; use at-port if it has a second port"
	if m.Mux, err = cmux.Start(ctx, port.Unrecorded(), frameSize, m.noteStray); err != nil {
		return nil, fmt.Errorf(advice, err)
	}
	channel, err := m.Open(ctx, commandChannel)
	dialogue := c.dialogue(channel)
	if err == nil && !answers(ctx, dialogue) {
		err = errors.New("it takes no commands on channel 1")
	}
	if err != nil {
		m.Close()
		return nil, fmt.Errorf(advice, err)
	}

	guarding, stopGuard := context.WithCancel(context.Background())
	guarded := make(chan struct{})
	events := c.events
	events.Silent = func(err error) {
		c.events.Silent(err)
		if time.Since(m.LastHeard()) >= muxSilence {
			m.lost.CompareAndSwap(nil, errModemStopped)
			m.Fail(errModemStopped)
		}
	}
	events.Ended = func() {
		stopGuard()
		<-guarded
		m.Close()
		port.Close()
	}
	session := watch.Start(dialogue, events)
	go func() {
		defer close(guarded)
		m.guard(guarding, session)
	}()
	c.session.Store(session)
	return m, nil
}

func answers(ctx context.Context, commands at.Commander) bool {
	for range muxProbes {
		if _, err := commands.Do(ctx, "AT", muxProbeTime); !errors.Is(err, at.ErrSilent) {
			return err == nil
		}
	}
	return false
}

// noteStray looks outside the frames for the words of a module that has restarted:
// its greeting, or its answer to a command that it found inside a frame.
func (m *multiplexer) noteStray(data []byte) {
	const longestLine = 32
	for _, b := range data {
		if b != '\r' && b != '\n' {
			m.strayLine = append(m.strayLine[max(0, len(m.strayLine)-longestLine):], b)
			continue
		}
		if line := string(bytes.Trim(m.strayLine, "\x00")); cellular.IsBootLine(line) || line == at.OK || line == at.Error {
			select {
			case m.strayText <- line:
			default:
			}
		}
		m.strayLine = m.strayLine[:0]
	}
}

// guard ends the multiplexer when the module has left it. Stray text alone is no
// proof, as it may be the inside of a damaged frame.
func (m *multiplexer) guard(ctx context.Context, commands at.Commander) {
	for {
		select {
		case line := <-m.strayText:
			why := &cellular.Failure{Cause: cellular.Rebooting, Text: "The modem has restarted", Said: line, Advice: "check that its supply can give its peak current"}
			m.lost.CompareAndSwap(nil, why) // the link may hear its own echo, and end before the proof is in
			if answers(ctx, commands) {
				m.lost.CompareAndSwap(why, nil)
			} else {
				m.Fail(why)
			}
		case <-ctx.Done():
			return
		}
	}
}
