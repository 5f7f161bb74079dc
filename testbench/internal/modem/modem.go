//go:build linux

// Package modem plugs the emulated module into ptys, with a scripted PPP peer at
// the far end of its calls. Of the code under test it uses only the framing.
package modem

import (
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"pppq/hdlc"
	"pppq/serialio"
	"pppq/testbench/internal/rig"
	emulated "pppq/testbench/modem"
)

// guardTime is less than a real modem's, so that a loaded machine does not spoil +++.
const guardTime = 200 * time.Millisecond

// Config is a modem's script.
type Config struct {
	// Module describes all but the far end.
	Module emulated.Config
	// Wire has no module: when PPP ends, the peer waits for it again.
	Wire bool
	// Prompt, if set, is the answer to everything in data mode, in place of PPP.
	Prompt string
	Peer   Peer
}

// Modem is a running modem.
type Modem struct {
	*emulated.Module
	// Device and ATPort are symbolic links to its ptys, as under /dev/serial/by-id.
	Device, ATPort string

	t       testing.TB
	cfg     Config
	ptys    []*serialio.Pty
	serving sync.WaitGroup

	mu     sync.Mutex
	mute   bool
	faded  bool
	heard  []byte
	calls  int
	line   io.Writer // of the call
	call   *session
	frames []Packet
}

// New plugs a modem in, until the test ends.
func New(t testing.TB, cfg Config) *Modem {
	t.Helper()
	dir := rig.TempDir(t)
	m := &Modem{Device: filepath.Join(dir, "modem"), ATPort: filepath.Join(dir, "at"), t: t, cfg: cfg, line: io.Discard}
	cfg.Module.GuardTime = guardTime
	var connected atomic.Bool
	cfg.Module.Answer = func(call *emulated.Call) {
		if !connected.Swap(true) && cfg.Module.Online {
			m.answer(call) // it was not dialled
			return
		}
		m.locked(func() { m.calls++ })
		m.answer(call)
	}
	m.Module = emulated.New(cfg.Module)
	m.Plug()
	t.Cleanup(m.Unplug)
	return m
}

// Plug makes the devices appear, on new ptys.
func (m *Modem) Plug() {
	m.t.Helper()
	data, commands := rig.NewPty(m.t), rig.NewPty(m.t)
	m.ptys = []*serialio.Pty{data, commands}
	attached := make(chan struct{})
	port := &overheard{Pty: data, modem: m, reading: sync.OnceFunc(func() { close(attached) })}
	m.serving.Go(func() {
		if m.cfg.Wire {
			m.answer(port)
		} else {
			_ = m.Serve(port) // it ends with Unplug
		}
	})
	<-attached // the module's first port is the one that may start in a call
	m.serving.Go(func() { _ = m.Serve(commands) })
	rig.Must(m.t, os.Symlink(commands.Name(), m.ATPort))
	rig.Must(m.t, os.Symlink(data.Name(), m.Device))
}

// Unplug removes the devices, and hangs up on whoever has them open.
func (m *Modem) Unplug() {
	os.Remove(m.Device)
	os.Remove(m.ATPort)
	for _, pty := range m.ptys {
		pty.Close()
	}
	m.serving.Wait()
}

// Pty returns the path that Device leads to.
func (m *Modem) Pty() string { return m.ptys[0].Name() }

// Mute makes the peer deaf and dumb, or brings it back with no memory.
func (m *Modem) Mute(on bool) { m.locked(func() { m.mute, m.call = on, newSession(m) }) }

// Fade cuts the radio link, or mends it: PPP goes on, but no ping is answered.
func (m *Modem) Fade(on bool) { m.locked(func() { m.faded = on }) }

// Speak has the peer start LCP. Otherwise it only answers.
func (m *Modem) Speak() { m.locked(func() { m.call.request(hdlc.LCP) }) }

// Heard returns every byte that has been sent to Device.
func (m *Modem) Heard() (s string) {
	m.locked(func() { s = string(m.heard) })
	return s
}

// Calls returns the number of calls that the module has connected.
func (m *Modem) Calls() (n int) {
	m.locked(func() { n = m.calls })
	return n
}

// Packets returns the control packets of one kind that the peer has been sent.
func (m *Modem) Packets(p hdlc.Protocol, code byte) (found []Packet) {
	m.locked(func() { found = slices.Clone(m.frames) })
	return slices.DeleteFunc(found, func(f Packet) bool { return f.Protocol != p || f.Code != code })
}

func (m *Modem) locked(f func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	f()
}

// overheard is a pty whose input is kept.
type overheard struct {
	*serialio.Pty
	modem   *Modem
	reading func()
}

func (o *overheard) Read(p []byte) (int, error) {
	o.reading()
	n, err := o.Pty.Read(p)
	o.modem.locked(func() { o.modem.heard = append(o.modem.heard, p[:n]...) })
	return n, err
}

// answer is the far end of a call, or of a wire.
func (m *Modem) answer(line io.ReadWriter) {
	m.locked(func() { m.line, m.call = line, newSession(m) })
	buf := make([]byte, 4096)
	for {
		n, err := line.Read(buf)
		if err != nil {
			return
		}
		m.locked(func() {
			for _, c := range buf[:n] {
				m.receive(c)
			}
		})
	}
}

func (m *Modem) receive(c byte) {
	switch {
	case m.mute:
	case m.cfg.Prompt != "" && c == '~':
		m.write([]byte(m.cfg.Prompt))
	default:
		m.call.receive(c)
	}
}

func (m *Modem) hangUp() {
	m.call = newSession(m)
	if call, ok := m.line.(*emulated.Call); ok {
		call.Close()
	}
}

func (m *Modem) write(b []byte) {
	_, _ = m.line.Write(b) // it fails only once the call is over
}
