package report

import (
	"bufio"
	"bytes"
	"fmt"
	"io"

	"pppq/cmd/pppq/internal/trace"
	"pppq/internal/history"
)

// AddFile adds a copy of a lasting history, an lqm-log or a test's result, which may be gzipped.
// If only is not empty, it names the one interface to take.
func (e *Evidence) AddFile(name string, r io.Reader, only string) error {
	r, err := trace.Unzipped(r)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	in := bufio.NewReader(r)
	head, _ := in.Peek(in.Size())
	if isResult(head) {
		return e.AddTest(name, in, "")
	}
	if !bytes.HasPrefix(head, []byte(history.Magic)) {
		return e.AddLog(name, in, only)
	}
	h, err := history.Read(in)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	if only == "" || only == h.Interface {
		e.AddHistory(name, h, nil)
	}
	return nil
}
