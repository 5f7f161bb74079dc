//go:build linux

package transport

import (
	"bytes"
	"context"
	"errors"
	"os"
	"os/exec"
	"syscall"
	"time"

	"pppq/serialio"
)

const (
	shellPath = "/bin/sh"
	// longestLine is where a line of standard error is broken.
	longestLine = 1024
)

// A Shell runs the commands of options such as connect and pty.
type Shell struct {
	Env []string
	// Log gets each line that a command writes to standard error.
	Log func(line string)
	// Foreground keeps commands in our process group, which they need if the
	// line is our controlling terminal.
	Foreground bool
	// Signal chooses the signal that passes on the end of a command's context.
	Signal func(context.Context) syscall.Signal
}

func (sh *Shell) command(ctx context.Context, command string, line *os.File) *exec.Cmd {
	cmd := exec.CommandContext(ctx, shellPath, "-c", command)
	cmd.Env, cmd.Stdin, cmd.Stdout, cmd.Stderr = sh.Env, line, line, &stderr{log: sh.Log}
	// Not a session of its own: the leader of one would take any port that it
	// opens as its terminal, and hang it up on exit.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: !sh.Foreground, Pdeathsig: syscall.SIGTERM}
	cmd.Cancel = func() error {
		if sh.Foreground {
			return cmd.Process.Signal(sh.Signal(ctx))
		}
		return syscall.Kill(-cmd.Process.Pid, sh.Signal(ctx))
	}
	cmd.WaitDelay = 3 * time.Second // chat takes 2 s to leave after a signal
	return cmd
}

func wait(cmd *exec.Cmd) error {
	err := cmd.Wait()
	// If it had to be killed, its children may be as deaf, and would keep the line.
	if state := cmd.ProcessState; state != nil && cmd.SysProcAttr.Setpgid && state.Sys().(syscall.WaitStatus).Signal() == syscall.SIGKILL {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
	}
	cmd.Stderr.(*stderr).flush()
	if errors.Is(err, exec.ErrWaitDelay) { // it left a process behind, as it may
		return nil
	}
	return err
}

// stderr turns a command's standard error into log lines.
type stderr struct {
	log  func(string)
	line []byte
}

func (s *stderr) Write(p []byte) (int, error) {
	for _, c := range p {
		if c == '\n' || len(s.line) == longestLine {
			s.flush()
		}
		s.line = append(s.line, c)
	}
	if bytes.HasSuffix(p, []byte("\n")) {
		s.flush()
	}
	return len(p), nil
}

func (s *stderr) flush() {
	if line := bytes.TrimSpace(s.line); len(line) > 0 {
		s.log(string(line))
	}
	s.line = s.line[:0]
}

// Run runs a command with the line as its standard input and output.
func (l *Line) Run(ctx context.Context, sh *Shell, command string) error {
	l.resume()
	l.setExclusive(false)
	l.early = nil
	path := l.name
	if l.tty == nil || l.Recorder != nil {
		relay, err := serialio.OpenPty()
		if err != nil {
			return err
		}
		defer l.relay(relay)()
		path = relay.Name()
	}
	// Our own descriptor is non-blocking, which commands do not expect.
	fd, err := syscall.Open(path, syscall.O_RDWR|syscall.O_NOCTTY|syscall.O_NONBLOCK|syscall.O_CLOEXEC, 0)
	if err != nil {
		return &os.PathError{Op: "open", Path: path, Err: err}
	}
	_ = syscall.SetNonblock(fd, false)
	tty := os.NewFile(uintptr(fd), path)
	defer tty.Close()
	cmd := sh.command(ctx, command, tty)
	if err := cmd.Start(); err != nil {
		return err
	}
	return wait(cmd)
}

// relay joins the line to a pty until stop, for a command that needs a tty
// where the line is none, or whose bytes must be recorded.
func (l *Line) relay(pty *serialio.Pty) (stop func()) {
	inbound, outbound := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(inbound)
		pump(l.read, pty.Write)
		if l.HungUp() {
			_ = pty.Close()
		}
	}()
	go func() {
		defer close(outbound)
		pump(pty.Read, l.write)
	}()
	return func() {
		// The command's last bytes may still be in the pty.
		_ = pty.SetDeadline(time.Now().Add(200 * time.Millisecond))
		select {
		case <-outbound:
		case <-time.After(2 * time.Second):
		}
		l.interrupt()
		_ = pty.Close()
		<-inbound
		<-outbound
		l.resume()
	}
}

func pump(read, write func([]byte) (int, error)) {
	buf := make([]byte, 1024)
	for {
		n, err := read(buf)
		if n > 0 && err == nil {
			_, err = write(buf[:n])
		}
		if err != nil {
			return
		}
	}
}
