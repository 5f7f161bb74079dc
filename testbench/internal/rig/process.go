//go:build linux

package rig

import (
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// Process is a running program whose output, of both kinds, is kept as its log.
type Process struct {
	t      testing.TB
	name   string
	cmd    *exec.Cmd
	log    logBuffer
	exited chan struct{}
}

type logBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

// Start runs cmd, in ns unless that is nil, until it exits or the test ends.
// The name stands for it in messages. A Go panic or a data race in its log
// fails the test.
func Start(t testing.TB, ns *Namespace, name string, cmd *exec.Cmd) *Process {
	t.Helper()
	p := &Process{t: t, name: name, cmd: cmd, exited: make(chan struct{})}
	cmd.Stdout, cmd.Stderr = &p.log, &p.log
	cmd.WaitDelay = 5 * time.Second // a child of its own may keep the pipe open
	// So that it goes even if the tests are killed.
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if ns == nil {
		Must(t, cmd.Start())
	} else {
		Must(t, ns.Do(cmd.Start))
	}
	go func() {
		_ = cmd.Wait() // Wait reads the status from ProcessState
		close(p.exited)
	}()
	t.Cleanup(p.finish)
	return p
}

func (p *Process) finish() {
	_ = p.cmd.Process.Signal(syscall.SIGTERM)
	select {
	case <-p.exited:
	case <-time.After(time.Second):
		_ = p.cmd.Process.Kill()
		<-p.exited
	}
	log := p.Log()
	if strings.Contains(log, "WARNING: DATA RACE") || strings.Contains(log, "\ngoroutine ") {
		p.t.Errorf("%s crashed or raced", p.name)
	}
	if p.t.Failed() || testing.Verbose() {
		const most = 16 << 10
		if len(log) > most {
			log = log[:most/2] + "\n[...]\n" + log[len(log)-most/2:]
		}
		p.t.Logf("log of %s:\n%s", p.name, log)
	}
}

// PID returns the process's number.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Log returns all that the process has printed so far.
func (p *Process) Log() string {
	p.log.mu.Lock()
	defer p.log.mu.Unlock()
	return p.log.text.String()
}

// Running reports whether the process has yet to exit.
func (p *Process) Running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// Await is Eventually, but fails at once if the process exits first.
func (p *Process) Await(what string, done func() bool) {
	p.t.Helper()
	Eventually(p.t, p.name+": "+what, func() bool {
		p.t.Helper()
		running := p.Running()
		if done() {
			return true
		}
		if !running {
			p.t.Fatalf("%s ended (%v) while we waited for %s", p.name, p.cmd.ProcessState, what)
		}
		return false
	})
}

// AwaitLog waits until the log holds text.
func (p *Process) AwaitLog(text string) {
	p.t.Helper()
	p.Await("the log to say "+text, func() bool { return strings.Contains(p.Log(), text) })
}

// Signal sends sig to the process.
func (p *Process) Signal(sig syscall.Signal) {
	p.t.Helper()
	Must(p.t, p.cmd.Process.Signal(sig))
}

// Wait returns the exit status, which is -1 after death by a signal.
func (p *Process) Wait() int {
	p.t.Helper()
	Eventually(p.t, p.name+" to exit", func() bool { return !p.Running() })
	return p.cmd.ProcessState.ExitCode()
}

// WantExit waits for the process, and checks its exit status.
func (p *Process) WantExit(want int) {
	p.t.Helper()
	if got := p.Wait(); got != want {
		p.t.Errorf("%s exited with status %d, want %d", p.name, got, want)
	}
}
