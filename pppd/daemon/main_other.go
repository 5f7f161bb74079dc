//go:build !linux

package daemon

import (
	"fmt"
	"os"
)

// Main says that the daemon needs Linux, and exits.
func Main(...Plugin) {
	fmt.Fprintln(os.Stderr, "pppqd runs only on Linux; the pppq toolbox works here")
	os.Exit(4)
}
