//go:build !portable

package serialio

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

func busy(path string, pid int) *BusyError {
	return &BusyError{Path: path, PID: pid, Command: command(pid)}
}

func command(pid int) string {
	name, _ := os.ReadFile(fmt.Sprintf("/proc/%d/comm", pid))
	return strings.TrimSuffix(string(name), "\n")
}

// alive reports whether process pid runs. One that has died and not yet been
// reaped holds nothing.
func alive(pid int) bool {
	if errors.Is(unix.Kill(pid, 0), unix.ESRCH) {
		return false
	}
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	state := stat[bytes.LastIndexByte(stat, ')')+1:]
	return !bytes.HasPrefix(state, []byte(" Z"))
}

// startTime returns when process pid began, by today's clock.
func startTime(pid int) (started time.Time, known bool) {
	const startField, tick = 19, 10 * time.Millisecond // proc_pid_stat(5), counted from the state
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	var uptime unix.Timespec
	if len(fields) <= startField || unix.ClockGettime(unix.CLOCK_BOOTTIME, &uptime) != nil {
		return started, false
	}
	ticks, err := strconv.ParseInt(fields[startField], 10, 64)
	return time.Now().Add(time.Duration(ticks)*tick - time.Duration(uptime.Nano())), err == nil
}

// flockHolder returns the process that has a flock on path, or 0.
func flockHolder(path string) int {
	var st unix.Stat_t
	if unix.Stat(path, &st) != nil {
		return 0
	}
	dev := uint64(st.Dev) //nolint:unconvert // 32 bits on MIPS
	inode := fmt.Sprintf("%02x:%02x:%d", unix.Major(dev), unix.Minor(dev), st.Ino)
	locks, _ := os.ReadFile("/proc/locks")
	// The process that took the lock may have left it to another.
	if pid := parseFlock(string(locks), inode); pid > 0 && alive(pid) {
		return pid
	}
	return opener(path)
}

// parseFlock finds in the text of /proc/locks who has a flock on inode, or 0.
func parseFlock(locks, inode string) int {
	for line := range strings.Lines(locks) {
		// 1: FLOCK  ADVISORY  WRITE 812 00:05:93 0 EOF
		if f := strings.Fields(line); len(f) > 5 && f[1] == "FLOCK" && f[5] == inode {
			if pid, err := strconv.ParseInt(f[4], 10, 32); err == nil && pid > 0 {
				return int(pid)
			}
		}
	}
	return 0
}

// opener returns the one other process that is seen to have path open. With
// none or several it returns 0, rather than blame the wrong one.
func opener(path string) int {
	if all := users(path); len(all) == 1 {
		return all[0].PID
	}
	return 0
}

func users(path string) []User {
	target, err := filepath.EvalSymlinks(path)
	if err != nil {
		return nil
	}
	target, _ = filepath.Abs(target)
	device, _ := os.Stat(target)
	var found []User
	links, _ := filepath.Glob("/proc/[0-9]*/fd/*")
	for _, link := range links {
		if to, _ := os.Readlink(link); to != target {
			continue
		}
		// Each container has a /dev/pts of its own, with the same names in it.
		if open, err := os.Stat(link); err != nil || !os.SameFile(open, device) && !isSamePort(open, device) {
			continue
		}
		if pid, _ := strconv.Atoi(strings.Split(link, "/")[2]); pid != os.Getpid() {
			found = append(found, User{PID: pid, Command: command(pid)})
		}
	}
	return slices.Compact(found)
}

// isSamePort reports whether two device nodes lead to one port, as those of a host
// and of a container may. The number of a pty means nothing outside its own devpts.
func isSamePort(a, b os.FileInfo) bool {
	const firstPtyMajor, lastPtyMajor = 136, 143
	number := func(info os.FileInfo) uint64 {
		if info == nil || info.Mode()&os.ModeCharDevice == 0 {
			return 0
		}
		return uint64(info.Sys().(*syscall.Stat_t).Rdev) //nolint:unconvert // 32 bits on MIPS
	}
	major := unix.Major(number(a))
	return number(a) != 0 && number(a) == number(b) && (major < firstPtyMajor || major > lastPtyMajor)
}
