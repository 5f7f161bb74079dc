package pppd_test

import (
	"crypto/md5"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"pppq/pppd"
	"pppq/testbench/line"
)

const password = "hunter2!"

var allMethods = map[pppd.AuthMethod]string{pppd.AuthPAP: wantPAP, pppd.AuthCHAP: wantMD5, pppd.AuthMSCHAPv2: wantMSv2}

func rules(list ...string) (parsed []pppd.AddressRule) {
	for _, r := range list {
		prefix, deny := strings.CutPrefix(r, "!")
		parsed = append(parsed, pppd.AddressRule{Prefix: netip.MustParsePrefix(prefix), Deny: deny})
	}
	return parsed
}

func secret(client, server, password string) pppd.Secret {
	return pppd.Secret{Client: client, Server: server, Password: password, Addresses: rules("0.0.0.0/0")}
}

func holding(list ...pppd.Secret) func(pppd.AuthMethod) []pppd.Secret {
	return func(pppd.AuthMethod) []pppd.Secret { return list }
}

// server has one secret for everyone, in both directions: the worst case.
func (s *script) server(require pppd.AuthMethod) *script {
	a := &s.withAddresses().cfg.Auth
	a.Require, a.Name, a.User, a.Secrets = require, "gw", "gw", holding(secret("*", "*", password))
	return s
}

// md5Response is RFC 1994 §4.1.
func md5Response(c packet, name, secret string) string {
	sum := md5.Sum([]byte(string([]byte{c.id}) + secret + c.data[1:1+c.data[0]]))
	return field(string(sum[:])) + name
}

func (s *script) passCHAP(name string) packet {
	s.t.Helper()
	c := s.expect(chap, challenge)
	s.reply(chap, c, response, md5Response(c, name, password))
	s.expect(chap, success)
	return c
}

// wantNoIP tries to open both IP versions, and to send packets both ways.
func (s *script) wantNoIP() {
	s.t.Helper()
	before := s.received()
	s.send(ipcp, confReq, addr(address, theirs))
	s.send(ipv6cp, confReq, identifier("::2"))
	for protocol, p := range map[uint16]string{ipv4: somePacket, ipv6: somePacket6} {
		s.sendFrame(protocol, p)
		s.iface.Send([]byte(p))
	}
	s.expectNone(ipcp, ipv6cp, ipv4, ipv6)
	if s.wantUp(); s.received() != before || s.link.Status().PeerName != nil {
		s.t.Fatal("a packet was delivered, or the status names the peer")
	}
}

func (e *end) wantNoSecret() {
	e.t.Helper()
	if all := fmt.Sprint(e.logged(), e.cause); strings.Contains(all, password) || strings.Contains(all, fmt.Sprintf("%x", password)) {
		e.t.Error("the password is in the log or the cause")
	}
}

func TestBothEndsAuthenticateAtOnce(t *testing.T) {
	lines := []line.Settings{{}, {Delay: 2500 * time.Millisecond}} // further than the restart timer
	for one := range allMethods {
		for other := range allMethods {
			for _, settings := range lines {
				pair(t, settings, func(a, b *pppd.Config) {
					a.Auth.Name, a.Auth.User, a.Auth.Require = "a", "a", one
					b.Auth.Name, b.Auth.User, b.Auth.Require = "b", `SITE\b`, other
					a.Auth.Secrets = holding(secret("a", "*", "pässword"), secret(`SITE\b`, "a", password))
					b.Auth.Secrets = holding(secret("a", "b", "pässword"), secret(`SITE\b`, "*", password))
					a.Auth.Rechallenge = 7 * time.Second
				}, func(a, b *end) {
					time.Sleep(30 * time.Second)
					a.wantUp(ourPair)
					b.wantUp(theirs + " " + ours)
					if got := a.up()[0].PeerName + " " + *b.link.Status().PeerName; got != `SITE\b a` {
						a.t.Errorf("the peers' names are %q", got)
					}
					a.wantNoSecret()
					b.wantNoSecret()
				})
			}
		}
	}
}

func TestWrongSecretEndsBothEnds(t *testing.T) {
	for method := range allMethods {
		for user, why := range map[string]string{"b": "the secret is wrong", "stranger": "no secret for that name"} {
			pair(t, line.Settings{}, func(a, b *pppd.Config) {
				a.Auth.Require, a.Auth.Secrets = method, holding(secret("b", "*", password))
				b.Auth.User, b.Auth.Password = user, new(password+"x")
			}, func(a, b *end) {
				a.wantEnd(pppd.ReasonPeerAuthFailed, `"`+user+`"`, why)
				b.wantEnd(pppd.ReasonAuthFailed, "authentication failed", "refused our credentials")
				a.wantNoSecret()
				b.wantNoSecret()
			})
		}
	}
}

func TestMethodThatWeLackIsNakd(t *testing.T) {
	for refuse, hint := range map[pppd.AuthMethod]string{0: wantMD5, pppd.AuthCHAP: wantMSv2, pppd.AuthCHAP | pppd.AuthMSCHAPv2: wantPAP} {
		play(t, func(s *script) {
			s.cfg.Auth.Password, s.cfg.Auth.Refuse = new(password), refuse
			s.start()
			s.ackLCP()
			s.ask(lcp, wantEAP, confNak, hint)
			s.ask(lcp, wantMSv1, confNak, hint)
			s.agree(lcp, hint)
		})
	}
}

func TestPeerCannotRejectAuthentication(t *testing.T) {
	for method, option := range allMethods {
		for name, dodge := range map[string]func(*script){
			"Configure-Reject": func(s *script) {
				s.reply(lcp, s.expect(lcp, confReq), confRej, option)
				s.ackLCP()
			},
			"Nak to another method": func(s *script) {
				s.reply(lcp, s.expect(lcp, confReq), confNak, map[bool]string{true: wantMD5, false: wantPAP}[method == pppd.AuthPAP])
				s.ackLCP()
			},
			"Ack without the option": func(s *script) {
				p := s.expect(lcp, confReq)
				s.reply(lcp, p, confAck, strings.Replace(p.data, option, "", 1))
				s.ackLCP() // which asks again
			},
			"Protocol-Reject": func(s *script) {
				s.ackLCP()
				s.agree(lcp, "")
				s.send(lcp, protRej, option[2:4])
			},
			"silence": func(s *script) { s.ackLCP() },
		} {
			t.Run(name, func(t *testing.T) {
				play(t, func(s *script) {
					// Debian's pap-secrets has such a line, which must not admit a guest.
					s.server(method).withIPv6().cfg.Auth.Secrets = holding(secret("*", "gw", ""))
					s.start()
					dodge(s)
					s.send(lcp, confReq, "")
					s.wantNoIP()
					s.wantEnd(pppd.ReasonPeerAuthFailed)
				})
			})
		}
	}
}

func TestPeerCannotGrantItselfSuccess(t *testing.T) {
	for method, option := range allMethods {
		for _, asks := range []string{"", option} {
			play(t, func(s *script) {
				s.server(method).withIPv6().open(asks)
				if asks != "" && method != pppd.AuthPAP {
					s.send(chap, challenge, field("0123456789abcdef"))
				}
				for id := range 256 {
					s.reply(pap, packet{id: byte(id)}, authAck, field(""))
					s.reply(chap, packet{id: byte(id)}, success, "")
				}
				if method != pppd.AuthPAP { // the right password, by a method that was not agreed
					s.send(pap, authReq, field("b")+field(password))
				}
				s.wantNoIP()
				if method == pppd.AuthMSCHAPv2 && asks != "" {
					s.wantEnd(pppd.ReasonAuthFailed, "did not prove that it knows the secret")
					return
				}
				s.wantEnd(pppd.ReasonPeerAuthFailed, "no answer")
			})
		}
	}
}

func TestClientIgnoresSuccessBeforeItsResponse(t *testing.T) {
	play(t, func(s *script) {
		s.server(0).withIPv6().open(wantMSv2)
		s.send(chap, success, "S="+strings.Repeat("0", 40))
		s.wantNoIP()
		s.wantEnd(pppd.ReasonAuthFailed, "no challenge came")
	})
}

func TestPeerCannotReflectOurChallenge(t *testing.T) {
	for _, method := range []pppd.AuthMethod{pppd.AuthCHAP, pppd.AuthMSCHAPv2} {
		for _, copies := range []int{0, 2} {
			play(t, func(s *script) {
				s.server(method).open(allMethods[method])
				c := s.expect(chap, challenge)
				for range copies { // the first can still be answered
					s.expect(chap, challenge)
				}
				s.reply(chap, c, challenge, c.data[:17]+"other")
				s.expectNone(chap)
				s.wantNoIP()
				s.wantEnd(pppd.ReasonPeerAuthFailed, "our own challenge")
			})
		}
	}
}

func TestPeerGetsOneGuess(t *testing.T) {
	play(t, func(s *script) {
		s.server(pppd.AuthPAP).open("")
		guess := func(id byte, word string) string {
			return framed(header(pap)+packet{authReq, id, field("b") + field(word)}.String(), 0x20)
		}
		s.write(guess(1, password[:7]) + guess(2, password) + framed(header(lcp)+packet{confReq, 3, ""}.String(), 0x20))
		s.expect(pap, authNak)
		s.expectNone(pap, lcp)
		s.wantEnd(pppd.ReasonPeerAuthFailed)
	})
	play(t, func(s *script) {
		s.server(pppd.AuthCHAP).open("")
		c := s.expect(chap, challenge)
		s.reply(chap, c, response, field("")+"b")
		s.reply(chap, c, response, md5Response(c, "b", password))
		s.expect(chap, failure)
		s.expectNone(chap)
		s.wantEnd(pppd.ReasonPeerAuthFailed)
	})
}

func TestRenegotiationAuthenticatesAgain(t *testing.T) {
	play(t, func(s *script) {
		s.server(pppd.AuthCHAP).withIPv6().open("")
		old := s.passCHAP("b")
		s.openIPCP()
		s.reopen()
		s.wantNoIP()
		s.passCHAP("c")
		s.openIPCP()
		s.reopen()
		s.reply(chap, s.expect(chap, challenge), response, md5Response(old, "b", password)) // a replay
		s.wantNoIP()
		s.wantEnd(pppd.ReasonPeerAuthFailed)
		if want := []string{"+b", "-b", "+c", "-c"}; !slices.Equal(s.vouched, want) {
			s.t.Errorf("OnAuth was told %q, want %q", s.vouched, want)
		}
	})
}

func TestRechallenge(t *testing.T) {
	for why, answer := range map[string][]string{"secret is wrong": {"b", "guess"}, "another name": {"c", password}, "no answer": nil} {
		play(t, func(s *script) {
			s.server(pppd.AuthCHAP).cfg.Auth.Rechallenge = 20 * time.Second
			s.open("")
			first, start := s.passCHAP("b"), time.Now()
			s.openIPCP()
			if second := s.passCHAP("b"); second.data == first.data || time.Since(start) != 20*time.Second {
				s.t.Errorf("challenge %q came after %v", second.data, time.Since(start))
			}
			s.wantUp(ourPair)
			if c := s.expect(chap, challenge); answer != nil {
				s.reply(chap, c, response, md5Response(c, answer[0], answer[1]))
			}
			s.wantEnd(pppd.ReasonPeerAuthFailed, why)
		})
	}
}

func TestLostSuccessIsRepeated(t *testing.T) {
	play(t, func(s *script) {
		s.server(pppd.AuthCHAP).open("")
		c := s.passCHAP("b")
		s.reply(chap, c, response, md5Response(c, "c", "a probe")) // RFC 1994 §4.1
		s.expect(chap, success)
		if s.openIPCP(); s.up()[0].PeerName != "b" {
			s.t.Error("the peer has changed its name")
		}
	})
	play(t, func(s *script) {
		s.server(0).open(wantMD5)
		c := packet{challenge, 7, field("short") + "nas"}
		s.sendFrame(chap, c.String())
		for range 2 {
			if got := s.expect(chap, response); got.data != md5Response(c, "gw", password) {
				s.t.Errorf("response %q", got.data)
			}
		}
		s.reply(chap, c, success, "")
		s.openIPCP()
	})
}

func TestBestSecretWins(t *testing.T) {
	all := []pppd.Secret{
		secret("*", "*", "0"), secret("*", "nas", "1"), secret("gw", "*", "2"), secret("gw", "nas", "3"),
		secret("gw", "nas", "later"), secret("GW", "nas", "case"),
	}
	for n, want := range []string{"0", "1", "2", "3", "3", "3"} {
		play(t, func(s *script) {
			s.server(0).cfg.Auth.Secrets, s.cfg.Auth.RemoteName = holding(all[:n+1]...), "nas"
			s.open(wantPAP)
			if got := s.expect(pap, authReq).data; got != field("gw")+field(want) {
				s.t.Errorf("with %d secrets we sent %q, want the password %q", n+1, got, want)
			}
		})
	}
}

func TestSecretLimitsAddresses(t *testing.T) {
	for _, c := range []struct {
		rules       []string
		claim, want string
	}{
		{[]string{"10.0.0.7/32"}, "", "10.0.0.7"},
		{[]string{"10.0.0.7/32", "10.0.0.8/32"}, "10.0.0.8", "10.0.0.8"},
		{[]string{"!10.0.0.5/32", "10.0.0.0/24"}, "10.0.0.6", "10.0.0.6"},
		{[]string{"!10.0.0.5/32", "10.0.0.0/24"}, "10.0.0.5", ""},
		{[]string{"10.0.0.7/32"}, "10.0.0.9", ""},
		{nil, "10.0.0.9", ""},
	} {
		for _, guest := range []bool{false, true} {
			pair(t, line.Settings{}, func(a, b *pppd.Config) {
				line := pppd.Secret{Addresses: rules(c.rules...)}
				if !guest {
					line.Client, line.Password, b.Auth.User, b.Auth.Password = "b", password, "b", new(password)
				}
				a.Auth.Require, a.Auth.Secrets, a.IPCP.Remote = pppd.AuthPAP, holding(line), netip.Addr{}
				b.IPCP.Local, _ = netip.ParseAddr(c.claim)
			}, func(a, _ *end) {
				if c.want != "" {
					a.wantUp(ours + " " + c.want)
					return
				}
				a.wantEnd(pppd.ReasonNegotiation, c.claim, "secrets file")
				if strings.Contains(a.logged(), "remote IP address") {
					a.t.Error("IPv4 came up")
				}
			})
		}
	}
}

func TestPeersWordsStayText(t *testing.T) {
	play(t, func(s *script) {
		s.server(pppd.AuthCHAP).open("")
		s.passCHAP("é\x00\n\x1b[2J\u202e\x00")
		s.openIPCP()
		if got, want := s.up()[0].PeerName, `é\x00\n\x1b[2J\u202e`; got != want || strings.ContainsAny(s.logged(), "\x00\x1b\u202e") {
			s.t.Errorf("name %q, want %q and a clean log", got, want)
		}
	})
}

func TestPasswordIsShownOnlyOnRequest(t *testing.T) {
	for _, refuse := range []func(*script, packet){
		func(s *script, p packet) { s.reply(pap, p, authNak, field("bad: "+password)) },
		func(s *script, _ packet) { s.send(lcp, termReq, "bad: "+password) },
		func(s *script, p packet) { s.send(lcp, protRej, "\xc0\x23"+p.String()) },
	} {
		for _, show := range []bool{false, true} {
			play(t, func(s *script) {
				s.server(0).cfg.Auth.ShowPassword = show
				s.open(wantPAP)
				refuse(s, s.expect(pap, authReq))
				if s.wantEnd(pppd.ReasonAuthFailed, "PAP authentication failed"); show {
					s.wantLog(`user="gw" password="` + password + `"`)
				} else {
					s.wantNoSecret()
				}
			})
		}
	}
}

func TestRequiringWithoutSecretsIsAnError(t *testing.T) {
	c := pppd.DefaultConfig().Auth
	c.Require, c.Name, c.Secrets = pppd.AuthCHAP, "gw", holding(secret("b", "other", password))
	if err := c.Check(); err == nil || !strings.Contains(err.Error(), `"gw"`) {
		t.Errorf("got %v, want an error that names the server", err)
	}
	if c.Guests = rules("10.0.0.1/32"); c.Check() != nil {
		t.Error("guests need no secret")
	}
}

func TestSuccessIsRepeatedUntilANetworkAnswers(t *testing.T) {
	play(t, func(s *script) {
		s.server(pppd.AuthCHAP).open("")
		c := s.passCHAP("b")
		for range 2 {
			if again := s.expect(chap, success); again.id != c.id {
				s.t.Errorf("Success for %d, want %d", again.id, c.id)
			}
		}
		s.drain(ipcp)
		s.openIPCP()
		s.drain(chap)
		s.expectNone(chap)
	})
}

func TestWhatWeLackIsNamed(t *testing.T) {
	for method, name := range map[string]string{wantEAP: "EAP, which pppq lacks", wantMSv1: "MS-CHAP version 1, which pppq lacks"} {
		play(t, func(s *script) {
			s.cfg.Auth.Password = new(password)
			s.start()
			s.ackLCP()
			s.ask(lcp, method, confNak, wantMD5)
			s.agree(lcp, "")
			s.send(lcp, termReq, "peer refused to authenticate")
			s.wantEnd(pppd.ReasonNegotiation, name, "keep pppd")
		})
	}
	play(t, func(s *script) {
		s.cfg.Compression.DeflateSend = 15
		s.open("")
		s.send(0x80fd, confReq, "\x12\x06\x01\x00\x00\x40")
		s.send(lcp, termReq, "")
		s.wantEnd(pppd.ReasonNegotiation, "MPPE, which pppq lacks")
	})
}
