//go:build linux

package hooks

import (
	"os/exec"
	"runtime"
	"sync"
	"syscall"
)

// startPrivately starts cmd with pppd's umask for hooks, 077.
func startPrivately(cmd *exec.Cmd) error {
	result := make(chan error)
	starter() <- func() {
		old := syscall.Umask(0o077)
		err := cmd.Start()
		syscall.Umask(old)
		result <- err
	}
	return <-result
}

// starter runs jobs on a thread with a umask of its own, as a child can only
// inherit one. The thread never ends: that would signal any command that it had
// started earlier with Pdeathsig.
var starter = sync.OnceValue(func() chan<- func() {
	jobs := make(chan func())
	go func() {
		runtime.LockOSThread()
		// If a sandbox forbids this, the whole process has the umask for a moment.
		if syscall.Unshare(syscall.CLONE_FS) == nil {
			_ = syscall.Chdir("/") // so as to keep no disk busy
		}
		for job := range jobs {
			job()
		}
	}()
	return jobs
})
