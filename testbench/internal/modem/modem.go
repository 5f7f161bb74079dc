//go:build linux

// Package modem is a scripted Hayes modem on a pty, with a scripted PPP peer at
// the far end of its calls. Of the code under test it uses only the framing.
package modem

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"pppq/hdlc"
	"pppq/serialio"
	"pppq/testbench/internal/rig"
)

// escapeQuiet is the silence that must follow +++. It is less than a real
// modem's guard time, so that a loaded machine does not spoil it.
const escapeQuiet = 200 * time.Millisecond

// Config is a modem's script.
type Config struct {
	// Answers holds the result for whole commands; "" is silence. Otherwise
	// ATD gets CONNECT, and all else OK.
	Answers map[string]string
	// Online starts in data mode, as a modem left in a call does, or a wire.
	Online bool
	// NoEscape ignores +++.
	NoEscape bool
	// Wire has no command mode: when PPP ends, the peer waits for it again.
	Wire bool
	// Prompt, if set, is the answer to everything in data mode, in place of PPP.
	Prompt string
	Peer   Peer
}

// Modem is a running modem.
type Modem struct {
	// Device is a symbolic link to its pty, as under /dev/serial/by-id.
	Device string

	t       testing.TB
	cfg     Config
	serving sync.WaitGroup

	mu     sync.Mutex
	pty    *serialio.Pty
	online bool
	mute   bool
	faded  bool
	typed  []byte // since the last command, or the last flag
	heard  []byte
	calls  int
	call   *session
	frames []Packet
}

// New plugs a modem in, until the test ends.
func New(t testing.TB, cfg Config) *Modem {
	t.Helper()
	m := &Modem{Device: filepath.Join(rig.TempDir(t), "modem"), t: t, cfg: cfg}
	m.Plug()
	t.Cleanup(m.Unplug)
	return m
}

// Plug makes the device appear, on a new pty and in its first state.
func (m *Modem) Plug() {
	m.t.Helper()
	pty, err := serialio.OpenPty()
	rig.Must(m.t, err)
	m.locked(func() {
		m.pty, m.online, m.typed = pty, m.cfg.Online || m.cfg.Wire, nil
		m.call = newSession(m)
	})
	m.serving.Go(func() { m.serve(pty) })
	rig.Must(m.t, os.Symlink(pty.Name(), m.Device))
}

// Unplug removes the device, and hangs up on whoever has it open.
func (m *Modem) Unplug() {
	os.Remove(m.Device)
	m.pty.Close()
	m.serving.Wait()
}

// Pty returns the path that Device leads to.
func (m *Modem) Pty() string { return m.pty.Name() }

// Drop ends the call with nothing but NO CARRIER.
func (m *Modem) Drop() { m.locked(m.hangUp) }

// Mute makes the peer deaf and dumb, or brings it back with no memory.
func (m *Modem) Mute(on bool) { m.locked(func() { m.mute, m.call = on, newSession(m) }) }

// Fade cuts the radio link, or mends it: PPP goes on, but no ping is answered.
func (m *Modem) Fade(on bool) { m.locked(func() { m.faded = on }) }

// Speak has the peer start LCP. Otherwise it only answers.
func (m *Modem) Speak() { m.locked(func() { m.call.request(hdlc.LCP) }) }

// Heard returns every byte that the modem has been sent.
func (m *Modem) Heard() (s string) {
	m.locked(func() { s = string(m.heard) })
	return s
}

// Calls returns the number of times that it has said CONNECT.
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

func (m *Modem) serve(pty *serialio.Pty) {
	buf := make([]byte, 4096)
	for {
		_ = pty.SetReadDeadline(time.Now().Add(escapeQuiet)) // Read reports a closed pty
		n, err := pty.Read(buf)
		if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			return
		}
		m.locked(func() {
			if n == 0 && m.online && !m.cfg.NoEscape && !m.cfg.Wire && strings.HasSuffix(string(m.typed), "+++") {
				m.online, m.typed = false, nil
				m.say("OK")
			}
			for _, c := range buf[:n] {
				m.receive(c)
			}
		})
	}
}

func (m *Modem) receive(c byte) {
	m.heard, m.typed = append(m.heard, c), append(m.typed, c)
	switch {
	case !m.online && c == '\r':
		if _, command, ok := strings.Cut(string(m.typed), "AT"); ok {
			m.obey("AT" + strings.TrimSpace(command))
		}
		m.typed = nil
	case !m.online || m.mute:
	case m.cfg.Prompt != "" && c == '~':
		m.write([]byte(m.cfg.Prompt))
	default:
		if c == '~' {
			m.typed = nil
		}
		m.call.receive(c)
	}
}

func (m *Modem) obey(command string) {
	answer, scripted := m.cfg.Answers[command]
	switch {
	case scripted && answer == "":
	case scripted:
		m.say(answer)
	case strings.HasPrefix(command, "ATD"):
		m.online, m.calls, m.call = true, m.calls+1, newSession(m)
		m.say("CONNECT 150000000")
	default:
		m.say("OK")
	}
}

func (m *Modem) hangUp() {
	if m.call = newSession(m); !m.cfg.Wire {
		m.online, m.typed = false, nil
		m.say("NO CARRIER")
	}
}

func (m *Modem) say(result string) { m.write([]byte("\r\n" + result + "\r\n")) }

func (m *Modem) write(b []byte) {
	_, _ = m.pty.Write(b) // it fails only once unplugged
}
