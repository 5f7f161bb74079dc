package control

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	maxClients = 32
	maxRequest = 1024
)

// Server serves one link's status to any local user.
type Server struct {
	name, path string
	orders     atomic.Pointer[Orders]
	listener   net.Listener
	status     func() Status
	busy       sync.WaitGroup

	mu      sync.Mutex
	clients []net.Conn // oldest first
	held    []net.Conn // captures and loans
	closed  bool
}

// Listen serves status on a new socket whose name starts with name. The socket
// is in $PPPQ_RUN if that is set, else in /run/pppq, or failing that in
// $XDG_RUNTIME_DIR/pppq. Sockets left there by dead daemons are removed.
// status may be called from several goroutines at once.
func Listen(name string, status func() Status) (*Server, error) {
	// Names and process IDs both repeat across namespaces.
	file := fmt.Sprintf("%s-%08x%s", name, rand.Uint32(), socketSuffix)
	var err error
	for _, dir := range dirs() {
		s := &Server{name: name, path: filepath.Join(dir, file), status: status}
		if err = s.listen(); err == nil {
			s.busy.Go(s.accept)
			return s, nil
		}
	}
	return nil, fmt.Errorf("make the status socket: %w", err)
}

func (s *Server) listen() error {
	dir := filepath.Dir(s.path)
	if _, err := os.Stat(dir); err != nil {
		// The umask must not shut other users out.
		if err := errors.Join(os.MkdirAll(dir, 0o755), os.Chmod(dir, 0o755)); err != nil {
			return fmt.Errorf("cannot create %s", dir)
		}
	}
	sweep(dir)
	// Until it listens, another daemon's sweep would take the socket for stale.
	draft := s.path + ".new"
	listener, err := withAddress(draft, func(address string) (*net.UnixListener, error) {
		return net.ListenUnix("unix", &net.UnixAddr{Name: address})
	})
	if err != nil {
		return err
	}
	listener.SetUnlinkOnClose(false)
	if err = os.Chmod(draft, 0o666); err == nil {
		err = os.Rename(draft, s.path)
	}
	if err != nil {
		_ = listener.Close()
		_ = os.Remove(draft)
	}
	s.listener = listener
	return err
}

func sweep(dir string) {
	paths, _ := sockets(dir)
	for _, path := range paths {
		if conn, err := dial(context.Background(), path); err == nil {
			_ = conn.Close()
		} else if errors.Is(err, syscall.ECONNREFUSED) {
			_ = os.Remove(path)
		}
	}
}

func (s *Server) accept() {
	for {
		conn, err := s.listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			break
		} else if err != nil { // out of descriptors, for now
			time.Sleep(100 * time.Millisecond)
			continue
		}
		s.admit(conn)
		s.busy.Go(func() { s.serve(conn) })
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, conn := range s.clients {
		_ = conn.Close()
	}
	s.closed = true
	for _, conn := range s.held {
		_ = conn.SetDeadline(time.Now().Add(time.Second)) // for a capture's last frames
	}
}

func without(conns []net.Conn, conn net.Conn) []net.Conn {
	return slices.DeleteFunc(conns, func(c net.Conn) bool { return c == conn })
}

// admit makes room by dropping the oldest client, so idle ones lock nobody out.
func (s *Server) admit(conn net.Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.clients) == maxClients {
		_ = s.clients[0].Close()
		s.clients = s.clients[1:]
	}
	s.clients = append(s.clients, conn)
}

func (s *Server) serve(conn net.Conn) {
	defer func() {
		_ = conn.Close()
		s.mu.Lock()
		defer s.mu.Unlock()
		s.clients, s.held = without(s.clients, conn), without(s.held, conn)
	}()
	_ = conn.SetDeadline(time.Now().Add(timeout))
	line, _ := bufio.NewReader(io.LimitReader(conn, maxRequest)).ReadString('\n')
	switch command := strings.TrimSpace(line); command {
	case "":
	case statusCommand:
		_ = writeStatus(conn, s.status())
	default:
		s.order(conn, command)
	}
}

// writeStatus writes a reply with the history one record at a time. Encoded at
// once, it would cost the daemon half a megabyte for each client.
func writeStatus(to io.Writer, s Status) error {
	head, err := json.Marshal(struct {
		Status
		History []Record `json:"history,omitempty"` // hides the real one
	}{Status: s})
	if err != nil {
		return err
	}
	w := bufio.NewWriter(to)
	fmt.Fprintf(w, `{"status":%s,"history":[`, head[:len(head)-1])
	records := json.NewEncoder(withoutNewline{w})
	for i := range s.History {
		if i > 0 {
			_ = w.WriteByte(',')
		}
		if err := records.Encode(&s.History[i]); err != nil {
			return err
		}
	}
	_, _ = w.WriteString("]}}\n")
	return w.Flush()
}

// withoutNewline drops the newline that a json.Encoder puts after each value.
type withoutNewline struct{ io.Writer }

func (w withoutNewline) Write(p []byte) (int, error) {
	_, err := w.Writer.Write(bytes.TrimSuffix(p, []byte("\n")))
	return len(p), err
}

// Close removes the socket and hangs up on its clients.
func (s *Server) Close() error {
	_ = os.Remove(s.path)
	err := s.listener.Close()
	s.busy.Wait()
	return err
}
