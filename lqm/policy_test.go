package lqm_test

import (
	"testing"
	"time"

	"pppq/lqm"
)

func TestKOfN(t *testing.T) {
	outcomes := map[rune]lqm.Outcome{'+': lqm.Success, '-': lqm.Failure, '.': lqm.NoEvidence}
	for _, c := range []struct{ name, periods, want string }{
		{"good at K successes", "+-+-+", "uuuug"},
		{"bad at N-K+1 failures", "-+--", "uuub"},
		{"no evidence is not counted", "+..+....+", "uuuuuuuug"},
		{"old failures leave the window", "+++--+++-+-", "uuggggggggg"},
		{"the window is cleared at a change", "--+++--+-", "uuuuggggb"},
		{"recovery needs five in a row", "---++++-+++++", "uubbbbbbbbbbg"},
	} {
		policy, q, got := &lqm.KOfN{Stay: lqm.Rule{K: 3, N: 5}, Recover: lqm.Rule{K: 5, N: 5}}, lqm.Unknown, ""
		for _, p := range c.periods {
			q = policy.Judge(q, lqm.Period{Outcome: outcomes[p]})
			got += q.String()[:1]
		}
		if got != c.want {
			t.Errorf("%s: %s gave %s, want %s", c.name, c.periods, got, c.want)
		}
	}
}

func TestRoundTripTimes(t *testing.T) {
	var r lqm.RoundTrips
	for _, ms := range []time.Duration{80, 160, 144} {
		r.Time(ms * time.Millisecond)
	}
	// 80, then 90, then 90 + 54/8; and 80, then 80 + (16-80)/16.
	if r.Smoothed != 96750*time.Microsecond || r.Jitter != 76*time.Millisecond || r.Min != 80*time.Millisecond || r.Max != 160*time.Millisecond {
		t.Errorf("got %+v", r)
	}
}
