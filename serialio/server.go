package serialio

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"time"

	"pppq/internal/escape"
)

const (
	serverScheme = "rfc2217://"
	// serverPatience bounds the connection, and each wait for the server's answer.
	serverPatience = 10 * time.Second
	serverDrain    = 2 * time.Second
)

// Server is a serial port at the far end of a TCP connection, on a server that
// speaks RFC 2217. Its methods are as for a Port, and may be called concurrently.
// The connection is neither encrypted nor authenticated.
type Server struct {
	name string
	com  *comPort
}

// IsServer reports whether a device's name has the form rfc2217://HOST:PORT,
// and so is for DialServer rather than Open.
func IsServer(name string) bool { return strings.HasPrefix(name, serverScheme) }

// DialServer connects to rfc2217://HOST:PORT, sets the port up and raises DTR.
// The context bounds only that. Config's locks are ignored: a server keeps its
// ports to one client by itself.
func DialServer(ctx context.Context, name string, cfg Config) (*Server, error) {
	cfg.Lock = false
	if err := cfg.check(name); err != nil {
		return nil, err
	}
	address := strings.TrimSuffix(strings.TrimPrefix(name, serverScheme), "/")
	if host, port, err := net.SplitHostPort(address); err != nil || host == "" || port == "" || !IsServer(name) {
		return nil, openError(name, err, "not the name of a serial server; write it as rfc2217://HOST:PORT")
	}
	// Keep-alives notice a server that lost power, even on an idle link.
	dialer := net.Dialer{Timeout: serverPatience, KeepAliveConfig: net.KeepAliveConfig{Enable: true, Count: 3}}
	conn, err := dialer.DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, openError(name, err, escape.Name(err.Error())+"; check the address, and that the server is running")
	}
	return newServer(ctx, name, conn, cfg)
}

func newServer(ctx context.Context, name string, conn net.Conn, cfg Config) (*Server, error) {
	s := &Server{name, newComPort(conn)}
	stop := context.AfterFunc(ctx, func() { conn.Close() })
	err := s.com.setUp(cfg)
	if !stop() {
		err = context.Cause(ctx)
	}
	if err != nil {
		s.com.close(0)
		return nil, openError(name, err, err.Error())
	}
	return s, nil
}

// Name returns the name that was given to DialServer.
func (s *Server) Name() string { return s.name }

// Read waits for at least one octet. It returns io.EOF once the connection has
// ended, or carrier was lost while Config.Modem was set.
func (s *Server) Read(b []byte) (int, error) { return s.com.read(b) }

// Write waits until all of b is on its way to the server.
func (s *Server) Write(b []byte) (int, error) {
	n, err := s.com.write(b)
	return n, s.wrap("write", err)
}

// Close wakes any blocked Read or Write, which then fail with os.ErrClosed.
// Output gets up to two seconds to leave. A second Close does nothing.
func (s *Server) Close() error {
	s.com.close(serverDrain)
	return nil
}

// SetDeadline sets both the read and the write deadline.
func (s *Server) SetDeadline(t time.Time) error {
	return s.com.update(func() { s.com.readBy, s.com.writeBy = t, t })
}

// SetReadDeadline is as for a Port.
func (s *Server) SetReadDeadline(t time.Time) error {
	return s.com.update(func() { s.com.readBy = t })
}

// SetWriteDeadline is as for a Port.
func (s *Server) SetWriteDeadline(t time.Time) error {
	return s.com.update(func() { s.com.writeBy = t })
}

// Rate returns the baud rate that the server last reported.
func (s *Server) Rate() int {
	s.com.mu.Lock()
	defer s.com.mu.Unlock()
	return s.com.baud
}

// SetSpeed changes the baud rate, and fails if the server takes another.
func (s *Server) SetSpeed(baud int) error {
	if err := checkSpeed(s.name, baud); err != nil {
		return err
	}
	return s.wrap("set the speed of", s.com.setSpeed(baud))
}

// SetModem is as for a Port.
func (s *Server) SetModem(on bool) error { return s.com.update(func() { s.com.heedCarrier = on }) }

// Lines returns the modem lines as the server last reported them. Until it has,
// they are unsupported.
func (s *Server) Lines() (Lines, error) {
	s.com.mu.Lock()
	defer s.com.mu.Unlock()
	if !s.com.haveLines {
		return Lines{}, s.wrap("read the modem lines of", errors.ErrUnsupported)
	}
	return s.com.lines, nil
}

// Carrier reports whether DCD is on.
func (s *Server) Carrier() (bool, error) {
	l, err := s.Lines()
	return l.DCD, err
}

// SetDTR raises or drops DTR.
func (s *Server) SetDTR(on bool) error { return s.control(on, controlDTROn, controlDTROff) }

// Break holds the line at space for d.
func (s *Server) Break(d time.Duration) error {
	if err := s.control(true, controlBreakOn, controlBreakOff); err != nil {
		return err
	}
	time.Sleep(d)
	return s.control(false, controlBreakOn, controlBreakOff)
}

// Flush drops what has been received but not read, and has the server empty
// its buffers.
func (s *Server) Flush() error {
	return s.wrap("flush", s.com.update(func() {
		s.com.in.Reset()
		s.com.command(purgeData, purgeBoth)
	}))
}

func (s *Server) control(on bool, ifOn, ifOff byte) error {
	value := ifOff
	if on {
		value = ifOn
	}
	return s.wrap("control", s.com.update(func() { s.com.command(setControl, value) }))
}

func (s *Server) wrap(verb string, err error) error {
	if err == nil || errors.Is(err, io.EOF) || errors.Is(err, os.ErrDeadlineExceeded) {
		return err
	}
	return fmt.Errorf("%s %s: %w", verb, escape.Name(s.name), err)
}
