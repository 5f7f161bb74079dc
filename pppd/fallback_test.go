package pppd_test

import (
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"pppq/pppd"
)

const qualityProtocol = 4

// nextRequest skips our answers to the peer's own requests.
func (s *script) nextRequest() packet {
	s.t.Helper()
	for {
		p, ok := s.next(lcp)
		if !ok {
			s.t.Fatal("no Configure-Request came")
		}
		if p.code == confReq {
			return p
		}
	}
}

func asksForReports(p packet) bool { return p.option(qualityProtocol) != "" }

func TestAPeerThatCannotTakeQualityProtocolGetsARequestWithout(t *testing.T) {
	reject := func(start string) func(*script, packet) {
		return func(s *script, p packet) { s.reply(lcp, p, confRej, start+p.option(qualityProtocol)[2:]) }
	}
	for name, c := range map[string]struct {
		answer func(*script, packet)
		most   int
	}{
		"garbles the type":   {reject("\xc0\x08"), 1},
		"garbles the length": {reject("\x04\x25"), 1},
		"ignores it":         {func(*script, packet) {}, 6},
	} {
		t.Run(name, func(t *testing.T) {
			play(t, func(s *script) {
				s.withAddresses().start()
				s.send(lcp, confReq, "")
				asked, request := 0, s.nextRequest()
				for ; asksForReports(request); request = s.nextRequest() {
					c.answer(s, request)
					asked++
				}
				s.reply(lcp, request, confAck, request.data)
				s.openIPCP()
				s.wantLog("nolqr makes that permanent")
				if asked > c.most {
					s.t.Errorf("%d requests asked for reports", asked)
				}
			})
		})
	}
}

func TestAPeerThatAsksForReportsIsAlwaysAskedForThem(t *testing.T) {
	play(t, func(s *script) {
		s.withAddresses().start()
		s.send(lcp, confReq, "\x04\x08\xc0\x25\x00\x00\x01\xf4")
		for range 10 { // as if the line lost them all
			if !asksForReports(s.nextRequest()) {
				t.Fatal("a request went without Quality-Protocol")
			}
		}
		if s.wantEnd(pppd.ReasonNegotiation); strings.Contains(s.cause.Error(), "nolqr") {
			t.Errorf("the cause is %q", s.cause)
		}
	})
}

func TestAfterAPeerDiesOfOurRequestTheNextCallsDoWithout(t *testing.T) {
	play(t, func(s *script) {
		s.withAddresses().start()
		s.send(lcp, confReq, "") // its last words
		s.wantEnd(pppd.ReasonNegotiation, "nolqr")
		for range 2 {
			s.start()
			time.Sleep(20 * time.Second) // it is slow to start again
			request := s.nextRequest()
			s.send(lcp, confReq, "")
			for range 7 {
				request = s.nextRequest()
				if asksForReports(request) {
					t.Fatal("a later call asked for reports")
				}
			}
			s.reply(lcp, request, confAck, request.data)
			s.openIPCP()
			s.stop()
			s.wantEnd(pppd.ReasonRequested)
		}
	})
}

// An unplugged cable is as silent as a stack that has crashed, and must not cost the
// reports for good.
func TestAfterASilentCallOnlyTheFirstRequestsDoWithout(t *testing.T) {
	play(t, func(s *script) {
		for _, want := range []string{"+++++", "---++", "+++++"} {
			s.withAddresses().start()
			got := ""
			for range want {
				got += map[bool]string{true: "+", false: "-"}[asksForReports(s.nextRequest())]
			}
			if s.wantEnd(pppd.ReasonNegotiation); got != want {
				t.Errorf("the requests were %s, want %s", got, want)
			}
		}
	})
}

// embassy's ppproto panics on a control packet of over 128 octets.
func TestAfterAPeerDiesOfALargeEchoProbesAreSmall(t *testing.T) {
	play(t, func(s *script) {
		dead, largest := false, 0
		s.cfg.Echo = pppd.EchoConfig{Interval: 5 * time.Second, Failure: 5}
		s.cfg.OnFrame = func(f pppd.Frame) {
			if f.Outbound && f.Protocol == lcp {
				s.locked(func() { largest = max(largest, len(f.Info)) })
			}
		}
		r := rand.New(rand.NewPCG(1, 1))
		s.deafToEcho = func() bool {
			dead = dead || largest > 128
			return dead || r.IntN(20) == 0 // a loss calls for a check of large frames
		}
		call := func() {
			s.withAddresses().start()
			request := s.nextRequest()
			s.reply(lcp, request, confRej, request.option(qualityProtocol))
			s.open("")
			s.openIPCP()
			time.Sleep(20 * time.Minute)
		}
		call()
		s.wantEnd(pppd.ReasonPeerDead, "lqm-probe-size")
		s.locked(func() { dead, largest = false, 0 })
		call()
		s.wantUp(ours + " " + theirs)
		if largest := settled(s.end, func() int { return largest }); largest < 100 || largest > 128 {
			t.Errorf("in the next call the largest echo had %d octets", largest)
		}
	})
}

func TestAPeerThatAnswersOnlyTheLastTrialRequestIsNotAskedForReports(t *testing.T) {
	play(t, func(s *script) {
		s.withAddresses().start()
		s.wantEnd(pppd.ReasonNegotiation)
		s.start()
		var request packet
		for asksForReports(request) || request.code == 0 { // the first call's
			request = s.nextRequest()
		}
		s.nextRequest()
		request = s.nextRequest()
		const magicNumber = 5
		s.reply(lcp, request, confRej, request.option(magicNumber))
		if asksForReports(s.nextRequest()) {
			t.Error("the next request asked for reports")
		}
	})
}
