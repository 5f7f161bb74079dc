package lqm_test

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"os"
	"testing"
	"time"

	"pppq/hdlc"
	"pppq/lqm"
)

type vectorLoss struct {
	LQRsSent    int64 `json:"lqrs_sent"`
	LQRsLost    int64 `json:"lqrs_lost"`
	PacketsSent int64 `json:"packets_sent"`
	PacketsLost int64 `json:"packets_lost"`
	OctetsSent  int64 `json:"octets_sent"`
	OctetsLost  int64 `json:"octets_lost"`
	Discards    int64
	Errors      int64
	Lapped      bool
}

type vectors struct {
	FrameOctets []struct {
		Protocol  string
		InfoLen   int `json:"info_len"`
		ACFC, PFC bool
		FCSBits   int `json:"fcs_bits"`
		Octets    int
	} `json:"frame_octets"`
	Initial map[string]struct {
		Magic, OutPackets, OutOctets, InPackets, InDiscards, InErrors, InGoodOctets uint32
	}
	Events []struct {
		Kind, Sender, Fate, Note string
		Octets                   uint32
		OctetsEach               uint32 `json:"octets_each"`
		Fates                    map[string]uint32
		InfoHex                  string         `json:"info_hex"`
		SaveIn                   lqm.InCounters `json:"save_in"`
		Expects                  struct {
			Inbound, Outbound *vectorLoss
			Unconfirmed       *uint32 `json:"lqrs_unconfirmed"`
			ReplyNow          bool    `json:"reply_now"`
		} `json:"receiver_expects"`
	}
}

func readFile(t *testing.T, name string) []byte {
	t.Helper()
	b, err := os.ReadFile("testdata/" + name)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func readVectors(t *testing.T) (v vectors) {
	t.Helper()
	if err := json.Unmarshal(readFile(t, "lqr.json"), &v); err != nil {
		t.Fatal(err)
	}
	return v
}

func TestOctetCountVectors(t *testing.T) {
	protocols := map[string]hdlc.Protocol{"c025": hdlc.LQR, "c021": hdlc.LCP, "0021": hdlc.IPv4}
	for _, v := range readVectors(t).FrameOctets {
		if v.FCSBits != 16 {
			continue // we never negotiate another
		}
		e := hdlc.NewEncoder(hdlc.Framing{ACFC: v.ACFC, PFC: v.PFC})
		f, _, _ := hdlc.NewDecoder(0).Next(e.Append(nil, protocols[v.Protocol], make([]byte, v.InfoLen)))
		if sent := e.Octets(protocols[v.Protocol], v.InfoLen); sent != v.Octets || f.Octets != v.Octets {
			t.Errorf("%+v: counted %d sending and %d receiving", v, sent, f.Octets)
		}
	}
}

func TestExchangeVectors(t *testing.T) {
	type end struct {
		*lqm.Monitor
		out lqm.OutCounters
		in  lqm.InCounters
	}
	v, now, ends := readVectors(t), time.Unix(0, 0), map[string]*end{}
	for name, c := range v.Initial {
		e := &end{
			out: lqm.OutCounters{Packets: c.OutPackets, Octets: c.OutOctets},
			in:  lqm.InCounters{Packets: c.InPackets, Discards: c.InDiscards, Errors: c.InErrors, Octets: c.InGoodOctets},
		}
		e.Monitor = lqm.NewMonitor(now, lqm.Config{Magic: c.Magic, Timer: time.Hour, Initial: e.in})
		ends[name] = e
	}
	for _, ev := range v.Events {
		now = now.Add(time.Second)
		from, to := ends[ev.Sender], ends[map[string]string{"A": "B", "B": "A"}[ev.Sender]]
		if ev.Kind == "lqr" {
			ev.Fates, ev.OctetsEach = map[string]uint32{ev.Fate: 1}, ev.Octets
		}
		for _, n := range ev.Fates {
			from.out.Packets += n
			from.out.Octets += n * ev.OctetsEach
		}
		to.in.Packets += ev.Fates["delivered"]
		to.in.Octets += ev.Fates["delivered"] * ev.OctetsEach
		to.in.Errors += ev.Fates["bad_fcs"]
		to.in.Discards += ev.Fates["discarded"]
		if ev.Kind != "lqr" {
			continue
		}

		info := from.Send(now, from.out.Packets, from.out.Octets).Append(nil)
		if got := hex.EncodeToString(info); got != ev.InfoHex {
			t.Fatalf("%s:\nsent %s\nwant %s", ev.Note, got, ev.InfoHex)
		}
		if ev.Fate != "delivered" {
			continue
		}
		r, _ := lqm.ParseReport(info)
		iv, err := to.Receive(now, r, to.in)
		_, saved, _ := to.Last()
		want := ev.Expects
		if err != nil || saved != ev.SaveIn || !same(iv.In, want.Inbound) || !same(iv.Out, want.Outbound) {
			t.Errorf("%s: got in %+v, out %+v, saved %+v, %v", ev.Note, iv.In, iv.Out, saved, err)
		}
		if iv.Repeated != want.ReplyNow || to.OutLQRs() > 0 && to.Deadline().After(now) == want.ReplyNow {
			t.Errorf("%s: repeated is %v, with the next report due in %v", ev.Note, iv.Repeated, to.Deadline().Sub(now))
		}
		if want.Unconfirmed != nil && to.OutLQRs()-r.LastOut.LQRs != *want.Unconfirmed {
			t.Errorf("%s: %d reports unconfirmed", ev.Note, to.OutLQRs()-r.LastOut.LQRs)
		}
	}
}

func same(got *lqm.Loss, want *vectorLoss) bool {
	return (got == nil) == (want == nil) && (got == nil || *got == lqm.Loss(*want))
}

// replay receives the bytes that one end of a recording got.
func replay(t *testing.T, name string) (in, out lqm.Loss) {
	t.Helper()
	d, m := hdlc.NewDecoder(0), lqm.NewMonitor(time.Time{}, lqm.Config{})
	var counts lqm.InCounters
	for f, rest, ok := d.Next(readFile(t, name)); ok; f, rest, ok = d.Next(rest) {
		if f.Kind != hdlc.Good {
			counts.Errors++
			continue
		}
		counts.Packets++
		counts.Octets += uint32(f.Octets)
		if f.Protocol != hdlc.LQR {
			continue
		}
		r, err := lqm.ParseReport(f.Info)
		if err != nil {
			t.Fatal(err)
		}
		iv, _ := m.Receive(time.Time{}, r, counts)
		if iv.In != nil {
			in.Add(*iv.In)
		}
		if iv.Out != nil {
			out.Add(*iv.Out)
		}
	}
	return in, out
}

func TestFreeBSDRecordings(t *testing.T) {
	type lost struct{ packets, octets, lqrs, errors int64 }
	for name, want := range map[string]struct{ aToB, bToA lost }{
		"loss":            {lost{6, 518, 1, 0}, lost{3, 381, 0, 2}},
		"one-sided":       {lost{6, 535, 1, 0}, lost{3, 390, 0, 2}},
		"unequal-periods": {},
		"one-way-cut":     {}, // no report follows the cut, so none can count it
	} {
		aIn, aOut := replay(t, "lqr-bsd/"+name+"/b-to-a.delivered.bin")
		bIn, bOut := replay(t, "lqr-bsd/"+name+"/a-to-b.delivered.bin")
		for _, c := range []struct {
			view string
			got  lqm.Loss
			want lost
		}{{"A out", aOut, want.aToB}, {"B in", bIn, want.aToB}, {"A in", aIn, want.bToA}, {"B out", bOut, want.bToA}} {
			got := lost{c.got.PacketsLost, c.got.OctetsLost, c.got.LQRsLost, c.got.Errors}
			if got != c.want || c.got.PacketsSent == 0 || !c.got.Consistent() {
				t.Errorf("%s, %s: got %+v, want %+v", name, c.view, c.got, c.want)
			}
		}
	}
}

func report(lqrs, packets, octets uint32) lqm.Report {
	return lqm.Report{Magic: 2, PeerOut: lqm.OutCounters{LQRs: lqrs, Packets: packets, Octets: octets}}
}

func TestAnswersAreHeldApart(t *testing.T) {
	now := time.Unix(0, 0)
	m := lqm.NewMonitor(now, lqm.Config{})
	if m.Send(now, 1, 55); !m.Deadline().IsZero() {
		t.Error("a timer runs though the period is zero")
	}
	for i := range uint32(5) {
		_, _ = m.Receive(now.Add(time.Millisecond), report(i+1, i+1, 0), lqm.InCounters{})
	}
	if due := m.Deadline().Sub(now); due != 100*time.Millisecond {
		t.Errorf("the answer is due after %v", due)
	}
}

func TestOurOwnReportIsNeitherCountedNorAnswered(t *testing.T) {
	now := time.Unix(0, 0)
	m := lqm.NewMonitor(now, lqm.Config{Magic: 7})
	_, err := m.Receive(now, m.Send(now, 1, 55), lqm.InCounters{})
	if _, _, heard := m.Last(); !errors.Is(err, lqm.ErrLooped) || heard || !m.Deadline().IsZero() {
		t.Errorf("got %v", err)
	}
}

func TestAPeerThatStartsCountingAgainSetsANewBaseline(t *testing.T) {
	m := lqm.NewMonitor(time.Time{}, lqm.Config{})
	_, _ = m.Receive(time.Time{}, report(50, 900, 9000), lqm.InCounters{Packets: 900})
	if iv, _ := m.Receive(time.Time{}, report(1, 3, 131), lqm.InCounters{Packets: 903}); iv.In != nil {
		t.Errorf("computed %+v across a restart", iv.In)
	}
	if iv, _ := m.Receive(time.Time{}, report(2, 13, 231), lqm.InCounters{Packets: 911}); iv.In.PacketsLost != 2 {
		t.Errorf("got %+v after it", iv.In)
	}
}

func TestOctetsThatMayHaveLappedAreVoid(t *testing.T) {
	m := lqm.NewMonitor(time.Time{}, lqm.Config{MaxFrame: 1507})
	_, _ = m.Receive(time.Time{}, report(1, 0, 0), lqm.InCounters{})
	iv, _ := m.Receive(time.Time{}, report(2, 3_000_000, 5), lqm.InCounters{Packets: 2_999_999})
	if !iv.In.Lapped || iv.In.PacketsLost != 1 || iv.In.OctetsSent != 0 {
		t.Errorf("got %+v", iv.In)
	}
}

func TestShortReport(t *testing.T) {
	if _, err := lqm.ParseReport(make([]byte, 44)); err == nil || err.Error() != "lqm: report is 44 octets, want at least 48" {
		t.Errorf("got %v", err)
	}
}
