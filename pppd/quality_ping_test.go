package pppd

import (
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"pppq/pppd/control"
)

func noDelay() time.Duration { return 0 }

// pingsWhile answers pings for as long as the flag that it returns is set.
func pingsWhile(s *sim) (reaches *atomic.Bool, pings *atomic.Int64) {
	reaches = new(atomic.Bool)
	reaches.Store(true)
	return reaches, answerPings(s, reaches.Load, noDelay)
}

func TestOneAnsweringHostIsEnough(t *testing.T) {
	simulate(t, standard, func(s *sim) {
		reaches, _ := pingsWhile(s)
		s.a.cfg.Quality.Ping, s.a.cfg.Quality.MorePings[0] = netip.MustParseAddr("198.51.100.8"), pingHost
		s.establish(setting{source: control.SourceEcho}, 1)
		time.Sleep(10 * time.Minute)
		s.wantVerdicts(s.a, good)
		reaches.Store(false)
		s.awaitQuality(bad, time.Minute)
	})
}

func TestTrafficFromBeyondSparesThePings(t *testing.T) {
	simulate(t, standard, func(s *sim) {
		reaches, pings := pingsWhile(s)
		s.establish(setting{source: control.SourceEcho}, 1)
		s.trickle(s.b, time.Second, func(n int) []byte {
			p := tcpPacket(n, make([]byte, 100))
			copy(p[12:], []byte{203, 0, 113, 9})
			return p
		})
		time.Sleep(time.Minute)
		reaches.Store(false)
		if got := during(10*time.Minute, pings); got != 0 {
			t.Errorf("%d pings were sent", got)
		}
		s.wantVerdicts(s.a, good)
	})
}

func TestPingsKeepToTheirBudget(t *testing.T) {
	const budget, span, cost = 3_000_000, 6 * time.Hour, 2 * 28
	const allowed = budget / cost * int64(span/time.Hour) / (30 * 24)
	for _, percentLost := range []int64{0, 25, 100} {
		simulate(t, standard, func(s *sim) {
			var failing atomic.Bool
			var sent atomic.Int64
			pings := answerPings(s, func() bool { return !failing.Load() || sent.Add(1)*25%100 >= percentLost }, noDelay)
			s.a.cfg.Quality.PingBudget = budget
			s.establish(setting{source: control.SourceEcho}, 1)
			failing.Store(true)
			const savedAtStart = 36
			if got := during(span, pings); got > allowed+savedAtStart || got < allowed/4 {
				t.Errorf("with %d%% lost, %d pings were sent where the budget allows %d", percentLost, got, allowed)
			}
		})
	}
}

func TestAnUnregisteredModemIsBadWithoutPings(t *testing.T) {
	simulate(t, standard, func(s *sim) {
		_, pings := pingsWhile(s)
		s.establish(setting{source: control.SourceEcho}, 1)
		s.a.iface.SetRegistered(false)
		s.awaitQuality(bad, 3*defaultPeriod)
		if got := during(5*time.Minute, pings); got != 0 {
			t.Errorf("%d pings were sent", got)
		}
		s.a.iface.SetRegistered(true)
		s.awaitQuality(good, 3*time.Minute)
	})
}

func TestALinkRecoversWhenItsPingHostIsTakenAway(t *testing.T) {
	for _, betweenCalls := range []bool{false, true} {
		simulate(t, standard, func(s *sim) {
			reaches, _ := pingsWhile(s)
			s.establish(setting{source: control.SourceEcho}, 1)
			reaches.Store(false)
			s.awaitQuality(bad, time.Minute)
			s.a.cfg.Quality.Ping = netip.Addr{}
			if betweenCalls {
				s.close()
				s.connect()
			} else {
				s.setQuality()
			}
			s.awaitQuality(good, 3*time.Minute)
		})
	}
}
