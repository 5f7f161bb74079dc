package top

import (
	"context"
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/charmbracelet/x/ansi"

	"pppq/pppd/control"
)

var epoch = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

// fading has lost 0, 10, … 70% of its outbound packets, and knows nothing of inbound loss.
func fading(name string, pid int) control.Status {
	s := control.Status{
		Interface: name, Device: "/dev/ttyUSB0", PID: pid, Phase: control.PhaseNetwork, Since: &epoch, Quality: control.QualityBad,
		Window: []control.Outcome{control.OutcomeFailure, control.OutcomeSuccess}, Ping: &control.RoundTrip{},
		Policy: &control.Policy{K: 3, N: 5, RecoverK: 4, RecoverN: 6},
	}
	for i := range int64(8) {
		p := &control.Period{Duration: 5, Out: control.Direction{PacketsSent: new(int64(10)), PacketsLost: &i}}
		s.History = append(s.History, control.Record{Time: epoch, Kind: control.KindPeriod, Period: p})
	}
	s.History = append(s.History, control.Record{Time: epoch, Kind: control.KindQuality, Text: "peer said \x1b]0;x\a\u009b 日本語 " + strings.Repeat("long ", 40)})
	return s
}

func shown(style Style, links ...control.Status) *model {
	m := &model{Config: Config{Style: style}, width: 80, height: 24}
	m.take(polled{links: links, at: epoch})
	return m
}

func want(t *testing.T, m *model, patterns ...string) {
	t.Helper()
	screen := strings.Join(m.screen(), "\n")
	for _, pattern := range patterns {
		if !regexp.MustCompile("(?m)" + pattern).MatchString(screen) {
			t.Errorf("no %q in:\n%s", pattern, screen)
		}
	}
}

func TestChartsAndUnknowns(t *testing.T) {
	want(t, shown(Style{}, fading("ppp0", 1)), `loss +_▁▂▃▄▅▆▇ +70.0% +70.0%$`, `^In .*\n +loss +- +-$`, `\[    X\+\] 1 of 2 succeeded; it takes 4 of 6 to recover`, `\\x1b\]0;x\\a`)
	want(t, shown(Style{ASCII: true}, fading("ppp0", 1)), `_\.:-=\+\*# +70.0%`)
	want(t, shown(Style{}), "No links are running")
}

func TestRepairIsChartedBesideTheLinesLoss(t *testing.T) {
	s := fading("ppp0", 1)
	s.Repair = &control.Repair{Out: control.RepairLoss{PacketsSent: 50, PacketsLost: 1}, OctetsSent: 100, OctetsRepeated: 30}
	s.History[7].Period.Repair = s.Repair
	want(t, shown(Style{}, s), `loss .* 70.0%\n +unrepaired .* 2.0%$`, `repeats .* 30.0%$`)
}

func TestEverySizeFits(t *testing.T) {
	var links []control.Status
	for i := range 30 {
		links = append(links, fading(fmt.Sprint("a-long-name-", i), i))
	}
	for _, style := range []Style{{Colour: true}, {ASCII: true}} {
		m := shown(style, links...)
		for _, m.width = range []int{1, 20, 40, 80, 300} {
			for _, m.height = range []int{1, 2, 10, 24, 100} {
				m.key("j")
				screen := m.screen()
				for _, line := range screen {
					if style.Colour {
						line = regexp.MustCompile("\x1b\\[[0-9;]*m").ReplaceAllString(line, "")
					}
					if ansi.StringWidth(line) > m.width || strings.ContainsFunc(line, func(r rune) bool { return r < ' ' || r == 0x9b || style.ASCII && r > '~' }) {
						t.Fatalf("%d by %d: %q", m.width, m.height, line)
					}
				}
				if len(screen) != m.height {
					t.Fatalf("%d lines on a screen of %d", len(screen), m.height)
				}
				if m.width == 80 && m.height == 24 {
					want(t, m, "^>", "peer said")
				}
			}
		}
	}
}

func TestADaemonsExitAndReturn(t *testing.T) {
	s := fading("ppp0", 1)
	m := shown(Style{}, s)
	s.In.WireOctets = 2500
	m.take(polled{links: []control.Status{s}, at: epoch.Add(2 * time.Second)})
	want(t, m, `>ppp0 +up +BAD +10 kbit/s +0 bit/s`)
	m.take(polled{at: epoch.Add(time.Minute)})
	want(t, m, `>ppp0 +exited +- +- +-`, "last seen at 12:00:02", "70.0%")
	m.take(polled{links: []control.Status{fading("ppp0", 2)}, at: epoch.Add(time.Hour)})
	want(t, m, "1 link,", ">ppp0 +up")
	m.take(polled{at: epoch.Add(2 * time.Hour)})
	m.key("c")
	want(t, m, "No links")
}

func TestStyleFollowsTheEnvironment(t *testing.T) {
	for _, c := range []struct {
		env  map[string]string
		want Style
	}{
		{map[string]string{"TERM": "xterm", "LANG": "en_GB.UTF-8"}, Style{Colour: true}},
		{map[string]string{"TERM": "xterm", "LANG": "C.utf8", "NO_COLOR": "no"}, Style{}},
		{map[string]string{"TERM": "vt220", "LANG": "C.UTF-8"}, Style{ASCII: true}},
	} {
		if got := StyleFor(func(name string) string { return c.env[name] }); got != c.want {
			t.Errorf("%v gives %+v", c.env, got)
		}
	}
}

func TestOnceRefusesAnUnknownLink(t *testing.T) {
	list := func(context.Context) ([]control.Status, error) { return []control.Status{fading("ppp0", 1)}, nil }
	for name, known := range map[string]bool{"": true, "ppp0": true, "ppp1": false} {
		if text, err := Once(t.Context(), Config{List: list, First: name}); (err == nil) != known || strings.Contains(text, "Events") != known {
			t.Errorf("%q: %v with\n%s", name, err, text)
		}
	}
}

// The daemon restates when the call began, and leaves its records as they were.
func TestAStepOfTheClock(t *testing.T) {
	for _, step := range []time.Duration{-50 * 365 * 24 * time.Hour, 50 * 365 * 24 * time.Hour} {
		s := fading("ppp0", 1)
		m := shown(Style{}, s)
		s.Since = new(epoch.Add(step))
		for i := range uint64(2) {
			s.In.WireOctets = 1250 * i
			m.take(polled{links: []control.Status{s}, at: epoch.Add(step + time.Duration(i+1)*time.Second)})
		}
		want(t, m, `>ppp0 +up +BAD +10 kbit/s`, "^Up 2 s", "_▁▂▃▄▅▆▇", "^Mar  1 12:00 peer said")
	}
}
