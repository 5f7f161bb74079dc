package ladder

import (
	"strings"
	"testing"
	"time"

	"pppq/internal/cellular"
)

func TestSteps(t *testing.T) {
	all := []Step{Radio, Reset, Script}
	for _, c := range []struct {
		cause     cellular.Cause
		run       int
		available []Step
		want      string
	}{
		{cellular.DialRefused, 2, all, "redial radio redial reset redial script redial radio"},
		{cellular.DialRefused, 1, all[:2], "radio reset radio"},
		{cellular.DialRefused, 0, all, "redial redial redial redial"},
		{cellular.Silent, 3, all, "redial redial script redial redial script"},
		{cellular.Silent, 1, all[:2], "redial redial"},
		{cellular.NoSIM, 1, all, "reset script reset"},
		{cellular.Denied, 1, all, "radio radio"},
		{cellular.SIMLocked, 1, all, "redial redial"},
		{cellular.SIMBlocked, 1, all, "redial redial"},
		{cellular.Credentials, 1, all, "redial redial"},
	} {
		l := Ladder{Run: c.run, Available: c.available}
		for range 2 {
			var got []string
			for range strings.Fields(c.want) {
				got = append(got, string(l.Failed(c.cause)))
			}
			if strings.Join(got, " ") != c.want {
				t.Errorf("%s, every %d: got %s, want %s", c.cause, c.run, got, c.want)
			}
			l.Succeeded()
		}
	}
}

func TestACarrierSeesFewCalls(t *testing.T) {
	for _, holdoff := range []time.Duration{0, 5 * time.Second} {
		l := Ladder{Run: DefaultRun}
		var inHour [24]int
		for now := time.Duration(0); now < 24*time.Hour; now += max(l.Wait(holdoff), time.Second) {
			inHour[now/time.Hour]++
			l.Failed(cellular.Denied)
		}
		if inHour[0] > 36 || inHour[1] != 6 || inHour[23] != 6 {
			t.Errorf("holdoff %v: calls in each hour: %v", holdoff, inHour)
		}
		l.Failed(cellular.NoSIM)
		if l.Wait(holdoff) != time.Minute || l.Wait(time.Hour) != time.Hour {
			t.Errorf("without a SIM the wait is %v, and with an hour's holdoff %v", l.Wait(holdoff), l.Wait(time.Hour))
		}
	}
}
