//go:build linux

package history

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"pppq/internal/socket"
	"pppq/pppd/control"
)

const (
	// Tick is how often a Recorder must be told that the daemon still runs. After a
	// pause of stall, as under SIGSTOP or in a suspended machine, it knows nothing
	// of the time between.
	Tick  = 2 * time.Second
	stall = 5 * time.Second

	// firstDial is how long a daemon may take to bring its link up, before the
	// time since its start is an outage.
	firstDial = time.Minute

	// The file is written every saveEvery. Soon after a change of state it is
	// written more often, but those early writes are rationed to spare flash memory:
	// earlySaves at once, and one more for each saveEvery.
	saveEvery  = 5 * time.Minute
	earlySaves = 20
	// Traces are larger, and have a ration of their own.
	traceEvery = time.Hour
	traceSaves = 4

	// noticeableStep is the least change of the wall clock that is followed.
	noticeableStep = 2 * time.Second
	// pendingRoom bounds the outages of a flapping link that wait for the next write.
	pendingRoom = 200
)

// A Reading is the time by two clocks: the wall clock, which may be set at any
// moment, and one that only ever runs.
type Reading struct {
	Wall   time.Time
	Uptime time.Duration
}

// SystemClock reads the machine's clocks. Its Uptime runs on during a suspension.
func SystemClock() Reading {
	var boot unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_BOOTTIME, &boot)
	return Reading{time.Now().Round(0), time.Duration(boot.Nano())}
}

// Config says whose history a Recorder keeps, and where.
type Config struct {
	Dir               string
	Interface, Device string
	// AwaitsIP has a call count as down until Carrying is called. Otherwise it counts
	// as up once LCP is open.
	AwaitsIP bool
	Clock    func() Reading
	// Traces returns the traces of the daemon's failures. It may be nil.
	Traces func() []control.Trace
}

// A Recorder keeps one link's history. It is safe for concurrent use. Only Open,
// Save, Close and Snapshot wait for the disk.
type Recorder struct {
	cfg Config

	disk                    sync.Mutex // taken before mu
	store                   store
	saved                   time.Duration // by Uptime, as are the other times here
	savedTrace              time.Time
	saveRation, traceRation ration

	mu       sync.Mutex
	timeline Timeline
	pending  []byte // records that are no longer in the timeline, and not yet in the store
	// The timeline's time is origin plus Uptime. It never runs backwards.
	origin time.Time
	// began is the start of this run, and earlier the end of the run before it.
	began, earlier time.Time
	seen, changed  time.Duration
	dialling       bool // the first call has neither failed nor come up
	early          []earlyRecord
	quality        control.Quality // the latest record's
}

// Open starts to record. A link is known by its device, as interface names go to
// whichever daemon starts first; one without a device is known by its interface.
// The error says that the file cannot be used for now. The Recorder works all the
// same, and keeps trying.
func Open(cfg Config) (*Recorder, error) {
	now := cfg.Clock()
	r := &Recorder{cfg: cfg, saved: now.Uptime, seen: now.Uptime, changed: now.Uptime, dialling: true}
	r.store.path = filepath.Join(cfg.Dir, fileName(cfg.Interface, cfg.Device)+Suffix)
	var err error
	r.earlier, err = r.store.open()
	// Interfaces in several network namespaces may have one name.
	for n := 2; errors.Is(err, errInUse) && cfg.Device == ""; n++ {
		r.store.path = filepath.Join(cfg.Dir, fmt.Sprintf("%s+%d%s", fileName(cfg.Interface, ""), n, Suffix))
		r.earlier, err = r.store.open()
	}
	r.began = now.Wall.Truncate(time.Millisecond)
	if !r.began.After(r.earlier) {
		r.began = r.earlier.Add(time.Millisecond)
	}
	r.origin = r.began.Add(-now.Uptime)
	r.timeline = Timeline{Width: finest, Held: cfg.AwaitsIP, now: r.began}
	if errors.Is(err, errInUse) {
		err = nil // that daemon may be just about to exit
	}
	return r, err
}

func fileName(iface, device string) string {
	name := iface
	if device != "" {
		name = strings.TrimPrefix(device, "/dev/")
	}
	plain := strings.Map(func(c rune) rune {
		if c >= 'a' && c <= 'z' || c >= 'A' && c <= 'Z' || c >= '0' && c <= '9' || c == '-' {
			return c
		}
		return '_'
	}, name)
	const longest = 100
	if plain == name && len(name) <= longest {
		return name
	}
	return fmt.Sprintf("%s-%08x", plain[max(len(plain)-longest, 0):], crc32.ChecksumIEEE([]byte(name)))
}

// Record takes a period or an event that came just now.
func (r *Recorder) Record(record control.Record) {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := r.advance()
	r.quality = record.Quality
	// The time that a first call took is an outage only if the call failed.
	switch {
	case !r.dialling:
	case record.Kind == control.KindDown:
		r.endDialling(Down, now)
	case record.Kind == control.KindUp && !r.cfg.AwaitsIP:
		r.endDialling(Unjudged, now)
	default: // which leaves that open
		r.early = append(r.early, earlyRecord{now.Sub(r.began), record})
		if len(r.early) > pendingRoom {
			r.endDialling(Down, now)
		}
		return
	}
	before := r.timeline.state
	r.timeline.Note(record)
	if record.Kind == control.KindDown {
		r.timeline.Held = r.cfg.AwaitsIP
	}
	if r.timeline.state != before {
		r.changed = r.seen
	}
	if len(r.timeline.Outages) > pendingRoom || len(r.timeline.Buckets) > pendingRoom {
		r.pending = r.timeline.drain(r.pending)
	}
	if len(r.pending) > maxFile { // the disk has hung
		r.pending = compactTail(r.pending, now)
	}
}

// Carrying says that the call has begun to carry IP.
func (r *Recorder) Carrying() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if now := r.advance(); r.dialling {
		r.endDialling(Unjudged, now)
	}
	r.timeline.Held, r.changed = false, r.seen
	r.timeline.Enter(StateAfter(control.KindUp, r.quality))
}

// An earlyRecord came so long after the start, while the first call was being made.
type earlyRecord struct {
	after time.Duration
	control.Record
}

func (r *Recorder) endDialling(as State, now time.Time) {
	r.replayDialling(&r.timeline, as, now)
	r.dialling, r.early = false, nil
}

func (r *Recorder) replayDialling(t *Timeline, as State, now time.Time) {
	held := t.Held
	t.Held = as == Down
	t.Enter(as)
	for _, e := range r.early {
		t.Advance(r.began.Add(e.after))
		t.Note(e.Record)
	}
	t.Advance(now)
	t.Held = held
}

// advance brings the timeline up to the present, which it returns.
func (r *Recorder) advance() time.Time {
	reading := r.cfg.Clock()
	r.followClock(reading)
	now, t := r.origin.Add(reading.Uptime), &r.timeline
	stalled := reading.Uptime-r.seen > stall
	if r.dialling && (stalled || now.Sub(r.began) > firstDial) {
		r.endDialling(Down, r.origin.Add(r.seen))
	}
	r.seen = reading.Uptime
	switch state := t.state; {
	case r.dialling:
	case stalled:
		t.Enter(Unrecorded)
		t.Advance(now)
		t.Enter(state)
	default:
		t.Advance(now)
	}
	return now
}

// followClock moves all that this run has recorded when the wall clock is set, as
// the clock was wrong until then. It never moves it back over an earlier run.
func (r *Recorder) followClock(now Reading) {
	lag := now.Wall.Sub(r.origin.Add(now.Uptime)).Truncate(time.Millisecond)
	by := lag
	if r.began.Add(by).Before(r.earlier.Add(time.Millisecond)) {
		by = r.earlier.Add(time.Millisecond).Sub(r.began)
	}
	t, unset := &r.timeline, !IsDated(now.Wall)
	t.undated = unset || (lag-by).Abs() >= noticeableStep
	if unset || by.Abs() < noticeableStep {
		return
	}
	r.pending = appendStep(t.drain(r.pending), step{r.began, by})
	r.origin, r.began, t.now = r.origin.Add(by), r.began.Add(by), t.now.Add(by)
	for i := range t.Outages {
		t.Outages[i].Start, t.Outages[i].End = t.now, t.now
	}
}

// A ration allows a burst, and then one in each interval.
type ration struct{ spentUntil time.Duration }

func (r *ration) take(now, interval time.Duration, burst int) bool {
	spent := max(r.spentUntil, now) + interval
	if spent > now+time.Duration(burst)*interval {
		return false
	}
	r.spentUntil = spent
	return true
}

// Pulse must be called every Tick. It never waits for the disk.
func (r *Recorder) Pulse() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.advance()
}

// Save writes the file if that is due, and reports whether it tried.
func (r *Recorder) Save() (tried bool, err error) {
	r.disk.Lock()
	defer r.disk.Unlock()
	r.mu.Lock()
	now, changed, dialling := r.seen, r.changed, r.dialling
	r.mu.Unlock()
	// Early writes come at growing intervals, so that the young record of a new
	// state is never mostly lost.
	waited := now - r.saved
	early := waited >= Tick && waited >= r.saved-changed
	if dialling || waited < saveEvery && (!early || !r.saveRation.take(now, saveEvery, earlySaves)) {
		return false, nil
	}
	r.saved = now
	return true, r.save(func() bool { return r.traceRation.take(now, traceEvery, traceSaves) })
}

func (r *Recorder) save(mayWriteTraces func() bool) error {
	r.mu.Lock()
	now := r.advance()
	// The name is in every write, so that it outlasts damage to the file.
	r.store.unsaved = appendLink(r.store.unsaved, r.cfg.Interface, r.cfg.Device)
	r.store.unsaved = append(r.store.unsaved, r.timeline.drain(r.pending)...)
	r.pending = nil
	r.mu.Unlock()
	err := r.store.save(now)
	if errors.Is(err, errInUse) {
		return nil
	}
	if err != nil || r.cfg.Traces == nil {
		return err
	}
	traces := r.cfg.Traces()
	if len(traces) == 0 || traces[len(traces)-1].Time.Equal(r.savedTrace) || !mayWriteTraces() {
		return nil
	}
	err = saveTraces(strings.TrimSuffix(r.store.path, Suffix)+socket.TraceSuffix, traces)
	if err == nil {
		r.savedTrace = traces[len(traces)-1].Time
	}
	return err
}

// Close writes what is left.
func (r *Recorder) Close() error {
	r.disk.Lock()
	defer r.disk.Unlock()
	defer r.store.close()
	r.mu.Lock()
	if now := r.advance(); r.dialling {
		r.endDialling(Down, now)
	}
	r.mu.Unlock()
	return r.save(func() bool { return true })
}

// Snapshot returns the history up to now, as a file would hold it.
func (r *Recorder) Snapshot() io.ReadCloser {
	r.disk.Lock()
	defer r.disk.Unlock()
	r.mu.Lock()
	defer r.mu.Unlock()
	now := r.advance()
	// Draining a copy leaves the timeline as it is.
	t := r.timeline
	if r.dialling {
		t = Timeline{Width: finest, now: r.began, undated: t.undated}
		r.replayDialling(&t, Down, now)
	}
	return r.store.snapshot(t.drain(append(appendLink(nil, r.cfg.Interface, r.cfg.Device), r.pending...)))
}
