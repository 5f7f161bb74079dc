//go:build linux

package testbench

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"strconv"
	"sync"
	"testing"

	"pppq/hdlc"
	"pppq/testbench/internal/rig"
	"pppq/testbench/line"
)

// The numbers of RFC 1332 §4 and RFC 1962 §2 and §3.1.
const (
	protocolVJ       hdlc.Protocol = 0x2d
	protocolDatagram hdlc.Protocol = 0xfd
	protocolCCP      hdlc.Protocol = 0x80fd
	codeResetAck                   = 15
)

// A TCP timestamp that changes makes VJ send the whole header.
const timestampsFile = "/proc/sys/net/ipv4/tcp_timestamps"

var directions = []line.Direction{line.AtoB, line.BtoA}

// tally is what has come out of one direction of a line.
type tally struct{ octets, vj, datagrams, resetAcks int }

// tappedLink is pppqd, at end A, and the stock pppd.
type tappedLink struct {
	t     *testing.T
	cable *rig.Cable
	ours  *rig.Daemon

	mu      sync.Mutex
	tallies [2]tally
}

func startTappedLink(t *testing.T, ours, theirs string) (*tappedLink, *rig.Guest) {
	t.Helper()
	l, ns := &tappedLink{t: t}, rig.NewNamespace(t)
	rig.NeedProgram(t, "pppd", "ppp")
	rig.Must(t, ns.Do(func() error { return os.WriteFile(timestampsFile, []byte("0"), 0) }))
	l.cable = rig.NewTappedCable(t, line.Settings{}, l.tap)
	rig.Program(t, "pppqd")
	pppd := rig.StartGuest(t, rig.UML, l.cable.B, "echo 0 >"+timestampsFile+"\n"+
		rig.PeerScript("pppd $LINE nodetach silent noipv6 "+pppdBase+bToA+" "+theirs))
	pppd.AwaitLog("Connect: ppp0")
	l.ours = rig.StartDaemon(t, ns, "pppqd", l.cable.A+" noipv6 "+pppdBase+aToB+" "+ours)
	l.ours.AwaitUp()
	pppd.AwaitLog("remote IP address " + addrA)
	return l, pppd
}

func (l *tappedLink) tap(f line.Frame) {
	protocol, info, ok := hdlc.SplitHeader(f.Data)
	if !ok || !f.Arrived {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	t := &l.tallies[f.Direction]
	switch {
	case protocol == protocolVJ:
		t.vj++
	case protocol == protocolDatagram:
		t.datagrams++
	case protocol == protocolCCP && len(info) > 0 && info[0] == codeResetAck:
		t.resetAcks++
	}
	if protocol < 0x4000 { // not a control protocol (RFC 1661 §2)
		t.octets += len(f.Data)
	}
}

// during returns what crossed each way while f ran.
func (l *tappedLink) during(f func()) [2]tally {
	take := func() (t [2]tally) {
		l.mu.Lock()
		defer l.mu.Unlock()
		t, l.tallies = l.tallies, t
		return t
	}
	take()
	f()
	return take()
}

func (l *tappedLink) dial() net.Conn {
	conn, err := l.ours.Net.Dial(net.JoinHostPort(addrB, strconv.Itoa(rig.EchoPort)), rig.Patience)
	rig.Must(l.t, err)
	l.t.Cleanup(func() { conn.Close() })
	return conn
}

// echo sends count pieces of data, each when the last has come back unchanged.
func (l *tappedLink) echo(conn net.Conn, data io.Reader, count, size int) {
	l.t.Helper()
	sent, got := make([]byte, size), make([]byte, size)
	for range count {
		_, _ = data.Read(sent) // the sources never fail
		_, err := conn.Write(sent)
		rig.Must(l.t, err)
		_, err = io.ReadFull(conn, got)
		rig.Must(l.t, err)
		if !bytes.Equal(got, sent) {
			l.t.Fatalf("sent %q, and got back %q", sent, got)
		}
	}
}

// echoThroughFault spoils one direction of the line until it has lost a frame
// of the echo, and returns once the echo has come back all the same.
func (l *tappedLink) echoThroughFault(conn net.Conn, d line.Direction, fault line.Settings, data io.Reader, size int) {
	l.t.Helper()
	before := l.cable.Line.Account(d).OctetsLost
	l.cable.Line.Set(d, fault)
	sent, got := make([]byte, size), make([]byte, size)
	_, _ = data.Read(sent)
	_, err := conn.Write(sent)
	rig.Must(l.t, err)
	// More than a few control frames could amount to.
	rig.Eventually(l.t, "a frame to be lost", func() bool { return l.cable.Line.Account(d).OctetsLost > before+100 })
	l.cable.Line.Set(d, line.Settings{})
	_, err = io.ReadFull(conn, got)
	rig.Must(l.t, err)
	if !bytes.Equal(got, sent) {
		l.t.Fatalf("after a loss from %v, the echo is not what was sent", d)
	}
}

// A receiver sees a damaged frame, but can only infer a missing one.
var faults = []line.Settings{{BitErrorRate: 0.01}, {DropFrame: 1}}

func TestGuestPppdCompressesHeaders(t *testing.T) {
	t.Parallel()
	l, _ := startTappedLink(t, "noccp", "")
	// Two connections, so that frames must name their slots.
	conns, data := []net.Conn{l.dial(), l.dial()}, rand.NewChaCha8([32]byte{})
	wantSmallHeaders := func(when string) {
		const keystrokes, fullHeaders = 60, 40
		tallies := l.during(func() {
			for i := range keystrokes / 3 {
				l.echo(conns[i%2], data, 3, 1)
			}
		})
		for _, d := range directions {
			if got := tallies[d]; got.vj < keystrokes*3/4 || got.octets > keystrokes*fullHeaders*3/4 {
				t.Errorf("%s, %d keystrokes from %v took %+v", when, keystrokes, d, got)
			}
		}
	}
	wantSmallHeaders("at first")
	for _, d := range directions {
		for _, fault := range faults {
			l.echoThroughFault(conns[0], d, fault, data, 1000)
			wantSmallHeaders(fmt.Sprint("after a loss from ", d))
		}
	}
}

func TestGuestPppdDeflates(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ name, ours, theirs, agreed string }{
		{"by default", "", "", "Deflate (15) compression enabled"},
		{"with small windows", "deflate 9,15", "deflate 10,15", "Deflate (10/9) compression enabled"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			l, pppd := startTappedLink(t, c.ours, c.theirs)
			pppd.AwaitLog(c.agreed)
			l.ours.AwaitLog("Deflate compression enabled")
			conn, text := l.dial(), rig.Readings()
			wantShrunk := func(when string) {
				const count, size = 120, 1000 // several times the largest window
				tallies := l.during(func() { l.echo(conn, text, count, size) })
				for _, d := range directions {
					if got := tallies[d]; got.datagrams < count || got.octets > count*size/2 || got.resetAcks > 0 {
						t.Errorf("%s, %d octets of text from %v took %+v", when, count*size, d, got)
					}
				}
			}
			wantShrunk("at first")
			// These go as they are, and must still enter both histories (RFC 1979 §2).
			l.echo(conn, rand.NewChaCha8([32]byte{}), 5, 1400)
			wantShrunk("after random data")

			for i, d := range directions {
				tallies := l.during(func() {
					l.echoThroughFault(conn, d, faults[i], text, 1000)
					l.echo(conn, text, 20, 1000)
				})
				if tallies[d].resetAcks == 0 {
					t.Errorf("a loss from %v brought no Reset-Ack", d)
				}
				wantShrunk(fmt.Sprint("after a loss from ", d))
			}
		})
	}
}
