// Package auth is both roles of PAP (RFC 1334), of CHAP with MD5 (RFC 1994) and
// of MS-CHAPv2 (RFC 2759). The server checks a name, and the client proves one.
//
// It does no I/O and never reads the clock. A role lasts while LCP stays open,
// and allows one attempt: the caller ends the link when it fails.
package auth

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"time"

	"pppq/lcp/fsm"
	"pppq/pppd/internal/instant"
)

// Why a role failed, besides a RefusedError.
var (
	ErrTimeout     = errors.New("no answer")
	ErrNotAsked    = errors.New("no challenge came")
	ErrNoSecret    = errors.New("there is no secret for that name")
	ErrWrongSecret = errors.New("the secret is wrong")
	ErrNameChanged = errors.New("it answered a later challenge under another name")
	ErrImpostor    = errors.New("the server did not prove that it knows the secret")
	ErrReflected   = errors.New("it sent our own challenge back")
)

// RefusedError means that the server turned our credentials down.
type RefusedError struct {
	// Message is the server's own text.
	Message string
}

func (e *RefusedError) Error() string {
	if e.Message == "" {
		return "the peer refused our credentials"
	}
	return fmt.Sprintf("the peer refused our credentials: %+.120q", e.Message)
}

// Config is what a role is made from.
type Config struct {
	// Name is our own.
	Name string
	// Secret returns the secret that we share with the named peer.
	Secret func(peer string) (secret string, ok bool)
	// Send queues a packet, and returns how long it may wait for the line.
	Send func(fsm.Packet) time.Duration

	// Restart is the wait for an answer, and MaxRequests the most packets sent
	// without one. Timeout, unless zero, bounds the wait for the peer's part.
	Restart     time.Duration
	MaxRequests int
	Timeout     time.Duration
	// Rechallenge, unless zero, is the time between a CHAP server's challenges.
	Rechallenge time.Duration
}

// Role is one end of one protocol. It ignores the packets of the other role.
type Role interface {
	Start(now time.Time)
	Receive(now time.Time, p fsm.Packet)
	// Tick runs the timers, and is next needed at Deadline, unless that is zero.
	Tick(now time.Time)
	Deadline() time.Time
	Outcome() Outcome
}

// Outcome is how a role stands.
type Outcome struct {
	// Passed is set by success, and cleared by a later failure.
	Passed bool
	Err    error
	// Tried means that credentials have been presented.
	Tried bool
	// Peer is the name that the peer gave, as it gave it.
	Peer string
}

// exchange is what all roles share: the outcome and the two timers.
type exchange struct {
	cfg            Config
	outcome        Outcome
	resend, giveUp time.Time
	sent           int
}

func (x *exchange) Outcome() Outcome { return x.outcome }

func (x *exchange) Deadline() time.Time { return instant.Earliest(x.resend, x.giveUp) }

func (x *exchange) startTimeout(now time.Time) {
	if x.cfg.Timeout > 0 {
		x.giveUp = now.Add(x.cfg.Timeout)
	}
}

// request sends a packet that wants an answer.
func (x *exchange) request(now time.Time, p fsm.Packet) {
	x.sent++
	x.resend = now.Add(x.cfg.Send(p) + x.cfg.Restart)
}

// mustResend reports whether it is time to ask again. If it is time to stop
// asking, the role fails.
func (x *exchange) mustResend(now time.Time) bool {
	if instant.Due(now, x.giveUp) || instant.Due(now, x.resend) && x.sent >= x.cfg.MaxRequests {
		x.finish(ErrTimeout)
	}
	return instant.Due(now, x.resend)
}

// finish stops the timers. A nil error is success.
func (x *exchange) finish(err error) {
	x.outcome.Passed, x.outcome.Err = err == nil, err
	x.resend, x.giveUp, x.sent = time.Time{}, time.Time{}, 0
}

// CutField splits off a field that starts with its length in one octet.
func CutField(b []byte) (field, rest []byte, ok bool) {
	if len(b) == 0 || int(b[0]) >= len(b) {
		return nil, nil, false
	}
	n := 1 + int(b[0])
	return b[1:n], b[n:], true
}

func appendField(b, field []byte) []byte { return append(append(b, byte(len(field))), field...) }

// text drops the terminator that some peers send with a string.
func text(b []byte) string { return string(bytes.TrimRight(b, "\x00")) }

// StripDomain takes the Windows domain off a name such as `BIGCO\johndoe`.
func StripDomain(name string) string { return name[strings.LastIndexByte(name, '\\')+1:] }
