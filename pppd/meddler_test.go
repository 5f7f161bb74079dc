package pppd

import (
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"pppq/hdlc"
	"pppq/testbench/line"
)

// meddler stands between two ends, and decides the fate of each whole frame.
type meddler struct {
	// far is its own end of the line to A, and of that to B.
	far [2]*line.End
}

// caught is a frame on its way to an end.
type caught struct {
	to       int // 0 for A, 1 for B
	protocol hdlc.Protocol
	info     []byte
}

// meddle starts a call in which each frame goes to take, and no further. If
// shimmed, A is like pppd, and the returned end is the shim under it.
func (s *sim) meddle(shimmed bool, take func(*meddler, caught)) (_ *meddler, onLine *simEnd) {
	lines := [...]*line.Line{line.New(line.Config{}), line.New(line.Config{})}
	m := &meddler{far: [...]*line.End{lines[0].B(), lines[1].B()}}
	s.line = lines[0]
	onLine, port := s.a, lines[0].A()
	if shimmed {
		s.a.cfg.LCP.NoLQR = true
		onLine, port = s.shimOn(port, defaults)
	}
	s.run(s.a, port)
	s.run(s.b, lines[1].A())
	var mu sync.Mutex
	for from, end := range m.far {
		go func() {
			defer m.far[1-from].Close() // as a modem passes on a hang-up
			d, buf := hdlc.NewDecoder(maxMRU), make([]byte, 4096)
			for n, err := end.Read(buf); err == nil; n, err = end.Read(buf) {
				for f, rest, ok := d.Next(buf[:n]); ok; f, rest, ok = d.Next(rest) {
					if f.Kind == hdlc.Good {
						mu.Lock()
						take(m, caught{1 - from, f.Protocol, slices.Clone(f.Info)})
						mu.Unlock()
					}
				}
			}
		}()
	}
	return m, onLine
}

var plainEncoder = hdlc.NewEncoder(hdlc.Framing{ACCM: hdlc.DefaultACCM})

func (m *meddler) deliver(c caught) { m.write(c.to, plainEncoder.Append(nil, c.protocol, c.info)) }

func (m *meddler) write(to int, raw []byte) { _, _ = m.far[to].Write(raw) } // the end may have gone

// features turns on one part of the product for each bit.
type features uint16

const (
	withCompression features = 1 << iota
	withIPv6
	withLearntAddresses
	withoutLQR
	withShim
	withPing
	withKeepAlive
	withRechallenge
	authShift   = iota // two bits: none, or the method that A requires of B
	actionShift = authShift + 2
	allFeatures = 1<<(actionShift+3) - 1
)

func (f features) method() AuthMethod {
	return [...]AuthMethod{0, AuthPAP, AuthCHAP, AuthMSCHAPv2}[f>>authShift&3]
}

func (f features) apply(a, b *Config) {
	for _, c := range []*Config{a, b} {
		if f&withCompression != 0 {
			c.Compression = compressAll
		}
		if f&withKeepAlive != 0 {
			c.Echo = EchoConfig{Interval: 10 * time.Second, Failure: 6}
		}
		c.IPV6CP.Enabled = f&withIPv6 != 0
	}
	if f&withLearntAddresses != 0 {
		a.IPCP.DNS[0] = netip.MustParseAddr("192.0.2.53")
		b.IPCP.Local, b.IPCP.Remote, b.IPCP.AskDNS = netip.Addr{}, netip.Addr{}, true
	}
	b.LCP.NoLQR = f&withoutLQR != 0

	anywhere := []AddressRule{{Prefix: netip.MustParsePrefix("0.0.0.0/0")}}
	a.Auth.Require, a.Auth.Name, b.Auth.User, b.Auth.Password = f.method(), "a", "b", new("b's secret")
	a.Auth.Secrets = func(AuthMethod) []Secret {
		return []Secret{{Client: "b", Server: "a", Password: "b's secret", Addresses: anywhere}}
	}
	if f&withRechallenge != 0 {
		a.Auth.Rechallenge = 20 * time.Second
	}

	actions := []Action{ActionLog, ActionDemote, ActionSuspend, ActionClose, ActionHangup}
	if a.Quality.Action = actions[int(f>>actionShift)%len(actions)]; f&withPing != 0 && a.Quality.Action != ActionClose {
		a.Quality.Ping = netip.MustParseAddr("198.51.100.1")
	}
}

// wantCause checks that an end has stopped in good order, and says why.
func wantCause(t *testing.T, e *simEnd) {
	t.Helper()
	if e.cause == nil || e.cause.Text == "" || e.cause.Error() != printableText(e.cause.Error()) {
		t.Errorf("the cause is %#v", e.cause)
	}
	if e.isUp() {
		t.Errorf("after %q, these are still up: %v", e.cause, e.networks)
	}
}

func printableText(s string) string {
	return string(slices.DeleteFunc([]rune(s), func(r rune) bool { return r < ' ' || 0x7f <= r && r < 0xa0 }))
}
