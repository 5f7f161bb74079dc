//go:build unix

package console

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/signal"

	"golang.org/x/sys/unix"
)

// surviveShell keeps us running when it reads the terminal from the
// background or its log is piped to a reader that left. If the terminal goes
// away, the context ends, so that we clean up.
func surviveShell(ctx context.Context) (context.Context, context.CancelFunc) {
	signal.Ignore(unix.SIGTTIN, unix.SIGPIPE)
	if signal.Ignored(unix.SIGHUP) { // by nohup
		return context.WithCancel(ctx)
	}
	return signal.NotifyContext(ctx, unix.SIGHUP)
}

// openControl opens the FIFO at path. If there is none it makes one, which
// done removes.
func openControl(path string) (fifo *os.File, done func(), err error) {
	err = unix.Mkfifo(path, 0o600)
	made := err == nil
	if !made && !errors.Is(err, fs.ErrExist) {
		return nil, nil, fmt.Errorf("create %q: %w; choose a name in a folder that you can write to", path, err)
	}
	if info, err := os.Stat(path); err != nil || info.Mode().Type() != fs.ModeNamedPipe {
		return nil, nil, fmt.Errorf("%q exists and is not a FIFO; choose another name", path)
	}
	// Being a writer too, we see no end of file when another writer leaves.
	fifo, err = os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return nil, nil, fmt.Errorf("%w; choose another name", err)
	}
	return fifo, func() {
		if made {
			_ = os.Remove(path)
		}
		_ = fifo.Close()
	}, nil
}
