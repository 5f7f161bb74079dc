//go:build linux

package daemon

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"
)

// handedOver holds the number of the process that has handed over. If what we
// took for the real pppd leads back to us, that ends the circle.
const handedOver = "PPPQ_HANDED_OVER"

func startedAsPppd() bool { return program() == "pppd" }

// handOver replaces this process with the real pppd, because of something that we
// lack. It returns if that is nil, if we were not started as pppd, or if there is no other.
func handOver(lack error, args []string) {
	pid := strconv.Itoa(os.Getpid())
	if lack == nil || !startedAsPppd() || os.Getenv(handedOver) == pid {
		return
	}
	if path, _ := realPppd(); path != "" {
		complain(fmt.Errorf("running %s in place of pppqd: %w", path, lack))
		err := syscall.Exec(path, args, append(os.Environ(), handedOver+"="+pid))
		complain(fmt.Errorf("%s could not be run: %w", path, err))
	}
}

// realPppd looks where pppq-takeover puts it, and then for any pppd that is not us.
func realPppd() (string, fs.FileInfo) {
	var paths []string
	if invoked, err := exec.LookPath(os.Args[0]); err == nil {
		paths = append(paths, invoked+".distrib")
	}
	for _, dir := range append(filepath.SplitList(os.Getenv("PATH")), "/usr/local/sbin", "/usr/sbin", "/sbin") {
		if filepath.IsAbs(dir) {
			paths = append(paths, filepath.Join(dir, "pppd.distrib"), filepath.Join(dir, "pppd"))
		}
	}
	self, _ := os.Stat("/proc/self/exe")
	for _, path := range paths {
		info, err := os.Stat(path)
		if err == nil && info.Mode().IsRegular() && unix.Access(path, unix.X_OK) == nil && !os.SameFile(info, self) {
			return path, info
		}
	}
	return "", nil
}

// needsSetuidPppd reports whether this user can call only through the real pppd,
// as a member of Debian's group dip does.
func needsSetuidPppd() bool {
	var sets [2]unix.CapUserData
	err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0])
	if !startedAsPppd() || os.Getuid() == 0 || err != nil || sets[0].Effective&(1<<unix.CAP_NET_ADMIN) != 0 {
		return false
	}
	_, info := realPppd()
	return info != nil && info.Mode()&fs.ModeSetuid != 0
}
