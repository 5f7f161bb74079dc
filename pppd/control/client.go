package control

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
)

const maxReply = 16 << 20

// List returns the status of every link on this machine, sorted by interface.
// It looks in the folders that Listen uses. If some daemons do not answer, it
// returns the others' links along with an error that names them.
func List(ctx context.Context) ([]Status, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	var (
		asking sync.WaitGroup
		mu     sync.Mutex
		links  = []Status{}
		faults []error
	)
	note := func(status *Status, err error) {
		mu.Lock()
		defer mu.Unlock()
		if status != nil {
			links = append(links, *status)
		}
		faults = append(faults, err)
	}
	for _, dir := range dirs() {
		paths, err := sockets(dir)
		note(nil, err)
		for _, path := range paths {
			asking.Go(func() { note(ask(ctx, path)) })
		}
	}
	asking.Wait()
	slices.SortFunc(links, func(a, b Status) int {
		return cmp.Or(cmp.Compare(a.Interface, b.Interface), cmp.Compare(a.PID, b.PID))
	})
	return links, errors.Join(faults...)
}

// sockets lists ours alone, as $PPPQ_RUN may be shared with other programs.
func sockets(dir string) ([]string, error) {
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	var paths []string
	for _, e := range entries {
		if ours, _ := filepath.Match(socketPattern, e.Name()); ours && e.Type()&fs.ModeSocket != 0 {
			paths = append(paths, filepath.Join(dir, e.Name()))
		}
	}
	return paths, err
}

func dial(ctx context.Context, path string) (net.Conn, error) {
	return withAddress(path, func(address string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", address)
	})
}

// ask returns neither status nor error for a daemon that is gone.
func ask(ctx context.Context, path string) (*Status, error) {
	conn, err := dial(ctx, path)
	if errors.Is(err, syscall.ECONNREFUSED) || errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	var answer reply
	if _, err = io.WriteString(conn, statusCommand+"\n"); err == nil {
		err = json.NewDecoder(io.LimitReader(conn, maxReply)).Decode(&answer)
	}
	if answer.Status != nil && err == nil {
		return answer.Status, nil
	}
	if _, statErr := os.Stat(path); errors.Is(statErr, fs.ErrNotExist) {
		return nil, nil
	}
	if ctx.Err() != nil {
		return nil, fmt.Errorf("%s: no answer; check whether its daemon is stopped", path)
	}
	return nil, fmt.Errorf("%s: %w", path, cmp.Or(err, fmt.Errorf("the daemon answered %q", answer.Error)))
}
