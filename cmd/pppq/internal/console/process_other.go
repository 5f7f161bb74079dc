//go:build !unix

package console

import (
	"context"
	"errors"
	"os"
)

func surviveShell(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithCancel(ctx)
}

func openControl(string) (fifo *os.File, done func(), err error) {
	return nil, nil, errors.New("this system has no FIFOs; use Linux, macOS or WSL")
}
