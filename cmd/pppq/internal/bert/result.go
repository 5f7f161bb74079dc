package bert

import (
	"fmt"
	"strings"
	"time"

	"gonum.org/v1/gonum/mathext"
)

// Verdict is how a test ended.
type Verdict string

// The verdicts.
const (
	Pass Verdict = "pass"
	Fail Verdict = "fail"
	// Inconclusive means that the rate was within the limit, but its bound was not.
	Inconclusive Verdict = "inconclusive"
	NoSync       Verdict = "no-sync"
)

// ExitStatus is how a script learns the verdict.
func (v Verdict) ExitStatus() int {
	return map[Verdict]int{Pass: 0, Fail: 3, Inconclusive: 5, NoSync: 6}[v]
}

const (
	confidence = 0.95
	severeRate = 1e-3 // of a severely errored second (ITU-T G.821)
)

// Result is the figures of a test. Its JSON keys are a contract.
type Result struct {
	Device string `json:"device"`
	// Time is when the test ended.
	Time    time.Time `json:"time"`
	Speed   *int      `json:"speed"`
	Pattern string    `json:"pattern"`
	Verdict Verdict   `json:"verdict"`
	Advice  string    `json:"advice"`

	Bits         int64    `json:"bits"`
	BitErrors    *int64   `json:"bit_errors"`
	BitErrorRate *float64 `json:"bit_error_rate"`
	UpperBound   *float64 `json:"upper_bound"`
	Confidence   float64  `json:"confidence"`
	Limit        float64  `json:"limit"`

	Seconds                int  `json:"seconds"`
	ErroredSeconds         *int `json:"errored_seconds"`
	SeverelyErroredSeconds *int `json:"severely_errored_seconds"`

	Slips         *int64 `json:"slips"`
	BytesLost     *int64 `json:"bytes_lost"`
	BytesInserted *int64 `json:"bytes_inserted"`
	BytesSkipped  *int64 `json:"bytes_skipped"`
	SyncLosses    *int64 `json:"sync_losses"`
	BytesSent     int64  `json:"bytes_sent"`
	BytesReceived int64  `json:"bytes_received"`
}

// upperBound is the one-sided confidence limit of a Poisson mean, given a count.
func upperBound(count int64) float64 { return mathext.GammaIncRegInv(float64(count+1), confidence) }

func (t *test) result(sent int64) Result {
	r := Result{
		Pattern: t.Pattern.name, Bits: t.bits, Confidence: confidence, Limit: t.Limit,
		Seconds: len(t.seconds), BytesSent: sent, BytesReceived: t.received,
	}
	if t.bits == 0 {
		r.Verdict = NoSync
		r.Advice = "Nothing came back. Fit a loopback plug at the far end, or run \"pppq bert\" there too."
		if t.received > 0 {
			r.Advice = "What came is not the pattern. Use the same pattern and speed at both ends, with 8 data bits; " +
				"\"pppq diagnose\" tells what is there."
		}
		return r
	}
	errored, severe, losses := 0, 0, t.syncLosses
	for _, s := range t.seconds {
		if s.defect || s.errors > 0 {
			errored++
		}
		if s.defect || s.errors > 0 && float64(s.errors) >= severeRate*float64(s.bits) {
			severe++
		}
	}
	if t.cut {
		losses++
	}
	rate, bound := float64(t.errors)/float64(t.bits), min(upperBound(t.errors)/float64(t.bits), 1)
	r.BitErrors, r.BitErrorRate, r.UpperBound = new(t.errors), &rate, &bound
	r.ErroredSeconds, r.SeverelyErroredSeconds = &errored, &severe
	r.Slips, r.BytesLost, r.BytesInserted, r.BytesSkipped, r.SyncLosses = new(t.slips), new(t.lost), new(t.extra), new(t.passed), &losses

	r.Verdict = Fail
	switch {
	case t.cut:
		r.Advice = "The pattern stopped coming. Look for a loose connector, or a far end that was stopped."
	case t.slips+losses > 0:
		r.Advice = "Bytes were lost, added or garbled. Look for a loose connector, an overrun at this speed, or XON/XOFF flow control on the way."
	case rate > t.Limit:
		r.Advice = "The rate is above the limit. Check the connectors, the ground and the shield, or try a lower speed."
	case bound > t.Limit:
		r.Verdict = Inconclusive
		r.Advice = fmt.Sprintf("Too few bits to prove the limit. If no more errors come, that takes --duration %v.",
			TimeToProve(t.Limit*upperBound(0)/upperBound(t.errors), t.Speed))
	default:
		r.Verdict, r.Advice = Pass, "The line is within the limit."
	}
	return r
}

// Brief is one line of progress.
func (r Result) Brief() string {
	if r.Verdict == NoSync {
		return fmt.Sprintf("waiting for the pattern: %d bytes sent, %d received", r.BytesSent, r.BytesReceived)
	}
	return fmt.Sprintf("%d s: %d bits, errors %d, rate %.1e, slips %d", r.Seconds, r.Bits, *r.BitErrors, *r.BitErrorRate, *r.Slips)
}

// Text lays out a result for people.
func (r Result) Text() string {
	var b strings.Builder
	row := func(name, format string, args ...any) {
		fmt.Fprintf(&b, "  %-17s%s\n", name, fmt.Sprintf(format, args...))
	}
	b.WriteString(r.Device)
	if r.Speed != nil {
		fmt.Fprintf(&b, " at %d baud", *r.Speed)
	}
	fmt.Fprintf(&b, ", pattern %s: %s\n\n", r.Pattern, r.Verdict)
	row("Bytes", "%d sent, %d received", r.BytesSent, r.BytesReceived)
	if r.Verdict != NoSync {
		row("Bit errors", "%d in %d bits", *r.BitErrors, r.Bits)
		row("Bit error rate", "%.2e, and below %.2e with %.0f%% confidence", *r.BitErrorRate, *r.UpperBound, 100*r.Confidence)
		row("Limit", "%.2e", r.Limit)
		row("Errored seconds", "%d of %d, %d severely", *r.ErroredSeconds, r.Seconds, *r.SeverelyErroredSeconds)
		row("Slips", "%d (bytes: %d lost, %d inserted, %d not compared)", *r.Slips, *r.BytesLost, *r.BytesInserted, *r.BytesSkipped)
		row("Sync losses", "%d", *r.SyncLosses)
	}
	fmt.Fprintf(&b, "\n%s\n", strings.Replace(r.Advice, ". ", ".\n", 1))
	return b.String()
}
