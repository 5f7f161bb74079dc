// Package textfile reads the files that people write by hand, in whatever form
// their editors saved them.
package textfile

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"time"
)

// pipeWait is how long a pipe may take to end. Tests shorten it.
var pipeWait = 5 * time.Second

// Read returns the text of a file of at most maxMiB mebibytes, as Decode gives
// it. An error gives the next step, and not the path, which may be a misplaced
// secret.
func Read(path string, maxMiB int) (string, error) {
	data, err := read(path, maxMiB<<20+1)
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return "", fmt.Errorf("%w; check its name and permissions", e.Err)
	}
	switch text := Decode(data); {
	case err != nil:
		return "", err
	case len(data) > maxMiB<<20:
		return "", fmt.Errorf("it is larger than %d MiB; check that it is the file you meant", maxMiB)
	case strings.HasPrefix(text, `{\rtf`), strings.HasPrefix(text, "PK\x03\x04"):
		return "", errors.New("it is a word processor's document; save it as plain text")
	default:
		return text, nil
	}
}

func read(path string, limit int) ([]byte, error) {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return nil, err
	case info.Mode().IsRegular():
		return readUpTo(path, limit)
	case info.Mode()&fs.ModeNamedPipe != 0:
		return readPipe(path, limit)
	case info.IsDir():
		return nil, errors.New("it is a folder; name a file")
	case isNull(info):
		return nil, nil
	}
	// Even to open a serial port would raise its DTR.
	return nil, errors.New("it is a device or a socket; name a file")
}

// isNull is true under any name, as a link to /dev/null is a usual way to mask a file.
func isNull(info fs.FileInfo) bool {
	null, err := os.Stat(os.DevNull)
	return err == nil && os.SameFile(info, null)
}

func readUpTo(path string, limit int) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, int64(limit)))
}

// readPipe leaves its goroutine behind if it gives up, as nothing portable
// interrupts the opening of a FIFO.
func readPipe(path string, limit int) ([]byte, error) {
	var data []byte
	done := make(chan error, 1)
	go func() {
		var err error
		data, err = readUpTo(path, limit)
		done <- err
	}()
	select {
	case err := <-done:
		return data, err
	case <-time.After(pipeWait):
		return nil, fmt.Errorf("it is a pipe, and did not end within %v; start its writer first, or name a file", pipeWait)
	}
}
