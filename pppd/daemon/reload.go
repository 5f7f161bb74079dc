//go:build linux

package daemon

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"pppq/pppd/control"
	"pppq/pppd/daemon/internal/dryrun"
	"pppq/pppd/daemon/internal/options"
	"pppq/pppd/daemon/internal/spool"
)

// A reloader reads the options again, and takes each change up as soon as it can.
type reloader struct {
	d    *daemon
	read func() (*options.Options, error)
	// oneAtATime keeps an older reading from overtaking a newer one.
	oneAtATime sync.Mutex

	// These belong to the loop. live and ofCall are the readings whose options are
	// in effect: those that apply at once, and the others.
	live, ofCall *options.Options
	pending      *options.Options // for the next call
}

func newReloader(d *daemon, read func() (*options.Options, error)) *reloader {
	return &reloader{d: d, read: read, live: new(*d.opt), ofCall: new(*d.opt)}
}

// reload runs beside the loop, as reading may have to look names up.
func (r *reloader) reload() (control.Reload, error) {
	r.oneAtATime.Lock()
	defer r.oneAtATime.Unlock()
	var result control.Reload
	next, err := r.readAndCheck()
	if err == nil {
		err = errExiting
		r.d.loop.do(func() { result, err = r.apply(next) })
	}
	if err != nil {
		r.d.log.Warnf("Reload failed, and nothing has changed: %v", err)
		return result, fmt.Errorf("nothing has changed: %w", err)
	}
	return result, nil
}

func (r *reloader) readAndCheck() (*options.Options, error) {
	switch o := r.d.opt; {
	case o.Shim:
		return nil, errors.New("this is a shim, which reads its options at each call of pppd; send pppd SIGHUP")
	case o.Pipe != "":
		return nil, fmt.Errorf("the options came from %s, a pipe, which cannot be read again; restart the daemon", o.Pipe)
	}
	next, err := r.read()
	if err == nil {
		_, err = dryrun.Check(next)
	}
	return next, err
}

func (r *reloader) apply(next *options.Options) (control.Reload, error) {
	d := r.d
	result := control.Reload{
		Applied:  r.live.Changes(next, options.AtOnce),
		NextCall: r.ofCall.Changes(next, options.NextCall),
		Restart:  r.ofCall.Changes(next, options.Restart),
		Warnings: append([]string{}, next.Warnings...),
	}
	if err := r.applyAtOnce(next, result.Applied); err != nil {
		return control.Reload{}, err
	}
	r.live, r.pending = next, next
	// Options bear on one another, so the next call gets all of the others or none.
	if len(result.Restart) > 0 {
		result.Restart, result.NextCall, r.pending = slices.Concat(result.Restart, result.NextCall), []string{}, nil
	}
	list := func(names []string) string { return strings.Join(append(names, "none")[:max(len(names), 1)], " ") }
	d.log.Infof("Options reloaded. Applied: %s. For the next call: %s. For a restart: %s.", list(result.Applied), list(result.NextCall), list(result.Restart))
	return result, nil
}

// applyAtOnce does first all that can fail, so that a failure changes nothing.
func (r *reloader) applyAtOnce(next *options.Options, changed []string) error {
	d := r.d
	var logFile *spool.File
	if slices.Contains(changed, "logfile") {
		var err error
		if logFile, err = spool.OpenFile(next.LogFile, 0o640); err != nil {
			return fmt.Errorf("logfile: %w; check the folder and its permissions", err)
		}
	}
	judgesDifferently := func(name string) bool { return strings.HasPrefix(name, "lqm-") && name != "lqm-log" }
	if slices.ContainsFunc(changed, judgesDifferently) {
		quality := next.Link.Quality
		quality.Policy = d.config.Quality.Policy
		if err := options.CheckPingHosts(quality, &d.config); err != nil {
			return fmt.Errorf("%w, and restart the daemon", err)
		}
		if err := d.host.setQuality(quality); err != nil {
			return err
		}
		d.config.Quality = quality
	}
	if logFile != nil {
		d.opt.LogFile = next.LogFile
		d.log.Redirect(logFile)
	}
	if slices.Contains(changed, "lqm-log") {
		if old := d.journal.file; old != nil {
			d.loop.spawn(func(context.Context) { old.Close() })
		}
		d.journal.file = d.appendTo("lqm-log", next.QualityLog, 0o644)
	}
	if slices.Contains(changed, "debug") {
		d.log.SetDebug(next.Debug)
	}
	return nil
}

// beforeCall takes up what has waited for a call. It takes nil.
func (r *reloader) beforeCall() {
	if r == nil || r.pending == nil {
		return
	}
	d, next := r.d, r.pending
	r.ofCall, r.pending = next, nil
	newSpeed := next.Line.Port.Speed != d.opt.Line.Port.Speed
	d.opt.TakeForNextCall(next, &d.config)
	if newSpeed {
		d.loop.await(d.dialler.rest) // a multiplexer keeps the port open
	}
}
