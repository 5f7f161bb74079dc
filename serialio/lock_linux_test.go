//go:build !portable && !ppc64 && !ppc64le

package serialio_test

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"pppq/serialio"
)

// sleeper starts a process named "sleep" that has files open.
func sleeper(t *testing.T, files ...*os.File) *exec.Cmd {
	t.Helper()
	cmd := exec.Command("sleep", "600")
	cmd.ExtraFiles = files
	must(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Process.Kill(); _ = cmd.Wait() })
	// Start returns a moment before the new name is set.
	for {
		name, err := os.ReadFile(fmt.Sprintf("/proc/%d/comm", cmd.Process.Pid))
		must(t, err)
		if string(name) == "sleep\n" {
			return cmd
		}
		time.Sleep(time.Millisecond)
	}
}

func lockName(dir string, pty *serialio.Pty) string {
	return filepath.Join(dir, "LCK..pts_"+filepath.Base(pty.Name()))
}

func TestSecondOpenIsBusyUntilClose(t *testing.T) {
	pty := newPty(t)
	cfg := serialio.Config{Speed: 9600, LockDir: t.TempDir(), Lock: true}
	first := open(t, pty.Name(), cfg)
	cfg.Speed = 300
	refused(t, pty.Name(), cfg, fmt.Sprintf("in use by process %d (", os.Getpid()), serialio.ErrBusy)
	if _, err := os.Stat(lockName(cfg.LockDir, pty)); err != nil || termios(t, observe(t, pty.Name())).Ospeed != 9600 {
		t.Errorf("the refused Open disturbed the holder (its lock: %v)", err)
	}
	must(t, first.Close())
	open(t, pty.Name(), cfg)
}

func TestExclusivePortIsBusyEvenForRoot(t *testing.T) {
	pty := newPty(t)
	f := observe(t, pty.Name())
	must(t, unix.IoctlSetInt(int(f.Fd()), unix.TIOCEXCL, 0))
	pid := sleeper(t, f).Process.Pid
	refused(t, pty.Name(), serialio.Config{}, fmt.Sprintf("process %d (sleep)", pid), serialio.ErrBusy)

	// Having it open is not holding it.
	must(t, unix.IoctlSetInt(int(f.Fd()), unix.TIOCNXCL, 0))
	open(t, pty.Name(), serialio.Config{})
	if on, err := unix.IoctlGetUint32(int(f.Fd()), unix.TIOCGEXCL); err != nil || on != 0 {
		t.Errorf("TIOCGEXCL = %d, %v: that would outlast a SIGKILL", on, err)
	}
}

func TestLiveUUCPLock(t *testing.T) {
	pid := sleeper(t).Process.Pid
	for name, text := range map[string][]byte{
		"text":      fmt.Appendf(nil, "%10d\n", pid),
		"with name": fmt.Appendf(nil, "%d minicom root\n", pid),
		"binary":    binary.NativeEndian.AppendUint32(nil, uint32(pid)),
	} {
		t.Run(name, func(t *testing.T) {
			pty, dir := newPty(t), t.TempDir()
			link := filepath.Join(dir, "modem")
			must(t, os.Symlink(pty.Name(), link))
			must(t, os.WriteFile(lockName(dir, pty), text, 0o644))
			cfg := serialio.Config{LockDir: dir}
			refused(t, link, cfg, fmt.Sprintf("process %d (sleep)", pid), serialio.ErrBusy, serialio.ErrLocked)
			_, err := serialio.Open(link, cfg)
			want := serialio.BusyError{Path: link, PID: pid, Command: "sleep", LockFile: lockName(dir, pty)}
			if got, ok := errors.AsType[*serialio.BusyError](err); !ok || *got != want {
				t.Errorf("error %#v, want %#v", err, want)
			}
		})
	}
}

func TestStaleUUCPLockIsReplaced(t *testing.T) {
	reaped, zombie := sleeper(t), sleeper(t)
	must(t, reaped.Process.Kill())
	_ = reaped.Wait()
	must(t, zombie.Process.Kill())
	must(t, unix.Waitid(unix.P_PID, zombie.Process.Pid, new(unix.Siginfo), unix.WEXITED|unix.WNOWAIT, nil))
	for name, text := range map[string]string{
		"dead":           fmt.Sprintf("%10d\n", reaped.Process.Pid),
		"zombie":         fmt.Sprintf("%10d\n", zombie.Process.Pid),
		"our own number": fmt.Sprintf("%10d\n", os.Getpid()),
		"reused number":  fmt.Sprintf("%10d\n", sleeper(t).Process.Pid),
		"empty":          "",
		"negative":       "-1\n",
	} {
		t.Run(name, func(t *testing.T) {
			pty, dir := newPty(t), t.TempDir()
			file := lockName(dir, pty)
			must(t, os.WriteFile(file, []byte(text), 0o644))
			must(t, os.Chtimes(file, time.Time{}, time.Now().Add(-time.Hour)))
			port := open(t, pty.Name(), serialio.Config{LockDir: dir, Lock: true})
			if got, _ := os.ReadFile(file); string(got) != fmt.Sprintf("%10d\n", os.Getpid()) {
				t.Errorf("the lock holds %q", got)
			}
			must(t, port.Close())
			if left, _ := os.ReadDir(dir); len(left) != 0 {
				t.Errorf("left behind: %v", left)
			}
		})
	}
}

func TestHalfWrittenLockIsLive(t *testing.T) {
	pty, dir := newPty(t), t.TempDir()
	must(t, os.WriteFile(lockName(dir, pty), nil, 0o644))
	refused(t, pty.Name(), serialio.Config{LockDir: dir}, "another program", serialio.ErrBusy, serialio.ErrLocked)
}

func TestLockThatCannotBeMadeFreesThePort(t *testing.T) {
	pty := newPty(t)
	cfg := serialio.Config{LockDir: filepath.Join(t.TempDir(), "absent"), Lock: true}
	refused(t, pty.Name(), cfg, "check that its folder exists", serialio.ErrLocked)
	cfg.Lock = false
	open(t, pty.Name(), cfg)
}

func TestForbiddenDevice(t *testing.T) {
	pty := newPty(t)
	must(t, os.Chmod(pty.Name(), 0))
	// Root gives up its power over files, on this thread alone.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	if os.Geteuid() == 0 {
		must(t, unix.Setfsuid(65534))
		defer func() { must(t, unix.Setfsuid(0)) }()
	}
	refused(t, pty.Name(), serialio.Config{}, "permission denied; ", fs.ErrPermission)
}

func TestChildrenInheritNoDescriptor(t *testing.T) {
	pty := newPty(t)
	open(t, pty.Name(), serialio.Config{})
	links, err := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", sleeper(t).Process.Pid))
	if err != nil || len(links) < 3 {
		t.Fatalf("the child's descriptors: %v, %v", links, err)
	}
	for _, link := range links {
		if to, _ := os.Readlink(link); to == pty.Name() || strings.HasSuffix(to, "ptmx") {
			t.Errorf("the child has %s open", to)
		}
	}
}

func TestLockOutlastsAStepOfTheClock(t *testing.T) {
	pty, dir := newPty(t), t.TempDir()
	pid := sleeper(t, observe(t, pty.Name())).Process.Pid
	must(t, os.WriteFile(lockName(dir, pty), fmt.Appendf(nil, "%10d\n", pid), 0o644))
	must(t, os.Chtimes(lockName(dir, pty), time.Time{}, time.Unix(60, 0)))
	refused(t, pty.Name(), serialio.Config{LockDir: dir}, "(sleep)", serialio.ErrBusy, serialio.ErrLocked)
}

func TestInheritedPortHeedsNoLock(t *testing.T) {
	pty, dir := newPty(t), t.TempDir()
	must(t, unix.Flock(int(observe(t, pty.Name()).Fd()), unix.LOCK_EX))
	parents := fmt.Sprintf("%10d\n", sleeper(t).Process.Pid)
	must(t, os.WriteFile(lockName(dir, pty), []byte(parents), 0o644))
	must(t, open(t, pty.Name(), serialio.Config{LockDir: dir, Lock: true, Inherited: true}).Close())
	if got, _ := os.ReadFile(lockName(dir, pty)); string(got) != parents {
		t.Errorf("the parent's lock holds %q", got)
	}
}
