//go:build linux

// Package server is the daemon's end of the control socket. A client sends one
// line with a command, and gets one line of JSON.
package server

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"sync"
	"syscall"

	"pppq/internal/socket"
	"pppq/pppd/control"
)

// A Link is what a server serves. Each function may be called from several
// goroutines at once. All but Status and History are for root and our own user alone.
type Link struct {
	Status func() control.Status
	// History returns the lasting history as its file would hold it, or nil.
	History func() io.ReadCloser
	// Redial ends the call, if there is one, and starts another.
	Redial   func() error
	SetDebug func(on bool)
	// Lend returns once the port is free. It is taken back when ctx ends.
	Lend func(ctx context.Context) error
	// Capture delivers frames until ctx ends. The daemon closes the channel when
	// it exits.
	Capture func(ctx context.Context) <-chan control.Frame
	Traces  func() []control.Trace
	// HangUp ends the call, Reload reads the options again, and AT runs a modem's
	// command. Each may be nil.
	Reload func() (control.Reload, error)
	HangUp func() error
	AT     func(ctx context.Context, command string) (control.ATReply, error)
}

// A Server serves one link.
type Server struct {
	path            string
	link            Link
	public, private *net.UnixListener
	busy            sync.WaitGroup

	mu      sync.Mutex
	clients []*client // oldest first
	closed  bool
}

// Listen serves link on a new socket whose name starts with name, in the first
// folder that can be written. Sockets left there by dead daemons are removed.
func Listen(name string, link Link) (*Server, error) {
	var err error
	for _, dir := range socket.Dirs() {
		s := &Server{path: filepath.Join(dir, socket.NewName(name)), link: link}
		if err = s.listen(); err == nil {
			s.busy.Go(func() { s.accept(s.public) })
			s.busy.Go(func() { s.accept(s.private) })
			return s, nil
		}
	}
	return nil, fmt.Errorf("make the status socket: %w", err)
}

func (s *Server) listen() (err error) {
	dir := filepath.Dir(s.path)
	if _, err := os.Stat(dir); err != nil {
		// The umask must not shut other users out.
		if err := errors.Join(os.MkdirAll(dir, 0o755), os.Chmod(dir, 0o755)); err != nil {
			return fmt.Errorf("cannot create %s", dir)
		}
	}
	sweep(dir)
	if s.private, err = listenAt(s.path+socket.PrivateSuffix, 0o600); err != nil {
		return err
	}
	if s.public, err = listenAt(s.path, 0o666); err != nil {
		_ = s.private.Close()
		remove(s.path)
	}
	return err
}

func listenAt(path string, perm fs.FileMode) (*net.UnixListener, error) {
	// Until it listens, another daemon's sweep would take the socket for stale.
	draft := path + ".new"
	listener, err := socket.WithAddress(draft, func(address string) (*net.UnixListener, error) {
		return net.ListenUnix("unix", &net.UnixAddr{Name: address})
	})
	if err != nil {
		return nil, err
	}
	listener.SetUnlinkOnClose(false)
	if err = os.Chmod(draft, perm); err == nil {
		err = os.Rename(draft, path)
	}
	if err != nil {
		_ = listener.Close()
		_ = os.Remove(draft)
		return nil, err
	}
	return listener, nil
}

func sweep(dir string) {
	paths, _ := socket.In(dir)
	for _, path := range paths {
		if conn, err := socket.Dial(context.Background(), path); err == nil {
			_ = conn.Close()
		} else if errors.Is(err, syscall.ECONNREFUSED) {
			remove(path)
		}
	}
}

func remove(path string) {
	_ = os.Remove(path + socket.PrivateSuffix)
	_ = os.Remove(path)
}

// Close removes the socket and hangs up on its clients.
func (s *Server) Close() {
	remove(s.path)
	_ = s.public.Close()
	_ = s.private.Close()
	s.dismissAll()
	s.busy.Wait()
}
