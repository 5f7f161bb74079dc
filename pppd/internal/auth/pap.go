package auth

import (
	"crypto/subtle"
	"time"

	"pppq/lcp/fsm"
)

// PAP's codes (RFC 1334 §2.2).
const (
	AuthenticateRequest fsm.Code = 1 + iota
	AuthenticateAck
	AuthenticateNak
)

const maxField = 255

type papClient struct {
	exchange
	credentials []byte
	id          uint8 // of the last request; the first is 1
}

// NewPAPClient returns the role that sends our password.
func NewPAPClient(cfg Config) Role { return &papClient{exchange: exchange{cfg: cfg}} }

func (c *papClient) Start(now time.Time) {
	secret, ok := c.cfg.Secret("")
	if !ok {
		c.finish(ErrNoSecret)
		return
	}
	c.credentials = appendField(appendField(nil, []byte(c.cfg.Name)), []byte(secret[:min(len(secret), maxField)]))
	c.outcome.Tried = true
	c.ask(now)
}

func (c *papClient) ask(now time.Time) {
	c.id++ // §2.2.1
	c.request(now, fsm.Packet{Code: AuthenticateRequest, ID: c.id, Data: c.credentials})
}

func (c *papClient) Tick(now time.Time) {
	if c.mustResend(now) {
		c.ask(now)
	}
}

func (c *papClient) Receive(_ time.Time, p fsm.Packet) {
	// On a long line, the answer is to an earlier copy.
	if int(c.id-p.ID) >= c.sent {
		return
	}
	switch p.Code {
	case AuthenticateAck:
		c.finish(nil)
	case AuthenticateNak:
		message, _, _ := CutField(p.Data) // many peers leave it out
		c.finish(&RefusedError{Message: text(message)})
	}
}

type papServer struct{ exchange }

// NewPAPServer returns the role that checks the peer's password. As in pppd, an
// empty secret matches any.
func NewPAPServer(cfg Config) Role { return &papServer{exchange{cfg: cfg}} }

func (s *papServer) Start(now time.Time) { s.startTimeout(now) }

func (s *papServer) Tick(now time.Time) { s.mustResend(now) }

func (s *papServer) Receive(_ time.Time, p fsm.Packet) {
	name, rest, _ := CutField(p.Data)
	password, _, ok := CutField(rest)
	if p.Code != AuthenticateRequest || !ok {
		return
	}
	// Any later request gets the first one's answer (§2.2.1).
	if !s.outcome.Tried && s.outcome.Err == nil {
		s.outcome.Tried, s.outcome.Peer = true, text(name)
		s.finish(s.check(text(password)))
	}
	code, message := AuthenticateNak, "Login incorrect"
	if s.outcome.Passed {
		code, message = AuthenticateAck, "Login ok"
	}
	s.cfg.Send(fsm.Packet{Code: code, ID: p.ID, Data: appendField(nil, []byte(message))})
}

func (s *papServer) check(password string) error {
	secret, known := s.cfg.Secret(s.outcome.Peer)
	// Fields of one size keep the secret's length out of the time taken, too.
	var want, got [maxField]byte
	copy(want[:], secret)
	copy(got[:], password)
	return verdict(known, subtle.ConstantTimeCompare(want[:], got[:]) == 1 || secret == "")
}

func verdict(known, right bool) error {
	switch {
	case !known:
		return ErrNoSecret
	case !right:
		return ErrWrongSecret
	}
	return nil
}
