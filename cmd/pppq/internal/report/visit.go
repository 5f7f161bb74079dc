package report

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"pppq/cmd/pppq/internal/figure"
	"pppq/internal/textfile"
)

// A Stage says when in a visit a test was run.
type Stage string

// The stages.
const (
	Before Stage = "before"
	After  Stage = "after"
)

// A Test is the saved result of diagnose, bert or stream.
type Test struct {
	File    string     `json:"file"`
	Command string     `json:"command"`
	Stage   *Stage     `json:"stage"`
	Time    *time.Time `json:"time"`
	// Subject is the device or the host that was tested.
	Subject string `json:"subject"`
	Verdict string `json:"verdict"`
	// Passed is nil if the test could not tell.
	Passed  *bool   `json:"passed"`
	Summary string  `json:"summary"`
	Advice  *string `json:"advice"`
	// Evidence is sentences for people.
	Evidence []string `json:"evidence"`

	// link is the interface or the device whose history belongs on the same page.
	link string
}

// saved has the keys that are taken from any of the three commands' documents.
type saved struct {
	Device, Verdict, Fault, Summary, Advice string
	Time                                    *time.Time
	Speed                                   *int
	Evidence, Notes                         []string

	Pattern      string
	Bits         int64
	BitErrors    *int64   `json:"bit_errors"`
	BitErrorRate *float64 `json:"bit_error_rate"`
	UpperBound   *float64 `json:"upper_bound"`
	Limit        float64
	Seconds      int
	Slips        *int64

	Forward, Reverse *savedLeg
	RoundTrip        *savedLeg `json:"round_trip"`
}

type savedLeg struct {
	Sent, Lost *int64
	Start      *time.Time
	FirstLink  string `json:"first_link"`
	Delay      *struct{ Median, Max *float64 }
	TypeP      struct {
		Protocol, Destination string
		Size                  *int
	} `json:"type_p"`
}

// maxResult is room for a stream that lists half a million lost packets.
const maxResult = 64 << 20

// isResult tells the start of a command's document from that of a log.
func isResult(head []byte) bool {
	text := strings.TrimSpace(textfile.Decode(head))
	has := func(key string) bool { return strings.Contains(text, `"`+key+`"`) }
	return !has("version") && (has("verdict") || has("lost_at_least"))
}

// AddTest adds what diagnose, bert or stream printed with --json. stage may be empty.
func (e *Evidence) AddTest(name string, r io.Reader, stage Stage) error {
	data, err := io.ReadAll(io.LimitReader(r, maxResult))
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	// Progress goes to standard error, which may have been saved in the same file.
	text := textfile.Decode(data)
	var s saved
	err = json.NewDecoder(strings.NewReader(text[max(strings.IndexByte(text, '{'), 0):])).Decode(&s)
	t := Test{File: name, Stage: figure.Known(stage), Time: s.Time, Subject: s.Device, link: s.Device, Verdict: s.Verdict, Advice: figure.Known(s.Advice)}
	if s.Speed != nil {
		t.Subject += fmt.Sprintf(" at %d baud", *s.Speed)
	}
	switch {
	case err == nil && s.RoundTrip != nil && s.RoundTrip.Sent != nil:
		t.fromStream(s)
	case err == nil && s.Pattern != "" && s.Verdict != "":
		t.fromBert(s)
	case err == nil && s.Summary != "" && s.Verdict != "":
		t.Command, t.Verdict, t.Passed, t.Summary, t.Evidence = "diagnose", cmp.Or(s.Fault, s.Verdict), new(s.Verdict == "ok"), s.Summary, s.Evidence
		if s.Verdict == "busy" && s.Fault == "" {
			t.Passed = nil
		}
	case errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("%s is cut short; run its test again", name)
	default:
		return fmt.Errorf("%s is not a result of diagnose, bert or stream; save one with --json", name)
	}
	t.Evidence = append([]string{}, t.Evidence...)
	e.tests = append(e.tests, t)
	e.addSource(name)
	return nil
}

func (t *Test) fromBert(s saved) {
	t.Command, t.Passed = "bert", map[string]*bool{"pass": new(true), "fail": new(false), "no-sync": new(false)}[s.Verdict]
	if s.BitErrors == nil || s.BitErrorRate == nil {
		t.Summary = "The test pattern never arrived."
		return
	}
	t.Summary = fmt.Sprintf("%s of %s bits were wrong: a rate of %.2g, against a limit of %g.", figure.Grouped(*s.BitErrors), figure.Grouped(s.Bits), *s.BitErrorRate, s.Limit)
	t.Evidence = []string{fmt.Sprintf("Pattern %s for %s. Slips, at which bytes were lost or inserted: %s.", s.Pattern, seconds(float64(s.Seconds)), figure.OrDash(s.Slips))}
	if s.UpperBound != nil {
		t.Evidence = append(t.Evidence, fmt.Sprintf("With 95%% confidence, the rate is below %.2g.", *s.UpperBound))
	}
}

func (t *Test) fromStream(s saved) {
	trip := s.RoundTrip
	t.Command, t.Time, t.link = "stream", trip.Start, trip.FirstLink
	t.Subject = strings.TrimSuffix(trip.TypeP.Destination, ":0")
	// The first release gave no verdict.
	t.Summary = cmp.Or(s.Summary, "Lost on the round trip: "+figure.Loss(trip.Lost, trip.Sent)+".")
	t.Verdict = cmp.Or(s.Verdict, "measured")
	t.Passed = map[string]*bool{"clean": new(true), "light-loss": new(true), "lossy": new(false), "heavy-loss": new(false)}[s.Verdict]
	t.Evidence = []string{fmt.Sprintf("%s, with %s octets of payload.", trip.TypeP.Protocol, figure.OrDash(trip.TypeP.Size))}
	if s.Forward != nil && s.Reverse != nil {
		t.Evidence = append(t.Evidence, fmt.Sprintf("Lost on the way there: %s. On the way back: %s.",
			figure.Loss(s.Forward.Lost, s.Forward.Sent), figure.Loss(s.Reverse.Lost, s.Reverse.Sent)))
	}
	if s.Summary == "" && trip.Delay != nil {
		t.Evidence = append(t.Evidence, "The median round trip took "+figure.Span(trip.Delay.Median)+".")
	}
}

// TestedLinks returns the devices and interfaces of the tests, if there is nothing but tests.
func (e *Evidence) TestedLinks() (names []string) {
	for _, t := range e.tests {
		if t.link != "" && !slices.Contains(names, t.link) && len(e.lasting)+len(e.ledgers) == 0 {
			names = append(names, t.link)
		}
	}
	return names
}

// inOrder sorts by stage, and then by time if every test has one.
func inOrder(tests []Test) []Test {
	timed := !slices.ContainsFunc(tests, func(t Test) bool { return t.Time == nil })
	rank := map[string]int{string(Before): -1, string(After): 1}
	tests = append([]Test{}, tests...)
	slices.SortStableFunc(tests, func(a, b Test) int {
		if order := cmp.Compare(rank[figure.OrDash(a.Stage)], rank[figure.OrDash(b.Stage)]); order != 0 || !timed {
			return order
		}
		return a.Time.Compare(*b.Time)
	})
	return tests
}

// A Trial is the runs of one command on one device or host, the latest last.
type Trial struct{ Runs []Test }

// Latest is the run that counts.
func (t Trial) Latest() Test { return t.Runs[len(t.Runs)-1] }

// Trials groups the tests. A repair may well change a port's speed, so that does not part them.
func (r *Report) Trials() (trials []Trial) {
	subject := func(t Test) string { return t.Command + " " + strings.SplitN(t.Subject, " at ", 2)[0] }
	for _, t := range r.Tests {
		i := slices.IndexFunc(trials, func(trial Trial) bool { return subject(trial.Runs[0]) == subject(t) })
		if i < 0 {
			i, trials = len(trials), append(trials, Trial{})
		}
		trials[i].Runs = append(trials[i].Runs, t)
	}
	return trials
}

// Tone is the test's class on the page.
func (t Test) Tone() string {
	switch {
	case t.Passed == nil:
		return "unknown"
	case *t.Passed:
		return "good"
	}
	return "bad"
}

// A Conclusion is what a visit's tests come to.
type Conclusion struct{ Tone, Headline string }

// Visit judges by the latest run of each trial.
func (r *Report) Visit() Conclusion {
	var failing, unsure, unrepeated, mended bool
	repaired := slices.ContainsFunc(r.Tests, func(t Test) bool { return figure.OrDash(t.Stage) == string(After) })
	for _, trial := range r.Trials() {
		latest := trial.Latest()
		switch {
		case latest.Tone() == "bad" && repaired && figure.OrDash(latest.Stage) == string(Before):
			unrepeated = true
		case latest.Tone() == "bad":
			failing = true
		case latest.Tone() == "unknown":
			unsure = true
		case slices.ContainsFunc(trial.Runs, func(t Test) bool { return t.Tone() == "bad" }):
			mended = true
		}
	}
	switch {
	case failing && repaired:
		return Conclusion{"bad", "A test still fails after the repair"}
	case failing:
		return Conclusion{"bad", "The tests show a fault"}
	case unrepeated:
		return Conclusion{"mixed", "A test that failed before the repair was not repeated"}
	case unsure:
		return Conclusion{"mixed", "No test fails now, but not all could tell"}
	case mended:
		return Conclusion{"good", "The tests that failed now pass"}
	}
	return Conclusion{"good", "The tests pass"}
}
