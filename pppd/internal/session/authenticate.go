package session

import (
	"errors"
	"sync/atomic"
	"time"
	"unicode/utf8"

	"pppq/hdlc"
	"pppq/internal/escape"
	"pppq/internal/redact"
	"pppq/lcp"
	"pppq/lcp/fsm"
	"pppq/pppd/control"
	"pppq/pppd/internal/auth"
	"pppq/pppd/internal/explain"
	"pppq/pppd/internal/instant"
	"pppq/pppd/internal/ipcp"
)

// Credentials are the secrets of both ends.
type Credentials interface {
	// Required is the methods by which the peer may prove its name, and Offered
	// those by which we can prove ours; each best first.
	Required() []auth.Method
	Offered() []auth.Method
	// PeerSecret finds the secret that goes with the name that the peer gives, and
	// who the peer is if it knows that secret.
	PeerSecret(method auth.Method, name string) (secret string, peer Peer, ok bool)
	// OwnSecret finds the secret that proves our name to a server.
	OwnSecret(method auth.Method, server string) (secret string, ok bool)
	// Guest reports whether a peer that will not authenticate may come in.
	Guest() (Peer, bool)
}

// Peer is who is at the far end.
type Peer struct {
	// Name is the name that it proved, if it had to.
	Name string
	// Addresses, unless nil, limits the addresses that it may use.
	Addresses ipcp.Rules
}

// AuthConfig governs the Authenticate phase.
type AuthConfig struct {
	Credentials Credentials
	// PeerMustProve means that the peer is not let in just as it is.
	PeerMustProve bool
	// BlindPAP lets us try PAP without a secret, as some modems insist on it and
	// then take any password.
	BlindPAP bool
	// Name is our name as the server, and User as the client.
	Name, User string
	// PAP and CHAP hold each protocol's timers.
	PAP, CHAP auth.Config
	// WidenPassword chooses the form of an MS-CHAPv2 password that is not ASCII.
	// A refusal turns it over, for the next call. It may be nil.
	WidenPassword *atomic.Bool
	// OnAuth, if set, is told when the peer has proved a name, and when that lapses.
	OnAuth func(peerName string, up bool)
}

// applyTo tells LCP which methods to ask for and to accept.
func (c AuthConfig) applyTo(cfg *lcp.Config) {
	for _, method := range c.Credentials.Required() {
		cfg.Require = append(cfg.Require, auth.Options[method])
	}
	for _, method := range c.Credentials.Offered() {
		cfg.Offer = append(cfg.Offer, auth.Options[method])
	}
	if c.BlindPAP {
		cfg.Fallback = []lcp.Auth{auth.Options[auth.MethodPAP]}
	}
}

// authentication is the state of the Authenticate phase (RFC 1661 §3.5). It is
// made afresh each time that LCP opens.
type authentication struct {
	// As the server we check the peer's name, and as the client we prove ours.
	// Either may be nil. They stay after LCP has closed, to explain why it did.
	server, client *role
	running        bool

	peer       Peer
	peerProved bool // and OnAuth has been told
	password   redact.Password
	// passwordHasForms means that widening would change our MS-CHAPv2 password.
	passwordHasForms bool
	success          chapSuccess
}

type role struct {
	auth.Role
	method     auth.Method
	name       string
	logged     bool // its success is in the log
	secretless bool // we had no secret, and tried an empty one
}

func (r *role) protocol() hdlc.Protocol { return hdlc.Protocol(auth.Options[r.method].Protocol) }

func (r *role) facts() *explain.Role {
	if r == nil {
		return nil
	}
	return &explain.Role{Outcome: r.Outcome(), Method: r.method, Name: r.name, Secretless: r.secretless}
}

// eachRole yields the roles for as long as they run. The server comes first, as it
// must see a reflected challenge before the client can answer it.
func (a *authentication) eachRole(yield func(*role) bool) {
	for _, r := range [...]*role{a.server, a.client} {
		if r != nil && a.running && !yield(r) {
			return
		}
	}
}

func (a *authentication) deadline() (t time.Time) {
	for r := range a.eachRole {
		t = instant.Earliest(t, r.Deadline(), a.success.due)
	}
	return t
}

// PeerName returns the name that the peer has proved, if it has.
func (s *Session) PeerName() (name string, proved bool) { return s.auth.peer.Name, s.auth.peerProved }

func (s *Session) startAuthentication() {
	c := &s.cfg.Auth
	s.auth = authentication{running: true, password: s.auth.password}
	for method, option := range auth.Options {
		if option == s.lcp.Ours().Auth {
			s.auth.server = s.newRole(method, c.Name, s.peerSecret, auth.NewServer)
		}
		if option == s.lcp.Theirs().Auth {
			s.auth.client = s.newRole(method, c.User, s.ownSecret, auth.NewClient)
		}
	}
	if c.PeerMustProve && s.auth.server == nil {
		guest, admitted := c.Credentials.Guest()
		if !admitted {
			s.auth.running = false
			s.HangUp(explain.RefusedToAuthenticate(c.Credentials.Required()))
			return
		}
		s.auth.peer = guest
		s.cfg.Log.Info("The peer does not authenticate itself, and is let in as a guest")
	}
	for r := range s.auth.eachRole {
		r.Start(s.now)
	}
	s.reviewAuthentication()
}

func (s *Session) newRole(
	method auth.Method, name string, secret func(auth.Method, string) (string, bool), start func(auth.Method, auth.Config) auth.Role,
) *role {
	r, cfg := &role{method: method, name: name}, s.cfg.Auth.CHAP
	if method == auth.MethodPAP {
		cfg = s.cfg.Auth.PAP
	}
	cfg = s.hurried(cfg)
	cfg.Name = name
	cfg.Secret = func(peer string) (string, bool) { return secret(method, peer) }
	cfg.Send = func(p fsm.Packet) time.Duration {
		wait := s.line.SendControl(s.now, r.protocol(), p)
		if r.protocol() == hdlc.CHAP && p.Code == auth.Success && s.phase == control.PhaseAuthenticate {
			s.auth.success = chapSuccess{packet: p, due: s.now.Add(wait + cfg.Restart), left: cfg.MaxRequests}
		}
		return wait
	}
	r.Role = start(method, cfg)
	return r
}

// peerSecret finds the secret that the peer must know, and notes who the peer
// will be if it does.
func (s *Session) peerSecret(method auth.Method, name string) (string, bool) {
	secret, peer, ok := s.cfg.Auth.Credentials.PeerSecret(method, name)
	peer.Name = escape.Text(peer.Name[:min(len(peer.Name), auth.MaxCredential)])
	if ok && method == auth.MethodPAP && secret == "" && name != "" {
		s.cfg.Log.Warnf("The PAP secret for %s is empty, so any password will do", peer.Name)
	}
	s.auth.peer = peer
	return secret, ok
}

func (s *Session) ownSecret(method auth.Method, server string) (string, bool) {
	secret, ok := s.cfg.Auth.Credentials.OwnSecret(method, server)
	if widen := s.cfg.Auth.WidenPassword; method == auth.MethodMSCHAPv2 && widen != nil && utf8.ValidString(secret) {
		s.auth.passwordHasForms = auth.Widened(secret) != secret
		if widen.Load() {
			secret = auth.Widened(secret)
		}
	}
	if method != auth.MethodPAP {
		return secret, ok
	}
	s.auth.password, s.auth.client.secretless = redact.Password(secret), !ok
	s.line.Conceal(s.auth.password)
	return secret, true
}

func (s *Session) receiveAuthentication(protocol hdlc.Protocol, p fsm.Packet) {
	for r := range s.auth.eachRole {
		if r.protocol() == protocol {
			r.Receive(s.now, p)
			s.reviewAuthentication()
		}
	}
}

func (s *Session) tickAuthentication() {
	s.repeatSuccess()
	for r := range s.auth.eachRole {
		if instant.Due(s.now, r.Deadline()) {
			r.Tick(s.now)
			s.reviewAuthentication()
		}
	}
}

// authenticationRejected takes a Protocol-Reject, which is no way out of what LCP agreed.
func (s *Session) authenticationRejected(protocol hdlc.Protocol) {
	for r := range s.auth.eachRole {
		if r.protocol() == protocol {
			s.failAuthentication(r, fsm.ErrRejected)
		}
	}
}

// reviewAuthentication moves on once both roles have passed, or either has failed.
func (s *Session) reviewAuthentication() {
	a, waiting := &s.auth, false
	for r := range a.eachRole {
		switch outcome := r.Outcome(); {
		case outcome.Err != nil:
			s.failAuthentication(r, outcome.Err)
		case !outcome.Passed:
			waiting = true
		case r.logged:
		case r == a.server:
			r.logged = true
			s.cfg.Log.Infof("%s peer authentication succeeded for %s", auth.Names[r.method], a.peer.Name)
		default:
			r.logged = true
			s.cfg.Log.Infof("%s authentication succeeded", auth.Names[r.method])
		}
	}
	if waiting || !a.running || s.phase != control.PhaseAuthenticate {
		return
	}
	a.peerProved = a.server != nil
	if a.peerProved && s.cfg.Auth.OnAuth != nil {
		s.cfg.Auth.OnAuth(a.peer.Name, true)
	}
	s.authenticated(a.peer)
}

// failAuthentication ends the link, so that each guess at a secret costs the peer a call.
func (s *Session) failAuthentication(r *role, err error) {
	s.auth.running = false
	if r == s.auth.server {
		s.HangUp(explain.ServerFailed(*r.facts(), err))
		return
	}
	if refusal, ok := errors.AsType[*auth.RefusedError](err); ok {
		err = &auth.RefusedError{Message: string(s.auth.password.Conceal([]byte(refusal.Message)))}
	}
	cause := explain.ClientFailed(*r.facts(), err)
	if _, refused := errors.AsType[*auth.RefusedError](err); refused && s.auth.passwordHasForms {
		widen := s.cfg.Auth.WidenPassword
		widen.Store(!widen.Load())
		cause.Advice += explain.OtherPasswordForm
	}
	s.HangUp(cause)
}

func (s *Session) stopAuthentication() {
	a := &s.auth
	if a.peerProved && s.cfg.Auth.OnAuth != nil {
		s.cfg.Auth.OnAuth(a.peer.Name, false)
	}
	a.running, a.peerProved = false, false
}
