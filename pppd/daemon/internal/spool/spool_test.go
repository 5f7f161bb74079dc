//go:build linux

package spool

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

type output func([]byte) error

func (o output) Write(p []byte) (int, error) { return len(p), o(p) }

type outcome struct {
	err     error
	dropped int
}

func TestBlockedOutputDropsWholeRecords(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var got bytes.Buffer
		var reports []outcome
		release := make(chan struct{})
		s := New(output(func(p []byte) error { <-release; got.Write(p); return nil }),
			func(err error, n int) { reports = append(reports, outcome{err, n}) })
		for range 10 {
			s.Put(make([]byte, limit/4))
		}
		s.Close() // must return although the output is stuck
		close(release)
		synctest.Wait()
		if want := []outcome{{errBlocked, 1}, {nil, 6}}; got.Len() != limit || !slices.Equal(reports, want) {
			t.Errorf("wrote %d bytes and reported %v, want %d and %v", got.Len(), reports, limit, want)
		}
	})
}

func TestSlowOutputCannotHoldUpClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := New(output(func([]byte) error { time.Sleep(linger / 2); return nil }), nil)
		for range 1000 {
			s.Put([]byte("x"))
		}
		start := time.Now()
		if s.Close(); time.Since(start) != 3*time.Second {
			t.Errorf("Close took %v", time.Since(start))
		}
		<-s.done
	})
}

func TestFailureIsReportedOnce(t *testing.T) {
	var reports []outcome
	s := New(output(func(p []byte) error {
		if p[0] == 'x' {
			return syscall.ENOSPC
		}
		return nil
	}), func(err error, n int) { reports = append(reports, outcome{err, n}) })
	for _, c := range []byte("xxxa") {
		s.Put([]byte{c})
	}
	s.Close()
	s.Put([]byte("late"))
	if want := []outcome{{syscall.ENOSPC, 1}, {nil, 3}}; !slices.Equal(reports, want) {
		t.Errorf("reported %v, want %v", reports, want)
	}
}

func TestFileFollowsRotation(t *testing.T) {
	path := filepath.Join(t.TempDir(), "log")
	f, err := OpenFile(path, 0o600)
	if err != nil {
		t.Fatal(err)
	}
	_, err1 := f.Write([]byte("old"))
	err2 := os.Rename(path, path+".1")
	_, err3 := f.Write([]byte("new"))
	got, err4 := os.ReadFile(path)
	if err := errors.Join(err1, err2, err3, err4); err != nil || string(got) != "new" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestFIFOWithoutReaderDoesNotBlock(t *testing.T) {
	path := filepath.Join(t.TempDir(), "fifo")
	if err := syscall.Mkfifo(path, 0o600); err != nil {
		t.Fatal(err)
	}
	f, err := OpenFile(path, 0o600)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := f.Write([]byte("x")); !errors.Is(err, syscall.ENXIO) {
		t.Errorf("got %v, want ENXIO", err)
	}
}
