//go:build !portable && !ppc64 && !ppc64le

package serialio

import "golang.org/x/sys/unix"

// The requests that carry the speed as a number.
const (
	getTermios = unix.TCGETS2
	setTermios = unix.TCSETS2
)
