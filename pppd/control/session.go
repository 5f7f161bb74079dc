package control

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"syscall"

	"pppq/internal/socket"
)

// maxReply bounds each line from a daemon.
const maxReply = 16 << 20

// A session is a client's connection. It is closed when its context ends.
type session struct {
	ctx    context.Context
	conn   net.Conn
	unbind func() bool
	budget io.LimitedReader
	lines  *json.Decoder
}

// A reply is a daemon's first line.
type reply struct {
	socket.Outcome
	Status *Status `json:"status"`
	Traces []Trace `json:"traces"`
	AT     ATReply `json:"at"`
	Reload Reload  `json:"reload"`
}

// begin sends a command, and returns its reply with the connection still open.
func begin(ctx context.Context, path string, command socket.Command) (*session, reply, error) {
	conn, err := socket.Dial(ctx, path)
	if errors.Is(err, syscall.EAGAIN) {
		err = fmt.Errorf("%s: too many clients are waiting; try again, or as root", path)
	}
	if err != nil {
		return nil, reply{}, err
	}
	if pid := socket.StoppedPeer(conn); pid != 0 {
		_ = conn.Close()
		return nil, reply{}, fmt.Errorf("%s: no answer, as its daemon is stopped; continue it with kill -CONT %d", path, pid)
	}
	return converse(ctx, conn, path, command)
}

func converse(ctx context.Context, conn net.Conn, path string, command socket.Command) (*session, reply, error) {
	var r reply
	s := &session{ctx: ctx, conn: conn, budget: io.LimitedReader{R: conn}}
	s.lines, s.unbind = json.NewDecoder(&s.budget), context.AfterFunc(ctx, func() { _ = conn.Close() })
	// A daemon that has hung up already may have said why.
	_, _ = io.WriteString(conn, string(command)+"\n")
	err := s.read(&r)
	switch {
	case err != nil && ctx.Err() != nil:
		err = fmt.Errorf("%s: no answer (%w); check whether its daemon is stopped", path, ctx.Err())
	case err != nil:
		err = fmt.Errorf("%s: %w", path, err)
	case r.Denied:
		err = denial(r.Error)
	case r.Error != "":
		err = errors.New(r.Error)
	default:
		return s, r, nil
	}
	_ = s.close()
	return nil, r, err
}

// exchange is for a command that has one reply.
func exchange(ctx context.Context, path string, command socket.Command) (reply, error) {
	ctx, cancel := context.WithTimeout(ctx, socket.Timeout)
	defer cancel()
	s, r, err := begin(ctx, path, command)
	if err == nil {
		_ = s.close()
	}
	return r, err
}

func (s *session) read(into any) error {
	s.budget.N = maxReply
	if err := s.lines.Decode(into); err != nil && s.budget.N == 0 {
		return fmt.Errorf("the reply is over %d MiB long; check that this socket is a pppqd's", maxReply>>20)
	} else if err != nil {
		return cmp.Or(s.ctx.Err(), err)
	}
	return nil
}

func (s *session) close() error {
	if !s.unbind() {
		return nil
	}
	return s.conn.Close()
}

type denial string

func (d denial) Error() string { return string(d) }

func (denial) Unwrap() error { return fs.ErrPermission }
