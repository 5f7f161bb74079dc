//go:build linux

// Package hooks runs scripts such as ip-up, in order, without ever making the
// link wait for them.
package hooks

import (
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/sirupsen/logrus"
)

const (
	maxWaiting = 32 // in each lane
	maxOverdue = 16 // scripts that were left running
	// modemPatience allows for a script that cuts the power, and waits for the boot.
	modemPatience = 2 * time.Minute
)

// A Lane is a series of hooks that keep their order. Lanes do not wait for one
// another, so a slow ip-up does not hold back a failover.
type Lane int

// The lanes.
const (
	IPv4 Lane = iota
	IPv6
	Auth
	Quality
	// PreUp is for hooks that traffic waits for, however long they take.
	PreUp
	// Modem is for modem-reset-script, which the next call waits for.
	Modem
	lanes
)

// A Hook is one run of a script.
type Hook struct {
	Path     string
	Args     []string
	Env      []string
	Optional bool // it is no fault if Path does not exist
}

type job struct {
	Hook
	passed chan struct{}
}

// A Runner runs hooks.
type Runner struct {
	log      logrus.FieldLogger
	patience time.Duration
	queues   [lanes]chan job
	closing  chan struct{}
	busy     sync.WaitGroup

	mu      sync.Mutex
	running []*os.Process // oldest first
	stopped bool
}

// NewRunner starts a runner. A script that takes longer than patience is left
// running, as pppd leaves it, and the next in its lane starts, except in PreUp.
func NewRunner(log logrus.FieldLogger, patience time.Duration) *Runner {
	r := &Runner{log: log, patience: patience, closing: make(chan struct{})}
	for i := range r.queues {
		r.queues[i] = make(chan job, maxWaiting)
		r.busy.Go(func() {
			for j := range r.queues[i] {
				r.run(Lane(i), j.Hook)
				close(j.passed)
			}
		})
	}
	return r
}

// Run queues a hook and returns at once. The channel closes when the hook has
// ended or is no longer waited for.
func (r *Runner) Run(lane Lane, h Hook) <-chan struct{} {
	j := job{h, make(chan struct{})}
	for {
		select {
		case r.queues[lane] <- j:
			return j.passed
		default:
		}
		// The newest hook describes the present, so the oldest gives way.
		select {
		case old := <-r.queues[lane]:
			r.log.Warnf("Script %s skipped: too many are waiting", old.Path)
			close(old.passed)
		default:
		}
	}
}

func (r *Runner) run(lane Lane, h Hook) {
	if _, err := os.Stat(h.Path); h.Optional && errors.Is(err, fs.ErrNotExist) {
		return
	}
	cmd := &exec.Cmd{
		Path: h.Path, Args: append([]string{h.Path}, h.Args...), Dir: "/",
		Env:         append([]string{}, h.Env...), // nil would pass on ours
		SysProcAttr: &syscall.SysProcAttr{Setsid: true},
	}
	if err := r.start(cmd); err != nil {
		r.log.Warnf("Can't execute %s: %v; %s", h.Path, err, advice(h.Path))
		return
	}
	pid := cmd.Process.Pid
	r.log.Debugf("Script %s started (pid %d)", h.Path, pid)
	ended := make(chan struct{})
	r.busy.Go(func() {
		defer close(ended)
		if err := cmd.Wait(); err != nil {
			r.log.Warnf("Script %s failed (pid %d): %v", h.Path, pid, err)
		} else {
			r.log.Debugf("Script %s finished (pid %d), status = 0x0", h.Path, pid)
		}
		r.mu.Lock()
		defer r.mu.Unlock()
		r.running = slices.DeleteFunc(r.running, func(p *os.Process) bool { return p == cmd.Process })
	})
	overdue := func() (goOn bool) {
		if lane == PreUp {
			r.log.Warnf("Script %s is still running (pid %d); no traffic passes until it ends", h.Path, pid)
		}
		return lane != PreUp
	}
	patience := r.patience
	if lane == Modem {
		patience = modemPatience
	}
	if !r.await(ended, patience, overdue) {
		r.log.Warnf("Script %s is still running (pid %d); going on without it", h.Path, pid)
	}
}

// advice says what may keep a script from starting.
func advice(path string) string {
	start := make([]byte, 256) // as much of the first line as the kernel reads
	if file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0); err == nil {
		_, _ = file.Read(start)
		_ = file.Close()
	}
	first, _, _ := strings.Cut(string(start), "\n")
	switch {
	case strings.HasPrefix(first, "\ufeff"):
		return "it starts with a byte-order mark; save it as plain UTF-8"
	case strings.HasPrefix(first, "#!") && strings.Contains(first, "\r"):
		return "its lines end with CR LF; save it with Unix line ends"
	}
	return "it must exist, be executable and start with #! and an installed interpreter"
}

// await reports whether the script ended. It is less patient once the daemon is
// leaving, so that ip-down gets its turn behind an ip-up that hangs.
func (r *Runner) await(ended <-chan struct{}, patience time.Duration, overdue func() (goOn bool)) bool {
	timer := time.NewTimer(patience)
	defer timer.Stop()
	for closing := r.closing; ; {
		select {
		case <-ended:
			return true
		case <-timer.C:
			if closing == nil || overdue() {
				return false
			}
		case <-closing:
			closing = nil
			timer.Reset(r.patience / 4)
		}
	}
}

func (r *Runner) start(cmd *exec.Cmd) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.stopped {
		return errors.New("the daemon is exiting")
	}
	if len(r.running) >= maxOverdue+int(lanes) {
		r.log.Warnf("Too many scripts hang; killing the oldest (pid %d)", r.running[0].Pid)
		_ = syscall.Kill(-r.running[0].Pid, syscall.SIGKILL)
		r.running = r.running[1:]
	}
	if err := startPrivately(cmd); err != nil {
		return errors.Unwrap(err)
	}
	r.running = append(r.running, cmd.Process)
	return nil
}

// Close waits for the hooks, without limit if timeout is zero, and then sends
// SIGTERM to those that remain. Run may not be called afterwards.
func (r *Runner) Close(timeout time.Duration) {
	close(r.closing)
	for _, q := range r.queues {
		close(q)
	}
	done := make(chan struct{})
	go func() { r.busy.Wait(); close(done) }()
	var expired <-chan time.Time
	if timeout > 0 {
		expired = time.After(timeout)
	}
	select {
	case <-done:
	case <-expired:
		r.mu.Lock()
		defer r.mu.Unlock()
		r.stopped = true
		for _, p := range r.running {
			r.log.Warnf("sending SIGTERM to process %d", p.Pid)
			_ = syscall.Kill(-p.Pid, syscall.SIGTERM)
		}
	}
}
