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
	path string
	perm fs.FileMode
	f    *os.File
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
	n, err := f.f.Write(record)
	if err != nil && n > 0 && before.Mode().IsRegular() {
		// Cut only our own bytes: another daemon may share the file.
		if now, statErr := f.f.Stat(); statErr == nil && now.Size() == before.Size()+int64(n) {
			_ = f.f.Truncate(before.Size())
		}
	}
	return n, err
}

func (f *File) nearlyFull() bool {
	var disk syscall.Statfs_t
	if syscall.Statfs(f.path, &disk) != nil {
		return false
	}
	block := uint64(disk.Bsize)
	return disk.Bavail*block < min(reserveBytes, disk.Blocks*block/reserveShare)
}
