package repair

import (
	"os"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"pppq/hdlc"
	"pppq/testbench/line"
)

const (
	uploadFlow = iota
	answerFlow // like TCP's acknowledgements
	pingFlow
)

// run drives both ends over a simulated line, and calls each once a second.
func run(l *line.Line, ends [2]*end, length time.Duration, each func(now time.Time, second int)) {
	type chunk struct {
		end  int
		data []byte
	}
	arrived := make(chan chunk, 1<<12)
	toSend := [2]chan []byte{make(chan []byte, 1<<12), make(chan []byte, 1<<12)}
	var decoders [2]*hdlc.Decoder
	for i, port := range []*line.End{l.A(), l.B()} {
		decoders[i] = hdlc.NewDecoder(1500)
		decoders[i].ACCM = 0
		defer close(toSend[i])
		go func() {
			for b := range toSend[i] {
				_, _ = port.Write(b) // it fails only as the run ends
			}
		}()
		go func() {
			for buffer := make([]byte, 4096); ; {
				n, err := port.Read(buffer)
				if err != nil {
					return
				}
				arrived <- chunk{i, slices.Clone(buffer[:n])}
			}
		}()
		ends[i].start(time.Now())
	}
	defer l.Close()

	encoder := hdlc.NewEncoder(hdlc.Framing{ACFC: true, PFC: true})
	start, second := time.Now(), 0
	timer := time.NewTimer(0)
	for now := start; now.Sub(start) < length; now = time.Now() {
		wake := start.Add(time.Duration(second) * time.Second)
		if !now.Before(wake) {
			each(now, second)
			second++
			continue
		}
		for i, e := range ends {
			again := e.work(now, func(f hdlc.Frame) { toSend[i] <- encoder.Append(nil, f.Protocol, f.Info) })
			if !again.IsZero() && again.Before(wake) {
				wake = again
			}
		}
		timer.Reset(wake.Sub(now))
		select {
		case <-timer.C:
		case c := <-arrived:
			if medium := ends[c.end].control.Medium; medium != nil {
				medium.Heard(time.Now())
			}
			for f, rest, ok := decoders[c.end].Next(c.data); ok; f, rest, ok = decoders[c.end].Next(rest) {
				ends[c.end].receive(time.Now(), f)
			}
		}
	}
}

// outcome is what an upload and a ping each second met.
type outcome struct {
	goodput float64 // TCP's, as a share of the line
	ping    time.Duration
	counts  Counts
}

// upload sends packets as TCP with timestamps would, but with no congestion control.
// It measures from the second given.
func upload(t *testing.T, cfg line.Config, baud, from, until int, both bool) (o outcome) {
	synctest.Test(t, func(t *testing.T) {
		a, b := newEnds(t, cfg.Seed, baud, cfg.AtoB.Bus)
		var octets int
		var pings []time.Time
		var trips []time.Duration
		b.delivered = func(_ time.Time, flow, length int) {
			switch flow {
			case uploadFlow:
				octets += length - 52
				b.offer(answerFlow, 52)
			case pingFlow:
				b.offer(pingFlow, length)
			}
		}
		a.delivered = func(now time.Time, flow, _ int) {
			if flow == pingFlow {
				trips, pings = append(trips, now.Sub(pings[0])), pings[1:]
			}
		}
		a.flows[uploadFlow].endless = 1500
		if both {
			b.flows[uploadFlow].endless = 1500
		}
		run(line.New(cfg), [2]*end{a, b}, time.Duration(until)*time.Second, func(now time.Time, second int) {
			if second == from {
				octets, trips = 0, nil
			}
			if a.control.Link != nil && (cfg.AtoB.Baud > 1200 || second%3 == 0) {
				pings = append(pings, now)
				a.offer(pingFlow, 44)
			}
		})
		if len(trips) == 0 {
			t.Fatal("no ping was answered")
		}
		final := cfg.AtoB
		if len(cfg.Changes) > 0 {
			final = cfg.Changes[0].Settings
		}
		if final.AirBaud > 0 {
			final.Baud = final.AirBaud
		}
		slices.Sort(trips)
		o = outcome{float64(octets*10) / float64(final.Baud*(until-from)), trips[len(trips)*9/10], a.control.Link.Counts()}
		t.Logf("%.1f%%, ping %v, %+v %+v", 100*o.goodput, o.ping, o.counts, a.control.Link.Estimate())
	})
	return o
}

func (o outcome) want(t *testing.T, goodput float64, ping time.Duration) {
	t.Helper()
	if o.goodput < goodput || o.ping > ping || o.counts.GivenUp > 0 {
		t.Errorf("goodput %.1f%%, ping %v and %d packets given up; want %.0f%%, %v and none",
			100*o.goodput, o.ping, o.counts.GivenUp, 100*goodput, ping)
	}
}

func noisy(baud int, rate float64) line.Settings {
	return line.Settings{Baud: baud, Buffer: 4096, BitErrorRate: rate, FramingErrors: true}
}

var (
	radio = line.Settings{
		Baud: 57600, AirBaud: 32000, Buffer: 1024, Overflow: true, HalfDuplex: true, Packet: 128, Turn: 5 * time.Millisecond,
	}
	bus = line.Settings{Baud: 38400, Bus: true}
)

func TestYardstickLines(t *testing.T) {
	quick := []string{"bus/no speed", "fast/wrong speed", "slow/no speed", "tiny radio/true speed", "slow transceivers/true speed"}
	const ms = time.Millisecond
	for _, c := range []struct {
		name    string
		line    line.Settings
		seconds int
		goodput float64
		ping    time.Duration
	}{
		{"clean", noisy(115200, 0), 40, 0.92, 80 * ms},
		{"1e-5", noisy(115200, 1e-5), 40, 0.87, 80 * ms},
		{"1e-4", noisy(115200, 1e-4), 40, 0.76, 120 * ms},
		{"1e-3", noisy(115200, 1e-3), 40, 0.48, 400 * ms},
		{"radio", radio, 60, 0.62, 500 * ms},
		{"small radio", line.Settings{Baud: 57600, AirBaud: 19200, Buffer: 256, Overflow: true}, 60, 0.80, 500 * ms},
		{"tiny radio", line.Settings{Baud: 115200, AirBaud: 9600, Buffer: 64, Overflow: true}, 120, 0.45, 1000 * ms},
		{"bus", bus, 60, 0.70, 600 * ms},
		{"noisy bus", line.Settings{Baud: 38400, Bus: true, BitErrorRate: 1e-4, FramingErrors: true}, 60, 0.55, 1200 * ms},
		{"very noisy bus", line.Settings{Baud: 38400, Bus: true, BitErrorRate: 1e-3, FramingErrors: true}, 60, 0.30, 2000 * ms},
		{"slow transceivers", line.Settings{Baud: 38400, Bus: true, Turn: 5 * ms}, 60, 0.70, 800 * ms},
		{"keyed radios", line.Settings{Baud: 9600, Bus: true, Turn: 40 * ms, BitErrorRate: 2e-5}, 200, 0.50, 3000 * ms},
		{"long", line.Settings{Baud: 115200, Buffer: 4096, Delay: 300 * ms, DropFrame: 0.05}, 40, 0.80, 2000 * ms},
		{"slow", noisy(1200, 1e-4), 400, 0.55, 2000 * ms},
		{"fast", line.Settings{Baud: 3000000, Buffer: 4096, DropByte: 1e-4}, 6, 0.80, 50 * ms},
	} {
		// The port's speed may be true, unknown, or far out as on a pty or USB.
		for name, baud := range map[string]int{"true speed": c.line.Baud, "no speed": 0, "wrong speed": 9600} {
			// Package pppd runs the yardstick lines at their true speeds, through a whole link.
			if os.Getenv("PPPQ_TEST_LONG") == "" && !slices.Contains(quick, c.name+"/"+name) {
				continue
			}
			t.Run(c.name+"/"+name, func(t *testing.T) {
				cfg := line.Config{Seed: 1, AtoB: c.line, BtoA: c.line}
				upload(t, cfg, baud, max(c.seconds/4, 3), c.seconds, false).want(t, c.goodput, c.ping)
			})
		}
	}
}

func TestBothDirectionsAtOnce(t *testing.T) {
	clean := noisy(115200, 0)
	upload(t, line.Config{AtoB: clean, BtoA: clean}, 115200, 3, 30, true).want(t, 0.85, 150*time.Millisecond)
	upload(t, line.Config{AtoB: bus, BtoA: bus}, 38400, 5, 60, true).want(t, 0.38, time.Second)
	upload(t, line.Config{AtoB: radio, BtoA: radio}, 57600, 5, 60, true).want(t, 0.33, time.Second)
}

// Each line changes after 10 s, and is measured from 5 s after that.
func TestFollowsAChange(t *testing.T) {
	const ms = time.Millisecond
	for _, c := range []struct {
		name          string
		before, after line.Settings
		goodput       float64
		ping          time.Duration
	}{
		{"turns bad", noisy(115200, 0), noisy(115200, 1e-3), 0.46, 400 * ms},
		{"clears", noisy(115200, 1e-3), noisy(115200, 0), 0.90, 80 * ms},
		{"slows", noisy(115200, 0), noisy(19200, 0), 0.85, 300 * ms},
		{"quickens", noisy(19200, 0), noisy(230400, 0), 0.90, 80 * ms},
		{"lengthens", noisy(115200, 0), line.Settings{Baud: 115200, Buffer: 4096, Delay: 200 * ms}, 0.85, 600 * ms},
	} {
		t.Run(c.name, func(t *testing.T) {
			cfg := line.Config{Seed: 1, AtoB: c.before, BtoA: c.before, Changes: []line.Change{
				{At: 10 * time.Second, Direction: line.AtoB, Settings: c.after},
				{At: 10 * time.Second, Direction: line.BtoA, Settings: c.after},
			}}
			upload(t, cfg, 115200, 15, 30, false).want(t, c.goodput, c.ping)
		})
	}
}
