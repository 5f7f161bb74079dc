//go:build linux

package history

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"syscall"
	"time"

	"pppq/pppd/control"
)

// draftSuffix names a file that is being written, to be renamed once it is whole.
const draftSuffix = ".new"

var errInUse = errors.New("another daemon is keeping this link's history")

// A store is a history's file, and the records that have yet to reach it. The file
// is only ever appended to or replaced whole, so it can be cut off at any moment.
type store struct {
	path string
	file *os.File // locked; nil until it can be opened
	size int64
	// unsaved grows while the file cannot be written.
	unsaved []byte
}

// open takes the file, and returns the end of what it has recorded.
func (s *store) open() (end time.Time, err error) {
	dir := filepath.Dir(s.path)
	if os.Mkdir(dir, 0o755) == nil {
		_ = os.Chmod(dir, 0o755) // the umask must not shut other users out
	} else if err := os.MkdirAll(dir, 0o755); err != nil {
		return end, err
	}
	file, err := openLocked(s.path, 0o644)
	if err != nil {
		return end, err
	}
	data, err := readWhole(file)
	if err == nil && isNewer(data) {
		err = &fs.PathError{Op: "open", Path: s.path, Err: errNewer}
	}
	if err != nil {
		_ = file.Close()
		return end, err
	}
	s.file, s.size = file, 0
	for r := range scan(data) {
		s.size = int64(r.end) // half a record may follow, which the next write covers
	}
	read(data, func(b *Bucket) { end = b.End })
	_ = os.Remove(s.path + draftSuffix)
	return end, nil
}

// readWhole takes no more memory than the file needs.
func readWhole(file *os.File) ([]byte, error) {
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	data := make([]byte, min(info.Size(), MaxSize))
	_, err = io.ReadFull(file, data)
	return data, err
}

func openLocked(path string, perm fs.FileMode) (*os.File, error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|syscall.O_NOFOLLOW|syscall.O_NONBLOCK, perm)
	if err != nil {
		return nil, err
	}
	lockErr := syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
	held, heldErr := file.Stat()
	named, namedErr := os.Stat(path)
	switch {
	case heldErr != nil || !held.Mode().IsRegular():
		err = &fs.PathError{Op: "open", Path: path, Err: errors.New("not a regular file")}
	case errors.Is(lockErr, syscall.EWOULDBLOCK), namedErr != nil, !os.SameFile(held, named): // or its holder has just replaced it
		err = errInUse
	default:
		_ = file.Chmod(perm)
		return file, nil
	}
	_ = file.Close()
	return nil, err
}

// save writes what is unsaved. If that fails, it is kept in bounded memory.
func (s *store) save(now time.Time) error {
	err := s.write(now)
	switch {
	case err == nil, errors.Is(err, errInUse): // whose account of this time stands
		s.unsaved = nil
	case len(s.unsaved) > maxFile:
		s.unsaved = compactTail(s.unsaved, now)
	}
	return err
}

// compactTail is compact for records that are to follow others, which its steps
// must still move.
func compactTail(records []byte, now time.Time) []byte {
	var steps []byte
	for _, s := range stepsIn(records) {
		steps = appendStep(steps, s)
	}
	return compact(steps, records, now)
}

func (s *store) write(now time.Time) error {
	if s.file != nil && !s.isInPlace() { // deleted, to start afresh
		s.close()
	}
	if s.file == nil {
		if _, err := s.open(); err != nil {
			return err
		}
	}
	if s.size+int64(len(header)+len(s.unsaved)) > maxFile {
		return s.rewrite(now)
	}
	records := s.unsaved
	if s.size == 0 {
		records = append([]byte(header), records...)
	}
	_, err := s.file.WriteAt(records, s.size)
	if err == nil {
		err = s.file.Sync()
	}
	if err == nil {
		s.size += int64(len(records))
	}
	_ = s.file.Truncate(s.size)
	return err
}

func (s *store) isInPlace() bool {
	held, heldErr := s.file.Stat()
	named, namedErr := os.Stat(s.path)
	return heldErr == nil && namedErr == nil && os.SameFile(held, named)
}

func (s *store) rewrite(now time.Time) error {
	defer debug.FreeOSMemory() // a gateway has little, and this is seldom needed
	data := make([]byte, s.size, s.size+int64(len(s.unsaved)))
	if _, err := s.file.ReadAt(data, 0); err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	data = compact(append(make([]byte, 0, maxCompacted), header...), append(data, s.unsaved...), now)
	file, err := replace(s.path, data, 0o644)
	if err != nil {
		return err
	}
	s.close()
	s.file, s.size = file, int64(len(data))
	return nil
}

// replace puts a new file in the place of path, and returns it open and locked.
func replace(path string, data []byte, perm fs.FileMode) (*os.File, error) {
	draft, err := openLocked(path+draftSuffix, perm)
	if err != nil {
		return nil, err
	}
	_, err = draft.Write(data)
	if err == nil {
		err = errors.Join(draft.Truncate(int64(len(data))), draft.Sync())
	}
	if err == nil {
		err = os.Rename(draft.Name(), path)
	}
	if err != nil {
		_ = os.Remove(draft.Name())
		_ = draft.Close()
		return nil, err
	}
	// Later appends go to the new file, so its name must outlast a power cut too.
	if dir, err := os.Open(filepath.Dir(path)); err == nil {
		_ = dir.Sync()
		_ = dir.Close()
	}
	return draft, nil
}

// snapshot returns the whole history, with latest after it. It stays as it is
// whatever is written later.
func (s *store) snapshot(latest []byte) io.ReadCloser {
	rest := bytes.NewReader(slices.Concat(s.unsaved, latest))
	if s.file != nil && s.size > 0 {
		if file, err := os.Open(s.path); err == nil {
			return struct {
				io.Reader
				io.Closer
			}{io.MultiReader(io.LimitReader(file, s.size), rest), file}
		}
	}
	return io.NopCloser(io.MultiReader(bytes.NewReader([]byte(header)), rest))
}

func (s *store) close() {
	if s.file != nil {
		_ = s.file.Close()
	}
	s.file, s.size = nil, 0
}

const (
	keptTraces = 8
	// maxTrace leaves room in the file for at least three.
	maxTrace = maxTraces/3 - 1024
)

// saveTraces adds traces to those of earlier runs, and keeps the latest that fit.
// They hold the start of IP packets, so only their owner may read them.
//
// The array has a trace on each line. So the old ones are kept as text, and the
// daemon is spared the size of a JSON decoder.
func saveTraces(path string, traces []control.Trace) error {
	old, _ := os.ReadFile(path)
	var all [][]byte
	for line := range bytes.Lines(old) {
		line = bytes.Trim(line, "[],\n")
		if bytes.HasPrefix(line, []byte("{")) && bytes.HasSuffix(line, []byte("}")) {
			all = append(all, line)
		}
	}
	for _, t := range traces {
		text, err := marshalWithin(t, maxTrace)
		if err != nil {
			return err
		}
		cause, _ := json.Marshal(t.Cause) // a string cannot fail
		cause = append([]byte(`"cause":`), cause...)
		all = append(slices.DeleteFunc(all, func(old []byte) bool { return bytes.Contains(old, cause) }), text)
	}
	all = all[max(len(all)-keptTraces, 0):]
	array := func() []byte { return slices.Concat([]byte("["), bytes.Join(all, []byte(",\n")), []byte("]")) }
	for len(array()) > maxTraces {
		all = all[1:]
	}
	file, err := replace(path, array(), 0o600)
	if err != nil {
		return err
	}
	return file.Close()
}

// marshalWithin leaves out the oldest frames until the trace fits.
func marshalWithin(t control.Trace, room int) ([]byte, error) {
	for {
		text, err := json.Marshal(t)
		if err != nil || len(text) <= room || len(t.Frames) == 0 {
			return text, err
		}
		t.Frames = t.Frames[len(t.Frames)/4+1:]
	}
}
