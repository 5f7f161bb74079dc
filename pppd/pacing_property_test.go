package pppd

import (
	"math/rand/v2"
	"testing"
	"time"

	"pppq/testbench/line"
)

// Whatever traffic and faults came before, the pace must find the line again,
// and the rate in status must be the true one.
func TestNoHistoryLeavesThePaceTooSlow(t *testing.T) {
	heavy(t)
	seeds := uint64(30)
	if long {
		seeds = 150
	}
	for seed := range seeds {
		r := rand.New(rand.NewPCG(seed, 4))
		settings := line.Settings{
			Baud: pick(r, 9600, 115200, 921600), Buffer: pick(r, 0, 20000),
			Delay: pick(r, 0, 5*time.Millisecond, 50*time.Millisecond, 400*time.Millisecond),
		}
		frameTime := 15000 * time.Second / time.Duration(settings.Baud)
		unit := 20*frameTime + 4*settings.Delay
		simulate(t, settings, func(s *sim) {
			s.config.Seed, s.portSpeed = seed, pick(r, settings.Baud, settings.Baud, 115200)
			s.b.cfg.LCP.NoLQR, s.b.cfg.Echo.Forbidden = r.IntN(2) == 0, r.IntN(2) == 0
			s.a.cfg.Quality.MaxLoss, s.b.cfg.Quality.MaxLoss = 1, 1
			s.connect()
			for range 5 {
				for _, e := range pick(r, nil, []*simEnd{s.a}, []*simEnd{s.b}, []*simEnd{s.a, s.b}) {
					s.load(e, pick(r, 0.02, 0.3, 0.7, 2), pick(r, 1500, 300, 60))
				}
				s.fault(dropping(pick(r, 0, 0, 0.2)), bothWays...)
				time.Sleep(pick(r, unit/10, unit, 3*unit))
				s.unload()
				time.Sleep(pick(r, 0, unit, time.Minute))
			}
			s.mend()
			time.Sleep(max(2*time.Minute, 10*unit))

			s.load(s.a, 1.5, 1500)
			time.Sleep(2 * unit)
			before := s.b.received()
			time.Sleep(3 * unit)
			share := float64(s.b.received()-before) * float64(frameTime) / float64(3*unit)
			if rate := s.a.link.Status().Rate; share < 0.88 || rate != nil && (*rate < settings.Baud*95/100 || *rate > settings.Baud*105/100) {
				t.Errorf("seed %d, %d baud behind %d, delay %v: data has %.0f%% of the line, and the rate is %v",
					seed, settings.Baud, s.portSpeed, settings.Delay, 100*share, s.a.link.loop.(*loop).manager.wire.Pacer.Rate())
			}
		})
	}
}
