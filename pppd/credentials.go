package pppd

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"pppq/pppd/internal/auth"
	"pppq/pppd/internal/session"
)

// AuthMethod is a way to prove a name, or a set of them joined with |.
type AuthMethod = auth.Method

// The methods.
const (
	AuthPAP      = auth.MethodPAP      // RFC 1334
	AuthCHAP     = auth.MethodCHAP     // RFC 1994, with MD5
	AuthMSCHAPv2 = auth.MethodMSCHAPv2 // RFC 2759
)

// AuthConfig governs authentication, in both directions.
type AuthConfig struct {
	// Require is the methods by which the peer may prove its name. If there are
	// none it need not. Refuse is the methods by which we will not prove ours.
	Require, Refuse AuthMethod
	// Name is our name as the server, and User as the client.
	Name, User string
	// RemoteName, if set, stands for the peer's name when a secret is chosen. A
	// PAP client is still known by the name that it gives.
	RemoteName string
	// Password, if not nil, is our secret as the client, whatever Secrets has.
	Password *string
	// Secrets, if set, returns the secrets for one method. The Link-Manager calls
	// it each time that it needs one, and takes the first of those that match
	// best. It must return promptly.
	Secrets func(AuthMethod) []Secret
	// Guests is pppd's allow-ip: rules that go ahead of every secret's. If there
	// are any, a peer that refuses to authenticate is let in, under them alone.
	Guests []AddressRule
	// StripDomain takes "DOMAIN\" off the front of a CHAP client's name.
	StripDomain bool

	PAP, CHAP AuthLimits
	// Rechallenge is the time between CHAP challenges. Zero means only one.
	Rechallenge time.Duration
	// ShowPassword puts passwords and CHAP responses in the debug log.
	ShowPassword bool
}

// AuthLimits bound one authentication protocol.
type AuthLimits struct {
	// Restart is the wait for an answer, and MaxRequests the most packets sent
	// without one.
	Restart     time.Duration
	MaxRequests int
	// Timeout is how long the peer may take over its part. Zero is for ever.
	Timeout time.Duration
}

// Secret is what one line of a pppd secrets file says.
type Secret struct {
	// Client proves its name to Server. Either may be "*", for any name.
	Client, Server string
	// Password is the secret itself. For a peer that uses PAP, an empty one
	// matches any; if Client is empty too, the peer may refuse to authenticate.
	Password string
	// Addresses says which IPv4 addresses the client may use. The first rule that
	// matches decides, and an address that none matches is refused. The first
	// single address is given to a client that has no other.
	Addresses []AddressRule
}

// AddressRule allows some IPv4 addresses, or denies them.
type AddressRule struct {
	Prefix netip.Prefix
	Deny   bool
}

// Check returns an error if no peer could get in under c, or if c is not valid.
// NewLink calls it. Call it earlier to learn that before dialling.
func (c *AuthConfig) Check() error {
	limited := func(l AuthLimits) bool { return l.Restart > 0 && l.MaxRequests > 0 }
	switch {
	case !limited(c.PAP) || !limited(c.CHAP):
		return errors.New("pppd: PAP and CHAP each need a restart time and a limit on requests")
	case max(len(c.Name), len(c.User)) > auth.MaxCredential || c.Password != nil && len(*c.Password) > auth.MaxCredential:
		return fmt.Errorf("pppd: a name or a password is longer than %d bytes", auth.MaxCredential)
	case c.Require != 0 && len(c.Guests) == 0 && len(credentials{c}.Required()) == 0:
		return fmt.Errorf("the remote system is required to authenticate itself, but there is no secret for it to use with the server %q", c.Name)
	}
	return nil
}

// credentials is an AuthConfig as the session asks it for secrets.
type credentials struct{ *AuthConfig }

// Required returns the methods that we may ask for and have a secret to check.
func (c credentials) Required() []AuthMethod {
	return slices.DeleteFunc(slices.Clone(auth.Methods), func(m AuthMethod) bool {
		return c.Require&m == 0 || !slices.ContainsFunc(c.secrets(m), func(s Secret) bool {
			return matches(s.Server, c.Name) && (m == AuthPAP || c.RemoteName == "" || matches(s.Client, c.RemoteName))
		})
	})
}

// Offered returns the methods that we may use and have a secret for. A CHAP
// server has yet to give its name, and a PAP server never does.
func (c credentials) Offered() []AuthMethod {
	return slices.DeleteFunc(slices.Clone(auth.Methods), func(m AuthMethod) bool {
		return c.Refuse&m != 0 || c.Password == nil && !slices.ContainsFunc(c.secrets(m), func(s Secret) bool {
			return matches(s.Client, c.User) && (c.RemoteName == "" || matches(s.Server, c.RemoteName))
		})
	})
}

func (c credentials) PeerSecret(method AuthMethod, name string) (string, session.Peer, bool) {
	if method != AuthPAP {
		if c.StripDomain {
			name = auth.StripDomain(name)
		}
		name = cmp.Or(c.RemoteName, name)
	}
	s, ok := c.lookUp(method, name, c.Name)
	return s.Password, session.Peer{Name: name, Addresses: addressRules(slices.Concat(c.Guests, s.Addresses))}, ok
}

func (c credentials) OwnSecret(method AuthMethod, server string) (string, bool) {
	if c.Password != nil {
		return *c.Password, true
	}
	s, ok := c.lookUp(method, c.User, cmp.Or(c.RemoteName, server))
	if !ok && method == AuthPAP && c.RemoteName == "" {
		// A PAP server gives no name, so a line for any will do.
		for _, client := range []string{c.User, "*"} {
			for _, s := range c.secrets(method) {
				if s.Client == client {
					return s.Password, true
				}
			}
		}
	}
	return s.Password, ok
}

func (c credentials) Guest() (session.Peer, bool) {
	if len(c.Guests) > 0 {
		return session.Peer{Addresses: addressRules(c.Guests)}, true
	}
	// A wildcard is not enough, though it is for pppd: Debian ships such a line.
	s, ok := c.lookUp(AuthPAP, "", c.Name)
	return session.Peer{Addresses: addressRules(s.Addresses)}, ok && c.Require&AuthPAP != 0 && s.Client == "" && s.Password == ""
}

func (c credentials) secrets(m AuthMethod) []Secret {
	if c.Secrets == nil {
		return nil
	}
	return c.Secrets(m)
}

func matches(pattern, name string) bool { return pattern == "*" || pattern == name }

// lookUp returns the match with the fewest wildcards. As in pppd, naming the
// client counts for more than naming the server.
func (c credentials) lookUp(m AuthMethod, client, server string) (best Secret, ok bool) {
	top := 0
	for _, s := range c.secrets(m) {
		score := 1
		if s.Client != "*" {
			score += 2
		}
		if s.Server != "*" {
			score++
		}
		if score > top && matches(s.Client, client) && matches(s.Server, server) {
			best, top = s, score
		}
	}
	return best, top > 0
}

// addressRules are the rules that bind one peer.
type addressRules []AddressRule

func (rules addressRules) Allow(a netip.Addr) bool {
	i := slices.IndexFunc(rules, func(r AddressRule) bool { return r.Prefix.Contains(a) })
	return i >= 0 && !rules[i].Deny
}

// Suggestion returns the first single address that is allowed, or the zero Addr.
func (rules addressRules) Suggestion() netip.Addr {
	for _, r := range rules {
		if a := r.Prefix.Addr(); a.Is4() && r.Prefix.IsSingleIP() && rules.Allow(a) {
			return a
		}
	}
	return netip.Addr{}
}
