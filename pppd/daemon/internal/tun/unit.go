//go:build linux

package tun

import (
	"errors"
	"net"
	"strconv"

	"golang.org/x/sys/unix"
)

// UnitName is the usual name of a unit's interface.
func UnitName(unit int) string { return "ppp" + strconv.Itoa(unit) }

// ClaimUnit returns wanted if it is not negative and is free, and else the lowest
// free unit. The unit is ours until the process ends.
//
// The kernel's PPP numbers links whatever their names. We have an abstract socket
// stand for the number: like an interface, it belongs to one network namespace,
// and goes with its process.
func ClaimUnit(wanted int) int {
	if wanted >= 0 && claim(wanted) {
		return wanted
	}
	unit := 0
	for !claim(unit) {
		unit++
	}
	return unit
}

func claim(unit int) bool {
	if _, err := net.InterfaceByName(UnitName(unit)); err == nil {
		return false
	}
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return true // the interface's name alone then decides
	}
	if err = unix.Bind(fd, &unix.SockaddrUnix{Name: "@pppq/" + UnitName(unit)}); err != nil {
		_ = unix.Close(fd)
	}
	return !errors.Is(err, unix.EADDRINUSE)
}
