package chat

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// LCP frames with the FCS of RFC 1662 §C.2.
const (
	terminateRequestFrame = "~\xff}#\xc0!}%}!} }$=\xc7~"
	terminateAckFrame     = "~\xff}#\xc0!}&}!} }$\xf0\xe2~"
)

// hayes is a modem in virtual time, and the Line that leads to it.
type hayes struct {
	online   bool // in data mode
	chatty   bool // online, it answers anything with a frame
	endsCall bool // online, it obeys a Terminate-Request
	deaf     bool // it ignores +++
	heedsDTR bool

	commands []string
	typed    []byte
	lastByte time.Time
	okAt     time.Time // when the guard time after +++ ends
	output   bytes.Buffer
	deadline time.Time
}

func (m *hayes) SetReadDeadline(t time.Time) error { m.deadline = t; return nil }

func (m *hayes) SetDTR(on bool) error {
	if !on && m.heedsDTR {
		m.online, m.typed = false, nil
		m.output.WriteString("\r\nNO CARRIER\r\n")
	}
	return nil
}

func (m *hayes) Read(b []byte) (int, error) {
	for m.output.Len() == 0 {
		if !m.okAt.IsZero() && time.Until(m.okAt) <= 0 {
			m.online, m.okAt = false, time.Time{}
			m.output.WriteString("\r\nOK\r\n")
		} else if time.Until(m.deadline) <= 0 {
			return 0, os.ErrDeadlineExceeded
		}
		time.Sleep(time.Millisecond)
	}
	return m.output.Read(b)
}

func (m *hayes) Write(b []byte) (int, error) {
	for _, c := range b {
		if m.online && time.Since(m.lastByte) >= time.Second {
			m.typed = nil
		}
		m.typed, m.lastByte, m.okAt = append(m.typed, c), time.Now(), time.Time{}
		switch {
		case !m.online:
			m.output.WriteByte(c)
			if _, command, ok := strings.Cut(string(m.typed), "AT"); ok && c == '\r' {
				m.commands, m.typed = append(m.commands, "AT"+strings.TrimSpace(command)), nil
				m.output.WriteString("\r\nOK\r\n")
			}
		case string(m.typed) == "+++" && !m.deaf:
			m.okAt = time.Now().Add(time.Second)
		case m.endsCall && endsWith(m.typed, terminateRequestFrame):
			m.online = false
			m.output.WriteString(terminateAckFrame + "\r\nNO CARRIER\r\n")
		case m.chatty && (c == '\r' || c == '~'):
			m.output.WriteString(terminateAckFrame)
		}
	}
	return len(b), nil
}

func TestRecover(t *testing.T) {
	for name, c := range map[string]struct {
		modem *hayes
		want  bool
		err   error
	}{
		"in command mode, with echo": {&hayes{}, false, nil},
		"dead":                       {&hayes{online: true, deaf: true}, false, nil},
		"silent, but heeds +++":      {&hayes{online: true}, true, nil},
		"ends the call with PPP":     {&hayes{online: true, deaf: true, endsCall: true}, true, nil},
		"heeds only DTR":             {&hayes{online: true, chatty: true, deaf: true, heedsDTR: true}, true, nil},
		"heeds nothing":              {&hayes{online: true, chatty: true, deaf: true}, false, errStuck},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				got, err := Recover(t.Context(), c.modem)
				if got != c.want || !errors.Is(err, c.err) || slices.Contains(c.modem.commands, "ATH") != c.want {
					t.Errorf("Recover = %v, %v after %q; want %v, %v", got, err, c.modem.commands, c.want, c.err)
				}
			})
		})
	}
}

func TestPPPWhereOKWasExpected(t *testing.T) {
	for script, want := range map[string][]string{
		`|ATZ|OK|ATD1|OK`:                {"ATH", "ATZ", "ATD1"},
		`|AT|OK-\d+++\d\c-OK|ATH0|OK|AT`: {"ATH0", "AT"}, // the script's own way
	} {
		synctest.Test(t, func(t *testing.T) {
			m := &hayes{online: true, chatty: true}
			must(t, Run(t.Context(), m, strings.Split(script, "|"), io.Discard))
			if !slices.Equal(m.commands, want) {
				t.Errorf("%s: the modem obeyed %q, want %q", script, m.commands, want)
			}
		})
	}
}

// A script may well wait for the start of PPP once it has logged in.
func TestPPPAfterAnAnswerIsLeftAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := &hayes{online: true, chatty: true}
		m.output.WriteString("login:")
		err := Run(t.Context(), m, []string{"ogin:", "pat", "never"}, io.Discard)
		if exitStatus(err) != 3 || !m.online {
			t.Errorf("Run = %v, and the call is up: %v; want a timeout and no hang-up", err, m.online)
		}
	})
}

func TestTimes(t *testing.T) {
	for script, want := range map[string]time.Duration{
		`OK`:                45 * time.Second,
		`-t7|OK`:            7 * time.Second,
		`-t7|TIMEOUT|0|OK`:  45 * time.Second,
		`TIMEOUT|2|A-\c-B`:  4 * time.Second,
		`|\d\d\p\c`:         2100 * time.Millisecond,
		`-t0|OK`:            time.Hour, // until cancelled
		`-t99999999999|OK|`: time.Hour,
	} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
			defer cancel()
			start := time.Now()
			err := Run(ctx, &silence{}, strings.Split(script, "|"), io.Discard)
			if got := time.Since(start); got < want || got > want+cancelCheck {
				t.Errorf("%s took %v (%v), want %v", script, got, err, want)
			}
		})
	}
}

type silence struct{ deadline time.Time }

func (s *silence) SetReadDeadline(t time.Time) error { s.deadline = t; return nil }
func (s *silence) Write(b []byte) (int, error)       { return len(b), nil }
func (s *silence) Read([]byte) (int, error) {
	time.Sleep(time.Until(s.deadline))
	return 0, os.ErrDeadlineExceeded
}
