package boardport

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"pppq/serialio"
)

// The forms of a name, beside a device's path and rfc2217://HOST:PORT.
const (
	PtyPrefix    = "pty:"    // pty:PATH makes a pty, and a symbolic link to it
	ListenPrefix = "listen:" // listen:[HOST:]PORT takes one TCP connection at a time
)

// IsOurs reports whether Open would make the port, and not find it.
func IsOurs(name string) bool {
	return strings.HasPrefix(name, PtyPrefix) || strings.HasPrefix(name, ListenPrefix)
}

// Open opens a port by any form of name. A device must be there now, but may
// come and go later. config is for devices alone.
func Open(ctx context.Context, name string, config serialio.Config) (*Port, error) {
	if path, ok := strings.CutPrefix(name, PtyPrefix); ok {
		if path == "" {
			return nil, errors.New("give the pty a name, as in pty:/tmp/board")
		}
		ClearStale(path)
		return OpenPty(path)
	}
	if address, ok := strings.CutPrefix(name, ListenPrefix); ok {
		return listen(address)
	}
	open := func(ctx context.Context) (connection, error) {
		if serialio.IsServer(name) {
			return serialio.DialServer(ctx, name, config)
		}
		return serialio.Open(name, config)
	}
	first, err := open(ctx)
	if err != nil {
		return nil, err
	}
	p := newPort(name, name, first)
	p.next = func(ctx context.Context) (connection, error) {
		if isInUseAsTerminal(name) {
			return nil, errors.New("it is now a terminal")
		}
		return open(ctx)
	}
	return p, nil
}

// isInUseAsTerminal reports whether a process has the device as its standard
// input. When an emulator exits, the next window to open may get its pty's number.
func isInUseAsTerminal(name string) bool {
	device, err := os.Stat(name)
	if err != nil {
		return false
	}
	inputs, _ := filepath.Glob("/proc/[0-9]*/fd/0") // only Linux has any
	return slices.ContainsFunc(inputs, func(input string) bool {
		// Not by name: a container has ptys of its own, with the same numbers.
		target, err := os.Stat(input)
		return err == nil && os.SameFile(target, device)
	})
}

// OpenPty makes a pty, and a symbolic link to it unless name is empty.
func OpenPty(name string) (*Port, error) {
	pty, err := serialio.OpenPty()
	if err != nil {
		return nil, err
	}
	device := pty.Name()
	if name == "" {
		return newPort(device, device, pty), nil
	}
	if err := link(device, name); err != nil {
		_ = pty.Close()
		return nil, err
	}
	p := newPort(name, device, pty)
	p.cleanUp = func() { unlink(device, name) }
	return p, nil
}

func listen(address string) (*Port, error) {
	if !strings.Contains(address, ":") {
		address = ":" + address
	}
	if strings.HasPrefix(address, ":") {
		address = "127.0.0.1" + address
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w; give a free port, as in listen:4000", err)
	}
	name := ListenPrefix + listener.Addr().String()
	p := newPort(name, name, nil)
	p.cleanUp = func() { _ = listener.Close() }
	callers := make(chan net.Conn)
	p.next = func(ctx context.Context) (connection, error) {
		select {
		case c := <-callers:
			return c, nil
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	go p.accept(listener, callers)
	return p, nil
}

// accept lets each caller take the place of the last, which may be an emulator
// that died without a word.
func (p *Port) accept(listener net.Listener, callers chan<- net.Conn) {
	var last net.Conn
	for p.ctx.Err() == nil {
		c, err := listener.Accept()
		if err != nil {
			p.pause()
			continue
		}
		if last != nil {
			_ = last.SetReadDeadline(time.Now())
		}
		last = c
		select {
		case callers <- c:
		case <-p.ctx.Done():
			_ = c.Close()
		}
	}
}
