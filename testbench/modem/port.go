package modem

import (
	"io"
	"slices"
	"sync"
)

const (
	// callBacklog is how much may wait in either direction of a call before the
	// sender is held up, as by flow control.
	callBacklog = 4096
	// maxBacklog is how much may wait for a host that does not read. More is lost.
	maxBacklog = 64 << 10
)

// port is one serial port of the module. The module's lock guards it.
type port struct {
	module *Module
	plain  *terminal
	mux    *multiplexer // nil unless multiplexed
	output [][]byte
	queued int // octets in output
	closed bool
}

// Serve makes host one of the module's ports, until reading it fails, and
// returns that error. A USB module has several ports: call Serve for each. To
// unplug a port, close host, which must also wake a blocked Write.
func (m *Module) Serve(host io.ReadWriter) error {
	p := &port{module: m}
	m.locked(p.attach)
	var writer sync.WaitGroup
	writer.Go(func() { p.transmit(host) })
	defer writer.Wait()
	defer m.locked(p.detach)

	buf := make([]byte, 4096)
	for {
		n, err := host.Read(buf)
		m.locked(func() {
			for m.call != nil && m.call.terminal.port == p && len(m.call.input) > callBacklog {
				m.changed.Wait()
			}
			p.receive(buf[:n])
		})
		if err != nil {
			return err
		}
	}
}

func (p *port) attach() {
	m := p.module
	p.plain = newTerminal(p, 0)
	m.ports = append(m.ports, p)
	if m.served {
		return
	}
	m.served = true
	caller := p.plain
	if m.cfg.Multiplexed {
		p.mux = &multiplexer{port: p, frameSize: usualFrameSize, started: true}
		p.mux.channels[1], p.mux.channels[2] = newTerminal(p, 1), newTerminal(p, 2)
		caller = p.mux.channels[2]
	}
	if m.cfg.Online {
		m.startCall(caller)
	}
}

func (p *port) detach() {
	m := p.module
	p.closed = true
	p.leaveMultiplexer()
	m.ports = slices.DeleteFunc(m.ports, func(other *port) bool { return other == p })
}

// leaveMultiplexer returns the port to command mode, with its first settings.
func (p *port) leaveMultiplexer() {
	if call := p.module.call; call != nil && call.terminal.port == p {
		p.module.endCall()
	}
	p.mux, p.plain = nil, newTerminal(p, 0)
}

func (p *port) receive(data []byte) {
	for len(data) > 0 && !p.module.deaf() {
		if p.mux != nil {
			data = p.mux.receive(data)
		} else {
			data = p.plain.receive(data)
		}
	}
}

func (p *port) send(data []byte) {
	if p.module.deaf() || p.queued > maxBacklog {
		return
	}
	p.output = append(p.output, slices.Clone(data))
	p.queued += len(data)
}

func (p *port) transmit(host io.Writer) {
	m := p.module
	for {
		var next []byte
		closed := false
		m.locked(func() {
			for len(p.output) == 0 && !p.closed {
				m.changed.Wait()
			}
			closed = p.closed
			if !closed {
				next, p.output = p.output[0], p.output[1:]
				p.queued -= len(next)
			}
		})
		if closed {
			return
		}
		_, _ = host.Write(next) // as on a wire, nobody need be listening
	}
}
