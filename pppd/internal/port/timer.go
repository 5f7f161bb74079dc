package port

import "time"

// Timer wakes a link's loop at its next deadline. It is reset only when that
// changes, as most packets leave it alone.
type Timer struct {
	*time.Timer
	deadline time.Time
}

// NewTimer returns a Timer that fires at once.
func NewTimer() *Timer { return &Timer{Timer: time.NewTimer(0)} }

// Set takes the next deadline, or zero for none.
func (t *Timer) Set(deadline time.Time) {
	if !deadline.Equal(t.deadline) && !deadline.IsZero() {
		t.Reset(time.Until(deadline))
	}
	t.deadline = deadline
}

// Fired says that C has yielded.
func (t *Timer) Fired() { t.deadline = time.Time{} }
