// Package throttle limits the rate of what a peer can cause, and counts what it
// turns away.
package throttle

import (
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// reportAfter is how long refusals gather before they are reported.
const reportAfter = 10 * time.Second

// A Throttle allows a burst of events, and then one every so often.
type Throttle struct {
	limiter *rate.Limiter
	report  func(refused int)

	mu      sync.Mutex
	refused int
	timer   *time.Timer // runs while there are refusals to report
}

// New returns a Throttle. It calls report from a goroutine of its own, or from Flush.
func New(burst int, every time.Duration, report func(refused int)) *Throttle {
	return &Throttle{limiter: rate.NewLimiter(rate.Every(every), burst), report: report}
}

// Allow reports whether an event may pass.
func (t *Throttle) Allow() bool { return t.AllowLeaving(0) }

// AllowLeaving is Allow for a lesser event, which must leave so much of the burst to others.
func (t *Throttle) AllowLeaving(reserve int) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.limiter.Tokens() >= float64(reserve+1) && t.limiter.Allow() {
		return true
	}
	t.refused++
	if t.refused == 1 {
		t.timer = time.AfterFunc(reportAfter, t.Flush)
	}
	return false
}

// Charge makes the event that last passed count as so many more.
func (t *Throttle) Charge(more int) { t.limiter.ReserveN(time.Now(), more) }

// Flush reports the refusals so far, if there are any.
func (t *Throttle) Flush() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.refused > 0 {
		t.timer.Stop()
		t.report(t.refused)
		t.refused = 0
	}
}
