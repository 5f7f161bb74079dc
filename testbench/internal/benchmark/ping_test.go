//go:build linux

package benchmark

import (
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"time"

	"pppq/testbench/internal/rig"
)

// The sizes of ICMP messages: the least there is, and ping(8)'s usual one.
const bareEcho, usualEcho = 8, 64

// pinger sends ICMP echoes (RFC 792). Unlike ping(8) it can stop sending and
// still wait for answers, so that late ones are not counted as lost.
type pinger struct {
	conn     *net.IPConn
	peer     *net.IPAddr
	id       uint16
	answered chan time.Time
	hushed   chan struct{}

	mu     sync.Mutex
	sent   []time.Time
	delays []time.Duration
}

func newPinger(peer netip.Addr) (*pinger, error) {
	conn, err := net.ListenIP("ip4:1", nil)
	if err != nil {
		return nil, err
	}
	p := &pinger{
		conn: conn, peer: &net.IPAddr{IP: peer.AsSlice()}, id: uint16(rand.Uint32()),
		answered: make(chan time.Time, 1), hushed: make(chan struct{}),
	}
	go p.receive()
	return p, nil
}

func (p *pinger) send(size int) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	const echoRequest = 8
	seq := uint16(len(p.sent))
	// The other words are zero, so these three make the checksum (RFC 1071).
	sum := echoRequest<<8 + uint32(p.id) + uint32(seq)
	sum = sum>>16 + sum&0xffff
	message := make([]byte, 0, size)
	for _, word := range []uint16{echoRequest << 8, ^uint16(sum + sum>>16), p.id, seq} {
		message = binary.BigEndian.AppendUint16(message, word)
	}
	p.sent = append(p.sent, time.Now())
	_, err := p.conn.WriteToIP(message[:size], p.peer)
	return err
}

func (p *pinger) receive() {
	const echoReply = 0
	for buf := make([]byte, 1500); ; {
		n, _, err := p.conn.ReadFromIP(buf)
		if err != nil {
			return
		}
		now, seq := time.Now(), int(binary.BigEndian.Uint16(buf[6:]))
		p.mu.Lock()
		if n >= bareEcho && buf[0] == echoReply && binary.BigEndian.Uint16(buf[4:]) == p.id && seq < len(p.sent) {
			if p.delays = append(p.delays, now.Sub(p.sent[seq])); len(p.delays) == 1 {
				p.answered <- now
			}
		}
		p.mu.Unlock()
	}
}

// firstAnswer returns when the peer first answered.
func (p *pinger) firstAnswer(interval time.Duration) (time.Time, error) {
	for start := time.Now(); time.Since(start) < rig.Patience; {
		wait := interval
		if p.send(bareEcho) != nil {
			wait = 2 * time.Millisecond // there is no route yet
		}
		select {
		case at := <-p.answered:
			return at, nil
		case <-time.After(wait):
		}
	}
	return time.Time{}, errors.New("the peer answered no ping")
}

func (p *pinger) run(interval time.Duration) {
	for tick := time.Tick(interval); ; {
		select {
		case <-tick:
			_ = p.send(usualEcho) // then it counts as lost
		case <-p.hushed:
			return
		}
	}
}

func (p *pinger) hush() { close(p.hushed) }

func (p *pinger) close() (sent int, delays []time.Duration) {
	p.conn.Close()
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.sent), p.delays
}
