package auth

import (
	"bytes"
	"crypto/md5"
	"crypto/rand"
	"crypto/subtle"
	"slices"
	"time"

	"pppq/lcp/fsm"
	"pppq/pppd/internal/instant"
)

// CHAP's codes (RFC 1994 §4).
const (
	Challenge fsm.Code = 1 + iota
	Response
	Success
	Failure
)

const (
	challengeLen = 16 // which RFC 2759 §3 demands
	// maxPending bounds how many challenges or responses may still be answered.
	maxPending = 32
)

// Algorithm is the part of CHAP that MD5 and MS-CHAPv2 do differently.
type Algorithm interface {
	// respond returns the Value that answers a challenge, or nil if none can, and
	// the proof with which a Success must begin.
	respond(id uint8, challenge []byte, name, secret string) (value []byte, proof string)
	// verify checks a Response's Value, and returns the proof for its Success.
	verify(id uint8, challenge, value []byte, name, secret string) (proof string, ok bool)
	// failure returns the Message of our Failure, and explain words the peer's.
	failure() string
	explain(message string) string
}

// MD5 is the algorithm of RFC 1994 §4.1.
type MD5 struct{}

func (MD5) respond(id uint8, challenge []byte, _, secret string) ([]byte, string) {
	sum := md5.Sum(slices.Concat([]byte{id}, []byte(secret), challenge))
	return sum[:], ""
}

func (a MD5) verify(id uint8, challenge, value []byte, name, secret string) (string, bool) {
	want, _ := a.respond(id, challenge, name, secret)
	return "", subtle.ConstantTimeCompare(want, value) == 1
}

func (MD5) failure() string               { return "Access denied" }
func (MD5) explain(message string) string { return message }

func random(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.Read(b) // it never fails
	return b
}

func remember[T any](pending []T, latest T) []T {
	return append(pending[max(0, len(pending)-maxPending+1):], latest)
}

type chapServer struct {
	exchange
	algorithm Algorithm
	id        uint8
	// challenges are those of this round. Each copy is a new one (§4.1), and on a
	// long line the answer is to an earlier copy.
	challenges []*challenge
	next       time.Time // of the next round
}

type challenge struct {
	id    uint8
	value []byte
	reply fsm.Packet // once it has been answered
}

// NewCHAPServer returns the role that challenges the peer.
func NewCHAPServer(cfg Config, a Algorithm) Role {
	return &chapServer{exchange: exchange{cfg: cfg}, algorithm: a, id: random(1)[0]}
}

func (s *chapServer) Start(now time.Time) {
	s.challenges, s.next = nil, time.Time{}
	s.startTimeout(now)
	s.ask(now)
}

func (s *chapServer) ask(now time.Time) {
	s.id++
	c := &challenge{id: s.id, value: random(challengeLen)}
	s.challenges = remember(s.challenges, c)
	s.request(now, fsm.Packet{Code: Challenge, ID: c.id, Data: append(appendField(nil, c.value), s.cfg.Name...)})
}

func (s *chapServer) Deadline() time.Time {
	if !s.next.IsZero() {
		return s.next
	}
	return s.exchange.Deadline()
}

func (s *chapServer) Tick(now time.Time) {
	if instant.Due(now, s.next) {
		s.Start(now)
	} else if s.mustResend(now) {
		s.ask(now)
	}
}

func (s *chapServer) Receive(now time.Time, p fsm.Packet) {
	value, name, ok := CutField(p.Data)
	if !ok || s.outcome.Err != nil {
		return
	}
	for _, c := range s.challenges {
		switch {
		case p.Code == Challenge && bytes.Equal(value, c.value):
			// Were our client to answer this, the peer could copy the answer.
			s.next = time.Time{}
			s.finish(ErrReflected)
		case p.Code == Response && p.ID == c.id:
			if c.reply.Code == 0 { // a repeat gets the same reply (§4.1)
				c.reply = s.judge(now, c, value, text(name))
			}
			s.cfg.Send(c.reply)
		}
	}
}

func (s *chapServer) judge(now time.Time, c *challenge, value []byte, name string) fsm.Packet {
	err, proof := ErrNameChanged, ""
	if !s.outcome.Tried || name == s.outcome.Peer {
		s.outcome.Tried, s.outcome.Peer = true, name
		secret, known := s.cfg.Secret(name)
		var right bool
		proof, right = s.algorithm.verify(c.id, c.value, value, name, secret)
		err = verdict(known, right)
	}
	s.next = time.Time{}
	s.finish(err)
	if err != nil {
		return fsm.Packet{Code: Failure, ID: c.id, Data: []byte(s.algorithm.failure())}
	}
	if s.cfg.Rechallenge > 0 {
		s.next = now.Add(s.cfg.Rechallenge)
	}
	if proof != "" {
		proof += " M=" // RFC 2759 §5
	}
	return fsm.Packet{Code: Success, ID: c.id, Data: []byte(proof + "Access granted")}
}

type chapClient struct {
	exchange
	algorithm Algorithm
	responses []response // since the last Success, the latest last
}

type response struct {
	challenge []byte
	packet    fsm.Packet
	proof     string
}

// NewCHAPClient returns the role that answers challenges. If the link also has
// a CHAP server, give it each packet first, and the client none once it fails.
func NewCHAPClient(cfg Config, a Algorithm) Role {
	return &chapClient{exchange: exchange{cfg: cfg}, algorithm: a}
}

func (c *chapClient) Start(now time.Time) { c.startTimeout(now) }

// Tick repeats the Response, in case the Success was lost (§4.1).
func (c *chapClient) Tick(now time.Time) {
	if instant.Due(now, c.resend) && c.sent >= c.cfg.MaxRequests {
		c.resend = time.Time{} // a slow server still has until the timeout
	}
	switch {
	case instant.Due(now, c.giveUp) && !c.outcome.Tried:
		c.finish(ErrNotAsked)
	case c.mustResend(now):
		c.request(now, c.responses[len(c.responses)-1].packet)
	}
}

func (c *chapClient) Receive(now time.Time, p fsm.Packet) {
	i := slices.IndexFunc(c.responses, func(r response) bool { return r.packet.ID == p.ID })
	switch {
	case c.outcome.Err != nil:
	case p.Code == Challenge:
		c.answer(now, p, i)
	case i < 0: // it answers nothing that we sent
	case p.Code == Success:
		proof, err := c.responses[i].proof, ErrImpostor
		got := bytes.ToUpper(p.Data[:min(len(p.Data), len(proof))])
		if subtle.ConstantTimeCompare(got, []byte(proof)) == 1 {
			err = nil
		}
		c.responses = nil
		c.finish(err)
	case p.Code == Failure:
		c.finish(&RefusedError{Message: c.algorithm.explain(text(p.Data))})
	}
}

// answer takes a Challenge. If earlier is not negative, that response had the
// same Identifier.
func (c *chapClient) answer(now time.Time, p fsm.Packet, earlier int) {
	value, name, _ := CutField(p.Data)
	if len(value) == 0 {
		return
	}
	var r response
	if earlier >= 0 && bytes.Equal(c.responses[earlier].challenge, value) {
		r = c.responses[earlier] // a new one would change the proof that is on its way
	} else {
		c.outcome.Peer = text(name)
		secret, ok := c.cfg.Secret(c.outcome.Peer)
		if !ok {
			c.finish(ErrNoSecret)
			return
		}
		answer, proof := c.algorithm.respond(p.ID, value, c.cfg.Name, secret)
		if answer == nil {
			return
		}
		data := append(appendField(nil, answer), c.cfg.Name...)
		r = response{bytes.Clone(value), fsm.Packet{Code: Response, ID: p.ID, Data: data}, proof}
	}
	if earlier >= 0 {
		c.responses = slices.Delete(c.responses, earlier, earlier+1)
	}
	c.responses, c.outcome.Tried, c.sent = remember(c.responses, r), true, 0
	c.request(now, r.packet)
}
