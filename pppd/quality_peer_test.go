package pppd

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"pppq/hdlc"
	"pppq/pppd/control"
	"pppq/testbench/line"
)

// habits are the ways in which real peers bend RFC 1333.
type habits struct {
	asks          time.Duration // the period in its request, if any
	timer         time.Duration // its real pace, whatever was agreed; zero only answers
	mute          bool          // it agrees to reports and never sends one
	rejectsOption bool
	rejectsLQRs   bool // with a Protocol-Reject
	echoLimit     int  // it answers no larger echo, if set
	missesFirst   bool // it answers every echo but the first
	ignoresEcho   bool
	doubles       bool // it sends two reports a period
	liveCounters  bool // DragonFly: and it repeats PeerOutLQRs until that is echoed
	plan9         bool // no Magic-Number, escapes counted, damage filed as discards
	discards      int  // it has no room for this percentage of IP packets
}

// lqrPeer is an LQR implementation written apart from ours. It is as strict as
// FreeBSD's about our reports.
type lqrPeer struct {
	habits
	t      *testing.T
	end    *line.End
	random *rand.Rand

	radioDead atomic.Bool // pings get no answer

	turn       chan struct{} // a lock that virtual time can wait for
	magic      []byte        // ours
	out        [3]uint32     // LQRs, packets, octets
	in, saved  [5]uint32     // LQRs, packets, discards, errors, octets
	last       []byte        // our latest report
	lastReport time.Time
	longestGap time.Duration // between our reports, as sent
}

func (p *lqrPeer) send(protocol hdlc.Protocol, info []byte) {
	frame := hdlc.NewEncoder(hdlc.Framing{}).Append(nil, protocol, info)
	p.out[1]++
	if p.out[2] += uint32(len(info) + 7); p.plan9 {
		p.out[2] += uint32(bytes.Count(frame, []byte{0x7d})) + 1
	}
	_, _ = p.end.Write(frame)
}

func (p *lqrPeer) control(protocol hdlc.Protocol, code, id byte, data []byte) {
	p.send(protocol, append(binary.BigEndian.AppendUint16([]byte{code, id}, uint16(4+len(data))), data...))
}

func (p *lqrPeer) report() {
	if p.mute || p.rejectsOption || p.rejectsLQRs {
		return
	}
	be, in := binary.BigEndian, p.saved
	if !p.liveCounters || be.Uint32(p.last[4:]) == p.out[0] {
		p.out[0]++
	}
	if p.liveCounters {
		in = p.in
	}
	r := append(make([]byte, 4), p.last[36:48]...)
	for _, n := range append(in[:], p.out[0], p.out[1]+1, p.out[2]+55) {
		r = be.AppendUint32(r, n)
	}
	p.send(hdlc.LQR, r)
}

func (p *lqrPeer) receive(f hdlc.Frame) {
	p.turn <- struct{}{}
	defer func() { <-p.turn }()
	switch {
	case f.Kind != hdlc.Good && p.plan9, f.Protocol == hdlc.IPv4 && p.random.IntN(100) < p.discards:
		p.in[2]++
		return
	case f.Kind != hdlc.Good:
		p.in[3]++
		return
	}
	p.in[1]++
	if p.in[4] += uint32(f.Octets); p.plan9 {
		p.in[4] += uint32(f.Wire - f.Octets)
	}
	switch f.Protocol {
	case hdlc.LQR:
		if len(f.Info) != 48 || !bytes.Equal(f.Info[:4], p.magic) {
			p.t.Errorf("a strict peer would refuse the report % x", f.Info)
		}
		if p.rejectsLQRs {
			p.control(hdlc.LCP, 8, 1, append([]byte{0xc0, 0x25}, f.Info...))
		}
		p.in[0]++
		if p.saved, p.last = p.in, bytes.Clone(f.Info); p.timer == 0 {
			p.report()
		}
	case hdlc.IPv4:
		if len(f.Info) == 28 && !p.radioDead.Load() {
			p.send(hdlc.IPv4, pingReply(f.Info))
		}
	case hdlc.LCP, hdlc.IPCP:
		p.negotiate(f.Protocol, f.Info[0], f.Info[1], f.Info[4:])
	}
}

func (p *lqrPeer) negotiate(protocol hdlc.Protocol, code, id byte, data []byte) {
	quality := []byte{4, 8, 0xc0, 0x25}
	switch at := bytes.Index(data, quality); {
	case code == 9 && p.missesFirst:
		p.missesFirst = false
	case code == 9 && !p.ignoresEcho && (p.echoLimit == 0 || len(data) <= p.echoLimit):
		p.control(protocol, 10, id, append(make([]byte, 4), data[4:]...))
	case code != 1:
	case protocol == hdlc.IPCP:
		p.control(protocol, 1, 1, []byte{3, 6, 192, 0, 2, 2})
		p.control(protocol, 2, id, data)
	case at >= 0 && p.rejectsOption:
		p.control(protocol, 4, id, data[at:at+8])
	default:
		request := []byte{2, 6, 0, 0, 0, 0}
		if p.asks > 0 {
			request = binary.BigEndian.AppendUint32(append(request, quality...), uint32(p.asks/(10*time.Millisecond)))
		}
		p.magic = bytes.Clone(data[len(data)-8 : len(data)-4])
		p.control(protocol, 1, 1, request)
		p.control(protocol, 2, id, data)
	}
}

// meet connects A to a peer with the given habits, which sends a little data.
func (s *sim) meet(h habits) *lqrPeer {
	s.config.BtoA.Buffer = 1 << 20 // so that its frames never wait for one another
	s.line = line.New(s.config)
	p := &lqrPeer{habits: h, t: s.t, end: s.line.B(), turn: make(chan struct{}, 1), last: make([]byte, 48), random: rand.New(rand.NewPCG(1, 1))}
	s.a.cfg.OnFrame = func(f Frame) {
		if f.Outbound && f.Protocol == hdlc.LQR {
			if !p.lastReport.IsZero() {
				p.longestGap = max(p.longestGap, f.Time.Sub(p.lastReport))
			}
			p.lastReport = f.Time
		}
	}
	gone := make(chan struct{})
	go func() {
		defer close(gone)
		d, buf := hdlc.NewDecoder(0), make([]byte, 4096)
		for n, err := p.end.Read(buf); err == nil; n, err = p.end.Read(buf) {
			for f, rest, ok := d.Next(buf[:n]); ok; f, rest, ok = d.Next(rest) {
				p.receive(f)
			}
		}
	}()
	every := func(d time.Duration, f func()) {
		for tick := time.Tick(d); ; {
			select {
			case <-gone:
				return
			case <-tick:
				p.turn <- struct{}{}
				f()
				<-p.turn
			}
		}
	}
	go every(100*time.Millisecond, func() { p.send(hdlc.IPv4, ipPacket(p.random, 200)) })
	go every(h.timer, func() {
		if p.report(); p.doubles {
			p.report()
		}
	})
	s.run(s.a, s.line.A())
	s.await("IP", time.Minute, s.a.isUp)
	return p
}

func TestPeersWithOddHabitsAreJudgedRightly(t *testing.T) {
	heavy(t)
	const five = 5 * time.Second
	lqr, echo := control.SourceLQR, control.SourceEcho
	for name, c := range map[string]struct {
		habits
		source control.Source
	}{
		"keeps the period it asked for": {habits{asks: 15 * time.Second, timer: 15 * time.Second}, lqr},
		"slower than it promised":       {habits{asks: five, timer: 17 * time.Second}, lqr},
		"only answers":                  {habits{}, lqr},
		"ignores echoes":                {habits{asks: five, timer: five, ignoresEcho: true}, lqr},
		"doubles its rate":              {habits{asks: five, timer: five, doubles: true}, lqr},
		"DragonFly":                     {habits{asks: five, timer: 4900 * time.Millisecond, liveCounters: true}, lqr},
		"Plan 9":                        {habits{asks: five, timer: five, plan9: true}, lqr},
		"pppd":                          {habits{rejectsOption: true}, echo},
		"rejects reports later":         {habits{rejectsLQRs: true}, echo},
		"never reports":                 {habits{mute: true}, echo},
	} {
		for fault, change := range map[string]func(*line.Settings){"cut": cut, "loss": dropping(0.3)} {
			t.Run(name+"/"+fault, func(t *testing.T) {
				t.Parallel()
				simulate(t, line.Settings{Baud: 115200, Delay: 5 * time.Millisecond, Buffer: 4096}, func(s *sim) {
					p := s.meet(c.habits)
					for range 20 { // traffic that comes and goes is what upsets live counters
						s.load(s.a, 0.8, 300, 1500)
						time.Sleep(23 * time.Second)
						s.unload()
						time.Sleep(14 * time.Second)
					}
					time.Sleep(time.Minute)
					s.wantVerdicts(s.a, good)
					st := s.a.link.Status()
					if st.Source != c.source {
						s.t.Fatalf("the source is %s", st.Source)
					}
					if c.source == lqr && (*st.In.PacketsLost != 0 || *st.In.ReportsLost != 0 || st.In.Inconsistent != c.plan9) {
						s.t.Errorf("%d packets lost inbound; inconsistent is %v", *st.In.PacketsLost, st.In.Inconsistent)
					}

					s.load(s.a, 0.8, 300, 1500)
					s.fault(change, line.AtoB)
					s.awaitQuality(bad, 3*time.Minute)
					time.Sleep(10 * time.Minute)
					s.wantVerdicts(s.a, good, bad)
					s.close()
					// FreeBSD hangs up when reports stop, and pppd's kind must get none.
					if c.source == lqr && p.longestGap > max(c.asks, five)+time.Second || c.rejectsLQRs && p.in[0] > 1 || c.rejectsOption && p.in[0] > 0 {
						s.t.Errorf("the peer got %d reports, up to %v apart", p.in[0], p.longestGap)
					}
				})
			})
		}
	}
}

func TestCongestionInThePeerIsToldFromDamage(t *testing.T) {
	simulate(t, standard, func(s *sim) {
		s.meet(habits{asks: 5 * time.Second, timer: 5 * time.Second, discards: 40})
		s.load(s.a, 0.8, 300)
		s.awaitQuality(bad, time.Minute)
		if r := s.lastChange(); r.Period.Fault.Direction != "out" || !strings.Contains(r.Text, "looks like congestion in the peer") {
			t.Errorf("the change says %q", r.Text)
		}
	})
}

func TestAPeerThatAnswersNothingIsNotJudged(t *testing.T) {
	simulate(t, standard, func(s *sim) {
		s.meet(habits{rejectsOption: true, ignoresEcho: true})
		time.Sleep(time.Hour)
		if st := s.a.link.Status(); st.Source != control.SourceNone || st.Quality != control.QualityUnknown || st.RoundTrip != nil {
			t.Errorf("the source is %s and quality is %s", st.Source, st.Quality)
		}
	})
}

func TestPingsAloneJudgeAModemThatAnswersNoEcho(t *testing.T) {
	simulate(t, standard, func(s *sim) {
		s.a.cfg.Quality.Ping, s.a.cfg.Quality.Action = pingHost, ActionDemote
		p := s.meet(habits{rejectsOption: true, ignoresEcho: true})
		s.awaitQuality(good, time.Minute)
		p.radioDead.Store(true)
		s.awaitQuality(bad, time.Minute)
		p.radioDead.Store(false)
		s.awaitQuality(good, 3*time.Minute)
	})
}

func TestAPeerThatIgnoresLargeEchoes(t *testing.T) {
	simulate(t, standard, func(s *sim) {
		s.meet(habits{rejectsOption: true, echoLimit: 256})
		for _, outage := range []time.Duration{defaultPeriod, time.Minute} {
			time.Sleep(time.Minute)
			s.fault(cut, line.AtoB)
			time.Sleep(outage)
			s.mend()
			time.Sleep(5 * time.Minute)
		}
		s.wantVerdicts(s.a, good, bad, good)
	})
}

func TestALostFirstEchoIsSoonTriedAgain(t *testing.T) {
	simulate(t, standard, func(s *sim) {
		s.a.cfg.Echo.Interval = 30 * time.Second
		s.meet(habits{rejectsOption: true, missesFirst: true})
		time.Sleep(20 * time.Second)
		s.fault(cut, bothWays...)
		s.awaitQuality(bad, time.Minute)
	})
}

// Linux keeps 32 control frames for a pppd that is waiting for the processor.
func TestAStalledPeerIsNotBuriedInEchoes(t *testing.T) {
	simulate(t, line.Settings{}, func(s *sim) {
		s.a.cfg.Echo.Period, s.b.cfg.LCP.NoLQR, s.b.cfg.Echo.Forbidden = 500*time.Millisecond, true, true
		var stalled atomic.Bool
		var waiting atomic.Int64
		s.meddle(false, func(m *meddler, c caught) {
			if c.to == 1 && c.protocol == hdlc.LCP && stalled.Load() {
				waiting.Add(1)
			} else {
				time.AfterFunc(time.Millisecond, func() { m.deliver(c) })
			}
		})
		s.awaitIP()
		s.config.AtoB.Baud = 4_000_000
		s.load(s.a, 1, 1500)
		time.Sleep(5 * time.Second)
		stalled.Store(true)
		if time.Sleep(2 * time.Second); waiting.Load() < 4 || waiting.Load() > 32 {
			t.Errorf("%d echoes are waiting", waiting.Load())
		}
	})
}

// FreeBSD's ppp keeps to its own period of 30 s, whatever it has acknowledged.
func TestASlowReporterDoesNotSlowARecovery(t *testing.T) {
	for _, ours := range []time.Duration{5 * time.Second, 30 * time.Second} {
		simulate(t, standard, func(s *sim) {
			s.a.cfg.LCP.LQRPeriod = ours
			s.meet(habits{asks: 30 * time.Second, timer: 30 * time.Second})
			s.awaitQuality(good, 5*time.Minute)
			s.fault(cut, bothWays...)
			s.awaitQuality(bad, 5*ours)
			time.Sleep(2 * time.Minute)
			s.mend()
			s.awaitQuality(good, 6*ours) // the rest of this period, and five more
			s.wantVerdicts(s.a, good, bad, good)
		})
	}
}

func TestAPeerThatAnswersNothingRecoversFromAStuckTransmitter(t *testing.T) {
	simulate(t, standard, func(s *sim) {
		s.meet(habits{rejectsOption: true, ignoresEcho: true})
		s.trickle(s.a, time.Second, randomPackets(100))
		time.Sleep(time.Minute)
		s.stuck.Store(true)
		s.awaitQuality(bad, 2*time.Minute)
		s.stuck.Store(false)
		s.awaitQuality(good, 2*time.Minute)
	})
}
