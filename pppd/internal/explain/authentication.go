package explain

import (
	"errors"
	"fmt"
	"strings"

	"pppq/lcp/fsm"
	"pppq/pppd/internal/auth"
)

// Role is how one of our two roles in authentication stands.
type Role struct {
	auth.Outcome
	Method auth.Method
	// Name is our own, in this role.
	Name string
	// Secretless means that we had no secret, and tried an empty one.
	Secretless bool
}

// RefusedToAuthenticate is the cause when the peer agrees to none of the methods required.
func RefusedToAuthenticate(required []auth.Method) *Cause {
	var names []string
	for _, method := range required {
		names = append(names, auth.Names[method])
	}
	return &Cause{
		Reason: PeerAuthFailed, Text: "peer refused to authenticate",
		Advice: "give it a secret for " + strings.Join(names, " or ") + ", or use noauth if it is trusted",
	}
}

// ServerFailed says why the peer did not prove its name.
func ServerFailed(r Role, err error) *Cause {
	method := auth.Names[r.Method]
	c := &Cause{
		Reason: PeerAuthFailed, Text: fmt.Sprintf("Peer failed %s authentication: %v", method, err),
		Advice: "check the peer's credentials and its log",
	}
	if r.Tried {
		c.Text = fmt.Sprintf("Peer %+.80q failed %s authentication: %v", r.Peer, method, err)
		c.Advice = fmt.Sprintf("check its line in the secrets file, where our name is %q", r.Name)
	}
	if errors.Is(err, auth.ErrReflected) {
		c.Advice = "find out who is at the far end"
	}
	return c
}

// OtherPasswordForm ends the advice when an MS-CHAPv2 password that has two forms is refused.
const OtherPasswordForm = "; servers differ in how they read a password that is not ASCII, and the next call tries the other way"

// DeservesAnotherCall reports whether a call failed on a guess that the next will not make.
func DeservesAnotherCall(err error) bool {
	c, ok := errors.AsType[*Cause](err)
	return ok && strings.HasSuffix(c.Advice, OtherPasswordForm)
}

// ClientFailed says why we did not prove ours.
func ClientFailed(r Role, err error) *Cause {
	method := auth.Names[r.Method]
	c := &Cause{Reason: AuthFailed, Text: fmt.Sprintf("%s authentication failed: %v", method, err), Advice: checkCredentials}
	switch {
	case r.Secretless:
		c.Text, c.Advice = c.Text+"; we have no secret, and sent an empty one", giveCredentials
	case errors.Is(err, auth.ErrNoSecret):
		c.Text = fmt.Sprintf("%s authentication failed: there is no secret for the client %q and the server %+.80q", method, r.Name, r.Peer)
		c.Advice = "add a line for them to chap-secrets, or give remotename"
	case errors.Is(err, auth.ErrImpostor):
		c.Advice = "check that this is the right server, and that it has our secret"
	case errors.Is(err, auth.ErrTimeout), errors.Is(err, auth.ErrNotAsked), errors.Is(err, fsm.ErrRejected):
		c.Advice = "check the peer's log, or try another method with a refuse option"
	}
	return c
}
