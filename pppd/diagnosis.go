package pppd

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"pppq/hdlc"
	"pppq/lcp"
	"pppq/lcp/fsm"
	"pppq/pppd/dissect"
	"pppq/pppd/internal/auth"
	"pppq/pppd/internal/ipcp"
	"pppq/pppd/internal/ipv6cp"
)

// This file words the end of a link. Where pppd has a line for the same event,
// the text starts with it, as tools search logs for those.

const (
	checkCredentials  = "check user and password, or our line in the secrets file"
	checkRegistration = "check the credentials and the APN, and that the modem is registered with the network"
	giveCredentials   = "give user and password, or add a line for us to the secrets file; check the refuse options"
)

func unagreed(text, advice string) *Cause {
	return &Cause{Reason: ReasonNegotiation, Text: text, Advice: advice}
}

func loopback() *Cause {
	return &Cause{
		Reason: ReasonLoopback, Text: "Serial line is looped back: our own frames return",
		Advice: "check for a loopback plug, a modem in command mode, or a far end that is not running PPP",
	}
}

func callDropped() *Cause {
	return &Cause{
		Reason: ReasonHangup, Text: "Modem hangup: the modem said " + noCarrier,
		Advice: "check the signal, the account and the far end",
	}
}

// lcpCause says why LCP has finished.
func (m *manager) lcpCause() *Cause {
	err := m.lcp.Err()
	if bye, ok := errors.AsType[*fsm.TerminatedError](err); ok {
		return m.terminated("LCP " + bye.Error())
	}
	if d, ok := errors.AsType[*fsm.DisputeError](err); ok {
		advice := "change that option at one end; debug shows the exchange"
		if !d.Ours && slices.ContainsFunc(d.Options, isAuthOption) {
			advice = "we can use PAP, CHAP with MD5 and MS-CHAPv2: " + giveCredentials
		}
		return unagreed("LCP: "+dispute(hdlc.LCP, d), advice)
	}
	switch {
	case err == nil:
		return unagreed("LCP closed", "")
	case errors.Is(err, lcp.ErrLooped):
		return loopback()
	case errors.Is(err, fsm.ErrUnanswered):
		text, advice := m.heard.explain()
		return unagreed("LCP: "+err.Error()+": "+text, advice)
	}
	return unagreed("LCP: "+err.Error(), "check that the peer can hear us, and its log; debug shows the exchange")
}

func dispute(p hdlc.Protocol, d *fsm.DisputeError) string {
	var names []string
	for _, o := range d.Options[:min(len(d.Options), 8)] {
		names = append(names, dissect.Option(p, o))
	}
	switch {
	case len(names) == 0:
		return "the peer refuses every request without naming an option"
	case d.Ours:
		return "the peer keeps refusing our request, over " + strings.Join(names, " ")
	}
	// The options are those of our refusal: its own, or what we would have in their place.
	return "the peer insists on an option that we refuse; our answer is " + strings.Join(names, " ")
}

// explain says what came in place of an answer.
func (e *evidence) explain() (text, advice string) {
	came := ""
	if len(e.sample) > 0 {
		came = fmt.Sprintf("; it sent %+q", e.sample)
	}
	switch {
	case e.octets == 0:
		return "nothing was received", "check the cable, the device and flow control, and that the far end is on and running PPP"
	case e.isText():
		return "the far end is not running PPP, and answers with text" + came,
			"check that the connect script gets past the modem or the login, and starts PPP"
	case e.frames == 0 && e.high == 0:
		return "the far end is not running PPP, or the line is not 8-bit clean: all bytes had bit 7 set to 0" + came,
			"check that the login starts PPP, and that every hop is set to 8 data bits and no parity"
	case e.frames == 0:
		return fmt.Sprintf("only damaged frames or noise came (%d bytes)", e.octets),
			"check that both ends have the same speed, with 8 data bits and no parity"
	case e.damaged > e.frames:
		return fmt.Sprintf("%d of %d frames came damaged", e.damaged, e.damaged+e.frames),
			"check the cable and flow control, or lower the speed"
	case e.answers == 0 && e.requests > 0:
		return "the peer's requests arrive, but it never answers ours", "check our transmit wire, and flow control"
	case e.answers == 0:
		return "PPP frames arrive, but none answers ours", "check our transmit wire, or reset the far end, which may still be in an earlier call"
	}
	return "the peer answers, but then stops or does not match our request", "check the line and the peer's log; debug shows the exchange"
}

// terminated says what a Terminate-Request meant, from when it came.
func (m *manager) terminated(text string) *Cause {
	client, server := m.auth.client, m.auth.server
	switch {
	case client != nil && !client.Outcome().Passed && client.Outcome().Tried:
		// It stands for a Nak or Failure that was lost (RFC 1994 §4.1).
		return m.authCause(client, errors.New(text))
	case m.served():
		return &Cause{Reason: ReasonPeerRequested, Text: text}
	case client == nil && m.heard.askedAuth:
		return unagreed(text+": it wants us to authenticate, and we have no secret for its method", giveCredentials)
	case server != nil && !server.Outcome().Passed:
		return m.authCause(server, errors.New(text))
	case m.since.IsZero():
		return unagreed(text+" before it had opened", "see the peer's log; debug shows the exchange")
	case m.ipcp.Dispute() != nil:
		c := m.ipcpCause(text, m.ipcp.Dispute())
		c.Text += "; " + text
		return c
	case !m.cfg.IPCP.Disabled && !m.ipcp.Local().IsValid():
		return unagreed(text+": no address was given", checkRegistration+"; or give LOCAL:REMOTE")
	}
	return unagreed(text+" before IP was up", "check the addresses at both ends, and the peer's log")
}

// served reports whether the link has done its job, so that it may simply end.
func (m *manager) served() bool {
	return slices.ContainsFunc(m.networks, func(n *network) bool { return n.wasUp || n.resting }) ||
		len(m.networks) == 0 && !m.since.IsZero()
}

// withHint adds what the moment of the peer's going suggests.
func (m *manager) withHint(c *Cause) *Cause {
	const soon = 10 * time.Second
	hinted, client := *c, m.auth.client
	switch {
	case c.Reason == ReasonAuthFailed || c.Reason == ReasonPeerAuthFailed || c.Reason == ReasonLoopback:
		return c
	case c.Reason != ReasonHangup:
	case client != nil && !client.Outcome().Passed:
		hinted.Text, hinted.Advice = c.Text+", during authentication", checkCredentials
	case m.since.IsZero() && m.heard.isText() && !isNoCarrier(m.heard.sample):
		hinted.Text += fmt.Sprintf("; the far end is not running PPP, and sent %+q", m.heard.sample)
	case !m.since.IsZero() && !m.served() && !m.cfg.IPCP.Disabled && !m.ipcp.Local().IsValid():
		hinted.Text, hinted.Advice = c.Text+", before an address was given", checkRegistration
	}

	switch v6 := m.ipv6(); {
	case v6 == nil || !v6.unanswered() || m.now.Sub(v6.began) >= soon:
	case client == nil && m.heard.askedAuth || m.ipcp.Dispute() != nil: // it had a better reason
		hinted.Advice = strings.TrimPrefix(hinted.Advice+"; noipv6 may also help", "; ")
	default:
		hinted.Text += ", just as IPV6CP began"
		hinted.Advice = strings.TrimSuffix("IPv6 is the likely cause: try noipv6; else "+hinted.Advice, "; else ")
	}
	return &hinted
}

func (m *manager) refusedToAuthenticate() *Cause {
	var names []string
	for _, method := range m.cfg.Auth.required() {
		names = append(names, methodNames[method])
	}
	return &Cause{
		Reason: ReasonPeerAuthFailed, Text: "peer refused to authenticate",
		Advice: "give it a secret for " + strings.Join(names, " or ") + ", or use noauth if it is trusted",
	}
}

// authCause says why a role has failed.
func (m *manager) authCause(r *role, err error) *Cause {
	method, o := methodNames[r.method], r.Outcome()
	if r == m.auth.server {
		c := &Cause{
			Reason: ReasonPeerAuthFailed, Text: fmt.Sprintf("Peer failed %s authentication: %v", method, err),
			Advice: "check the peer's credentials and its log",
		}
		if o.Tried {
			c.Text = fmt.Sprintf("Peer %+.80q failed %s authentication: %v", o.Peer, method, err)
			c.Advice = fmt.Sprintf("check its line in the secrets file, where our name is %q", m.cfg.Auth.Name)
		}
		if errors.Is(err, auth.ErrReflected) {
			c.Advice = "find out who is at the far end"
		}
		return c
	}

	if refusal, ok := errors.AsType[*auth.RefusedError](err); ok {
		err = &auth.RefusedError{Message: string(m.conceal([]byte(refusal.Message)))}
	}
	c := &Cause{Reason: ReasonAuthFailed, Text: fmt.Sprintf("%s authentication failed: %v", method, err), Advice: checkCredentials}
	switch {
	case r.secretless:
		c.Text, c.Advice = c.Text+"; we have no secret, and sent an empty one", giveCredentials
	case errors.Is(err, auth.ErrNoSecret):
		c.Text = fmt.Sprintf("%s authentication failed: there is no secret for the client %q and the server %+.80q", method, m.cfg.Auth.User, o.Peer)
		c.Advice = "add a line for them to chap-secrets, or give remotename"
	case errors.Is(err, auth.ErrImpostor):
		c.Advice = "check that this is the right server, and that it has our secret"
	case errors.Is(err, auth.ErrTimeout), errors.Is(err, auth.ErrNotAsked), errors.Is(err, fsm.ErrRejected):
		c.Advice = "check the peer's log, or try another method with a refuse option"
	}
	return c
}

// cause says why a network protocol has failed.
func (n *network) cause(err error) *Cause {
	name := dissect.Name(n.control)
	text := name + ": " + err.Error()
	if d, ok := errors.AsType[*fsm.DisputeError](err); ok {
		text = name + ": " + dispute(n.control, d)
	}
	if bye, ok := errors.AsType[*fsm.TerminatedError](err); ok {
		if text = name + " " + bye.Error(); n.wasUp {
			return &Cause{Reason: ReasonPeerRequested, Text: text}
		}
	}
	switch {
	case n.control == hdlc.IPCP:
		return n.m.ipcpCause(text, err)
	case errors.Is(err, ipv6cp.ErrIdentifier):
		return unagreed(text, "change the ipv6 option at one end, or add ipv6cp-accept-local or ipv6cp-accept-remote")
	}
	return unagreed(text, "turn IPv6 on at the peer, or use noipv6")
}

func (m *manager) ipcpCause(text string, err error) *Cause {
	if refusal := m.ipcp.Dispute(); refusal != nil && !errors.Is(err, ipcp.ErrLocal) && !errors.Is(err, ipcp.ErrNoAddress) {
		text, err = "IPCP: "+refusal.Error(), refusal
	}
	const noAddress = "; the serial link works, but no address was given"
	c := unagreed(text, "the serial link works; check the addresses at both ends, and the peer's log")
	switch {
	case errors.Is(err, ipcp.ErrLocal):
		c.Advice = "leave our address out, or add ipcp-accept-local"
	case errors.Is(err, ipcp.ErrForbidden), errors.Is(err, ipcp.ErrRemote) && m.auth.limited:
		c.Advice = "check the peer's address against LOCAL:REMOTE, its line in the secrets file and allow-ip"
	case errors.Is(err, ipcp.ErrRemote):
		c.Advice = "leave its address out, or add ipcp-accept-remote or noremoteip"
	case errors.Is(err, ipcp.ErrNoAddress):
		c.Text, c.Advice = "Could not determine local IP address"+noAddress, "give LOCAL:REMOTE at one end; or "+checkRegistration
	case errors.Is(err, fsm.ErrRejected):
		c.Advice = "turn IPv4 on at the peer, or use noip and +ipv6"
	case !m.ipcp.Local().IsValid():
		c.Text, c.Advice = text+noAddress, checkRegistration
	}
	switch v6 := m.ipv6(); {
	case v6 == nil:
	case v6.unanswered() && errors.Is(err, fsm.ErrUnanswered):
		c.Advice += "; IPV6CP went unanswered too, so try noipv6"
	case v6.optional && v6.up != nil:
		c.Advice += "; +ipv6 keeps the link for IPv6 alone"
	}
	return c
}
