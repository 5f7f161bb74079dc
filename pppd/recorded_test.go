package pppd

import (
	"crypto/sha256"
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/cryptotest"
	"time"

	"pppq/pppd/control"
	"pppq/testbench/line"
)

var (
	recordFrames = flag.Bool("record", false, "add this run's digests to testdata/recorded.txt")
	dumpFrames   = flag.String("dump", "", "write each simulation's transcript into this folder")
)

// transcript runs one seeded call, and returns every frame and record of each end.
func transcript(t *testing.T, seed uint64) string {
	r := rand.New(rand.NewPCG(seed, 14))
	cryptotest.SetGlobalRandom(t, seed)
	// The odd delays keep the two ends from acting at the same instant.
	settings := line.Settings{
		Baud: pick(r, 9600, 38400, 115200, 115200), Buffer: pick(r, 0, 4096, 20000),
		Delay: pick[time.Duration](r, 5, 40, 300)*time.Millisecond + 1237,
	}
	var mu sync.Mutex
	var texts [3]strings.Builder
	watch := func(i int, c *Config) {
		c.OnFrame = func(f Frame) {
			mu.Lock()
			defer mu.Unlock()
			fmt.Fprintf(&texts[i], "%d %v %v %x %d %.48x\n", f.Time.UnixNano(), f.Outbound, f.Kind, f.Protocol, f.Wire, f.Info)
		}
		c.OnRecord = func(r control.Record) {
			mu.Lock()
			defer mu.Unlock()
			text, _ := json.Marshal(r)
			fmt.Fprintf(&texts[i], "%s\n", text)
		}
	}
	var all string
	simulate(t, settings, func(s *sim) {
		s.config.Seed, s.config.Grain = seed, 0
		s.config.BtoA.Delay += 7919
		features(r.Uint32()).apply(&s.a.cfg, &s.b.cfg)
		s.a.cfg.IPV6CP.Local, s.b.cfg.IPV6CP.Local = netip.MustParseAddr("::a"), netip.MustParseAddr("::b")
		s.a.cfg.Quality.Action = pick(r, ActionLog, ActionLog, ActionDemote, ActionSuspend, ActionClose, ActionHangup)
		s.a.cfg.Quality.Ping = netip.Addr{}
		s.a.cfg.Demand, s.a.cfg.LineRate = r.IntN(5) == 0, pick(r, 0, 0, 0, settings.Baud*9/10)
		s.b.cfg.LCP.LQRPeriod = pick[time.Duration](r, 0, 5, 5, 7) * time.Second
		s.portSpeed = pick(r, settings.Baud, settings.Baud, 115200, 0)
		watch(0, &s.a.cfg)
		watch(1, &s.b.cfg)
		watched := []*simEnd{s.a, s.b}
		if seed%6 == 0 {
			shim, _ := s.startShimmed(false, func(c *Config) { watch(2, c) })
			watched = append(watched, shim)
		} else {
			if seed%4 == 1 && s.a.cfg.Quality.Action != ActionClose {
				answerPings(s, func() bool { return true }, func() time.Duration { return 71 * time.Millisecond })
			}
			s.start()
		}
		time.Sleep(12*time.Second + 333)
		for range 4 {
			for _, e := range pick(r, nil, []*simEnd{s.a}, []*simEnd{s.b}, []*simEnd{s.a, s.b}) {
				s.load(e, pick(r, 0.11, 0.61, 1.31), pick(r, []int{1500}, []int{1500, 40, 576}, []int{200})...)
				time.Sleep(13*time.Millisecond + 17)
			}
			s.fault(pick(r, randomFaults(r), randomFaults(r), dropping(0), cut), pick(r, bothWays, bothWays[:1], bothWays[1:])...)
			time.Sleep(35 * time.Second)
			s.unload()
			s.mend()
			time.Sleep(pick[time.Duration](r, 1, 10, 90) * time.Second)
		}
		s.a.stop()
		time.Sleep(20 * time.Second)
		for i, e := range watched {
			status, _ := json.Marshal(e.link.Status())
			mu.Lock()
			all += texts[i].String() + string(status) + "\n"
			mu.Unlock()
		}
	})
	return all
}

// The order of goroutines can vary a run, so a seed may have several digests, and
// gets several tries.
func TestFramesAreAsRecorded(t *testing.T) {
	heavy(t)
	const file = "testdata/recorded.txt"
	text, _ := os.ReadFile(file)
	recorded := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' })
	for seed := range uint64(120) {
		var digest string
		for try := 0; try < 4 && !slices.Contains(recorded, digest); try++ {
			got := transcript(t, seed)
			digest = fmt.Sprintf("%d %.8x", seed, sha256.Sum256([]byte(got)))
			if *dumpFrames != "" {
				_ = os.WriteFile(fmt.Sprint(*dumpFrames, "/", seed), []byte(got), 0o600)
			}
			if *recordFrames && !slices.Contains(recorded, digest) {
				recorded = append(recorded, digest)
			}
		}
		if !slices.Contains(recorded, digest) {
			t.Errorf("seed %d differs", seed)
		}
	}
	if *recordFrames {
		_ = os.WriteFile(file, []byte(strings.Join(recorded, "\n")), 0o600)
	}
}
