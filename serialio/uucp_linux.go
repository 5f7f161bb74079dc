//go:build !portable

package serialio

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"pppq/internal/escape"

	"golang.org/x/sys/unix"
)

// lockGrace is how long a lock that names no process is taken to be half
// written, and not the remains of a crash.
const lockGrace = 10 * time.Second

// lockFiles returns the UUCP locks that cover path: LCK..ttyUSB0, or LCK..pts_3
// as pppd spells it. A symbolic link has two, as programs differ in whether
// they follow it.
func lockFiles(dir, path string) []string {
	if dir == "" {
		return nil
	}
	target, err := filepath.EvalSymlinks(path)
	if err != nil {
		target = path
	}
	var files []string
	for _, p := range []string{target, path} {
		name, underDev := strings.CutPrefix(filepath.Clean(p), "/dev/")
		if !underDev {
			name = filepath.Base(p)
		}
		files = append(files, filepath.Join(dir, "LCK.."+strings.ReplaceAll(name, "/", "_")))
	}
	return slices.Compact(files)
}

// checkLocks fails if another live process holds one of files.
func checkLocks(path string, files []string) error {
	for _, file := range files {
		if pid, live := lockOwner(file); live && !isReused(pid, file, path) {
			err := busy(path, pid)
			err.LockFile = file
			return err
		}
	}
	return nil
}

// isReused reports whether pid has gone to another program since it was written
// in the lock. The clock may have been set meanwhile, so a process that is seen to
// have the port open is believed whatever the times say.
func isReused(pid int, file, path string) bool {
	info, err := os.Lstat(file)
	started, known := startTime(pid)
	if err != nil || !known {
		return false
	}
	precision := 100 * time.Millisecond // both times go by the kernel's ticks
	if info.ModTime().Nanosecond() == 0 {
		precision = 2 * time.Second // the file system keeps no fractions
	}
	return started.Sub(info.ModTime()) > precision && !slices.ContainsFunc(users(path), func(u User) bool { return u.PID == pid })
}

func lockOwner(file string) (pid int, live bool) {
	info, err := os.Lstat(file)
	if err != nil || !info.Mode().IsRegular() {
		return 0, false
	}
	// Anyone may write to the folder, so follow no link and wait on no FIFO.
	f, err := os.OpenFile(file, os.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0)
	if err != nil {
		return 0, !errors.Is(err, fs.ErrNotExist)
	}
	defer f.Close()
	text, _ := io.ReadAll(io.LimitReader(f, 128))
	pid = parsePID(text)
	if pid <= 0 {
		return 0, time.Since(info.ModTime()).Abs() < lockGrace
	}
	// Our own number may be left from an earlier run, as in a container. If we
	// do hold the port, flock says so.
	return pid, pid != os.Getpid() && alive(pid)
}

// parsePID reads the text form (FHS 3.0 §5.9) or the older binary one.
func parsePID(text []byte) int {
	if words := strings.Fields(string(text)); len(words) > 0 {
		if pid, err := strconv.ParseInt(words[0], 10, 32); err == nil {
			return int(pid)
		}
	}
	if len(text) == 4 {
		return int(int32(binary.NativeEndian.Uint32(text)))
	}
	return 0
}

// takeLocks creates files, in place of stale ones, and returns those it made.
// The caller's flock keeps two of us from clearing each other's.
func takeLocks(path string, files []string) (made []string, err error) {
	for i, file := range files {
		if err := checkLocks(path, files[i:i+1]); err != nil {
			return made, err
		}
		if err = unix.Unlink(file); err == nil || errors.Is(err, fs.ErrNotExist) {
			err = createLock(file)
		}
		if err != nil {
			var errno unix.Errno
			if errors.As(err, &errno) {
				err = errno
			}
			return made, openError(path, ErrLocked, fmt.Sprintf(
				"cannot create the lock %s: %v; check that its folder exists and that you may write there", escape.Name(file), err))
		}
		made = append(made, file)
	}
	return made, nil
}

func createLock(file string) error {
	f, err := os.OpenFile(file, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		return err
	}
	_ = f.Chmod(0o644) // others must be able to read it, whatever our umask
	_, err = fmt.Fprintf(f, "%10d\n", os.Getpid())
	if err = errors.Join(err, f.Close()); err != nil {
		_ = os.Remove(file)
	}
	return err
}

// removeLocks removes those of files that still name us.
func removeLocks(files []string) {
	for _, file := range files {
		if pid, _ := lockOwner(file); pid == os.Getpid() {
			_ = os.Remove(file)
		}
	}
}
