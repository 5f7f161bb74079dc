//go:build linux

package daemon

import (
	"cmp"
	"runtime/debug"
)

// release is set by packaging/build, through the linker.
var release string

// version is the release, or else the tag or commit that Go found in the checkout.
func version() string {
	if info, ok := debug.ReadBuildInfo(); release == "" && ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return cmp.Or(release, "(devel)")
}
