package conform

import (
	"encoding/xml"
	"fmt"
	"io"
	"strings"
)

// Result is how a check ended.
type Result string

// The results.
const (
	Pass    Result = "pass"
	Fail    Result = "fail"
	Skipped Result = "skipped"
)

// Check is one check's outcome. Its JSON keys are a contract.
type Check struct {
	Name   string `json:"name"`
	Clause string `json:"clause"`
	// Level is "must" or "should". The second kind never fails, and warns instead.
	Level  string `json:"level"`
	Rule   string `json:"rule"`
	Result Result `json:"result"`
	// Sent, Expected and Got are set for a failure, and for a SHOULD that is not met.
	Sent     []string `json:"sent"`
	Expected *string  `json:"expected"`
	Got      *string  `json:"got"`
	Warning  *string  `json:"warning"`
	// Reason is why it was skipped.
	Reason   *string `json:"reason"`
	Duration float64 `json:"duration"`
}

// Report is a whole run. Its JSON keys are a contract.
type Report struct {
	Passed   int `json:"passed"`
	Failed   int `json:"failed"`
	Skipped  int `json:"skipped"`
	Warnings int `json:"warnings"`
	// Incomplete says why checks were left out that should have run.
	Incomplete *string `json:"incomplete"`
	Duration   float64 `json:"duration"`
	Checks     []Check `json:"checks"`
}

func (r *Report) add(c Check) {
	c.Sent = append([]string{}, c.Sent...)
	r.Checks = append(r.Checks, c)
	switch c.Result {
	case Pass:
		r.Passed++
	case Fail:
		r.Failed++
	case Skipped:
		r.Skipped++
	}
	if c.Warning != nil {
		r.Warnings++
	}
}

// OK reports whether the run was whole, and nothing failed.
func (r Report) OK() bool { return r.Failed == 0 && r.Incomplete == nil }

// Text gives a check as a line, and its evidence under that.
func (c Check) Text() string {
	word, remark := map[Result]string{Pass: "pass", Fail: "FAIL", Skipped: "skip"}[c.Result], ""
	switch {
	case c.Reason != nil:
		remark = *c.Reason
	case c.Warning != nil:
		word, remark = "warn", *c.Warning
	}
	text := strings.TrimRight(fmt.Sprintf("%s  %-28s %-20s %s", word, c.Name, c.Clause, remark), " ") + "\n"
	for line := range strings.Lines(c.evidence()) {
		text += "      " + line
	}
	return text
}

func (c Check) evidence() string {
	if c.Got == nil {
		return ""
	}
	text := c.Rule + "\n"
	for _, sent := range c.Sent {
		text += "sent      " + sent + "\n"
	}
	return text + "expected  " + *c.Expected + "\ngot       " + *c.Got + "\n"
}

// Summary is the last lines of the text.
func (r Report) Summary() string {
	text := fmt.Sprintf("\n%d passed, %d failed and %d skipped, in %.1f s.", r.Passed, r.Failed, r.Skipped, r.Duration)
	if r.Warnings > 0 {
		text += fmt.Sprintf(" Warnings: %d.", r.Warnings)
	}
	switch {
	case r.Incomplete == nil:
	case r.Passed == 0:
		text += "\nThe run is incomplete: " + *r.Incomplete + ". Check the speed, and that the far end runs PPP with no dialling; pppq diagnose can tell."
	default:
		text += "\nThe run is incomplete: " + *r.Incomplete + ". Have it call again when its link ends, give it longer with --recovery, or use --skip."
	}
	return text + "\n"
}

// List gives each check's name, clause and rule.
func List() string {
	var text strings.Builder
	for _, c := range checks {
		fmt.Fprintf(&text, "%-28s %-20s %-6s %s\n", c.name, c.clause, c.level, c.rule)
	}
	return text.String()
}

type junitSuite struct {
	XMLName  xml.Name    `xml:"testsuite"`
	Name     string      `xml:"name,attr"`
	Tests    int         `xml:"tests,attr"`
	Failures int         `xml:"failures,attr"`
	Errors   int         `xml:"errors,attr"`
	Skipped  int         `xml:"skipped,attr"`
	Time     float64     `xml:"time,attr"`
	Cases    []junitCase `xml:"testcase"`
}

type junitCase struct {
	Name    string        `xml:"name,attr"`
	Class   string        `xml:"classname,attr"`
	Time    float64       `xml:"time,attr"`
	Failure *junitMessage `xml:"failure"`
	Error   *junitMessage `xml:"error"`
	Skipped *junitMessage `xml:"skipped"`
	Output  string        `xml:"system-out,omitempty"`
}

type junitMessage struct {
	Message string `xml:"message,attr"`
	Text    string `xml:",chardata"`
}

// WriteJUnit writes the report as JUnit XML. An incomplete run gets one more
// case, with an error, so that it cannot look like a clean one.
func (r Report) WriteJUnit(w io.Writer) error {
	suite := junitSuite{Name: "pppq conform", Failures: r.Failed, Skipped: r.Skipped, Time: r.Duration}
	for _, c := range r.Checks {
		each := junitCase{Name: c.Name, Class: c.Clause, Time: c.Duration}
		switch {
		case c.Result == Fail:
			each.Failure = &junitMessage{c.Rule, c.evidence()}
		case c.Result == Skipped:
			each.Skipped = &junitMessage{Message: *c.Reason}
		case c.Warning != nil:
			each.Output = *c.Warning + "\n" + c.evidence()
		}
		suite.Cases = append(suite.Cases, each)
	}
	if r.Incomplete != nil {
		suite.Errors = 1
		suite.Cases = append(suite.Cases, junitCase{Name: "whole-run", Class: "pppq", Error: &junitMessage{Message: *r.Incomplete}})
	}
	suite.Tests = len(suite.Cases)
	document, err := xml.MarshalIndent(suite, "", "  ")
	if err == nil {
		_, err = fmt.Fprintf(w, "%s%s\n", xml.Header, document)
	}
	return err
}
