//go:build linux

package server

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"syscall"
	"time"

	"pppq/internal/socket"
)

const (
	maxClients = 32 // on each of the two sockets
	maxHeld    = 8  // captures and loans, beside those
	// lastFrames is how long a capture has to take its frames when we exit.
	lastFrames = time.Second
)

// A client is one connection.
type client struct {
	net.Conn
	via  *net.UnixListener
	uid  int // -1 if unknown
	held bool
	gone chan struct{}
}

func (c *client) mayOrder() bool { return c.uid == 0 || c.uid == os.Geteuid() }

func userOf(conn *net.UnixConn) int {
	uid := -1
	if raw, err := conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			if peer, err := syscall.GetsockoptUcred(int(fd), syscall.SOL_SOCKET, syscall.SO_PEERCRED); err == nil {
				uid = int(peer.Uid)
			}
		})
	}
	return uid
}

func (s *Server) accept(l *net.UnixListener) {
	for {
		conn, err := l.AcceptUnix()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil { // out of descriptors, for now
			time.Sleep(100 * time.Millisecond)
			continue
		}
		// Waiting keeps a flood from piling up work, and not only connections.
		if dropped := s.makeRoom(l); dropped != nil {
			<-dropped.gone
		}
		c := &client{Conn: conn, via: l, uid: userOf(conn), gone: make(chan struct{})}
		s.admit(c)
		s.busy.Go(func() {
			defer s.forget(c)
			s.serve(c)
		})
	}
}

// makeRoom drops, if l is full, the oldest client of the user who has the most.
// So idle clients lock nobody out, and a flood displaces only its own.
func (s *Server) makeRoom(l *net.UnixListener) (dropped *client) {
	s.mu.Lock()
	defer s.mu.Unlock()
	waiting := slices.DeleteFunc(slices.Clone(s.clients), func(c *client) bool { return c.via != l || c.held })
	if len(waiting) < maxClients {
		return nil
	}
	count := map[int]int{}
	for _, c := range waiting {
		count[c.uid]++
	}
	dropped = slices.MaxFunc(waiting, func(a, b *client) int { return count[a.uid] - count[b.uid] })
	s.clients = without(s.clients, dropped)
	_ = dropped.SetDeadline(time.Now())
	return dropped
}

func without(clients []*client, gone *client) []*client {
	return slices.DeleteFunc(clients, func(c *client) bool { return c == gone })
}

func (s *Server) admit(c *client) {
	s.mu.Lock()
	defer s.mu.Unlock()
	_ = c.SetDeadline(time.Now().Add(socket.Timeout))
	s.clients = append(s.clients, c)
	if s.closed {
		_ = c.Close()
	}
}

func (s *Server) forget(c *client) {
	_ = c.Close()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.clients = without(s.clients, c)
	close(c.gone)
}

// hold frees a client from the time limit, and from being dropped for newer
// ones. The context ends with the connection.
func (s *Server) hold(c *client) (context.Context, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	held := slices.DeleteFunc(slices.Clone(s.clients), func(c *client) bool { return !c.held })
	if len(held) >= maxHeld || s.closed || !slices.Contains(s.clients, c) {
		return nil, fmt.Errorf("the daemon serves at most %d captures and loans at once; end one of them", maxHeld)
	}
	c.held = true
	_ = c.SetDeadline(time.Time{})
	ctx, cancel := context.WithCancel(context.Background())
	s.busy.Go(func() {
		defer cancel()
		_, _ = io.Copy(io.Discard, c)
	})
	return ctx, nil
}

func (s *Server) dismissAll() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	for _, c := range s.clients {
		if c.held {
			_ = c.SetDeadline(time.Now().Add(lastFrames))
		} else {
			_ = c.Close()
		}
	}
}
