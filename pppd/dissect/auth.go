package dissect

import (
	"fmt"

	"pppq/hdlc"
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
	return fmt.Sprintf("%s id=%#x %s", name, p.ID, describe(p, reveal))
}

func papData(p fsm.Packet, reveal bool) string {
	first, rest, _ := auth.CutField(p.Data)
	if p.Code != auth.AuthenticateRequest {
		return fmt.Sprintf("%+.80q", first)
	}
	switch password, _, ok := auth.CutField(rest); {
	case !ok:
		return "malformed" // the name may have run into the password
	case reveal:
		return fmt.Sprintf("user=%+.80q password=%+q", first, password)
	}
	return fmt.Sprintf("user=%+.80q password=%s", first, hidden)
}

func chapData(p fsm.Packet, reveal bool) string {
	if p.Code == auth.Success || p.Code == auth.Failure {
		const proofLen = 42 // RFC 2759 §5
		if !reveal && len(p.Data) >= proofLen && string(p.Data[:2]) == "S=" {
			return fmt.Sprintf("%+.80q", "S="+hidden+string(p.Data[proofLen:]))
		}
		return fmt.Sprintf("%+.80q", p.Data)
	}
	switch value, name, ok := auth.CutField(p.Data); {
	case !ok:
		return "malformed"
	case p.Code == auth.Response && !reveal:
		return fmt.Sprintf("%s, name = %+.80q", hidden, name)
	default:
		return fmt.Sprintf("<%x>, name = %+.80q", value, name)
	}
}
