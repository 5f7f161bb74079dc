// Package version tells which release a program is.
package version

import (
	"cmp"
	"runtime/debug"
)

// release is set by packaging/build, through the linker.
var release string

// String is the release, or else the tag or commit that Go found in the checkout.
func String() string {
	if info, ok := debug.ReadBuildInfo(); ok && release == "" && info.Main.Version != "" {
		return info.Main.Version
	}
	return cmp.Or(release, "(devel)")
}
