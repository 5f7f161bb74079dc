package modem

import (
	"io"
)

// Call is the network's side of one data call.
type Call struct {
	// APN is the access point name that the host had set.
	APN string

	module   *Module
	terminal *terminal
	input    []byte
}

// Read waits for what the host sends. It returns [io.EOF] once the call is over.
func (c *Call) Read(p []byte) (n int, err error) {
	m := c.module
	m.locked(func() {
		for len(c.input) == 0 && m.call == c {
			m.changed.Wait()
		}
		n = copy(p, c.input)
		c.input = c.input[n:]
		if n == 0 && m.call != c {
			err = io.EOF
		}
	})
	return n, err
}

// Write sends to the host. It is lost while the host has escaped to command mode.
func (c *Call) Write(p []byte) (n int, err error) {
	m, t := c.module, c.terminal
	m.locked(func() {
		for m.call == c && t.port.queued+len(t.held) > callBacklog {
			m.changed.Wait()
		}
		if m.call != c {
			err = io.ErrClosedPipe
			return
		}
		n = len(p)
		if t.online {
			t.send(p)
		}
	})
	return n, err
}

// Close ends the call with NO CARRIER, unless it is over already. It returns nil.
func (c *Call) Close() error {
	m := c.module
	m.locked(func() {
		if m.call == c {
			m.dropCall()
		}
	})
	return nil
}

func (m *Module) startCall(t *terminal) {
	call := &Call{APN: m.apn, module: m, terminal: t}
	m.call, t.online = call, true
	go func() {
		defer call.Close()
		if m.cfg.Answer != nil {
			m.cfg.Answer(call)
			return
		}
		_, _ = io.Copy(io.Discard, call) // it ends with the call
	}()
}

// endCall ends the call without a word.
func (m *Module) endCall() {
	if m.call != nil {
		m.call.terminal.online = false
		m.call = nil
	}
}

// dropCall ends the call and tells the host.
func (m *Module) dropCall() {
	if m.call == nil {
		return
	}
	t := m.call.terminal
	m.endCall()
	if t.channel == 0 || !m.has(QuietHangUp) {
		t.finish(resultNoCarrier)
	}
	t.signalCarrier(false)
}
