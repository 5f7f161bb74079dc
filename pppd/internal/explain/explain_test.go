package explain

import (
	"errors"
	"io"
	"strings"
	"testing"
	"time"

	"pppq/hdlc"
	"pppq/lcp"
	"pppq/lcp/fsm"
	"pppq/pppd/internal/auth"
	"pppq/pppd/internal/ipcp"
)

// heard is what these octets make, as Rx would take them.
func heard(octets string) Heard {
	var h Heard
	h.AddOctets([]byte(octets), true)
	decoder := hdlc.NewDecoder(1500)
	for f, rest, ok := decoder.Next([]byte(octets)); ok; f, rest, ok = decoder.Next(rest) {
		h.AddFrame(f)
	}
	return h
}

func lcpFrame(info string) string {
	return string(hdlc.NewEncoder(hdlc.Framing{ACCM: hdlc.DefaultACCM}).Append(nil, hdlc.LCP, []byte(info)))
}

func TestEachEndHasItsCauseAndNextStep(t *testing.T) {
	var (
		terminated  = &fsm.TerminatedError{}
		hangup      = LineFailed(io.EOF, false)
		request     = lcpFrame("\x01\x01\x00\x04")
		wantsPAP    = heard(lcpFrame("\x01\x01\x00\x08\x03\x04\xc0\x23"))
		addressless = Networks{IPv4: IPv4{Enabled: true}}
		addressed   = Networks{IPv4: IPv4{Enabled: true, HasAddress: true}}
		tried       = &Role{Method: auth.MethodPAP, Outcome: auth.Outcome{Tried: true}}
		ipv6Began   = func(ago time.Duration) Facts {
			return Facts{Opened: true, Networks: Networks{IPv4: addressed.IPv4, IPv6: IPv6{Enabled: true, Unanswered: true, Age: ago}}}
		}
	)
	for rule, c := range map[string]struct {
		cause        *Cause
		reason       Reason
		text, advice string
	}{
		"silence points at the cable": {LCPEnded(Facts{}, fsm.ErrUnanswered), Negotiation, "nothing was received", "cable"},
		"text is quoted":              {LCPEnded(Facts{Heard: heard("login:\x1b ")}, fsm.ErrUnanswered), Negotiation, `"login:\x1b "`, "connect script"},
		"noise points at the speed":   {LCPEnded(Facts{Heard: heard("\xf0\x80\x99\xfe")}, fsm.ErrUnanswered), Negotiation, "noise", "same speed"},
		"a peer that cannot hear":     {LCPEnded(Facts{Heard: heard(request)}, fsm.ErrUnanswered), Negotiation, "never answers ours", "transmit wire"},
		"our own Magic-Number":        {LCPEnded(Facts{}, lcp.ErrLooped), Loopback, "looped back", "loopback plug"},

		"a Terminate-Request after IP is polite": {LCPEnded(Facts{Opened: true, Networks: Networks{WasUp: true}}, terminated), PeerRequested, "LCP terminated by peer", ""},
		"one after our password is a refusal":    {LCPEnded(Facts{Opened: true, Client: tried}, terminated), AuthFailed, "PAP authentication failed", "password"},
		"one after we had no secret":             {LCPEnded(Facts{Heard: wantsPAP}, terminated), Negotiation, "wants us to authenticate", "give user and password"},
		"one before an address":                  {LCPEnded(Facts{Opened: true, Networks: addressless}, terminated), Negotiation, "no address was given", "APN"},

		"a hang-up in authentication":        {WithHint(Facts{Opened: true, Client: tried}, hangup), Hangup, "during authentication", "password"},
		"a hang-up before an address":        {WithHint(Facts{Opened: true, Networks: addressless}, hangup), Hangup, "before an address", "registered"},
		"a hang-up just as IPV6CP began":     {WithHint(ipv6Began(time.Second), hangup), Hangup, "IPV6CP began", "noipv6"},
		"a later one is not IPv6's doing":    {WithHint(ipv6Began(time.Minute), hangup), Hangup, "Modem hangup", "check the cable"},
		"lost carrier may be a missing wire": {LineFailed(io.EOF, true), Hangup, "no carrier", "local"},

		"a refused address of ours":   {NetworkFailed(addressed, hdlc.IPCP, false, ipcp.ErrLocal), Negotiation, "our IP address", "ipcp-accept-local"},
		"a refused address of its":    {NetworkFailed(addressed, hdlc.IPCP, false, ipcp.ErrRemote), Negotiation, "its IP address", "ipcp-accept-remote"},
		"a peer without IPv4":         {NetworkFailed(addressed, hdlc.IPCP, false, fsm.ErrRejected), Negotiation, "rejects the protocol", "noip and +ipv6"},
		"a peer without IPv6":         {NetworkFailed(addressed, hdlc.IPV6CP, false, fsm.ErrRejected), Negotiation, "IPV6CP", "noipv6"},
		"a protocol closed after use": {NetworkFailed(addressed, hdlc.IPCP, true, terminated), PeerRequested, "IPCP terminated by peer", ""},

		"the peer's name is quoted":   {ServerFailed(Role{Method: auth.MethodCHAP, Name: "gw", Outcome: auth.Outcome{Tried: true, Peer: "a\n"}}, auth.ErrWrongSecret), PeerAuthFailed, `"a\n"`, `our name is "gw"`},
		"an empty secret is owned to": {ClientFailed(Role{Method: auth.MethodPAP, Secretless: true}, errors.New("no")), AuthFailed, "we have no secret", "give user and password"},
	} {
		if got := c.cause; got.Reason != c.reason || !strings.Contains(got.Text, c.text) || !strings.Contains(got.Advice, c.advice) || c.advice == "" && got.Advice != "" {
			t.Errorf("%s: got reason %d, %q", rule, got.Reason, got)
		}
	}
}
