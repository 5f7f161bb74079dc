//go:build !portable && (ppc64 || ppc64le)

package serialio

import "golang.org/x/sys/unix"

// On POWER the plain requests already carry the speed as a number.
const (
	getTermios = unix.TCGETS
	setTermios = unix.TCSETS
)
