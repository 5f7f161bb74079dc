package pppd_test

import (
	"strings"
	"testing"
	"time"

	"pppq/pppd"
	"pppq/testbench/line"
)

const (
	ourPair, ourPair6 = ours + " " + theirs, "fe80::1 fe80::2"
	somePacket6       = "\x60\x00\x00\x00 and the rest.."
)

func (s *script) withIPv6() *script {
	c := &s.cfg.IPV6CP
	c.Enabled, c.Local, c.Remote = true, ip("::1"), ip("::2")
	return s
}

func (s *script) openIPV6CP() {
	s.t.Helper()
	s.ack(ipv6cp)
	s.agree(ipv6cp, identifier("::2"))
}

func TestIPV6CPIdentifiers(t *testing.T) {
	play(t, func(s *script) { // as a cellular network does it
		s.cfg.IPCP.Disabled, s.cfg.IPV6CP.Enabled = true, true
		s.open("")
		p := s.expect(ipv6cp, confReq)
		if len(p.data) != 10 || p.data[2]&2 != 0 {
			s.t.Errorf("request %q, want one identifier with the u bit clear", p.data)
		}
		s.reply(ipv6cp, p, confNak, identifier("::a:b"))
		s.ack(ipv6cp)
		s.ask(ipv6cp, "\x02\x04\x00\x4f", confRej, "\x02\x04\x00\x4f")
		for _, bad := range []string{identifier("::"), identifier("::a:b"), ""} {
			s.send(ipv6cp, confReq, bad)
			if hint := s.expect(ipv6cp, confNak).data; len(hint) != 10 || hint == identifier("::") || hint == identifier("::a:b") {
				s.t.Errorf("hint %q for %q", hint, bad)
			}
		}
		s.agree(ipv6cp, identifier("::c"))
		s.wantUp("fe80::a:b fe80::c")
		s.wantLog("local  LL address fe80::a:b")
	})
	play(t, func(s *script) {
		s.withIPv6().cfg.IPCP.Disabled = true
		s.open("")
		s.ack(ipv6cp)
		s.ask(ipv6cp, identifier("::9"), confNak, identifier("::2"))
		s.ask(ipv6cp, "", confNak, identifier("::2"))
		s.agree(ipv6cp, "")
		s.wantEnd(pppd.ReasonNegotiation, "fe80::2", "fe80::9")
	})
}

func TestEitherVersionCarriesOn(t *testing.T) {
	stops := map[string]func(s *script, control uint16){
		"rejected": func(s *script, control uint16) { s.send(lcp, protRej, header(control)[2:]) },
		"ignored":  func(*script, uint16) {},
		"closed": func(s *script, control uint16) {
			s.ack(control)
			s.agree(control, map[uint16]string{ipcp: addr(address, theirs), ipv6cp: identifier("::2")}[control])
			s.send(control, termReq, "")
		},
	}
	for name, stop := range stops {
		t.Run(name, func(t *testing.T) {
			for _, left := range []uint16{ipv4, ipv6} {
				play(t, func(s *script) {
					s.withAddresses().withIPv6().open("")
					want, gone := ourPair, uint16(ipv6)
					if left == ipv4 {
						s.openIPCP()
					} else {
						s.openIPV6CP()
						want, gone = ourPair6, ipv4
					}
					stop(s, 0x8000|gone)
					time.Sleep(time.Minute)
					s.wantUp(want)
					for protocol, p := range map[uint16]string{ipv4: somePacket, ipv6: somePacket6} {
						s.sendFrame(protocol, p)
						s.iface.Send([]byte(p))
					}
					if s.expectNone(gone); s.received() != 1 || len(s.inbox[left]) != 1 {
						s.t.Errorf("%d packets in and %d out, want one each", s.received(), len(s.inbox[left]))
					}
					s.send(0x8000|left, termReq, "bye")
					s.wantEnd(pppd.ReasonPeerRequested, "bye")
				})
			}
		})
	}
}

func TestPeerStartsIPv6Late(t *testing.T) {
	play(t, func(s *script) {
		s.withAddresses().withIPv6().open("")
		s.openIPCP()
		time.Sleep(time.Minute)
		s.drain(ipv6cp)
		s.send(ipv6cp, confReq, identifier("::2"))
		s.ack(ipv6cp)
		s.wantUp(ourPair, ourPair6)
	})
}

func TestOptionalIPv6DoesNotKeepTheLink(t *testing.T) {
	play(t, func(s *script) {
		s.withIPv6().cfg.IPV6CP.Optional = true
		s.open("")
		s.openIPV6CP()
		s.wantEnd(pppd.ReasonNegotiation, "no address was given", "+ipv6")
	})
}

func TestIPv6NeedsItsMTU(t *testing.T) {
	pair(t, line.Settings{}, func(a, b *pppd.Config) {
		a.IPV6CP.Enabled, b.IPV6CP.Enabled, a.MTU = true, true, 576
	}, func(a, b *end) {
		a.wantUp(ourPair)
		a.wantLog("IPv6 needs an MTU of 1280")
		b.wantLog("IPV6CP: the peer rejects the protocol")
	})
}

func TestEndsWithTheSameIdentifierPart(t *testing.T) {
	pair(t, line.Settings{}, func(a, b *pppd.Config) {
		a.IPCP.Disabled, b.IPCP.Disabled = true, true
		a.IPV6CP.Enabled, a.IPV6CP.Local, a.IPV6CP.AcceptLocal = true, ip("::1"), true
		b.IPV6CP = a.IPV6CP
	}, func(a, b *end) {
		for _, n := range b.up() {
			a.wantUp(n.Remote.String() + " " + n.Local.String())
		}
		if !strings.Contains(b.logged(), "remote LL address") {
			b.t.Error("IPv6 is not up")
		}
	})
}
