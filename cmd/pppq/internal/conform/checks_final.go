package conform

import (
	"fmt"

	"pppq/hdlc"
	"pppq/lcp/fsm"
)

// finalChecks may end the far end's program. Even the suggestion of PAP may do
// that to one that wants CHAP.
var finalChecks = []check{
	{
		name: "chap-failure", clause: "RFC 1994 §4.2", level: must, endsLink: true,
		rule: "A wrong Response gets a Failure.",
		run:  func(t *tester) { checkWrongPassword(t, askCHAP) },
	},
	{
		name: "pap-ack", clause: "RFC 1334 §2.2.2", level: must, endsLink: true,
		rule: "The right password gets an Authenticate-Ack with the same Identifier.",
		run:  func(t *tester) { t.beAskedFor(askPAP).expect(t, t.Password, accepted) },
	},
	{
		name: "pap-ack-repeated", clause: "RFC 1334 §2.2.1", level: must, endsLink: true,
		rule: "A repeated Authenticate-Request gets an Ack again, as the first may be lost.",
		run:  func(t *tester) { checkRepeatedLogin(t, askPAP) },
	},
	{
		name: "pap-nak", clause: "RFC 1334 §2.2.2", level: must, endsLink: true,
		rule: "A wrong password gets an Authenticate-Nak.",
		run:  func(t *tester) { checkWrongPassword(t, askPAP) },
	},
	{
		name: "terminate-ack", clause: "RFC 1661 §5.5", level: must, endsLink: true,
		rule: "A Terminate-Request gets a Terminate-Ack with the same Identifier.",
		run: func(t *tester) {
			t.isOpen = false
			t.expectTerminateAck(hdlc.LCP)
		},
	},
}

func (t *tester) expectTerminateAck(protocol hdlc.Protocol) {
	id := t.send(protocol, fsm.TerminateRequest, t.newID(), []byte("pppq conform"))
	t.expect(fmt.Sprintf("a Terminate-Ack with id=%#x", id), is(protocol, fsm.TerminateAck).withID(id))
}
