package pppd

import (
	"cmp"
	"slices"
	"time"

	"pppq/hdlc"
	"pppq/internal/escape"
	"pppq/lcp"
	"pppq/lcp/fsm"
	"pppq/pppd/control"
	"pppq/pppd/internal/auth"
	"pppq/pppd/internal/instant"
)

// authOptions are the methods as LCP names them.
var authOptions = map[AuthMethod]lcp.Auth{
	AuthPAP:      {Protocol: uint16(hdlc.PAP)},
	AuthCHAP:     {Protocol: uint16(hdlc.CHAP), Algorithm: 5},
	AuthMSCHAPv2: {Protocol: uint16(hdlc.CHAP), Algorithm: 0x81},
}

var methodNames = map[AuthMethod]string{AuthPAP: "PAP", AuthCHAP: "CHAP", AuthMSCHAPv2: "MS-CHAPv2"}

func asOptions(list []AuthMethod) (options []lcp.Auth) {
	for _, method := range list {
		options = append(options, authOptions[method])
	}
	return options
}

// authenticator is the state of the Authentication phase (RFC 1661 §3.5). It is
// made afresh each time that LCP opens.
type authenticator struct {
	// As the server we check the peer's name, and as the client we prove ours.
	// They stay after LCP has closed, to explain why it did.
	server, client *role
	running        bool

	peerName string
	rules    addressRules
	limited  bool // by rules, of which there may be none
	vouched  bool // OnAuth has been told
}

type role struct {
	auth.Role
	method    AuthMethod
	announced bool // its success is in the log
	// secretless means that we had no secret, and tried an empty one.
	secretless bool
}

func (r *role) protocol() hdlc.Protocol { return hdlc.Protocol(authOptions[r.method].Protocol) }

// roles returns those that are running. The server comes first, as it must see
// a reflected challenge before the client can answer it.
func (a *authenticator) roles() []*role {
	if !a.running {
		return nil
	}
	return slices.DeleteFunc([]*role{a.server, a.client}, func(r *role) bool { return r == nil })
}

func (m *manager) initAuth() {
	for _, protocol := range []hdlc.Protocol{hdlc.PAP, hdlc.CHAP} {
		m.handlePackets(protocol, func(p fsm.Packet) {
			for _, r := range m.auth.roles() {
				if m.auth.running && r.protocol() == protocol {
					r.Receive(m.now, p)
					m.reviewAuth()
				}
			}
		})
	}
}

func (m *manager) enterAuthenticate() {
	c := &m.cfg.Auth
	m.phase, m.auth = control.PhaseAuthenticate, authenticator{running: true}
	for method, option := range authOptions {
		if option == m.lcp.Ours().Auth {
			m.auth.server = m.newRole(method, c.Name, m.peerSecret, auth.NewPAPServer, auth.NewCHAPServer)
		}
		if option == m.lcp.Theirs().Auth {
			m.auth.client = m.newRole(method, c.User, m.ownSecret, auth.NewPAPClient, auth.NewCHAPClient)
		}
	}
	if c.Require != 0 && m.auth.server == nil && !m.admitGuest() {
		m.failAuth(m.refusedToAuthenticate())
		return
	}
	for _, r := range m.auth.roles() {
		r.Start(m.now)
	}
	m.reviewAuth()
}

func (m *manager) newRole(
	method AuthMethod, name string, secret func(AuthMethod, string) (string, bool),
	pap func(auth.Config) auth.Role, chap func(auth.Config, auth.Algorithm) auth.Role,
) *role {
	r, limits := &role{method: method}, m.cfg.Auth.CHAP
	if method == AuthPAP {
		limits = m.cfg.Auth.PAP
	}
	cfg := auth.Config{
		Name:    name,
		Secret:  func(peer string) (string, bool) { return secret(method, peer) },
		Send:    func(p fsm.Packet) time.Duration { return m.send(r.protocol(), p) },
		Restart: limits.Restart, MaxRequests: limits.MaxRequests, Timeout: limits.Timeout,
		Rechallenge: m.cfg.Auth.Rechallenge,
	}
	switch method {
	case AuthPAP:
		r.Role = pap(cfg)
	case AuthCHAP:
		r.Role = chap(cfg, auth.MD5{})
	case AuthMSCHAPv2:
		r.Role = chap(cfg, auth.MSCHAPv2{})
	}
	return r
}

// peerSecret finds the secret that the peer must know, and notes who the peer
// will be if it does.
func (m *manager) peerSecret(method AuthMethod, name string) (string, bool) {
	c := &m.cfg.Auth
	if method != AuthPAP {
		if c.StripDomain {
			name = auth.StripDomain(name)
		}
		name = cmp.Or(c.RemoteName, name)
	}
	s, ok := c.lookUp(method, name, c.Name)
	if ok && method == AuthPAP && s.Password == "" && name != "" {
		m.log.Warnf("The PAP secret for %s is empty, so any password will do", escape.Text(name[:min(len(name), maxCredential)]))
	}
	m.auth.peerName = escape.Text(name[:min(len(name), maxCredential)])
	m.auth.rules, m.auth.limited = slices.Concat(c.Guests, s.Addresses), true
	return s.Password, ok
}

// ownSecret finds the secret that proves our name to a server.
func (m *manager) ownSecret(method AuthMethod, server string) (string, bool) {
	c := &m.cfg.Auth
	s, ok := c.lookUp(method, c.User, cmp.Or(c.RemoteName, server))
	if c.Password != nil {
		s.Password, ok = *c.Password, true
	}
	if method != AuthPAP {
		return s.Password, ok
	}
	m.disclosed, m.auth.client.secretless = []byte(s.Password), !ok
	return s.Password, true
}

// admitGuest reports whether a peer that will not authenticate may come in.
func (m *manager) admitGuest() bool {
	c := &m.cfg.Auth
	m.auth.rules, m.auth.limited = c.Guests, true
	if len(c.Guests) == 0 {
		// A wildcard is not enough, though it is for pppd: Debian ships such a line.
		s, ok := c.lookUp(AuthPAP, "", c.Name)
		if !ok || c.Require&AuthPAP == 0 || s.Client != "" || s.Password != "" {
			return false
		}
		m.auth.rules = s.Addresses
	}
	m.log.Info("The peer does not authenticate itself, and is let in as a guest")
	return true
}

// reviewAuth moves on once both roles have passed, or either has failed.
func (m *manager) reviewAuth() {
	a, waiting := &m.auth, false
	for _, r := range a.roles() {
		switch o := r.Outcome(); {
		case o.Err != nil:
			m.failAuth(m.authCause(r, o.Err))
			return
		case !o.Passed:
			waiting = true
		case r.announced:
		case r == a.server:
			r.announced = true
			m.log.Infof("%s peer authentication succeeded for %s", methodNames[r.method], a.peerName)
		default:
			r.announced = true
			m.log.Infof("%s authentication succeeded", methodNames[r.method])
		}
	}
	if waiting || !a.running || m.phase != control.PhaseAuthenticate {
		return
	}
	if a.vouched = a.server != nil; a.vouched && m.cfg.OnAuth != nil {
		m.cfg.OnAuth(a.peerName, true)
	}
	m.enterNetwork()
}

// failAuth ends the link, so that each guess at a secret costs the peer a call.
func (m *manager) failAuth(c *Cause) {
	m.auth.running = false
	m.hangUp(c)
}

func (m *manager) leaveAuthenticate() {
	a := &m.auth
	if a.vouched && m.cfg.OnAuth != nil {
		m.cfg.OnAuth(a.peerName, false)
	}
	a.running, a.vouched = false, false
}

// authRejected takes a Protocol-Reject, which is no way out of what LCP agreed.
func (m *manager) authRejected(p hdlc.Protocol) {
	for _, r := range m.auth.roles() {
		if r.protocol() == p {
			m.failAuth(m.authCause(r, fsm.ErrRejected))
			return
		}
	}
}

func (m *manager) tickAuth() {
	for _, r := range [...]*role{m.auth.server, m.auth.client} {
		if r != nil && !r.Deadline().IsZero() && !m.now.Before(r.Deadline()) && m.auth.running {
			r.Tick(m.now)
			m.reviewAuth()
		}
	}
}

func (a *authenticator) deadline() (t time.Time) {
	for _, r := range [...]*role{a.server, a.client} {
		if r != nil && a.running {
			t = instant.Earliest(t, r.Deadline())
		}
	}
	return t
}
