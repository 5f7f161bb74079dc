//go:build linux

package spool

import (
	"errors"
	"io/fs"
	"os"
	"syscall"
)

// A file system is left this much room, or this share of its size if that is less.
const (
	reserveBytes = 16 << 20
	reserveShare = 20 // a twentieth
)

var errNearlyFull = errors.New("the disk is nearly full")

// A File appends records to a path. It follows the path when the file is
// rotated, and never takes the last of a disk, nor leaves half a record.
type File struct {
	// IsText has half a line ended, as a power cut leaves it, before a record follows it.
	IsText bool

	path string
	perm fs.FileMode
	f    *os.File
	// opened is set until the first write to f.
	opened bool
}

// OpenFile finds out whether path can be appended to. The File is of use even if
// not, as each Write tries again. A FIFO may get its reader later.
func OpenFile(path string, perm fs.FileMode) (*File, error) {
	f := &File{path: path, perm: perm}
	_, err := f.open()
	if err != nil && !errors.Is(err, syscall.ENXIO) && !errors.Is(err, syscall.ENOSPC) {
		return f, err
	}
	return f, nil
}

func (f *File) open() (fs.FileInfo, error) {
	if f.f != nil {
		held, err := f.f.Stat()
		if named, nameErr := os.Stat(f.path); err == nil && nameErr == nil && os.SameFile(held, named) {
			return held, nil
		}
		_ = f.f.Close()
	}
	var err error
	f.f, err = os.OpenFile(f.path, os.O_WRONLY|os.O_APPEND|os.O_CREATE|syscall.O_NONBLOCK|syscall.O_NOCTTY, f.perm)
	if err != nil {
		return nil, err
	}
	f.opened = true
	return f.f.Stat()
}

// Write appends one record.
func (f *File) Write(record []byte) (int, error) {
	before, err := f.open()
	if err != nil {
		return 0, err
	}
	if before.Mode().IsRegular() && f.nearlyFull() {
		return 0, errNearlyFull
	}
	if f.opened && f.IsText && before.Mode().IsRegular() && endsInMidLine(f.path, before.Size()) {
		_, _ = f.f.WriteString("\n") // if that fails, so does the record
		if now, err := f.f.Stat(); err == nil {
			before = now
		}
	}
	f.opened = false
	n, err := f.f.Write(record)
	if err != nil && n > 0 && before.Mode().IsRegular() {
		// Cut only our own bytes: another daemon may share the file.
		if now, statErr := f.f.Stat(); statErr == nil && now.Size() == before.Size()+int64(n) {
			_ = f.f.Truncate(before.Size())
		}
	}
	return n, err
}

func endsInMidLine(path string, size int64) bool {
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	var last [1]byte
	_, err = file.ReadAt(last[:], size-1)
	return err == nil && last[0] != '\n'
}

func (f *File) nearlyFull() bool {
	var disk syscall.Statfs_t
	if syscall.Statfs(f.path, &disk) != nil {
		return false
	}
	block := uint64(disk.Bsize)
	return disk.Bavail*block < min(reserveBytes, disk.Blocks*block/reserveShare)
}
