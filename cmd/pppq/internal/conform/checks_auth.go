package conform

import (
	"bytes"
	"crypto/md5"
	"crypto/rand"
	"fmt"
	"slices"

	"pppq/hdlc"
	"pppq/lcp/fsm"
)

// The codes of PAP (RFC 1334 §2.2) and of CHAP (RFC 1994 §4).
const (
	papRequest fsm.Code = 1
	papAck     fsm.Code = 2
	papNak     fsm.Code = 3

	chapChallenge fsm.Code = 1
	chapResponse  fsm.Code = 2
	chapSuccess   fsm.Code = 3
	chapFailure   fsm.Code = 4
)

const (
	needPassword = "it asks for a password; give --user and --password"
	otherMethod  = "it does not ask for that method"
)

// clientChecks are of a far end that proves its name to us.
var clientChecks = []check{
	{
		name: "pap-request", clause: "RFC 1334 §2.2.1", level: must,
		rule: "Having agreed to PAP, it sends an Authenticate-Request with its name and password.",
		run: func(t *tester) {
			request := t.askForPAP()
			user, rest, userFits := cutCounted(request.body())
			password, rest, passwordFits := cutCounted(rest)
			if !userFits || !passwordFits || len(rest) > 0 {
				fail(t, "a name and a password whose lengths add up to the packet's", request)
			}
			if t.Password != "" && (string(user) != t.User || string(password) != t.Password) {
				fail(t, "the name and password that were given to pppq", request)
			}
		},
	},
	{
		name: "pap-request-repeated", clause: "RFC 1334 §2.2.1", level: must, slow: true,
		rule: "It repeats an Authenticate-Request that is not answered, or gives up.",
		run:  func(t *tester) { t.twoPAPRequests() },
	},
	{
		name: "pap-request-identifier", clause: "RFC 1334 §2.2.1", level: must, slow: true,
		rule: "Each Authenticate-Request has a new Identifier.",
		run: func(t *tester) {
			if len(t.repeatedPAP) == 1 {
				t.skip("it sends only one")
			}
			if requests := t.twoPAPRequests(); requests[0].ID == requests[1].ID {
				fail(t, fmt.Sprintf("an id other than %#x", requests[0].ID), requests[1])
			}
		},
	},
	{
		name: "network-before-proof", clause: "RFC 1661 §3.5", level: must,
		rule: "Until we accept its name, it neither starts IPCP nor answers it.",
		run: func(t *tester) {
			if !t.agreesTo(askCHAP) && !t.agreesTo(askPAP) {
				t.skip("it agrees to neither PAP nor CHAP with MD5")
			}
			expectNoIPCP(t)
		},
	},
	{
		name: "chap-response", clause: "RFC 1994 §4.1", level: must,
		rule: "A Challenge gets a Response with the same Identifier, a value of 16 octets and a name.",
		run: func(t *tester) {
			t.askForCHAP()
			_, response := t.challenge(16)
			if value, name, _ := cutCounted(response.body()); len(value) != md5.Size || len(name) == 0 {
				fail(t, "a value of 16 octets, and then a name", response)
			}
		},
	},
	{
		name: "chap-response-value", clause: "RFC 1994 §4.1", level: must,
		rule: "The Response is the hash of the Identifier, the secret and a Challenge of any length.",
		run: func(t *tester) {
			if t.Password == "" {
				t.skip("give its secret with --password")
			}
			t.askForCHAP()
			for _, size := range []int{16, 8, 40} {
				challenge, response := t.challenge(size)
				if value, _, _ := cutCounted(response.body()); !bytes.Equal(value, hash(response.ID, t.Password, challenge)) {
					fail(t, "the hash made with the password that was given to pppq", response)
				}
			}
		},
	},
	{
		name: "chap-rechallenge", clause: "RFC 1994 §4.1", level: must,
		rule: "It answers a Challenge after Success too.",
		run: func(t *tester) {
			t.askForCHAP()
			_, response := t.challenge(16)
			t.send(hdlc.CHAP, chapSuccess, response.ID, nil)
			t.challenge(16)
		},
	},
}

// serverChecks are of a far end that asks us to prove our name.
var serverChecks = []check{
	{
		name: "network-before-login", clause: "RFC 1661 §3.5", level: must,
		rule: "Until we have proved our name, it neither starts IPCP nor answers it.",
		run: func(t *tester) {
			if !has(t.lcp.theirs, optionAuth) {
				t.skip("it asks for no password")
			}
			t.open(plainTerms())
			expectNoIPCP(t)
		},
	},
	{
		name: "chap-success", clause: "RFC 1994 §4.2", level: must,
		rule: "The right Response gets a Success with the same Identifier.",
		run:  func(t *tester) { t.beAskedFor(askCHAP).expect(t, t.Password, accepted) },
	},
	{
		name: "chap-success-repeated", clause: "RFC 1994 §4.1", level: must,
		rule: "A repeated Response gets a Success again, as the first may be lost.",
		run:  func(t *tester) { checkRepeatedLogin(t, askCHAP) },
	},
	{
		name: "chap-challenge-changes", clause: "RFC 1994 §4.1", level: must,
		rule: "Each call's Challenge has a new value.",
		run: func(t *tester) {
			first, second := t.beAskedFor(askCHAP).challenge, t.beAskedFor(askCHAP).challenge
			if bytes.Equal(first.body(), second.body()) {
				t.sent = []string{"a second negotiation of LCP"}
				fail(t, "a value other than that of the first Challenge", second)
			}
		},
	},
}

func counted(field []byte) []byte { return append([]byte{byte(len(field))}, field...) }

// cutCounted splits off a field that starts with its length.
func cutCounted(data []byte) (field, rest []byte, fits bool) {
	if len(data) == 0 || int(data[0]) >= len(data) {
		return nil, nil, false
	}
	return data[1:][:data[0]], data[1:][data[0]:], true
}

func hash(id uint8, secret string, challenge []byte) []byte {
	sum := md5.Sum(slices.Concat([]byte{id}, []byte(secret), challenge))
	return sum[:]
}

// agreesTo opens LCP, asking the far end to prove its name by a method.
func (t *tester) agreesTo(method fsm.Option) bool {
	t.open(asking(method))
	return includes(t.lcp.ours, method)
}

// askForPAP returns the far end's first Authenticate-Request.
func (t *tester) askForPAP() frame {
	if !t.agreesTo(askPAP) {
		t.skip("it does not agree to PAP")
	}
	t.sent = []string{"a request for PAP, which was agreed"}
	return t.expect("an Authenticate-Request", is(hdlc.PAP, papRequest))
}

func (t *tester) twoPAPRequests() []frame {
	if len(t.repeatedPAP) < 2 {
		t.repeatedPAP = []frame{t.askForPAP()}
		t.sent = []string{"no answer to its Authenticate-Request"}
		next := t.expectWithin(timerLimit, "the request again", is(hdlc.PAP, papRequest).or(is(hdlc.LCP, fsm.TerminateRequest)))
		if next.Protocol != hdlc.PAP {
			t.skip("it gives up after one request, as it may")
		}
		t.repeatedPAP = append(t.repeatedPAP, next)
	}
	t.sent = []string{"no answer to its Authenticate-Request"}
	return t.repeatedPAP
}

func (t *tester) askForCHAP() {
	if !t.agreesTo(askCHAP) {
		t.skip("it does not agree to CHAP with MD5")
	}
}

func (t *tester) challenge(size int) (value []byte, response frame) {
	value = make([]byte, size)
	_, _ = rand.Read(value)
	id := t.send(hdlc.CHAP, chapChallenge, t.newID(), append(counted(value), "pppq"...))
	return value, t.expect(fmt.Sprintf("a Response with id=%#x", id), is(hdlc.CHAP, chapResponse).withID(id))
}

func expectNoIPCP(t *tester) {
	t.send(hdlc.IPCP, fsm.ConfigureRequest, t.newID(), join(addressOption(t.Local)))
	t.expectDiscard(carries(hdlc.IPCP).or(protocolReject))
}

// login is a far end's request that we prove our name.
type login struct {
	protocol  hdlc.Protocol
	challenge frame // for CHAP
}

// beAskedFor opens LCP, suggesting that the far end ask for a method.
func (t *tester) beAskedFor(method fsm.Option) login {
	switch {
	case !has(t.lcp.theirs, optionAuth):
		t.skip("it asks for no password")
	case t.Password == "":
		t.skip(needPassword)
	case includes(t.lcp.theirs, askPAP) && !includes(t.lcp.theirs, method):
		t.skip("it asks for PAP") // and would ask for a better method first (RFC 1661 §6.2)
	case includes(t.refusedMethods, method):
		t.skip(otherMethod)
	}
	t.refusedMethods = []fsm.Option{method} // unless we get past the skips below
	t.open(terms{ask: plainTerms().ask, auth: &method})
	if !includes(t.lcp.theirs, method) {
		t.skip(otherMethod)
	}
	t.refusedMethods = nil
	return t.awaitLogin()
}

func (t *tester) awaitLogin() login {
	switch {
	case includes(t.lcp.theirs, askPAP):
		return login{protocol: hdlc.PAP}
	case !includes(t.lcp.theirs, askCHAP):
		t.skip("it asks for a method other than PAP or CHAP with MD5")
	}
	return login{hdlc.CHAP, t.expect("a Challenge", is(hdlc.CHAP, chapChallenge))}
}

// leaveAuthentication is for a check of packets that are rightly discarded in
// that phase (RFC 1661 §3.5).
func (t *tester) leaveAuthentication() {
	if has(t.lcp.theirs, optionAuth) {
		t.open(plainTerms())
		t.logIn()
	}
}

// logIn proves our name if the far end asks, for a check of something else.
func (t *tester) logIn() {
	switch {
	case !has(t.lcp.theirs, optionAuth):
		return
	case t.Password == "":
		t.skip(needPassword)
	}
	if reply, ok := t.awaitLogin().try(t, t.Password); !ok || verdictOf(reply) != accepted {
		t.skip("it does not accept the name and password")
	}
	t.sent = nil
}

type verdict string

const (
	accepted verdict = "an Authenticate-Ack or a Success"
	refused  verdict = "an Authenticate-Nak or a Failure"
)

func verdictOf(reply frame) verdict {
	if is(hdlc.PAP, papAck).or(is(hdlc.CHAP, chapSuccess))(reply) {
		return accepted
	}
	return refused
}

func (l login) try(t *tester, password string) (reply frame, ok bool) {
	if l.protocol == hdlc.PAP {
		id := t.send(hdlc.PAP, papRequest, t.newID(), append(counted([]byte(t.User)), counted([]byte(password))...))
		return t.await(is(hdlc.PAP, papAck, papNak).withID(id), t.Timeout)
	}
	id := l.challenge.ID
	value, _, _ := cutCounted(l.challenge.body())
	t.send(hdlc.CHAP, chapResponse, id, append(counted(hash(id, password, value)), t.User...))
	return t.await(is(hdlc.CHAP, chapSuccess, chapFailure).withID(id), t.Timeout)
}

func (l login) expect(t *tester, password string, want verdict) {
	expected := string(want) + ", with the same id"
	reply, ok := l.try(t, password)
	if !ok {
		fail(t, expected, t.instead(t.Timeout))
	}
	if verdictOf(reply) != want {
		fail(t, expected, reply)
	}
}

func checkRepeatedLogin(t *tester, method fsm.Option) {
	l := t.beAskedFor(method)
	l.expect(t, t.Password, accepted)
	l.expect(t, t.Password, accepted)
}

// checkWrongPassword keeps the length, so that a test of that alone is caught.
func checkWrongPassword(t *tester, method fsm.Option) {
	l := t.beAskedFor(method)
	wrong := []byte(t.Password)
	wrong[len(wrong)-1] ^= 1
	t.sent = []string{"a password whose last character is wrong"}
	l.expect(t, string(wrong), refused)
	t.await(is(hdlc.LCP, fsm.TerminateRequest), t.quiet())
}
