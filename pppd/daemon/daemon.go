//go:build linux

package daemon

import (
	"slices"
	"sync"

	"pppq/internal/server"
	"pppq/internal/tap"
	"pppq/internal/version"
	"pppq/pppd"
	"pppq/pppd/control"
	"pppq/pppd/daemon/internal/detach"
	"pppq/pppd/daemon/internal/logging"
	"pppq/pppd/daemon/internal/options"
	"pppq/pppd/daemon/internal/spool"
)

// A daemon is what outlives each call. Its state belongs to its loop.
type daemon struct {
	opt     *options.Options
	log     *logging.Log
	parent  *detach.Parent // nil unless we detach
	onStdio bool           // the line is our standard input
	config  pppd.Config
	name    string // of the interface, or what stands for one
	unit    int

	loop   *loop
	stages stages
	// The two seams: what is above the link, and what is below it.
	host    hostSide
	dialler dialler

	modem    *modem // nil without a cellular module
	recovery *recovery
	reloader *reloader

	systemd   supervisor
	scripts   *scripts
	tap       tap.Tap
	server    *server.Server // nil if there is no socket
	journal   journal
	observers []*observer[control.Record]
	recording *spool.Spool // nil without the record option

	calling          bool // from opening the line until the link has ended
	ranBadHook       bool // and not yet the good one
	warnedOfOverhead bool
	released         sync.Once
	cleanups         []func()
}

// atExit has f run on the way out, before whatever was set up earlier is undone.
func (d *daemon) atExit(f func()) { d.cleanups = append(d.cleanups, f) }

func (d *daemon) run(plugins []Plugin) exitStatus {
	me := account()
	d.log.Syslog("pppqd " + version.String() + " started by " + me.Username + ", uid " + me.Uid)
	defer d.log.Syslog("Exit.")
	d.loop = newLoop()
	defer d.loop.close()
	d.stages.loop, d.recovery = d.loop, newRecovery(d)
	d.watchSignals()
	defer func() {
		d.systemd.notify("STOPPING=1")
		for _, undo := range slices.Backward(d.cleanups) {
			undo()
		}
	}()
	if err := d.setUp(plugins); err != nil {
		d.log.Error(err)
		return statusOf(err)
	}
	return d.keepCalling()
}

// detach goes into the background, if that is still to be done. Any goroutine may call it.
func (d *daemon) detach() {
	if d.parent == nil {
		return
	}
	d.released.Do(func() {
		if d.opt.LogFile == "" && d.opt.LogFD <= 2 {
			d.log.CloseOutput()
		}
		d.parent.Release()
	})
}

// started is called once it is clear that the daemon will not fail at once.
func (d *daemon) started() {
	if !d.opt.UpDetach {
		d.detach()
	}
}
