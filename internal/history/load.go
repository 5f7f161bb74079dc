package history

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"pppq/internal/socket"
)

const (
	// Suffix ends the name of a history's file.
	Suffix = ".history"
	// MaxSize is more than any history holds, even with what a daemon could not write.
	MaxSize = 4 << 20
)

// Read reads a history's file.
func Read(r io.Reader) (*History, error) {
	data, err := io.ReadAll(io.LimitReader(r, MaxSize))
	if err != nil {
		return nil, err
	}
	return Parse(data)
}

// A Kept is a history on this machine.
type Kept struct {
	*History
	// PID is that of the daemon which is keeping it, or zero.
	PID int
}

// Load returns the history of every link on this machine: from its daemon if that
// answers, and else from its file. The errors are for files that cannot be read.
func Load(ctx context.Context) (all []Kept, problems []error) {
	running := askDaemons(ctx)
	all = slices.Clone(running)
	for _, dir := range socket.StateDirs() {
		entries, _ := os.ReadDir(dir)
		for _, entry := range entries {
			if !strings.HasSuffix(entry.Name(), Suffix) || !entry.Type().IsRegular() {
				continue
			}
			h, err := readFile(filepath.Join(dir, entry.Name()))
			if err != nil {
				problems = append(problems, err)
			} else if len(h.Buckets) > 0 && !slices.ContainsFunc(running, func(k Kept) bool { return k.holds(h) }) {
				all = append(all, Kept{History: h})
			}
		}
	}
	return all, problems
}

// holds reports whether a daemon's history is the one that a file was written from.
func (k Kept) holds(file *History) bool {
	return k.Device == file.Device && (k.Device != "" || k.Interface == file.Interface) &&
		len(k.Buckets) > 0 && k.Buckets[0].Start.Before(file.End())
}

func readFile(path string) (*History, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	h, err := Read(file)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return h, nil
}

// askDaemons passes over those that do not answer, or are too old to know the command.
func askDaemons(ctx context.Context) []Kept {
	var paths []string
	for _, dir := range socket.Dirs() {
		in, _ := socket.In(dir)
		paths = append(paths, in...)
	}
	answers := make([]Kept, len(paths))
	var asking sync.WaitGroup
	for i, path := range paths {
		asking.Go(func() { answers[i], _ = ask(ctx, path) })
	}
	asking.Wait()
	return slices.DeleteFunc(answers, func(k Kept) bool { return k.History == nil })
}

func ask(ctx context.Context, path string) (Kept, error) {
	ctx, cancel := context.WithTimeout(ctx, socket.Timeout)
	defer cancel()
	conn, err := socket.Dial(ctx, path)
	if err != nil {
		return Kept{}, err
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	if _, err := fmt.Fprintln(conn, socket.History); err != nil {
		return Kept{}, err
	}
	in := bufio.NewReader(conn)
	line, err := in.ReadSlice('\n')
	if err != nil {
		return Kept{}, err
	}
	var reply socket.HistoryReply
	if json.Unmarshal(line, &reply) != nil || !reply.OK {
		return Kept{}, errors.New("the daemon has no history")
	}
	h, err := Read(in)
	return Kept{h, reply.PID}, err
}
