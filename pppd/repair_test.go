package pppd

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sirupsen/logrus"

	"pppq/hdlc"
	"pppq/pppd/control"
	"pppq/testbench/line"
)

func bitErrors(baud int, rate float64) line.Settings {
	return line.Settings{Baud: baud, BitErrorRate: rate, FramingErrors: true}
}

// transcript is an end's log.
type transcript struct {
	mu sync.Mutex
	bytes.Buffer
}

func (tr *transcript) Write(p []byte) (int, error) {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	return tr.Buffer.Write(p)
}

func (tr *transcript) count(text string) int {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	return strings.Count(tr.String(), text)
}

func transcribe(e *simEnd, level logrus.Level) *transcript {
	tr := new(transcript)
	e.cfg.Log = logrus.New()
	e.cfg.Log.SetOutput(tr)
	e.cfg.Log.SetLevel(level)
	return tr
}

func (s *sim) repaired() bool {
	return s.a.link.Status().Repair != nil && s.b.link.Status().Repair != nil
}

// connectRepaired returns how long it took to have IP and repair at both ends.
func (s *sim) connectRepaired() time.Duration {
	s.t.Helper()
	s.config.Grain = 0 // listening before talking needs the octets as they come
	s.start()
	return s.await("IP and repair", 2*time.Minute, func() bool { return s.a.isUp() && s.b.isUp() && s.repaired() })
}

// numbered is a UDP packet of a flow, whose contents follow from its number and size.
// Every other one compresses.
func numbered(flow byte, number uint32, size int) []byte {
	p := ipPacket(rand.New(rand.NewPCG(uint64(flow), uint64(number))), size)
	if number%2 == 0 {
		clear(p)
	}
	copy(p, []byte{0x45, 0, byte(size >> 8), byte(size), 0, 0, 0x40, 0, 64, 17, 0, 0, 192, 0, 2, 1, 192, 0, 2, 2, 4, flow, 4, 0})
	binary.BigEndian.PutUint32(p[28:], number)
	return p
}

// exchange sends three flows of mixed sizes each way, at a fifth of the line. It fails
// on a packet that is damaged, repeated or out of order, and returns how many were lost.
func (s *sim) exchange(length time.Duration) (lost int) {
	s.t.Helper()
	const flows, share = 3, 0.2
	r := rand.New(rand.NewPCG(s.config.Seed, 2))
	ends, before := []*simEnd{s.a, s.b}, s.a.received()+s.b.received()
	for _, e := range ends {
		var last [flows]uint32
		e.mu.Lock()
		e.onPacket = func(p []byte) {
			flow, number := p[21], binary.BigEndian.Uint32(p[28:])
			if !bytes.Equal(p, numbered(flow, number, len(p))) || number <= last[flow] {
				s.t.Errorf("packet %d of flow %d is damaged, or has come after packet %d", number, flow, last[flow])
			}
			last[flow] = number
		}
		e.mu.Unlock()
	}
	sent := uint32(0)
	for start := time.Now(); time.Since(start) < length; {
		octets := 0
		for _, e := range ends {
			flow := byte(r.IntN(flows))
			for range 3 {
				size := pick(r, 40, 40, 100, 576, 1500)
				sent++
				octets += size
				e.iface.Send(numbered(flow, sent, size))
			}
		}
		time.Sleep(time.Duration(float64(octets) * 10 / (2 * share * float64(s.config.AtoB.Baud)) * float64(time.Second)))
	}
	time.Sleep(20 * time.Second)
	return int(sent) - (s.a.received() + s.b.received() - before) - int(s.a.link.Status().QueueDrops+s.b.link.Status().QueueDrops)
}

func TestRepairLosesNothingOnABadLine(t *testing.T) {
	bus := line.Settings{Baud: 38400, Bus: true, BitErrorRate: 1e-4}
	echoing := bus
	echoing.Echo = true
	for name, settings := range map[string]line.Settings{
		"1e-3":        bitErrors(115200, 1e-3),
		"long":        {Baud: 115200, Delay: 300 * time.Millisecond, DropFrame: 0.05},
		"radio":       radioLine,
		"small radio": {Baud: 57600, AirBaud: 32000, Buffer: 256, Overflow: true},
		"bus":         bus,
		"echoing bus": echoing,
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, settings, func(s *sim) {
				s.a.cfg.Repair = RepairAsk
				for _, e := range []*simEnd{s.a, s.b} {
					e.cfg.Compression, e.cfg.HalfDuplex = compressAll, settings.Bus
					e.cfg.Echo.Interval, e.cfg.Echo.Failure = time.Second, 3
				}
				s.connectRepaired()
				if lost := s.exchange(time.Minute); lost != 0 || s.a.hasEnded() {
					s.t.Fatalf("%d packets were lost; %s", lost, changes(s.a))
				}
				s.wantNeverBad()

				a, b := s.a.link.Status(), s.b.link.Status()
				if r := a.Repair; r.Out.PacketsLost != 0 || r.Out.PacketsSent != b.Repair.In.PacketsSent || r.HalfDuplex != settings.Bus {
					t.Errorf("A has %+v, and B has %+v", r, b.Repair)
				}
				// On a bus, an end's own echo must count neither as a frame nor as damage.
				if truth := s.line.Account(line.BtoA); int64(a.In.Packets) != truth.FramesArrived || int64(*a.In.Errors) > 3*truth.FramesLost {
					t.Errorf("A received %d frames and %d damaged, but the line's account is %+v", a.In.Packets, *a.In.Errors, truth)
				}
				var repeated int64
				for _, r := range s.a.history(control.KindPeriod) {
					if r.Period.Repair != nil {
						repeated += r.Period.Repair.OctetsRepeated
					}
				}
				if repeated != a.Repair.OctetsRepeated || repeated == 0 && settings.AirBaud == 0 {
					t.Errorf("the periods sum to %d octets repeated, and the status has %d", repeated, a.Repair.OctetsRepeated)
				}
			})
		})
	}
}

func TestRepairComesUpOnABadLine(t *testing.T) {
	secret := Secret{Client: "*", Server: "*", Password: "hunter2", Addresses: []AddressRule{{Prefix: netip.MustParsePrefix("0.0.0.0/0")}}}
	seeds := uint64(12)
	if long {
		seeds = 200
	}
	for name, settings := range map[string]line.Settings{
		"1e-3":     bitErrors(115200, 1e-3),
		"bus":      {Baud: 38400, Bus: true},
		"slow bus": {Baud: 2400, Bus: true, Echo: true},
		"slow":     bitErrors(1200, 1e-4),
	} {
		var times []time.Duration
		for seed := range seeds {
			simulate(t, settings, func(s *sim) {
				s.config.Seed, s.a.cfg.Repair = seed, RepairAsk
				for i, e := range []*simEnd{s.a, s.b} {
					e.cfg.HalfDuplex, e.cfg.LCP.magic = settings.Bus, uint32(2*seed)+uint32(i)+1
					e.cfg.Compression = compressAll
					e.cfg.Auth.Name, e.cfg.Auth.User = "gw", "gw"
					e.cfg.Auth.Secrets = func(AuthMethod) []Secret { return []Secret{secret} }
				}
				if settings.Baud > 9600 {
					s.b.cfg.Auth.Require = []AuthMethod{0, AuthPAP, AuthCHAP, AuthMSCHAPv2}[seed%4]
				}
				times = append(times, s.connectRepaired())
			})
		}
		slices.Sort(times)
		t.Logf("%s: the median is %v, and the longest %v", name, times[seeds/2], times[seeds-1])
		if times[seeds-1] > 20*time.Second {
			t.Errorf("%s: the longest took %v", name, times[seeds-5:])
		}
	}
}

// A pty or a serial server does not say how slow its line is.
func TestHurriedRequestsDoNotSwampASlowLine(t *testing.T) {
	for _, baud := range []int{600, 1200} {
		simulate(t, line.Settings{Baud: baud, Buffer: 20000}, func(s *sim) {
			s.portSpeed, s.a.cfg.Repair = 0, RepairAsk
			s.config.Changes = []line.Change{ // A hears B, but B hears nothing at first
				{Direction: line.AtoB, Settings: line.Settings{Baud: baud, Buffer: 20000, Cut: true}},
				{At: 20 * time.Second, Direction: line.AtoB, Settings: s.config.AtoB},
			}
			if took := s.connectRepaired(); took > 40*time.Second {
				t.Errorf("at %d baud the link took %v", baud, took)
			}
		})
	}
}

func TestAnyOtherPeerGetsPlainPPP(t *testing.T) {
	for name, c := range map[string]struct {
		a, b     func(*Config)
		log      string
		requests bool
	}{
		"nobody asks": {func(*Config) {}, func(*Config) {}, "", false},
		"refused":     {func(c *Config) { c.Repair = RepairAsk }, func(c *Config) { c.Repair = RepairRefuse }, "the peer rejects it", true},
		"no reports":  {func(c *Config) { c.Repair = RepairAsk }, func(c *Config) { c.LCP.NoLQR = true }, "has not agreed to Link-Quality", false},
	} {
		simulate(t, line.Settings{Baud: 115200}, func(s *sim) {
			c.a(&s.a.cfg)
			c.b(&s.b.cfg)
			log := transcribe(s.a, logrus.DebugLevel)
			s.connect()
			lost := s.exchange(10 * time.Second)
			if lost > 0 || s.a.link.Status().Repair != nil || log.count(c.log) == 0 || log.count("[repair fragment") > 0 {
				t.Errorf("%s: %d packets were lost, with the log\n%s", name, lost, log)
			}
			if asked := log.count("[repair ConfReq") > 0; asked != c.requests {
				t.Errorf("%s: a request for repair was sent: %v", name, asked)
			}
		})
	}
}

func TestRepairSurvivesAnOutageAndARenegotiation(t *testing.T) {
	for _, bus := range []bool{false, true} {
		t.Run(fmt.Sprint("bus ", bus), func(t *testing.T) {
			simulate(t, line.Settings{Baud: 38400, Bus: bus, BitErrorRate: 1e-4}, func(s *sim) {
				s.a.cfg.Repair = RepairAsk
				for _, e := range []*simEnd{s.a, s.b} {
					e.cfg.Compression, e.cfg.HalfDuplex = compressAll, bus
				}
				s.connectRepaired()
				time.AfterFunc(5*time.Second, func() { s.fault(cut, bothWays...) })
				time.AfterFunc(45*time.Second, s.mend)
				// On a bus, an end without the turn takes no packet that it could give up.
				if lost := s.exchange(time.Minute); !bus && (lost == 0 || s.a.link.Status().Repair.Out.PacketsLost == 0) {
					t.Errorf("%d packets were lost in the outage, and A has %+v", lost, s.a.link.Status().Repair)
				}
				for _, e := range []*simEnd{s.a, s.b} {
					e.inject(hdlc.LCP, []byte{6, 1, 0, 4}) // a Terminate-Ack makes the peer start again
					time.Sleep(20 * time.Second)
					drops := int(s.a.link.Status().QueueDrops + s.b.link.Status().QueueDrops)
					if lost := s.exchange(20*time.Second) + drops; lost != 0 || !s.repaired() {
						t.Errorf("%d packets were lost after a new start", lost)
					}
				}
				if opened := len(s.a.history(control.KindUp)); opened < 3 {
					t.Errorf("LCP opened %d times", opened)
				}
			})
		})
	}
}

func TestDebugLogShowsRepair(t *testing.T) {
	simulate(t, line.Settings{Baud: 115200}, func(s *sim) {
		s.a.cfg.Repair = RepairAsk
		log := transcribe(s.b, logrus.DebugLevel)
		s.connectRepaired()
		s.a.iface.Send(numbered(1, 1, 1500))
		time.Sleep(time.Second)
		for _, want := range []string{"Repair is on", "rcvd [repair fragment #", "last] completes [IP 1500 octets]", "sent [repair ack #"} {
			if log.count(want) == 0 {
				t.Errorf("the log lacks %q:\n%s", want, log)
			}
		}
	})
}

func TestDamageSuggestsRepairOnce(t *testing.T) {
	for name, c := range map[string]struct {
		fault func(*line.Settings)
		mode  RepairMode
		want  int
	}{
		"damage":  {func(s *line.Settings) { s.BitErrorRate = 5e-5 }, RepairAccept, 1},
		"refused": {func(s *line.Settings) { s.BitErrorRate = 5e-5 }, RepairRefuse, 0},
		"a cut":   {cut, RepairAccept, 0},
	} {
		simulate(t, line.Settings{Baud: 115200}, func(s *sim) {
			s.a.cfg.Repair = c.mode
			log := transcribe(s.a, logrus.InfoLevel)
			s.connect()
			s.saturate()
			for range 2 {
				s.await("a good verdict", 10*time.Minute, func() bool { return s.a.quality() == control.QualityGood })
				s.fault(c.fault, bothWays...)
				s.await("a bad verdict", 2*time.Minute, func() bool { return s.a.quality() == control.QualityBad })
				s.mend()
			}
			if got := log.count("the option repair"); got != c.want {
				t.Errorf("%s: repair was suggested %d times, want %d", name, got, c.want)
			}
		})
	}
}
