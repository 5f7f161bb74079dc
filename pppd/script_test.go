package pppd_test

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sirupsen/logrus"

	"pppq/pppd"
	"pppq/testbench/line"
)

// The scripted peer has its own framing and packets, written from the RFCs, so
// that it can judge the product's.

const (
	ipv4, ipv6, ipcp, ipv6cp, lcp, pap, chap = 0x21, 0x57, 0x8021, 0x8057, 0xc021, 0xc023, 0xc223

	confReq, confAck, confNak, confRej, termReq, termAck, protRej, echoReq, echoRep = 1, 2, 3, 4, 5, 6, 8, 9, 10
	authReq, authAck, authNak                                                       = 1, 2, 3
	challenge, response, success, failure                                           = 1, 2, 3, 4

	// Options, whole or by type.
	wantPAP, wantMD5, wantMSv1, wantMSv2 = "\x03\x04\xc0\x23", "\x03\x05\xc2\x23\x05", "\x03\x05\xc2\x23\x80", "\x03\x05\xc2\x23\x81"
	wantEAP                              = "\x03\x04\xc2\x27"
	address, dns1, nbns1, dns2, nbns2    = 3, 129, 130, 131, 132

	ours, theirs = "192.0.2.1", "192.0.2.2"
	somePacket   = "\x45\x00\x00\x14 and the rest.."
)

func ip(s string) netip.Addr { return netip.MustParseAddr(s) }

func addr(option byte, a string) string { return string([]byte{option, 6}) + string(ip(a).AsSlice()) }

func identifier(a string) string { return "\x01\x0a" + string(ip(a).AsSlice()[8:]) }

func field(s string) string { return string([]byte{byte(len(s))}) + s }

type packet struct {
	code, id byte
	data     string
}

// option returns one whole option of a Configure packet, or "".
func (p packet) option(kind byte) string {
	for rest := p.data; rest != ""; rest = rest[rest[1]:] {
		if rest[0] == kind {
			return rest[:rest[1]]
		}
	}
	return ""
}

func (p packet) String() string {
	return string(binary.BigEndian.AppendUint16([]byte{p.code, p.id}, uint16(4+len(p.data)))) + p.data
}

// framed adds the FCS and flags, and escapes the bytes below limit (RFC 1662).
func framed(frame string, limit byte) string {
	fcs := uint16(0xffff)
	for _, c := range []byte(frame) {
		fcs ^= uint16(c)
		for range 8 {
			fcs = fcs>>1 ^ 0x8408*(fcs&1)
		}
	}
	out := []byte{0x7e}
	for _, c := range binary.LittleEndian.AppendUint16([]byte(frame), ^fcs) {
		if c < limit || c == 0x7d || c == 0x7e {
			out, c = append(out, 0x7d), c^0x20
		}
		out = append(out, c)
	}
	return string(out) + "\x7e"
}

func header(protocol uint16) string {
	return string(binary.BigEndian.AppendUint16([]byte{0xff, 3}, protocol))
}

// end is a Link under test, and its Host.
type end struct {
	t     *testing.T
	cfg   pppd.Config
	iface *pppd.Interface
	link  *pppd.Link
	stop  context.CancelFunc
	ended chan struct{}
	cause *pppd.Cause

	mu        sync.Mutex
	log       bytes.Buffer
	networks  []pppd.Network
	delivered int
	vouched   []string // by OnAuth: "+name" and "-name"
}

func newEnd(t *testing.T) *end {
	e := &end{t: t, cfg: pppd.DefaultConfig()}
	e.iface, e.cfg.Log = pppd.NewInterface(e), logrus.New()
	e.cfg.Log.SetOutput(e)
	e.cfg.Log.SetLevel(logrus.DebugLevel)
	e.cfg.Log.SetFormatter(e)
	e.cfg.OnAuth = func(name string, up bool) {
		e.locked(func() { e.vouched = append(e.vouched, map[bool]string{true: "+", false: "-"}[up]+name) })
	}
	return e
}

func (e *end) locked(f func()) {
	e.mu.Lock()
	defer e.mu.Unlock()
	f()
}

// settled lets the line deliver what is on it, and then reads a value.
func settled[T any](e *end, read func() T) (v T) {
	time.Sleep(10 * time.Millisecond)
	synctest.Wait()
	e.locked(func() { v = read() })
	return v
}

func (e *end) Format(entry *logrus.Entry) ([]byte, error) {
	return []byte(entry.Time.UTC().Format("04:05.000 ") + entry.Message + "\n"), nil
}

func (e *end) Write(p []byte) (int, error) {
	e.locked(func() { e.log.Write(p) })
	return len(p), nil
}

func (e *end) Up(n pppd.Network) error {
	e.locked(func() { e.networks = append(e.networks, n) })
	return nil
}

func (e *end) Down(n pppd.Network) {
	e.locked(func() {
		e.networks = slices.DeleteFunc(e.networks, func(up pppd.Network) bool { return up.Local == n.Local })
	})
}

func (e *end) Deliver([]byte) error {
	e.locked(func() { e.delivered++ })
	return nil
}

func (e *end) run(l *line.End) {
	e.t.Helper()
	link, err := pppd.NewLink(l, e.iface, e.cfg)
	if err != nil {
		e.t.Fatal(err)
	}
	ctx, stop := context.WithCancel(context.Background())
	ended := make(chan struct{})
	e.link, e.stop, e.ended = link, stop, ended
	go func() {
		e.cause = link.Run(ctx)
		close(ended)
	}()
	e.t.Cleanup(func() {
		stop()
		<-ended
		if e.t.Failed() {
			e.t.Logf("cause: %v; log:\n%s", e.cause, e.logged())
		}
	})
}

func (e *end) logged() string { return settled(e, e.log.String) }
func (e *end) received() int  { return settled(e, func() int { return e.delivered }) }
func (e *end) up() []pppd.Network {
	return settled(e, func() []pppd.Network { return slices.Clone(e.networks) })
}

// wantUp checks that exactly these networks are up, each given as its local,
// remote and DNS addresses.
func (e *end) wantUp(want ...string) {
	e.t.Helper()
	var got []string
	for _, n := range e.up() {
		text := n.Local.String() + " " + n.Remote.String()
		for _, server := range n.DNS {
			text += " " + server.String()
		}
		got = append(got, text)
	}
	if slices.Sort(got); !slices.Equal(got, want) {
		e.t.Fatalf("up: %q, want %q", got, want)
	}
}

func (e *end) wantLog(text string) {
	e.t.Helper()
	if !strings.Contains(e.logged(), text) {
		e.t.Errorf("the log lacks %q", text)
	}
}

// wantEnd waits for the link to end, and returns how long that took.
func (e *end) wantEnd(reason pppd.Reason, words ...string) time.Duration {
	e.t.Helper()
	start := time.Now()
	select {
	case <-e.ended:
	case <-time.After(3 * time.Minute):
		e.t.Fatal("the link has not ended")
	}
	polite := reason == pppd.ReasonRequested || reason == pppd.ReasonPeerRequested
	if e.cause.Reason != reason || !polite && e.cause.Advice == "" {
		e.t.Errorf("reason %d with advice %q, want reason %d and a next step", e.cause.Reason, e.cause.Advice, reason)
	}
	for _, w := range words {
		if !strings.Contains(e.cause.Error(), w) {
			e.t.Errorf("the cause lacks %q", w)
		}
	}
	return time.Since(start)
}

// script is a Link and the far end of its line, which the test plays. The far
// end answers LCP's Echo-Request and Terminate-Request by itself.
type script struct {
	*end
	far *line.End
	id  byte

	inbox      map[uint16]chan string
	deafToEcho func() bool // under mu
}

// play runs f in virtual time. f adjusts cfg, and then calls start.
func play(t *testing.T, f func(*script)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { f(&script{end: newEnd(t)}) })
}

func (s *script) withAddresses() *script {
	s.cfg.IPCP.Local, s.cfg.IPCP.Remote = ip(ours), ip(theirs)
	return s
}

// startRaw leaves the reading of the far end to the test.
func (s *script) startRaw() {
	l := line.New(line.Config{})
	s.far = l.B()
	s.run(l.A())
	s.t.Cleanup(func() { _ = l.Close() })
}

func (s *script) start() {
	s.startRaw()
	s.inbox = map[uint16]chan string{}
	for _, protocol := range []uint16{ipv4, ipv6, ipcp, ipv6cp, lcp, pap, chap} {
		s.inbox[protocol] = make(chan string, 512)
	}
	go s.listen(s.far, s.inbox)
}

func (s *script) listen(far *line.End, inbox map[uint16]chan string) {
	for r := bufio.NewReader(far); ; {
		raw, err := r.ReadBytes(0x7e)
		if err != nil {
			return
		}
		var frame []byte
		for i := 0; i < len(raw)-1; i++ {
			if raw[i] == 0x7d {
				i++
				raw[i] ^= 0x20
			}
			frame = append(frame, raw[i])
		}
		if len(frame) < 6 {
			continue
		}
		protocol, info := binary.BigEndian.Uint16(frame[2:]), string(frame[4:len(frame)-2])
		reply := func(code byte, data string) {
			_, _ = far.Write([]byte(framed(header(lcp)+packet{code, info[1], data}.String(), 0x20)))
		}
		switch {
		case protocol == lcp && info[0] == echoReq:
			deaf := false
			if s.locked(func() { deaf = s.deafToEcho != nil && s.deafToEcho() }); !deaf {
				reply(echoRep, "\x00\x00\x00\x00"+info[8:])
			}
		case protocol == lcp && info[0] == termReq:
			reply(termAck, "")
		default:
			select {
			case inbox[protocol] <- info:
			default:
			}
		}
	}
}

func (s *script) write(raw string) { _, _ = s.far.Write([]byte(raw)) }

func (s *script) sendFrame(protocol uint16, info string) {
	s.write(framed(header(protocol)+info, 0x20))
}

func (s *script) send(protocol uint16, code byte, data string) {
	s.id++
	s.sendFrame(protocol, packet{code, s.id, data}.String())
}

func (s *script) reply(protocol uint16, to packet, code byte, data string) {
	s.sendFrame(protocol, packet{code, to.id, data}.String())
}

// next returns the protocol's next packet, unless the link ends or falls silent.
func (s *script) next(protocol uint16) (packet, bool) {
	var info string
	select {
	case info = <-s.inbox[protocol]:
	case <-time.After(time.Minute):
		return packet{}, false
	}
	return packet{info[0], info[1], info[4:]}, true
}

func (s *script) expect(protocol uint16, code byte) packet {
	s.t.Helper()
	p, ok := s.next(protocol)
	if !ok || p.code != code {
		s.t.Fatalf("protocol %#x: got code %d with %q, want code %d", protocol, p.code, p.data, code)
	}
	return p
}

func (s *script) expectNone(protocols ...uint16) {
	s.t.Helper()
	for _, protocol := range protocols {
		if settled(s.end, func() int { return len(s.inbox[protocol]) }) > 0 {
			s.t.Fatalf("protocol %#x: got %q, want nothing", protocol, <-s.inbox[protocol])
		}
	}
}

// drain forgets the packets that have come.
func (s *script) drain(protocols ...uint16) {
	for _, protocol := range protocols {
		for range settled(s.end, func() int { return len(s.inbox[protocol]) }) {
			<-s.inbox[protocol]
		}
	}
}

// ask sends a Configure-Request, and checks the answer.
func (s *script) ask(protocol uint16, options string, code byte, answer string) {
	s.t.Helper()
	s.send(protocol, confReq, options)
	if got := s.expect(protocol, code); got.data != answer || got.id != s.id {
		s.t.Fatalf("answer %d to %q holds %q, want %q", got.id, options, got.data, answer)
	}
}

func (s *script) agree(protocol uint16, options string) {
	s.t.Helper()
	s.ask(protocol, options, confAck, options)
}

// ack acknowledges the next Configure-Request.
func (s *script) ack(protocol uint16) packet {
	s.t.Helper()
	p := s.expect(protocol, confReq)
	s.reply(protocol, p, confAck, p.data)
	return p
}

// ackLCP rejects Quality-Protocol, as most peers do, and acknowledges the rest.
func (s *script) ackLCP() {
	s.t.Helper()
	p := s.expect(lcp, confReq)
	s.reply(lcp, p, confRej, p.option(4))
	s.ack(lcp)
}

// open starts the link and opens LCP, with the peer asking for options.
func (s *script) open(options string) {
	s.t.Helper()
	s.start()
	s.ackLCP()
	s.agree(lcp, options)
}

// reopen starts LCP again, as a peer that has rebooted does.
func (s *script) reopen() {
	s.t.Helper()
	s.send(lcp, confReq, "")
	p := s.expect(lcp, confReq)
	s.expect(lcp, confAck)
	s.drain(ipcp, ipv6cp, pap, chap)
	s.reply(lcp, p, confRej, p.option(4))
	s.ack(lcp)
}

// openIPCP is for a link made withAddresses.
func (s *script) openIPCP() {
	s.t.Helper()
	s.ack(ipcp)
	s.agree(ipcp, addr(address, theirs))
	s.wantUp(ours + " " + theirs)
}

// keepAnswering answers every Configure-Request, and returns how many came.
func (s *script) keepAnswering(protocol uint16, code byte, data string) (n int) {
	for p, ok := s.next(protocol); ok && p.code == confReq; p, ok = s.next(protocol) {
		s.reply(protocol, p, code, data)
		n++
	}
	return n
}

// pair runs two Links against each other, once adjust has set them up.
func pair(t *testing.T, settings line.Settings, adjust func(a, b *pppd.Config), f func(a, b *end)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		a, b := newEnd(t), newEnd(t)
		a.cfg.IPCP.Local, a.cfg.IPCP.Remote = ip(ours), ip(theirs)
		adjust(&a.cfg, &b.cfg)
		l := line.New(line.Config{Seed: 1, AtoB: settings, BtoA: settings})
		a.run(l.A())
		b.run(l.B())
		t.Cleanup(func() { _ = l.Close() })
		time.Sleep(time.Second + 20*settings.Delay)
		f(a, b)
	})
}
