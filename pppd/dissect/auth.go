package dissect

import (
	"fmt"

	"pppq/hdlc"
	"pppq/internal/redact"
	"pppq/lcp/fsm"
	"pppq/pppd/internal/auth"
)

const hidden = "<hidden>"

var authCodeNames = map[hdlc.Protocol]map[fsm.Code]string{
	hdlc.PAP:  {auth.AuthenticateRequest: "AuthReq", auth.AuthenticateAck: "AuthAck", auth.AuthenticateNak: "AuthNak"},
	hdlc.CHAP: {auth.Challenge: "Challenge", auth.Response: "Response", auth.Success: "Success", auth.Failure: "Failure"},
}

func authPacket(protocol hdlc.Protocol, p fsm.Packet, reveal bool) string {
	name, known := authCodeNames[protocol][p.Code]
	if !known {
		return fmt.Sprintf("code=%#x id=%#x %d octets", p.Code, p.ID, len(p.Data))
	}
	describe := chapData
	if protocol == hdlc.PAP {
		describe = papData
	}
	from, to, secret := redact.Span(protocol, p.Code, p.Data)
	return fmt.Sprintf("%s id=%#x %s", name, p.ID, describe(p, hiding{secret && !reveal, from, to}))
}

// hiding is the part of a packet's data that must not be shown, if any.
type hiding struct {
	on       bool
	from, to int
}

func papData(p fsm.Packet, hide hiding) string {
	first, rest, _ := auth.CutField(p.Data)
	if p.Code != auth.AuthenticateRequest {
		return fmt.Sprintf("%+.80q", first)
	}
	switch password, _, ok := auth.CutField(rest); {
	case !ok:
		return "malformed" // the name may have run into the password
	case !hide.on:
		return fmt.Sprintf("user=%+.80q password=%+q", first, password)
	}
	return fmt.Sprintf("user=%+.80q password=%s", first, hidden)
}

func chapData(p fsm.Packet, hide hiding) string {
	if p.Code == auth.Success || p.Code == auth.Failure {
		if hide.on {
			return fmt.Sprintf("%+.80q", string(p.Data[:hide.from])+hidden+string(p.Data[hide.to:]))
		}
		return fmt.Sprintf("%+.80q", p.Data)
	}
	switch value, name, ok := auth.CutField(p.Data); {
	case !ok:
		return "malformed"
	case hide.on:
		return fmt.Sprintf("%s, name = %+.80q", hidden, name)
	default:
		return fmt.Sprintf("<%x>, name = %+.80q", value, name)
	}
}
