package quality

import (
	"strings"
	"testing"

	"pppq/lqm"
)

var defaultRules = rules{maxLoss: 0.1, window: 5, recoverK: 5}

// of is a period in which one series lost so many of so many.
func of(s series, lost, sent float64) evidence {
	e := evidence{measured: true}
	e.samples[s] = sample{sent: sent, lost: lost}
	return e
}

func with(e evidence, change func(*evidence)) evidence {
	change(&e)
	return e
}

func times(n int, e evidence) (all []evidence) {
	for range n {
		all = append(all, e)
	}
	return all
}

// outcomes gives S for a success, F for a failure and a dot for no evidence.
func outcomes(j *judge, r rules, periods []evidence) string {
	var b strings.Builder
	for _, e := range periods {
		outcome, _ := j.endPeriod(r, e)
		b.WriteByte(map[lqm.Outcome]byte{lqm.Success: 'S', lqm.Failure: 'F', lqm.NoEvidence: '.'}[outcome])
	}
	return b.String()
}

func TestJudgeOfALinkThatIsNotBad(t *testing.T) {
	silence := with(of(inPackets, 0, 0), func(e *evidence) { e.fault = &Fault{Direction: In, Kind: Silence} })
	for rule, c := range map[string]struct {
		periods []evidence
		want    string
	}{
		"a clean sample succeeds, however small":         {[]evidence{of(inPackets, 0, 1)}, "S"},
		"nothing measured is no evidence":                {[]evidence{{}}, "."},
		"loss at the limit succeeds":                     {[]evidence{of(inPackets, 10, 100)}, "S"},
		"three packets over the limit are spared":        {[]evidence{of(inPackets, 13, 100), of(outPackets, 14, 100)}, ".F"},
		"but only two large ones":                        {[]evidence{of(inOctets, 12, 100), of(outOctets, 13, 100)}, ".F"},
		"a small sample fails as soon as it can":         {[]evidence{of(outPackets, 3, 3)}, "F"},
		"a doubt is carried until packets excuse it":     {[]evidence{of(inPackets, 1, 2), of(inPackets, 0, 4), of(inPackets, 0, 4)}, "..S"},
		"loss adds up across periods":                    {times(3, of(inOctets, 1, 2)), "..F"},
		"lasting loss is found again in half the time":   {times(7, of(inOctets, 1, 2)), "..F.F.F"},
		"one burst fails one period":                     {[]evidence{of(inPackets, 50, 100), of(inPackets, 0, 100)}, "FS"},
		"small frames do not excuse large ones":          {[]evidence{of(inOctets, 1, 2), of(inPackets, 0, 100)}, ".."},
		"a round trip may lose 19%":                      {[]evidence{of(bareEchoes, 19, 100), of(bareEchoes, 22, 100)}, "SF"},
		"a missing answer holds back a success":          {[]evidence{with(of(inPackets, 0, 9), func(e *evidence) { e.overdue = true })}, "."},
		"silence fails without a sample":                 {[]evidence{silence, of(inPackets, 0, 1)}, "FS"},
		"a doubt that nothing can settle lapses in time": {append([]evidence{of(inOctets, 1, 1)}, times(12, of(inPackets, 0, 1))...), "............S"},
	} {
		if got := outcomes(new(judge), defaultRules, c.periods); got != c.want {
			t.Errorf("%s: got %s, want %s", rule, got, c.want)
		}
	}
}

func TestALimitOfZeroStillLetsALossPass(t *testing.T) {
	r := rules{window: 5, recoverK: 5}
	if got := outcomes(new(judge), r, []evidence{of(inPackets, 1, 100), of(inPackets, 0, 30), of(inPackets, 4, 1000)}); got != ".SF" {
		t.Errorf("got %s", got)
	}
}

func TestJudgeOfABadLink(t *testing.T) {
	for rule, c := range map[string]struct {
		failure evidence
		periods []evidence
		want    string
	}{
		"each success takes 10 packets after mild loss": {of(outPackets, 30, 100), times(5, of(outPackets, 0, 4)), "..S.S"},
		"and 4 after heavy loss":                        {of(outPackets, 90, 100), times(2, of(outPackets, 0, 4)), "SS"},
		"credit lasts for two successes at most":        {of(outPackets, 30, 100), []evidence{of(outPackets, 0, 999), of(inPackets, 0, 1), of(inPackets, 0, 1)}, "SS."},
		"the other direction proves nothing":            {of(outPackets, 30, 100), []evidence{of(inPackets, 0, 100)}, "."},
		"an echo proves both":                           {of(outPackets, 30, 100), []evidence{of(bareEchoes, 0, 10)}, "S"},
		"large frames must be proved by large ones":     {of(inOctets, 30, 100), []evidence{of(bareEchoes, 0, 100), of(paddedEchoes, 0, 10)}, ".S"},
		"the line proves nothing of the way beyond":     {of(pings, 40, 100), []evidence{of(bareEchoes, 0, 100), of(pings, 0, 10)}, ".S"},
		"a loss costs ten packets of credit":            {of(outPackets, 30, 100), []evidence{of(outPackets, 1, 19), of(outPackets, 0, 1)}, ".S"},
		"only one packet over the limit is spared":      {of(outPackets, 30, 100), []evidence{of(outPackets, 2, 9)}, "F"},
		"a series that fails later must recover too":    {of(outPackets, 30, 100), []evidence{of(inOctets, 5, 9), of(outPackets, 0, 100)}, "F."},
	} {
		j := new(judge)
		j.endPeriod(defaultRules, c.failure)
		j.setBad(true)
		if got := outcomes(j, defaultRules, c.periods); got != c.want {
			t.Errorf("%s: got %s, want %s", rule, got, c.want)
		}
	}
}

func TestAFaultIsNamedByTheReceiversCounters(t *testing.T) {
	for want, run := range map[string]sample{
		"line damage":            {sent: 20, lost: 10, damaged: 9},
		"congestion in the peer": {sent: 20, lost: 10, discarded: 9},
		"not be decompressed":    {sent: 20, lost: 10, damaged: 1, undecodable: 9},
		"some arrived damaged":   {sent: 20, lost: 10, damaged: 2},
		"no sign of line damage": {sent: 20, lost: 10},
	} {
		if got := describe(outPackets, run).String(); !strings.HasPrefix(got, "outbound lost 10 of 20 packets (50%)") || !strings.Contains(got, want) {
			t.Errorf("%+v reads %q, want %q in it", run, got, want)
		}
	}
}

func TestOnlyABadVerdictHasEffects(t *testing.T) {
	for action := range effectsWhileBad {
		if action.Effects(lqm.Good) != (Effects{}) || action.Effects(lqm.Unknown) != (Effects{}) {
			t.Errorf("%s has an effect on a link that is not bad", action)
		}
	}
}
