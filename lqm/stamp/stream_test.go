package stamp

import (
	"bytes"
	"compress/flate"
	"context"
	"errors"
	"fmt"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"pppq/lqm/ippm"
)

// tell sums up a result as "lost/sent", with whatever else there is to say.
func tell(r ippm.Result) string {
	text := fmt.Sprintf("%d/%d", r.Lost, r.Sent)
	if r.Undetermined > 0 {
		text += fmt.Sprint(" doubt=", r.Undetermined)
	}
	for _, p := range r.LostPackets {
		text += fmt.Sprint(" -", p.Seq)
	}
	for _, p := range r.ReorderedPackets {
		text += fmt.Sprintf(" %d<%d", p.Seq, p.Extent)
	}
	if r.Late > 0 {
		text += fmt.Sprint(" late=", r.Late)
	}
	if r.Duplicates > 0 {
		text += fmt.Sprint(" copies=", r.Duplicates)
	}
	return text
}

func TestDirections(t *testing.T) {
	after := func(d ...time.Duration) []time.Duration { return d }
	foreign := func(reply []byte) { reply[44] = tlvUnrecognized }
	dead := fates{}
	for seq := range uint32(30) {
		dead[17+seq] = nil
	}
	for name, c := range map[string]struct {
		forward, reverse fates // both by the sender's numbers
		alter            func(reply []byte)
		stateless        bool
		alone, joined    string
	}{
		"clean":   {alone: "count 0/20, 0/20", joined: "0/20, 0/20"},
		"forward": {forward: fates{0: nil, 19: nil}, alone: "count 2/20 -0 -19, 0/18"},
		"reverse": {reverse: fates{0: nil, 19: nil}, alone: "count 0/20, 2/20 -0 -19"},
		"both in one hole": {forward: fates{4: nil, 6: nil}, reverse: fates{5: nil},
			alone: "count 2/20, 1/18 -4", joined: "2/20 -4 -6, 1/18 -4"},
		"the tail and the first closing packets": {forward: fates{19: nil, 21: nil}, reverse: fates{18: nil, 20: nil},
			alone: "count 1/20, 1/19 -18", joined: "1/20 -19, 1/19 -18"},
		"the same with another's reflector": {forward: fates{19: nil, 21: nil}, reverse: fates{18: nil, 20: nil}, alter: foreign,
			alone: "count 0/20 doubt=2, 0/20 doubt=2"},
		"another's reflector": {forward: fates{19: nil}, reverse: fates{18: nil}, alter: foreign, alone: "count 1/20, 1/19 -18"},
		"the line dies":       {reverse: dead, alone: "count 0/20 doubt=3, 0/20 doubt=3", joined: "0/20, 3/20 -17 -18 -19"},
		"reordered": {forward: fates{3: after(250 * ms)}, reverse: fates{10: after(350 * ms)},
			alone: "count 0/20 3<2, 0/20 10<3", joined: "0/20 3<2, 0/20 10<3"},
		"a copy must not hide a loss": {forward: fates{3: after(10*ms, 20*ms), 7: nil}, reverse: fates{9: after(10*ms, 20*ms)},
			alone: "count 1/20 -7 copies=1, 0/20 copies=1"},
		"late": {forward: fates{2: after(1150 * ms)}, reverse: fates{0: after(1150 * ms)},
			alone: "count 1/20 -2 late=1, 1/20 -0 late=1", joined: "1/20 -2 late=1, 1/20 -0 late=1"},
		"stateless": {forward: fates{3: nil}, reverse: fates{9: nil}, stateless: true,
			alter: func(reply []byte) { copy(reply, reply[24:28]) }, alone: "stateless 0/20 doubt=2, 0/20 doubt=2"},
		"restarted": {forward: fates{3: nil}, alter: func(reply []byte) { reply[3] %= 12 },
			alone: "inconsistent 0/20 doubt=1, 0/20 doubt=1"},
		"one count for all senders": {forward: fates{3: nil}, alter: func(reply []byte) { reply[0] = 0xf0 },
			alone: "inconsistent 0/20 doubt=1, 0/20 doubt=1"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				a, b := newEnds(c.forward.path(0), func(reply []byte) []time.Duration {
					if c.alter != nil {
						c.alter(reply)
					}
					return c.reverse.path(24)(reply)
				})
				stop, sender := serve(t, nil, b), twenty()
				sender.Stateless = c.stateless
				session, err := sender.Run(t.Context(), a, b.address)
				if err != nil {
					t.Fatal(err)
				}
				for _, synchronised := range []bool{false, true} {
					session.Local, session.Remote = Clock{synchronised, ms}, Clock{synchronised, ms}
					m, err := session.Measure(nil, nil)
					if got := fmt.Sprint(m.Basis, " ", tell(m.Forward), ", ", tell(m.Reverse)); got != c.alone || err != nil || m.Synchronised != synchronised || m.Stepped {
						t.Errorf("alone: %s (%v), want %s", got, err, c.alone)
					}
					m, err = session.Measure(stop(), nil)
					if got := tell(m.Forward) + ", " + tell(m.Reverse); c.joined != "" && got != c.joined {
						t.Errorf("joined: %s (%v), want %s", got, err, c.joined)
					}
				}
				if _, err := session.Measure(stop()[5:], nil); err == nil {
					t.Error("joined a record that lacks answered packets")
				}
			})
		})
	}
}

// A queue that takes far longer than the threshold to drain leaves no doubt.
func TestOverloadedPath(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		free := time.Now()
		a, b := newEnds(func([]byte) []time.Duration {
			free = free.Add(900 * ms)
			return []time.Duration{time.Until(free)}
		}, fates{}.path(24))
		serve(t, nil, b)
		session, err := twenty().Run(t.Context(), a, b.address)
		if err != nil {
			t.Fatal(err)
		}
		if m, _ := session.Measure(nil, nil); m.Forward.Late != 19 || m.Forward.Received != 1 {
			t.Error(tell(m.Forward))
		}
	})
}

func TestClocksThatDisagree(t *testing.T) {
	claim := Clock{true, ms}
	s := Session{Threshold: time.Second, Local: claim, Remote: claim, Sent: []time.Duration{0}, Replies: []Reply{
		{Received: time.Hour + 10*ms, Reflected: time.Hour + 15*ms, Returned: 25 * ms},
	}}
	m, _ := s.Measure(nil, nil)
	if m.Synchronised || m.Offset != time.Hour || m.OffsetError != 10*ms || m.Forward.Lost != 0 {
		t.Errorf("synchronised %v, offset %v ± %v, lost %d", m.Synchronised, m.Offset, m.OffsetError, m.Forward.Lost)
	}
}

func TestStoppedEarly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := newEnds(fates{3: nil}.path(0), func([]byte) []time.Duration { return []time.Duration{200 * ms} })
		serve(t, nil, b)
		ctx, cancel := context.WithTimeout(t.Context(), 1050*ms)
		defer cancel()
		session, err := twenty().Run(ctx, a, b.address)
		if err != nil {
			t.Fatal(err)
		}
		if m, _ := session.Measure(nil, nil); tell(m.Forward) != "1/8 -3" || session.Pending != 2 {
			t.Errorf("%s with %d pending", tell(m.Forward), session.Pending)
		}
	})
}

func TestKeysAndPadding(t *testing.T) {
	for _, c := range []struct {
		sender, reflector string
		damage            bool
		replies           int
	}{{"k", "k", false, 20}, {"k", "k", true, 0}, {"k", "j", false, 0}, {"", "k", false, 0}, {"k", "", false, 0}} {
		synctest.Test(t, func(t *testing.T) {
			var sent, squeezed bytes.Buffer
			a, b := newEnds(func(p []byte) []time.Duration {
				sent.Write(p)
				return []time.Duration{ms}
			}, func(p []byte) []time.Duration {
				if c.damage {
					p[95] ^= 1
				}
				return []time.Duration{ms}
			})
			serve(t, []byte(c.reflector), b)
			sender := twenty()
			sender.Key, sender.Size = []byte(c.sender), 1000
			if session, err := sender.Run(t.Context(), a, b.address); err != nil || len(session.Replies) != c.replies {
				t.Errorf("%+v: %d replies, %v", c, len(session.Replies), err)
			}
			w, _ := flate.NewWriter(&squeezed, flate.BestCompression)
			_, _ = sent.WriteTo(w)
			if _ = w.Close(); squeezed.Len() < 20*(1000-112-tlvHeader) {
				t.Errorf("the padding shrank to %d octets", squeezed.Len())
			}
		})
	}
}

func TestRefused(t *testing.T) {
	// A socket that is connected elsewhere holds the port, but takes nothing from us.
	holder, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer holder.Close()
	deaf, err := net.DialUDP("udp", nil, holder.LocalAddr().(*net.UDPAddr))
	if err != nil {
		t.Fatal(err)
	}
	defer deaf.Close()
	conn, err := net.DialUDP("udp", nil, deaf.LocalAddr().(*net.UDPAddr))
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	if _, err := twenty().Run(t.Context(), conn, conn.RemoteAddr()); !errors.Is(err, ErrRefused) {
		t.Errorf("error %v", err)
	}
}

// The step comes at packet 12, beside losses each way and a reordering.
func TestTheReflectorsClockIsSet(t *testing.T) {
	for _, step := range []time.Duration{time.Second, -time.Second, 24 * time.Hour, -20 * 365 * 24 * time.Hour} {
		synctest.Test(t, func(t *testing.T) {
			at := time.Now().Add(1250 * ms)
			set := func(t time.Time) time.Time {
				if t.Before(at) {
					return t
				}
				return t.Add(step)
			}
			a, b := newEnds(fates{4: nil, 10: {450 * ms}}.path(0), func(reply []byte) []time.Duration {
				for _, field := range [][]byte{reply[4:], reply[16:]} {
					putTime(field, set(readTime(field, 0)))
				}
				return fates{11: nil, 12: nil}.path(24)(reply)
			})
			stop := serve(t, nil, b)
			session, err := twenty().Run(t.Context(), a, b.address)
			if err != nil {
				t.Fatal(err)
			}
			record := stop()
			for i, r := range record {
				record[i].Received, record[i].Reflected = set(r.Received), set(r.Reflected)
			}
			session.Local, session.Remote = Clock{true, ms}, Clock{true, ms}
			for want, record := range map[string][]Reflection{"1/20 10<2, 2/19 -9 -10": nil, "1/20 -4 10<4, 2/19 -9 -10": record} {
				m, err := session.Measure(record, nil)
				if got := tell(m.Forward) + ", " + tell(m.Reverse); got != want || err != nil {
					t.Errorf("a step of %v: %s (%v), want %s", step, got, err, want)
				}
				if !m.Stepped || m.Synchronised || m.Forward.Delay != nil || m.Reverse.IPDV != nil || m.Offset != ippm.NoTime || m.RoundTrip.Delay.Max != 0.46 {
					t.Errorf("a step of %v: want only round-trip delays, got %+v", step, m)
				}
			}
		})
	}
}

func TestOurClockIsSetWhileAPacketWaits(t *testing.T) {
	now := time.Now()
	for age, want := range map[time.Duration]time.Duration{5 * ms: 5 * ms, time.Hour: 0, -time.Hour: 0} {
		s := socket{latest: now.Add(-time.Second)}
		if got := now.Sub(s.arrival(now, now.Round(0).Add(-age))); got != want {
			t.Errorf("a stamp %v old gives an age of %v, want %v", age, got, want)
		}
	}
}

func TestCopiesAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := newEnds(fates{}.path(0), fates{0: make([]time.Duration, 11_000)}.path(24))
		serve(t, nil, b)
		session, err := twenty().Run(t.Context(), a, b.address)
		if err != nil {
			t.Fatal(err)
		}
		if m, _ := session.Measure(nil, nil); tell(m.Reverse) != "0/20 copies=10003" || session.Invalid != 996 {
			t.Errorf("%s, and %d left out", tell(m.Reverse), session.Invalid)
		}
	})
}
