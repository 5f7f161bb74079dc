//go:build linux

package hooks

import (
	"context"
	"os"
	"os/signal"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// orphanAge tells an orphan from a child of our own, which os/exec reaps at once.
const orphanAge = time.Second

// ReapOrphans does the duty of process 1, which inherits the jobs that scripts
// leave behind. It returns when ctx ends.
func ReapOrphans(ctx context.Context) {
	died := make(chan os.Signal, 1)
	signal.Notify(died, unix.SIGCHLD)
	defer signal.Stop(died)
	for ctx.Err() == nil {
		pid := firstZombie()
		if pid == 0 {
			select {
			case <-died:
			case <-ctx.Done():
			}
			continue
		}
		select {
		case <-time.After(orphanAge):
			_, _ = unix.Wait4(pid, nil, unix.WNOHANG, nil)
		case <-ctx.Done():
		}
	}
}

// firstZombie returns a child that has ended, without reaping it, or 0.
func firstZombie() int {
	var info struct { // siginfo_t, whose si_pid unix.Siginfo hides
		_   [3]int32
		_   [0]uintptr
		pid int32
		_   [128]byte
	}
	_ = unix.Waitid(unix.P_ALL, 0, (*unix.Siginfo)(unsafe.Pointer(&info)), unix.WEXITED|unix.WNOHANG|unix.WNOWAIT, nil)
	return int(info.pid)
}
