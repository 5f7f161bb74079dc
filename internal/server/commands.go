//go:build linux

package server

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"pppq/internal/socket"
	"pppq/pppd/control"
)

const maxRequest = 1024 // bytes, with the line end

var (
	errUnknown = errors.New("this daemon does not know that command; check that it is as new as this program")
	errDenied  = errors.New("only root and the daemon's own user may do this; try sudo")
	errTooLong = fmt.Errorf("the request is over %d bytes long; send one command and a line end", maxRequest)
	errTooSlow = fmt.Errorf("no request came within %v, or before %d other clients; send one command and a line end", socket.Timeout, maxClients)
)

func (s *Server) serve(c *client) {
	line, err := bufio.NewReaderSize(c, maxRequest).ReadSlice('\n')
	switch command := socket.Command(strings.TrimSpace(string(line))); {
	case errors.Is(err, bufio.ErrBufferFull):
		c.answer(errTooLong)
	case errors.Is(err, os.ErrDeadlineExceeded):
		_ = c.SetDeadline(time.Now().Add(socket.Timeout)) // a first short write never waits
		c.answer(errTooSlow)
	case command == "":
	case command == socket.Status:
		_ = writeStatus(c, s.link.Status())
	case command == socket.History:
		s.sendHistory(c)
	case !c.mayOrder():
		c.answer(errDenied)
	default:
		s.obey(c, command)
	}
}

func (s *Server) sendHistory(c *client) {
	var file io.ReadCloser
	if s.link.History != nil {
		file = s.link.History()
	}
	if file == nil {
		c.answer(errors.New("this link keeps no history"))
		return
	}
	defer file.Close()
	if json.NewEncoder(c).Encode(socket.HistoryReply{Outcome: socket.Outcome{OK: true}, PID: os.Getpid()}) == nil {
		_, _ = io.Copy(c, file)
	}
}

// answer reports whether the client was told of a success.
func (c *client) answer(err error) bool {
	o := socket.Outcome{OK: err == nil, Denied: errors.Is(err, errDenied)}
	if err != nil {
		o.Error = err.Error()
	}
	return json.NewEncoder(c).Encode(o) == nil && o.OK
}

func (s *Server) obey(c *client, command socket.Command) {
	if text, isAT := strings.CutPrefix(string(command), string(socket.AT)+" "); isAT && s.link.AT != nil {
		s.relayAT(c, text)
		return
	}
	switch command {
	case socket.Reload:
		s.reload(c)
	case socket.HangUp:
		if s.link.HangUp == nil {
			c.answer(errUnknown)
		} else {
			c.answer(s.link.HangUp())
		}
	case socket.Redial:
		c.answer(s.link.Redial())
	case socket.DebugOn, socket.DebugOff:
		s.link.SetDebug(command == socket.DebugOn)
		c.answer(nil)
	case socket.Traces:
		_ = json.NewEncoder(c).Encode(struct {
			socket.Outcome
			Traces []control.Trace `json:"traces,omitempty"`
		}{socket.Outcome{OK: true}, s.link.Traces()})
	case socket.Borrow:
		if ctx, err := s.hold(c); err != nil {
			c.answer(err)
		} else if c.answer(s.link.Lend(ctx)) {
			<-ctx.Done()
		}
	case socket.Capture:
		if ctx, err := s.hold(c); err != nil {
			c.answer(err)
		} else if frames := s.link.Capture(ctx); c.answer(nil) {
			stream(ctx, frames, json.NewEncoder(c))
		}
	default:
		c.answer(errUnknown)
	}
}

// reload is free of the time limit, as the options may hold names to look up.
func (s *Server) reload(c *client) {
	if s.link.Reload == nil {
		c.answer(errUnknown)
		return
	}
	var result control.Reload
	_, err := s.hold(c)
	if err == nil {
		result, err = s.link.Reload()
	}
	if err != nil {
		c.answer(err)
		return
	}
	_ = json.NewEncoder(c).Encode(struct {
		socket.Outcome
		Reload control.Reload `json:"reload"`
	}{socket.Outcome{OK: true}, result})
}

// relayAT is free of the time limit, as a modem may take minutes.
func (s *Server) relayAT(c *client, command string) {
	var reply control.ATReply
	ctx, err := s.hold(c)
	if err == nil {
		err = socket.CheckArgument(command)
	}
	if err == nil {
		reply, err = s.link.AT(ctx, command)
	}
	if err != nil {
		c.answer(err)
		return
	}
	_ = json.NewEncoder(c).Encode(struct {
		socket.Outcome
		AT control.ATReply `json:"at"`
	}{socket.Outcome{OK: true}, reply})
}

func stream(ctx context.Context, frames <-chan control.Frame, out *json.Encoder) {
	for {
		select {
		case f, open := <-frames:
			if !open || out.Encode(f) != nil {
				return
			}
		case <-ctx.Done():
			return
		}
	}
}

// writeStatus writes a reply with the history one record at a time. Encoded at
// once, it would cost the daemon half a megabyte for each client.
func writeStatus(to io.Writer, s control.Status) error {
	head, err := json.Marshal(struct {
		control.Status
		History []control.Record `json:"history,omitempty"` // hides the real one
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
