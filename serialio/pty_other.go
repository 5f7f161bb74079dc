//go:build !unix

package serialio

import "errors"

func openPty() (*Pty, error) {
	return nil, &advisedError{"make a pty: this system has none; use Linux, macOS or WSL", errors.ErrUnsupported}
}
