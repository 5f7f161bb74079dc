package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"
)

// Exit statuses of the commands that read evidence.
const (
	exitFaultFound = 3 // with --check: the evidence shows a fault
	exitPartial    = 4 // some of the evidence is missing; the rest was given
)

// writerWait is how long a FIFO may have no writer. Tests shorten it.
var writerWait = 5 * time.Second

// openEvidence opens a file, or standard input for "-". It ends early if the
// command is interrupted, even while a pipe has nothing to give.
func openEvidence(cmd *cobra.Command, name string) (io.ReadCloser, error) {
	source := io.NopCloser(cmd.InOrStdin())
	if name != "-" {
		file, err := openEvidenceFile(name)
		if err != nil {
			return nil, err
		}
		source = file
	}
	r, w := io.Pipe()
	stop := context.AfterFunc(cmd.Context(), func() { _ = w.Close() })
	go func() {
		defer stop()
		defer source.Close()
		_, err := io.Copy(w, source)
		w.CloseWithError(err)
	}()
	return r, nil
}

func openEvidenceFile(name string) (*os.File, error) {
	switch info, err := os.Stat(name); {
	case err != nil: // Open words it
	case info.IsDir():
		return nil, fmt.Errorf("%s is a folder; name a file in it", name)
	case info.Mode()&os.ModeDevice != 0 && name != os.DevNull && name != "/dev/stdin":
		return nil, fmt.Errorf("%s is a device, not a file; to look at a line, use \"pppq diagnose\" or \"pppq capture\"", name)
	case info.Mode()&os.ModeNamedPipe != 0:
		return openFIFO(name)
	}
	return os.Open(name)
}

// openFIFO leaves its goroutine behind if it gives up, as nothing portable
// interrupts the opening.
func openFIFO(name string) (*os.File, error) {
	var file *os.File
	opened := make(chan error, 1)
	go func() {
		var err error
		file, err = os.Open(name)
		opened <- err
	}()
	select {
	case err := <-opened:
		return file, err
	case <-time.After(writerWait):
		return nil, fmt.Errorf("%s is a FIFO that nothing has written to for %v; start its writer first", name, writerWait)
	}
}
