package pppd

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sirupsen/logrus"

	"pppq/hdlc"
	"pppq/testbench/line"
)

// The moves of FuzzLink. Each takes its operands from the octets that follow.
const (
	moveSettle   = iota // pass all frames until the ends fall quiet
	movePass            // pass the oldest frame
	moveDrop            // lose it
	moveRepeat          // pass a copy of any frame of this call, and keep it
	moveAlter           // the same with one octet changed
	moveTruncate        // the same, cut short, with its Length to match
	moveInvent          // send A any packet, with the Identifier of its last request
	moveFrame           // send A any frame
	moveBytes           // send A any bytes
	moveWait            // let time pass on a dead line
	moveRun             // let time pass on a sound one
	moveSendData        // give an end an IP packet
	moveCount
)

var fuzzedProtocols = []hdlc.Protocol{
	hdlc.LCP, hdlc.IPCP, hdlc.IPV6CP, hdlc.PAP, hdlc.CHAP, hdlc.LQR, hdlc.IPv4, hdlc.IPv6,
	0x80fd, 0xfd, 0x2d, 0x2f, 0x3d, // CCP, Deflate, the two of VJ, and one that we lack
}

// game is one call between A and an honest B, with the fuzzer in the middle.
type game struct {
	*sim
	*meddler
	moves []byte

	mu      sync.Mutex
	sound   bool
	waiting []caught
	past    []caught
	lastID  map[hdlc.Protocol]byte // of what A sent
}

func (g *game) next() (b byte) {
	if len(g.moves) > 0 {
		b, g.moves = g.moves[0], g.moves[1:]
	}
	return b
}

func (g *game) octets() (b []byte) {
	n := min(int(g.next()), len(g.moves))
	b, g.moves = slices.Clone(g.moves[:n]), g.moves[n:]
	return b
}

func (g *game) take(m *meddler, c caught) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if c.to == 1 && len(c.info) > 1 && c.info[0] == 1 {
		g.lastID[c.protocol] = c.info[1]
	}
	if g.past = append(g.past, c); g.sound {
		time.AfterFunc(time.Millisecond+time.Duration(len(g.past)), func() { m.deliver(c) })
	} else {
		g.waiting = append(g.waiting, c)
	}
}

func (g *game) pass(n int) {
	for _, c := range g.waiting[:min(n, len(g.waiting))] {
		g.deliver(c)
	}
	g.waiting = g.waiting[min(n, len(g.waiting)):]
}

// play makes one move, and returns how long to wait after it.
func (g *game) play() time.Duration {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.sound = false
	switch move := g.next() % moveCount; move {
	case moveSettle, moveRun:
		g.pass(len(g.waiting))
		if g.sound = true; move == moveRun {
			return time.Duration(g.next()) * 100 * time.Millisecond
		}
		return 50 * time.Millisecond
	case movePass:
		g.pass(1)
	case moveDrop:
		g.waiting = g.waiting[min(1, len(g.waiting)):]
	case moveRepeat, moveAlter, moveTruncate:
		c := g.past[len(g.past)-1-int(g.next())%len(g.past)]
		c.info = slices.Clone(c.info)
		if at := int(g.next()) % max(1, len(c.info)); move == moveAlter && at < len(c.info) {
			c.info[at] = g.next()
		} else if move == moveTruncate {
			if c.info = c.info[:at]; at >= 4 {
				binary.BigEndian.PutUint16(c.info[2:], uint16(at))
			}
		}
		g.deliver(c)
	case moveInvent:
		p, code, data := fuzzedProtocols[int(g.next())%len(fuzzedProtocols)], g.next()%16, g.octets()
		g.deliver(caught{0, p, append([]byte{code, g.lastID[p], byte((4 + len(data)) >> 8), byte(4 + len(data))}, data...)})
	case moveFrame:
		g.deliver(caught{0, fuzzedProtocols[int(g.next())%len(fuzzedProtocols)], g.octets()})
	case moveBytes:
		g.write(0, g.octets())
	case moveWait:
		return time.Duration(g.next()) * 250 * time.Millisecond
	case moveSendData:
		n := int(g.next())
		[]*simEnd{g.a, g.b}[n%2].iface.Send([][]byte{tcpPacket(n/6, []byte("data")), textPacket(n), g.octets()}[n/2%3])
	}
	return 0
}

// strictLog fails the test for a message that could pass for more than one line of text.
type strictLog struct{ t *testing.T }

func (l strictLog) Write(p []byte) (int, error) { return len(p), nil }

func (l strictLog) Format(e *logrus.Entry) ([]byte, error) {
	if e.Message != printableText(e.Message) || strings.Contains(e.Message, "%!") {
		l.t.Errorf("logged %q", e.Message)
	}
	return nil, nil
}

// FuzzLink gives a whole Link any order of frames and timeouts. Whatever they
// are, it lets no impostor in, keeps its figures and its log printable, and
// ends when it is told to, with a cause and with nothing left up.
func FuzzLink(f *testing.F) {
	r := rand.New(rand.NewPCG(1, 1))
	for i := range 100 {
		moves := make([]byte, 100)
		for j := range moves {
			moves[j] = byte(r.IntN(pick(r, moveCount, 256)))
		}
		f.Add(uint16(r.IntN(allFeatures)), i%5 == 0, append(bytes.Repeat([]byte{moveSettle}, i%2), moves...))
	}
	f.Fuzz(func(t *testing.T, bits uint16, impostor bool, moves []byte) {
		with := features(bits) & allFeatures
		impostor = impostor && with.method() != 0
		simulate(t, line.Settings{}, func(s *sim) {
			if with.apply(&s.a.cfg, &s.b.cfg); impostor {
				s.b.cfg.Auth.Password = new("a guess")
				s.a.cfg.OnAuth = func(name string, _ bool) { s.t.Errorf("%q has passed", name) }
			}
			log := strictLog{s.t}
			s.a.cfg.Log = &logrus.Logger{Out: log, Formatter: log, Level: logrus.DebugLevel}
			g := &game{sim: s, moves: moves[:min(len(moves), 1000)], lastID: map[hdlc.Protocol]byte{}}
			var onLine *simEnd
			g.meddler, onLine = s.meddle(with&withShim != 0, g.take)

			for synctest.Wait(); len(g.moves) > 0 && !s.a.hasEnded(); synctest.Wait() {
				if time.Sleep(g.play()); impostor && (s.a.isUp() || s.a.received() > 0) {
					s.t.Fatal("an impostor has IP")
				}
			}
			if _, err := json.Marshal([]any{onLine.link.Status(), onLine.history("period")}); err != nil {
				s.t.Error(err)
			}
			s.a.stop()
			s.await("end", 2*time.Minute, func() bool { return s.a.hasEnded() && onLine.hasEnded() })
			wantCause(s.t, s.a)
			wantCause(s.t, onLine)
		})
	})
}
