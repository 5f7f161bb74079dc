//go:build linux

package benchmark

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"pppq/testbench/internal/rig"
)

const sourcePort = 5001

// request is what a receiver asks of a source.
type request struct {
	Octets int64
	Text   bool
}

// source sends data by TCP with cubic, whatever the host's default is.
type source struct {
	mu    sync.Mutex
	conns []*net.TCPConn
}

func serveSource() (*source, error) {
	config := net.ListenConfig{KeepAlive: -1, Control: func(_, _ string, c syscall.RawConn) error {
		var err error
		return errors.Join(c.Control(func(fd uintptr) {
			err = unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, "cubic")
		}), err)
	}}
	config.SetMultipathTCP(false)
	listener, err := config.Listen(context.Background(), "tcp4", fmt.Sprint(":", sourcePort))
	if err != nil {
		return nil, err
	}
	s := new(source)
	go func() {
		for {
			conn, err := listener.(*net.TCPListener).AcceptTCP()
			if err != nil {
				return
			}
			s.mu.Lock()
			s.conns = append(s.conns, conn)
			s.mu.Unlock()
			go send(conn)
		}
	}()
	return s, nil
}

func send(conn net.Conn) {
	var r request
	if binary.Read(conn, binary.BigEndian, &r) != nil {
		return
	}
	var data io.Reader = rand.NewChaCha8([32]byte{})
	if r.Text {
		data = rig.Readings()
	}
	_, _ = io.CopyN(conn, data, r.Octets) // the receiver counts what came
}

// abort discards what has yet to be sent.
func (s *source) abort() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, conn := range s.conns {
		_ = conn.SetLinger(0)
		conn.Close()
	}
	s.conns = nil
}

// fetch times a transfer from before it connects until its limit, and counts
// what has arrived in order.
func fetch(o order) (answer, error) {
	start := time.Now()
	dialer := net.Dialer{Timeout: o.Limit, KeepAlive: -1}
	conn, err := dialer.Dial("tcp4", netip.AddrPortFrom(o.Peer, sourcePort).String())
	if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() {
		return answer{Took: o.Limit}, nil
	} else if err != nil {
		return answer{}, err
	}
	defer conn.Close()
	if err := errors.Join(conn.SetDeadline(start.Add(o.Limit)), binary.Write(conn, binary.BigEndian, request{o.Octets, o.Text})); err != nil {
		return answer{}, err
	}
	n, err := io.CopyN(io.Discard, conn, o.Octets)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = nil
	}
	return answer{Octets: n, Took: time.Since(start)}, err
}
