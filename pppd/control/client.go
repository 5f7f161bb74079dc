package control

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"sync"
	"syscall"

	"pppq/internal/socket"
)

// List returns the status of every link on this machine, sorted by interface.
// It looks in $PPPQ_RUN if that is set, else in /run/pppq and
// $XDG_RUNTIME_DIR/pppq. If some daemons do not answer, it returns the others'
// links along with an error that names them.
func List(ctx context.Context) ([]Status, error) {
	daemons, err := discover(ctx)
	links := make([]Status, len(daemons))
	for i, d := range daemons {
		links[i] = d.Status
	}
	return links, err
}

func discover(ctx context.Context) ([]*Daemon, error) {
	var (
		asking  sync.WaitGroup
		mu      sync.Mutex
		daemons []*Daemon
		faults  []error
	)
	note := func(d *Daemon, err error) {
		mu.Lock()
		defer mu.Unlock()
		if d != nil {
			daemons = append(daemons, d)
		}
		faults = append(faults, err)
	}
	for _, dir := range socket.Dirs() {
		paths, err := socket.In(dir)
		note(nil, err)
		for _, path := range paths {
			asking.Go(func() { note(ask(ctx, path)) })
		}
	}
	asking.Wait()
	slices.SortFunc(daemons, func(a, b *Daemon) int {
		return cmp.Or(cmp.Compare(a.Status.Interface, b.Status.Interface), cmp.Compare(a.Status.PID, b.Status.PID))
	})
	return daemons, errors.Join(faults...)
}

// ask returns neither a daemon nor an error for one that is gone.
func ask(ctx context.Context, path string) (*Daemon, error) {
	r, err := exchange(ctx, path, socket.Status)
	if err == nil && r.Status != nil {
		return &Daemon{*r.Status, path}, nil
	}
	if _, gone := os.Stat(path); errors.Is(err, syscall.ECONNREFUSED) || errors.Is(gone, fs.ErrNotExist) {
		return nil, nil
	}
	return nil, cmp.Or(err, fmt.Errorf("%s: the answer holds no status", path))
}
