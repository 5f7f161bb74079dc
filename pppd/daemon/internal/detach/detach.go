//go:build linux

// Package detach puts the daemon in the background. Go cannot fork, so the
// program starts itself again in a new session, and the first process waits to
// be released.
package detach

import (
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strconv"
	"syscall"
)

// marker holds the descriptor through which the child releases its parent.
const marker = "PPPQ_DETACHED"

// Spawn starts the child and returns the status that the parent should exit
// with: 0 once released, else the child's own. With keepTerminal the child stays in
// our session until then, so that its commands can ask the user for a password.
func Spawn(args []string, keepTerminal bool) (status int, err error) {
	var pipe [2]int
	if err := syscall.Pipe(pipe[:]); err != nil {
		return 0, fmt.Errorf("detach: %w", err)
	}
	syscall.CloseOnExec(pipe[0])
	// The arguments stay as they are: poff looks for them in the output of ps.
	child := &exec.Cmd{
		Path: "/proc/self/exe", Args: args,
		Env:   append(os.Environ(), marker+"="+strconv.Itoa(pipe[1])),
		Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr,
		SysProcAttr: &syscall.SysProcAttr{Setsid: !keepTerminal},
	}
	signals := make(chan os.Signal, 4)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
	if err := child.Start(); err != nil {
		return 0, fmt.Errorf("detach: %w; check that /proc is mounted, or use nodetach", err)
	}
	_ = syscall.Close(pipe[1])
	go func() {
		for s := range signals {
			_ = child.Process.Signal(s)
		}
	}()
	if n, _ := os.NewFile(uintptr(pipe[0]), "release").Read(make([]byte, 1)); n == 1 {
		return 0, nil
	}
	if err := child.Wait(); !child.ProcessState.Exited() {
		return 0, fmt.Errorf("the daemon died: %w", err)
	}
	return child.ProcessState.ExitCode(), nil
}

// A Parent is the process that waits in Spawn.
type Parent struct{ pipe *os.File }

// FindParent returns nil unless this process was started by Spawn.
func FindParent() *Parent {
	fd, err := strconv.Atoi(os.Getenv(marker))
	if err != nil {
		return nil
	}
	_ = os.Unsetenv(marker)
	syscall.CloseOnExec(fd)
	// The kernel has named us "exe", but pidof and killall go by this name.
	_ = os.WriteFile("/proc/self/comm", []byte(filepath.Base(os.Args[0])), 0)
	return &Parent{os.NewFile(uintptr(fd), "release")}
}

// Release lets go of the terminal and the working directory, and lets the
// parent exit.
func (p *Parent) Release() {
	_, _ = syscall.Setsid() // fails if Spawn has done it
	if null, err := os.OpenFile(os.DevNull, os.O_RDWR, 0); err == nil {
		for fd := range 3 {
			_ = syscall.Dup3(int(null.Fd()), fd, 0)
		}
		_ = null.Close()
	}
	_ = os.Chdir("/")
	_, _ = p.pipe.Write([]byte{0})
	_ = p.pipe.Close()
}
