package pppd_test

import (
	"io"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"
	"time"

	"pppq/pppd"
)

// Each test here plays something that real modems and peers do.

func TestPeerCompressesHeadersThatWeRejected(t *testing.T) {
	play(t, func(s *script) {
		s.withAddresses().cfg.LCP.NoPFC, s.cfg.LCP.NoACFC = true, true
		s.start()
		s.ackLCP()
		s.ask(lcp, "\x07\x02\x08\x02", confRej, "\x07\x02\x08\x02")
		s.agree(lcp, "")
		s.ack(ipcp)
		s.write(framed("\x80\x21"+packet{confReq, 9, addr(address, theirs)}.String(), 0x20))
		for _, head := range []string{"\xff\x03\x00\x21", "\xff\x03\x21", "\x00\x21", "\x21"} {
			s.write(framed(head+somePacket, 0x20))
		}
		if got := s.received(); got != 4 {
			s.t.Errorf("%d of 4 packets delivered", got)
		}
	})
}

func TestPeerUsesOurAsyncmapEarly(t *testing.T) {
	play(t, func(s *script) {
		s.withAddresses().start()
		p := s.expect(lcp, confReq)
		s.write(framed(header(lcp)+packet{confAck, p.id, p.data}.String(), 0))
		s.agree(lcp, "\x02\x06\x00\x00\x00\x00")
		s.openIPCP()
	})
	// Ours stay escaped, even when the map of the first negotiation is in force.
	play(t, func(s *script) {
		s.cfg.LCP.Silent, s.cfg.IPCP.Disabled, s.cfg.LCP.NoLQR, s.cfg.LCP.NoMagic = true, true, true, true
		s.cfg.Echo.Forbidden = true
		s.startRaw()
		request := framed(header(lcp)+packet{confReq, 1, "\x02\x06\x00\x00\x00\x00"}.String(), 0)
		s.write(request + framed(header(lcp)+packet{confAck, 1, "\x02\x06\x00\x00\x00\x00\x07\x02\x08\x02"}.String(), 0))
		s.wantLog("LCP is open")
		s.write(request)
		time.Sleep(time.Second)
		buf := make([]byte, 4096)
		n, _ := s.far.Read(buf)
		if strings.Count(string(buf[:n]), "\xc0\x21") < 4 || strings.ContainsFunc(string(buf[:n]), func(r rune) bool { return r < 0x20 }) {
			s.t.Errorf("we sent %q, want four packets with no control character", buf[:n])
		}
	})
}

func TestModemWithholdsItsAddressAndNaksWithNBNS(t *testing.T) {
	for _, own := range []string{"", addr(address, "0.0.0.0"), addr(address, "10.1.2.3")} {
		play(t, func(s *script) {
			s.cfg.IPCP.AskDNS = true
			s.open("")
			nbns := addr(nbns1, "10.11.12.13") + addr(nbns2, "10.11.12.14")
			s.reply(ipcp, s.expect(ipcp, confReq), confNak, addr(address, "10.1.2.3")+addr(dns1, "198.51.100.1")+addr(dns2, "198.51.100.2")+nbns)
			if p := s.ack(ipcp); p.option(nbns1)+p.option(nbns2) != nbns {
				s.t.Errorf("request %q lacks the options that the modem waits for", p.data)
			}
			if own == addr(address, "0.0.0.0") {
				s.ask(ipcp, own, confRej, own)
				s.ask(ipcp, own, confRej, own)
			}
			s.agree(ipcp, own)
			s.wantUp("10.1.2.3 10.64.64.64 198.51.100.1 198.51.100.2")
			if got := s.link.Status().DNS; len(got) != 2 {
				s.t.Errorf("status has the servers %v", got)
			}
		})
	}
}

var placeholders = addr(dns1, "10.11.12.13") + addr(dns2, "10.11.12.14")

func TestModemNaksWithPlaceholdersWhileItRegisters(t *testing.T) {
	for _, early := range []string{"", addr(address, "10.1.2.3")} {
		play(t, func(s *script) {
			s.cfg.IPCP.AskDNS = true
			s.open("")
			for range 25 {
				p := s.expect(ipcp, confReq)
				if p.option(dns1) != addr(dns1, "0.0.0.0") {
					s.t.Fatalf("request %q has stopped asking", p.data)
				}
				s.reply(ipcp, p, confNak, early+placeholders)
			}
			s.reply(ipcp, s.expect(ipcp, confReq), confNak, addr(address, "10.1.2.3")+addr(dns1, "198.51.100.1")+addr(dns2, "198.51.100.2"))
			s.ack(ipcp)
			s.agree(ipcp, addr(address, theirs))
			s.wantUp("10.1.2.3 " + theirs + " 198.51.100.1 198.51.100.2")
			if strings.Contains(s.logged(), "placeholder") {
				s.t.Error("a warning about real servers")
			}
		})
	}
}

func TestModemKeepsItsPlaceholders(t *testing.T) {
	play(t, func(s *script) {
		s.cfg.IPCP.AskDNS = true
		s.open("")
		offer := addr(address, "10.1.2.3") + placeholders
		p := s.expect(ipcp, confReq)
		for ; p.data != offer; p = s.expect(ipcp, confReq) {
			s.reply(ipcp, p, confNak, offer)
		}
		s.reply(ipcp, p, confAck, offer)
		s.agree(ipcp, addr(address, theirs))
		s.wantUp("10.1.2.3 " + theirs + " 10.11.12.13 10.11.12.14")
		s.wantLog("placeholders")
	})
}

func TestModemNaksWithNoOption(t *testing.T) {
	play(t, func(s *script) {
		s.open("")
		if n := s.keepAnswering(ipcp, confNak, ""); n != 11 {
			s.t.Errorf("%d requests, want 1 and ipcp-max-failure more", n)
		}
		s.wantEnd(pppd.ReasonNegotiation, "no address was given", "credentials", "registered")
	})
}

func TestModemStopsAnsweringIPCP(t *testing.T) {
	play(t, func(s *script) {
		s.cfg.IPCP.AskDNS, s.cfg.IPCP.Limits.MaxConfigure, s.cfg.IPCP.Limits.Restart = true, 4, 2*time.Second
		s.open("")
		p := s.expect(ipcp, confReq)
		s.reply(ipcp, p, confRej, p.option(2)+p.option(dns2))
		took := s.wantEnd(pppd.ReasonNegotiation, "timeout sending Config-Requests", "the serial link works, but no address was given")
		if n := len(s.inbox[ipcp]); n != 4 || took.Round(time.Second) != 8*time.Second {
			s.t.Errorf("%d more requests in %v, want 4 in 8s", n, took)
		}
	})
}

func TestWeProposeNoAddressOfOurOwn(t *testing.T) {
	play(t, func(s *script) {
		s.open("")
		if p := s.ack(ipcp); p.option(address) != addr(address, "0.0.0.0") {
			s.t.Errorf("request %q, want 0.0.0.0", p.data)
		}
		s.agree(ipcp, addr(address, theirs))
		s.wantEnd(pppd.ReasonNegotiation, "Could not determine local IP address", "no address was given")
	})
}

func TestPeerDropsTheAddressThatWeRefused(t *testing.T) {
	play(t, func(s *script) {
		s.withAddresses().open("")
		s.ack(ipcp)
		s.ask(ipcp, addr(address, "10.9.9.9"), confNak, addr(address, theirs))
		s.ask(ipcp, "", confNak, addr(address, theirs))
		s.agree(ipcp, "")
		s.wantEnd(pppd.ReasonNegotiation, "refused to agree", theirs, "10.9.9.9", "ipcp-accept-remote")
		if strings.Contains(s.logged(), "remote IP address") {
			s.t.Error("the log claims an agreement")
		}
	})
}

func TestPeerThatNeverNamesAnAddressGetsOurs(t *testing.T) {
	play(t, func(s *script) {
		s.withAddresses().open("")
		s.ack(ipcp)
		s.ask(ipcp, "", confNak, addr(address, theirs))
		s.agree(ipcp, "")
		s.wantUp(ours + " " + theirs)
	})
}

func TestNoRemoteIP(t *testing.T) {
	gateway := addr(address, "192.168.1.1")
	for _, second := range []string{gateway, "", addr(address, theirs)} {
		play(t, func(s *script) {
			s.withAddresses().cfg.IPCP.NoRemote = true
			s.open("")
			s.ack(ipcp)
			s.ask(ipcp, gateway, confNak, addr(address, theirs))
			s.agree(ipcp, second)
			s.wantUp(ours + " " + theirs)
		})
	}
	play(t, func(s *script) {
		s.cfg.IPCP.Local, s.cfg.IPCP.NoRemote = ip(ours), true
		s.open("")
		s.ack(ipcp)
		s.agree(ipcp, "")
		s.wantUp(ours + " " + netip.Addr{}.String())
		if got := s.link.Status().Remote; got != nil {
			s.t.Errorf("status has the remote address %v", got)
		}
	})
}

func TestPeerOverrulesAddresses(t *testing.T) {
	play(t, func(s *script) {
		s.withAddresses().cfg.IPCP.AcceptLocal, s.cfg.IPCP.AcceptRemote = true, true
		s.open("")
		s.reply(ipcp, s.expect(ipcp, confReq), confNak, addr(address, "10.0.0.1"))
		s.ack(ipcp)
		s.agree(ipcp, addr(address, "10.0.0.2"))
		s.wantUp("10.0.0.1 10.0.0.2")
	})
	play(t, func(s *script) {
		s.withAddresses().open("")
		s.keepAnswering(ipcp, confNak, addr(address, "10.0.0.1"))
		s.wantEnd(pppd.ReasonNegotiation, ours, "10.0.0.1", "ipcp-accept-local")
	})
}

func TestOneEndHasOneDNSServer(t *testing.T) {
	play(t, func(s *script) {
		s.withAddresses().cfg.IPCP.DNS[0] = ip("198.51.100.1")
		s.open("")
		s.ack(ipcp)
		own := addr(address, theirs)
		s.ask(ipcp, own+addr(dns1, "0.0.0.0")+addr(dns2, "0.0.0.0"), confRej, addr(dns2, "0.0.0.0"))
		s.ask(ipcp, own+addr(dns1, "0.0.0.0"), confNak, addr(dns1, "198.51.100.1"))
		s.agree(ipcp, own+addr(dns1, "198.51.100.1"))
		s.wantUp(ours + " " + theirs)
	})
	for _, refusal := range []byte{confRej, confNak} {
		play(t, func(s *script) {
			s.withAddresses().cfg.IPCP.AskDNS = true
			s.open("")
			s.reply(ipcp, s.expect(ipcp, confReq), refusal, addr(dns2, "0.0.0.0"))
			s.reply(ipcp, s.expect(ipcp, confReq), confNak, addr(dns1, "198.51.100.1"))
			if p := s.ack(ipcp); p.option(dns2) != "" {
				s.t.Error("we still ask for a second server")
			}
			s.agree(ipcp, addr(address, theirs))
			s.wantUp(ours + " " + theirs + " 198.51.100.1")
		})
	}
}

func TestModemInsistsOnPAP(t *testing.T) {
	for name, password := range map[string]*string{"": new(""), "dummy": new("dummy"), "unset": nil} {
		play(t, func(s *script) {
			s.withAddresses().cfg.Auth.User, s.cfg.Auth.Password = name, password
			s.start()
			s.ackLCP()
			want := field(name) + field(name)
			if password == nil {
				s.ask(lcp, wantPAP, confRej, wantPAP)
				s.ask(lcp, wantPAP, confRej, wantPAP)
				want = field(name) + field("")
			}
			s.agree(lcp, wantPAP)
			p := s.expect(pap, authReq)
			if p.data != want {
				s.t.Errorf("credentials %q, want %q", p.data, want)
			}
			s.reply(pap, p, authAck, "") // with no Msg-Length, as many do
			s.openIPCP()
		})
	}
}

const noCarrier = "\r\nNO CARRIER\r\n"

func TestModemDropsTheCallAtIPV6CP(t *testing.T) {
	for _, c := range []struct {
		drop   func(*script)
		reason pppd.Reason
	}{
		{func(s *script) { s.send(lcp, termReq, "") }, pppd.ReasonNegotiation},
		{func(s *script) { s.write(noCarrier) }, pppd.ReasonHangup},
		{func(s *script) { _ = s.far.Close() }, pppd.ReasonHangup},
	} {
		play(t, func(s *script) {
			s.cfg.IPV6CP.Enabled = true
			s.withAddresses().open("")
			s.expect(ipv6cp, confReq)
			c.drop(s)
			s.wantEnd(c.reason, "IPv6 is the likely cause", "noipv6")
		})
		play(t, func(s *script) { // with no address given, a wrong APN is likelier
			s.cfg.IPV6CP.Enabled = true
			s.open("")
			s.expect(ipv6cp, confReq)
			c.drop(s)
			s.wantEnd(c.reason, "check the credentials and the APN", "if those are right, try noipv6")
		})
	}
}

func TestPeerIsFurtherThanTheRestartTimer(t *testing.T) {
	play(t, func(s *script) {
		s.withAddresses().cfg.Auth.Password, s.cfg.LCP.NoLQR = new("x"), true
		s.start()
		// Each answer is to a packet that has since been sent again.
		late := func(protocol uint16, code byte) {
			first := s.expect(protocol, 1)
			if again := s.expect(protocol, 1); again.id == first.id {
				s.t.Errorf("protocol %#x: the Identifier has not changed", protocol)
			}
			s.reply(protocol, first, code, first.data)
		}
		late(lcp, confAck)
		s.agree(lcp, wantPAP)
		late(pap, authAck)
		late(ipcp, confAck)
		s.agree(ipcp, addr(address, theirs))
		s.wantUp(ours + " " + theirs)
	})
}

func TestPeerRebootsDuringIPCP(t *testing.T) {
	play(t, func(s *script) {
		s.withAddresses().open("")
		s.expect(ipcp, confReq)
		time.Sleep(7 * time.Second)
		s.reopen()
		s.openIPCP()
		s.reopen() // and once more with IP up
		s.wantUp()
		s.openIPCP()
	})
}

func TestPeerBootsMinutesLater(t *testing.T) {
	for _, mode := range []string{"passive", "silent", "redialled"} {
		play(t, func(s *script) {
			s.withAddresses().cfg.LCP.NoLQR = true
			s.cfg.LCP.Passive, s.cfg.LCP.Silent = mode == "passive", mode == "silent"
			s.start()
			if mode == "redialled" {
				s.wantEnd(pppd.ReasonNegotiation, "nothing was received")
				s.start()
				time.Sleep(20 * time.Second)
			} else {
				time.Sleep(5 * time.Minute)
			}
			if mode == "silent" {
				s.expectNone(lcp)
			}
			want := map[string]int{"passive": 1}[mode]
			if n := strings.Count(s.logged(), "LCP: timeout sending Config-Requests; waiting"); n != want {
				s.t.Errorf("%s: the log says %d times that we wait, want %d", mode, n, want)
			}
			s.drain(lcp)
			booted := time.Now()
			s.send(lcp, confReq, "")
			s.ack(lcp)
			s.openIPCP()
			if took := time.Since(booted); took > time.Second {
				s.t.Errorf("%s: up after %v", mode, took)
			}
		})
	}
}

func TestPeerMissesAnEchoNowAndThen(t *testing.T) {
	play(t, func(s *script) {
		s.withAddresses().cfg.Echo = pppd.EchoConfig{Interval: 10 * time.Second, Failure: 3, Adaptive: true}
		missed := 0
		s.deafToEcho = func() bool { missed++; return true }
		s.open("")
		s.openIPCP()
		for range 300 { // each lull is long enough for an echo
			s.sendFrame(ipv4, somePacket)
			time.Sleep(25 * time.Second)
		}
		s.wantUp(ours + " " + theirs)
		if n := settled(s.end, func() int { return missed }); n < 100 {
			s.t.Errorf("only %d echoes were missed", n)
		}
		s.wantEnd(pppd.ReasonPeerDead)
	})
}

func TestModemSaysNoCarrier(t *testing.T) {
	for said, limit := range map[string]time.Duration{
		noCarrier:                              200 * time.Millisecond,
		"NO CARRIER\r":                         200 * time.Millisecond,
		noCarrier + "\r\n+CREG: 2\r\n":         200 * time.Millisecond,
		noCarrier + "~\xff\x03":                0, // it echoes our next frame
		"\xff\x03\x00\x21\x45half" + noCarrier: 2 * time.Second,
	} {
		play(t, func(s *script) {
			s.withAddresses().open("")
			s.openIPCP()
			for _, c := range []byte(said) {
				s.write(string([]byte{c}))
				time.Sleep(time.Millisecond)
			}
			if took := s.wantEnd(pppd.ReasonHangup, "NO CARRIER"); took > limit {
				s.t.Errorf("%q was noticed after %v", said, took)
			}
			s.wantUp()
		})
	}
}

func TestModemRestartsInMidCall(t *testing.T) {
	const greeting = "\r\nRDY\r\n\r\n+CPIN: READY\r\n"
	for said, limit := range map[string]time.Duration{
		greeting:                              200 * time.Millisecond,
		greeting + "~\xff\x03":                0,
		"\xff\x03\x00\x21\x00\xfe" + greeting: 2 * time.Second,
	} {
		play(t, func(s *script) {
			s.withAddresses().open("")
			s.openIPCP()
			s.write(said)
			if took := s.wantEnd(pppd.ReasonHangup, "restarted, and said RDY"); took > limit {
				s.t.Errorf("%q was noticed after %v", said, took)
			}
		})
	}
}

func TestPayloadCannotPassForNoCarrier(t *testing.T) {
	play(t, func(s *script) {
		s.withAddresses().open("")
		s.openIPCP()
		frame := framed("\x21E"+noCarrier+"and more", 0)
		cut := strings.Index(frame, "and more")
		s.write(frame[:cut])
		time.Sleep(time.Second)
		s.write(frame[cut:])
		s.write(frame[:cut+3] + "~") // damaged, and all text
		time.Sleep(10 * time.Second)
		s.wantUp(ours + " " + theirs)
		if s.received() != 1 {
			s.t.Error("the packet was lost")
		}
	})
}

// mirror returns all that we send, through a mask.
func (s *script) mirror(mask byte) {
	s.startRaw()
	go func() {
		for buf := make([]byte, 256); ; {
			n, err := s.far.Read(buf)
			if err != nil {
				return
			}
			for i := range buf[:n] {
				buf[i] &= mask
			}
			_, _ = s.far.Write(buf[:n])
		}
	}()
}

func TestLineEchoesEverything(t *testing.T) {
	for _, require := range []pppd.AuthMethod{0, pppd.AuthCHAP} {
		play(t, func(s *script) {
			s.server(require).mirror(0xff)
			s.wantEnd(pppd.ReasonLoopback, "looped back", "our own frames")
		})
	}
	play(t, func(s *script) {
		s.mirror(0xff)
		s.stop()
		if took := s.wantEnd(pppd.ReasonRequested); took > 0 {
			s.t.Errorf("stopped after %v", took)
		}
	})
}

func TestFailedStartsHaveCauses(t *testing.T) {
	says := func(raw string) func(*script) {
		return func(s *script) {
			s.start()
			s.write(raw)
		}
	}
	noise := make([]byte, 500)
	_, _ = io.ReadFull(rand.NewChaCha8([32]byte{}), noise)
	request := framed(header(lcp)+packet{confReq, 1, "\x05\x06\x01\x02\x03\x04"}.String(), 0x20)
	insists := func(option string) func(*script) {
		return func(s *script) {
			s.cfg.Auth.Password = new("x")
			s.start()
			s.ackLCP()
			for range 40 {
				s.send(lcp, confReq, option)
			}
		}
	}
	for name, c := range map[string]struct {
		play  func(*script)
		words []string
	}{
		"silence":     {says(""), []string{"timeout sending Config-Requests", "nothing was received", "cable"}},
		"wrong speed": {says(string(noise)), []string{"only damaged frames", "speed"}},
		"damage":      {says(strings.Repeat(strings.Replace(request, "!", "#", 1), 5)), []string{"only damaged frames"}},
		"text": {says("\r\n\x1b[1mWelcome to gw7, café\x1b[0m\a\r\nlogin: "),
			[]string{"not running PPP", `\r\n\x1b[1mWelcome to gw7`, `login: `}},
		"seven bits": {func(s *script) { s.mirror(0x7f) }, []string{"not running PPP", "bit 7", `\x7f}#@!`}},
		"one way":    {says(request), []string{"never answers ours", "transmit"}},
		"option":     {insists("\x11\x04\x05\xdc"), []string{"insists", "option 17"}},
		"method":     {insists(wantEAP), []string{"insists", "auth eap", "MS-CHAPv2"}},
		"no secret": {func(s *script) {
			s.cfg.IPV6CP.Enabled = true // which must not take the blame
			s.start()
			s.ackLCP()
			s.ask(lcp, wantMD5, confRej, wantMD5)
			s.agree(lcp, "")
			s.send(lcp, termReq, "peer refused to authenticate\n")
		}, []string{"wants us to authenticate", "user and password"}},
		"no address": {func(s *script) {
			s.open("")
			s.send(lcp, termReq, "")
		}, []string{"LCP terminated by peer", "no address was given"}},
	} {
		t.Run(name, func(t *testing.T) {
			play(t, func(s *script) {
				c.play(s)
				s.wantEnd(pppd.ReasonNegotiation, c.words...)
				if strings.ContainsFunc(s.cause.Error(), func(r rune) bool { return r < ' ' || r > '~' }) {
					s.t.Errorf("the cause %q is not harmless", s.cause)
				}
			})
		})
	}
}
