// Package explain turns the facts of a failed call into its cause and the next
// step. Its functions are pure.
//
// Where pppd has a log line for the same event, the text starts with it, as tools
// search logs for those.
package explain

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"syscall"
	"time"

	"pppq/hdlc"
	"pppq/lcp"
	"pppq/lcp/fsm"
	"pppq/pppd/dissect"
)

const (
	checkCredentials  = "check user and password, or our line in the secrets file"
	checkRegistration = "check the credentials and the APN, and that the modem is registered with the network"
	giveCredentials   = "give user and password, or add a line for us to the secrets file; check the refuse options"

	// ipv6Suspect is how soon after IPV6CP began a peer must go for that to be the
	// likely cause.
	ipv6Suspect = 10 * time.Second
)

// Facts are what is known of a call as it ends.
type Facts struct {
	// Opened means that LCP has been open, and Heard is what came while it was not.
	Opened bool
	Heard  Heard
	// Client and Server are our roles in authentication, if we had them.
	Client, Server *Role
	Networks       Networks
}

// served reports whether the link has done its job, so that it may simply end.
func (f Facts) served() bool {
	n := f.Networks
	return n.WasUp || !n.IPv4.Enabled && !n.IPv6.Enabled && f.Opened
}

// Unagreed is a cause that lies in negotiation.
func Unagreed(text, advice string) *Cause {
	return &Cause{Reason: Negotiation, Text: text, Advice: advice}
}

// Looped is the cause for a line that returns what we send.
func Looped() *Cause {
	return &Cause{
		Reason: Loopback, Text: "Serial line is looped back: our own frames return",
		Advice: "check for a loopback plug, a modem in command mode, or a far end that is not running PPP",
	}
}

// NoEchoReply is the cause when the keep-alive gives up.
func NoEchoReply() *Cause {
	return &Cause{Reason: PeerDead, Text: "Serial link appears to be disconnected", Advice: "check the cable, the modem and the far end"}
}

// CallDropped is the cause when the modem has said its LastWords.
func CallDropped(words string) *Cause {
	if words != NoCarrier {
		return &Cause{Reason: Hangup, Text: "Modem hangup: the modem restarted, and said " + words, Advice: "check that its supply can give its peak current"}
	}
	return &Cause{Reason: Hangup, Text: "Modem hangup: the modem said " + NoCarrier, Advice: "check the signal, the account and the far end"}
}

// LineFailed is the cause when a read or a write fails.
func LineFailed(err error, carrierLost bool) *Cause {
	if carrierLost {
		return &Cause{Reason: Hangup, Text: "Modem hangup: no carrier", Advice: "if the cable has no DCD wire, use the option local"}
	}
	c := &Cause{Reason: Hangup, Text: "Modem hangup", Advice: "check the cable, the adapter and the far end"}
	if !errors.Is(err, io.EOF) && !errors.Is(err, syscall.EIO) {
		c.Text += ": " + err.Error()
	}
	return c
}

// Cancelled is the cause when a link's context ends: the context's own cause, if
// that is a Cause.
func Cancelled(contextCause error) *Cause {
	if c, ok := errors.AsType[*Cause](contextCause); ok {
		return c
	}
	return &Cause{Reason: Requested, Text: "User request"}
}

// LCPEnded says why LCP has finished. err is the automaton's.
func LCPEnded(f Facts, err error) *Cause { return WithHint(f, lcpCause(f, err)) }

func lcpCause(f Facts, err error) *Cause {
	if terminate, ok := errors.AsType[*fsm.TerminatedError](err); ok {
		return terminated(f, "LCP "+terminate.Error())
	}
	if d, ok := errors.AsType[*fsm.DisputeError](err); ok {
		advice := "change that option at one end; debug shows the exchange"
		if !d.Ours && slices.ContainsFunc(d.Options, isAuthOption) {
			advice = "we can use PAP, CHAP with MD5 and MS-CHAPv2: " + giveCredentials
		}
		return Unagreed("LCP: "+dispute(hdlc.LCP, d), advice)
	}
	switch {
	case err == nil:
		return Unagreed("LCP closed", "")
	case errors.Is(err, lcp.ErrLooped):
		return Looped()
	case errors.Is(err, fsm.ErrUnanswered):
		text, advice := f.Heard.inPlaceOfAnswer()
		return Unagreed("LCP: "+err.Error()+": "+text, advice)
	}
	return Unagreed("LCP: "+err.Error(), "check that the peer can hear us, and its log; debug shows the exchange")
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

// terminated says what a Terminate-Request meant, from when it came.
func terminated(f Facts, text string) *Cause {
	ipv4 := f.Networks.IPv4
	switch {
	case f.Client != nil && !f.Client.Passed && f.Client.Tried:
		// It stands for a Nak or Failure that was lost (RFC 1994 §4.1).
		return ClientFailed(*f.Client, errors.New(text))
	case f.served():
		return &Cause{Reason: PeerRequested, Text: text}
	case f.Client == nil && f.Heard.AskedAuth:
		return Unagreed(text+": it wants us to authenticate, and we have no secret for its method", giveCredentials)
	case f.Server != nil && !f.Server.Passed:
		return ServerFailed(*f.Server, errors.New(text))
	case !f.Opened:
		return Unagreed(text+" before it had opened", "see the peer's log; debug shows the exchange")
	case ipv4.Dispute != nil:
		c := ipcpFailed(f.Networks, text, ipv4.Dispute)
		c.Text += "; " + text
		return c
	case ipv4.Enabled && !ipv4.HasAddress:
		return Unagreed(text+": no address was given", checkRegistration+"; or give LOCAL:REMOTE")
	}
	return Unagreed(text+" before IP was up", "check the addresses at both ends, and the peer's log")
}

// WithHint adds to a cause what the moment of the peer's going suggests.
func WithHint(f Facts, c *Cause) *Cause {
	if lacked := lack(f, c); lacked != nil {
		return lacked
	}
	hinted, ipv4, ipv6 := *c, f.Networks.IPv4, f.Networks.IPv6
	switch {
	case c.Reason == AuthFailed || c.Reason == PeerAuthFailed || c.Reason == Loopback:
		return c
	case c.Reason != Hangup:
	case f.Client != nil && !f.Client.Passed:
		hinted.Text, hinted.Advice = c.Text+", during authentication", checkCredentials
	case !f.Opened && f.Heard.isText() && !IsNoCarrier(f.Heard.sample):
		hinted.Text += fmt.Sprintf("; the far end is not running PPP, and sent %+q", f.Heard.sample)
	case f.Opened && !f.served() && ipv4.Enabled && !ipv4.HasAddress:
		hinted.Text, hinted.Advice = c.Text+", before an address was given", checkRegistration
	}

	switch {
	case !ipv6.Unanswered || ipv6.Age >= ipv6Suspect:
	case f.Client == nil && f.Heard.AskedAuth || ipv4.Dispute != nil: // the peer had a better reason
		hinted.Advice = strings.TrimPrefix(hinted.Advice+"; noipv6 may also help", "; ")
	case ipv4.Enabled && !ipv4.HasAddress: // a module ends the call at IPCP if its APN is wrong
		hinted.Advice = strings.TrimPrefix(hinted.Advice+"; if those are right, try noipv6", "; ")
	default:
		hinted.Text += ", just as IPV6CP began"
		hinted.Advice = strings.TrimSuffix("IPv6 is the likely cause: try noipv6; else "+hinted.Advice, "; else ")
	}
	return &hinted
}
