package console

import (
	"bufio"
	"context"
	"errors"
	"io"
	"strings"
	"syscall"
	"time"
)

// readCommands passes on each line of r, but for blank ones and comments,
// until r or ctx ends.
func readCommands(ctx context.Context, r io.Reader, commands chan<- string) {
	lines := bufio.NewReader(foreground{ctx, r})
	for {
		start, more, err := lines.ReadLine()
		text, _, _ := strings.Cut(strings.TrimPrefix(string(start), "\ufeff"), "#")
		if more {
			text = tooLong
		}
		for more && err == nil {
			_, more, err = lines.ReadLine()
		}
		text = strings.TrimSpace(text)
		if text != "" {
			select {
			case commands <- text:
			case <-ctx.Done():
				return
			}
		}
		if err != nil {
			return
		}
	}
}

// tooLong stands for a line that was discarded. No command holds a newline.
const tooLong = "too\nlong"

// foreground waits out the time that a shell keeps us in the background, where
// reading the terminal fails with EIO.
type foreground struct {
	ctx context.Context
	r   io.Reader
}

func (f foreground) Read(p []byte) (int, error) {
	for {
		n, err := f.r.Read(p)
		if n > 0 || !errors.Is(err, syscall.EIO) {
			return n, err
		}
		select {
		case <-time.After(250 * time.Millisecond):
		case <-f.ctx.Done():
			return 0, err
		}
	}
}
