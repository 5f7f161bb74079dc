package pppd

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"
)

// AuthMethod is a way to prove a name, or a set of them joined with |.
type AuthMethod uint8

// The methods.
const (
	AuthPAP      AuthMethod = 1 << iota // RFC 1334
	AuthCHAP                            // RFC 1994, with MD5
	AuthMSCHAPv2                        // RFC 2759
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

// maxCredential is the most that PAP's length fields can say (RFC 1334 §2.2.1).
const maxCredential = 255

// Check returns an error if no peer could get in under c, or if c is not valid.
// NewLink calls it. Call it earlier to learn that before dialling.
func (c *AuthConfig) Check() error {
	limited := func(l AuthLimits) bool { return l.Restart > 0 && l.MaxRequests > 0 }
	switch {
	case !limited(c.PAP) || !limited(c.CHAP):
		return errors.New("pppd: PAP and CHAP each need a restart time and a limit on requests")
	case max(len(c.Name), len(c.User)) > maxCredential || c.Password != nil && len(*c.Password) > maxCredential:
		return fmt.Errorf("pppd: a name or a password is longer than %d bytes", maxCredential)
	case c.Require != 0 && len(c.Guests) == 0 && len(c.required()) == 0:
		return fmt.Errorf("the remote system is required to authenticate itself, but there is no secret for it to use with the server %q", c.Name)
	}
	return nil
}

// methods are in order of preference, which is pppd's.
var methods = []AuthMethod{AuthCHAP, AuthMSCHAPv2, AuthPAP}

// required returns the methods that we may ask for and have a secret to check.
func (c *AuthConfig) required() []AuthMethod {
	return slices.DeleteFunc(slices.Clone(methods), func(m AuthMethod) bool {
		return c.Require&m == 0 || !slices.ContainsFunc(c.secrets(m), func(s Secret) bool {
			return matches(s.Server, c.Name) && (m == AuthPAP || c.RemoteName == "" || matches(s.Client, c.RemoteName))
		})
	})
}

// offered returns the methods that we may use and have a secret for. A CHAP
// server has yet to give its name, and a PAP server never does.
func (c *AuthConfig) offered() []AuthMethod {
	return slices.DeleteFunc(slices.Clone(methods), func(m AuthMethod) bool {
		return c.Refuse&m != 0 || c.Password == nil && !slices.ContainsFunc(c.secrets(m), func(s Secret) bool {
			return matches(s.Client, c.User) && (m != AuthPAP && c.RemoteName == "" || matches(s.Server, c.RemoteName))
		})
	})
}

func (c *AuthConfig) secrets(m AuthMethod) []Secret {
	if c.Secrets == nil {
		return nil
	}
	return c.Secrets(m)
}

func matches(pattern, name string) bool { return pattern == "*" || pattern == name }

// lookUp returns the match with the fewest wildcards. As in pppd, naming the
// client counts for more than naming the server.
func (c *AuthConfig) lookUp(m AuthMethod, client, server string) (best Secret, ok bool) {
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

func (rules addressRules) allow(a netip.Addr) bool {
	i := slices.IndexFunc(rules, func(r AddressRule) bool { return r.Prefix.Contains(a) })
	return i >= 0 && !rules[i].Deny
}

// suggestion returns the first single address that is allowed, or the zero Addr.
func (rules addressRules) suggestion() netip.Addr {
	for _, r := range rules {
		if a := r.Prefix.Addr(); a.Is4() && r.Prefix.IsSingleIP() && rules.allow(a) {
			return a
		}
	}
	return netip.Addr{}
}
