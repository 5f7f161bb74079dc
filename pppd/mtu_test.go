package pppd

import (
	"testing"
	"time"

	"pppq/testbench/line"
)

func TestAdaptiveMTUFollowsTheNoise(t *testing.T) {
	for _, adaptive := range []bool{false, true} {
		simulate(t, line.Settings{Baud: 115200}, func(s *sim) {
			s.a.cfg.AdaptiveMTU, s.a.cfg.Quality.MaxLoss, s.b.cfg.Quality.MaxLoss = adaptive, 1, 1
			s.connect()
			port := uint16(1000)
			// announced returns the MSS that a new connection's sender is given, at A and at B.
			announced := func() (mss [2]int) {
				s.mend()
				s.unload()
				time.Sleep(2 * time.Second)
				for i, ends := range [][2]*simEnd{{s.a, s.b}, {s.b, s.a}} {
					port++
					c := &transfer{from: ends[0], to: ends[1], port: port, mss: 1460, stopped: true}
					c.start(s)
					time.Sleep(time.Second)
					c.mu.Lock()
					mss[i] = c.announcedMSS
					c.mu.Unlock()
				}
				return mss
			}
			whole := [2]int{1460, 1460}
			if got := announced(); got != whole {
				s.t.Errorf("on a clean line: %v", got)
			}

			s.fault(func(l *line.Settings) { l.BitErrorRate = 3e-5 }, bothWays...)
			s.load(s.b, 0.8, 500)
			time.Sleep(2 * time.Minute)
			// 3e-5 gives the most payload at an MTU of 460.
			if got := announced(); adaptive && (got[0] != got[1] || got[0] < 250 || got[0] > 600) || !adaptive && got != whole {
				s.t.Errorf("adaptive %v, on a noisy line: %v", adaptive, got)
			}

			if !adaptive {
				return
			}
			s.load(s.b, 0.3, 1500)
			time.Sleep(30 * time.Minute)
			if got := announced(); got != whole {
				s.t.Errorf("on the mended line: %v", got)
			}
		})
	}
}
