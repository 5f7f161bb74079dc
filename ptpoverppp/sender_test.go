package ptpoverppp

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

var (
	ethernet = link{1500, 100e6, 1e6}
	fibre    = link{9000, 10e9, 8e9}
	serial   = link{1280, 92160, 23040}
	radio    = link{1400, 1e6, 990e3} // not the slowest, but the fullest
	unknown  = link{mtu: 1500}
)

func summary(p Path) string {
	text := func(n *uint64, bound bool, step float64) string {
		if n == nil {
			return "-"
		}
		return map[bool]string{true: "≤"}[bound] + fmt.Sprint(uint64(math.Round(float64(*n)/step)*step))
	}
	return fmt.Sprint(text(p.MTU, p.MTUIsBound, 1), " ", text(p.Bottleneck, p.BottleneckIsBound, 1), " ",
		text(p.Available, p.AvailableIsBound, 1000), " ", p.Unreported)
}

func TestMeasure(t *testing.T) {
	for name, c := range map[string]struct {
		*network
		want string // MTU, bottleneck, available to the nearest 1000, unreported
	}{
		"complete":           {&network{routers: "PP", links: []link{ethernet, serial, ethernet}}, "1280 92160 69000 0"},
		"hole is filled":     {&network{routers: "P-P", links: []link{ethernet, ethernet, serial, ethernet}}, "1280 92160 69000 0"},
		"hole hides it":      {&network{routers: "P-", links: []link{ethernet, ethernet, serial}}, "≤1500 ≤100000000 ≤99000000 1"},
		"nobody speaks":      {&network{routers: "--"}, "- - - 3"},
		"fullest is another": {&network{routers: "P", links: []link{serial, radio}}, "1280 92160 10000 0"},
		"unknown speed":      {&network{routers: "P", links: []link{serial, unknown}}, "1280 ≤92160 ≤69000 0"},
		"saturated":          {&network{routers: "P", links: []link{fibre, fibre}}, "9000 10000000000 2000000000 0"},
		"wraps meanwhile":    {&network{routers: "P", links: []link{fibre, serial}}, "1280 92160 69000 0"},
		"long":               {&network{routers: "PPPPPPPP", links: append(slices.Repeat([]link{ethernet}, 8), serial)}, "1280 92160 69000 0"},
		"lossy":              {&network{routers: "P", links: []link{ethernet, serial}, loss: 0.3}, "1280 92160 69000 0"},
		"slow to answer":     {&network{routers: "P", links: []link{ethernet, serial}, delay: 3 * time.Second}, "1280 92160 69000 0"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := c.sender(t)
				for range 5 {
					path, err := s.Measure(t.Context())
					must(t, err)
					if got := summary(path); got != c.want {
						t.Fatalf("got %q, want %q, from %s", got, c.want, show(path))
					}
				}
				if used, due := slices.Contains(c.asked, TypeHighSpeed), slices.Contains(c.links, fibre); used != due {
					t.Errorf("asked for content types %v", c.asked)
				}
			})
		})
	}
}

func TestOwnLinkIsTheWholePath(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := &network{links: []link{serial}}
		s := n.sender(t)
		s.Local = func() Interface { return n.facts(0, 0) }
		path, err := s.Measure(t.Context())
		must(t, err)
		if got := summary(path); got != "1280 92160 69000 1" {
			t.Errorf("got %q", got)
		}
		v, err := s.Require(t.Context(), Requirement{MTU: 1500})
		if err != nil || v.Met || v.MTUShortfall.Value != 1280 || !v.Complete {
			t.Errorf("got %s, %v", show(v), err)
		}
	})
}

func TestRequire(t *testing.T) {
	falling := []link{ethernet, radio, serial, ethernet}
	for name, c := range map[string]struct {
		*network
		need Requirement
		want string // met, complete, and the shortfalls
	}{
		"just met":        {&network{routers: "PPP", links: falling}, Requirement{1280, 92160}, "true true <nil> <nil>"},
		"the worst":       {&network{routers: "PPP", links: falling}, Requirement{1500, 2e6}, "false true &{10.0.2.1 1280} &{10.0.2.1 92160}"},
		"lossy":           {&network{routers: "PPP", links: falling, loss: 0.3}, Requirement{1500, 0}, "false true &{10.0.2.1 1280} <nil>"},
		"hidden":          {&network{routers: "P--", links: falling}, Requirement{1400, 1e6}, "true false <nil> <nil>"},
		"no needs no one": {&network{routers: "PPP", links: falling, noReceiver: true, delay: time.Millisecond}, Requirement{0, 1e5}, "false false <nil> &{10.0.2.1 92160}"},
		"unknown speed":   {&network{routers: "P", links: []link{serial, unknown}}, Requirement{0, 9600}, "true false <nil> <nil>"},
		"fast enough":     {&network{routers: "P", links: []link{fibre, fibre}}, Requirement{0, 10e9}, "true true <nil> <nil>"},
		"not fast enough": {&network{routers: "P", links: []link{fibre, fibre}}, Requirement{0, 10e9 + 1}, "false true <nil> &{10.0.0.0 10000000000}"},
		"under a megabit": {&network{routers: "P", links: []link{fibre, serial}}, Requirement{0, 5e9}, "false true <nil> &{10.0.1.0 92160}"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				v, err := c.sender(t).Require(t.Context(), c.need)
				must(t, err)
				if got := fmt.Sprint(v.Met, v.Complete, v.MTUShortfall, v.SpeedShortfall); got != c.want {
					t.Errorf("got %q, want %q", got, c.want)
				}
			})
		})
	}
}

func TestSilenceIsNotYes(t *testing.T) {
	for want, n := range map[string]*network{
		"the host refused":     {noReceiver: true},
		"nothing came back":    {loss: 1},
		"pass IP protocol 123": {filtered: true},
	} {
		synctest.Test(t, func(t *testing.T) {
			s := n.sender(t)
			_, measureErr := s.Measure(t.Context())
			_, requireErr := s.Require(t.Context(), Requirement{MTU: 576})
			for _, err := range []error{measureErr, requireErr} {
				if err == nil || !strings.Contains(err.Error(), want) || errors.Is(err, ErrNoReceiver) == n.filtered {
					t.Errorf("got %v, want %q", err, want)
				}
			}
		})
	}
}

func TestCancel(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 500*time.Millisecond)
		defer cancel()
		if _, err := new(network).sender(t).Measure(ctx); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v", err)
		}
	})
}

func TestPathChangeLeavesLoadUnknown(t *testing.T) {
	at := func(ms uint32, via Dataset) sample {
		via.Timestamp, via.Speed = ms, 92160
		return sample{probe: Packet{TTL: 63, Count: 1, Datasets: []Dataset{via}}}
	}
	v := survey{samples: []sample{at(1000, Dataset{Address: sender4}), at(2000, Dataset{Address: receiver4, Octets: 100})}}
	if p := v.path(); p.Available != nil || p.Bottleneck == nil {
		t.Errorf("got %s", show(p))
	}
}

func TestAStepOfARoutersClockLeavesLoadUnknown(t *testing.T) {
	for _, step := range []time.Duration{-2 * time.Second, 2 * time.Second, time.Hour} {
		synctest.Test(t, func(t *testing.T) {
			s := (&network{routers: "P", links: []link{serial, serial}, step: step}).sender(t)
			for _, want := range []string{"1280 92160 - 0", "1280 92160 69000 0"} {
				path, err := s.Measure(t.Context())
				if got := summary(path); got != want || err != nil {
					t.Errorf("a step of %v: got %q, %v; want %q", step, got, err, want)
				}
			}
		})
	}
}

// FuzzAnswers has a receiver return any datasets, and then any message at all.
func FuzzAnswers(f *testing.F) {
	f.Add(uint8(63), uint8(2), []byte("\xff\xff\xff\xff\x00\x01\x68\x00\x00\x00\x05"), []byte("PT\x02\x3e\x00\x02\xff\xff"))
	f.Fuzz(func(t *testing.T, ttl, count uint8, figures, stray []byte) {
		figures = append(figures, 0)
		synctest.Test(t, func(t *testing.T) {
			packets, feedback, next := newEnd(), newEnd(), 0
			feedback.write = func([]byte) {}
			packets.write = func(b []byte) {
				var p Packet
				must(t, p.UnmarshalBinary(b))
				p.Count, p.Datasets = count%8, nil
				for range p.datasetsDue() {
					raw := make([]byte, p.Type.size(sender4))
					for i := range raw {
						raw[i], next = figures[next%len(figures)], next+1
					}
					p.Datasets = append(p.Datasets, parseDataset(raw, p.Type, sender4))
				}
				body := p.marshal(probeHeader(false))[len(probeHeader(false)):]
				feedback.in <- append([]byte{}, stray...)
				feedback.in <- message{kindReply, ttl, p.Port, uint16(len(body)), body}.marshal()
			}
			s := NewSender(packets, feedback)
			defer s.Close()
			s.port = 1
			p, err := s.Measure(t.Context())
			if err != nil || p.Links < 1 || p.Unreported < 0 || p.Available != nil && p.Bottleneck == nil {
				t.Errorf("%s, %v", show(p), err)
			}
			v, err := s.Require(t.Context(), Requirement{1500, 5e9})
			if err != nil || v.MTUShortfall != nil && v.MTUShortfall.Value >= 1500 {
				t.Errorf("%s, %v", show(v), err)
			}
		})
	})
}
