//go:build linux

package daemon

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"pppq/internal/server"
	"pppq/pppd"
	"pppq/pppd/control"
	"pppq/pppd/daemon/internal/hooks"
	"pppq/pppd/daemon/internal/logging"
	"pppq/pppd/daemon/internal/options"
	"pppq/pppd/daemon/internal/spool"
	"pppq/pppd/daemon/internal/tun"
)

// hookPatience is how long a hook may hold back the next one.
const hookPatience = 10 * time.Second

func (d *daemon) setUp(plugins []Plugin) error {
	// The working directory changes on detaching.
	for _, variable := range []string{"PPPQ_RUN", "PPPQ_STATE"} {
		if dir := os.Getenv(variable); dir != "" {
			dir, _ = filepath.Abs(dir)
			_ = os.Setenv(variable, dir)
		}
	}
	describeOptions(d.opt, d.log)
	if err := d.install(append(plugins, roundTripKeeper(d.opt.RTTFile, d.log))); err != nil {
		return err
	}
	d.openFiles()
	if os.Getpid() == 1 {
		d.loop.spawn(hooks.ReapOrphans)
	}
	d.config.Log = d.log.Logger
	d.config.OnRecord = func(r control.Record) { d.loop.do(func() { d.record(r) }) }
	if d.opt.Shim {
		return d.setUpShim()
	}
	return d.setUpNetwork()
}

// setUpNetwork makes the kernel's network the host side.
func (d *daemon) setUpNetwork() error {
	d.supervise()
	iface, err := d.createInterface()
	if err != nil {
		return err
	}
	d.name = iface.Name()
	fitAddresses(&d.config, iface, d.unit, d.log)
	d.atExit(writePIDFiles(d.loop, d.log, d.name, d.opt.LinkName))
	if err := d.setUpAuth(); err != nil {
		return err
	}
	d.startServices()
	n := newNetwork(d.opt, d.log, d.loop, iface, d.scripts)
	d.host = n
	d.atExit(n.close)
	if err := n.joinVRF(); err != nil {
		return err
	}
	n.renamed = func(name string) { d.name, d.journal.iface = name, name }
	d.loop.spawn(n.forward)
	mender := startMender(n)
	if d.config.Demand {
		if err := n.standBy(d.config.IPCP, d.config.IPV6CP); err != nil {
			return err
		}
		mender.expected, _ = mender.inspect()
	}
	if !d.opt.UpNotify {
		d.systemd.notify("READY=1")
	}
	return nil
}

// startServices starts the socket, the dialler and the hooks, once the link has a name.
func (d *daemon) startServices() {
	d.journal.iface, d.journal.device = d.name, d.opt.Line.Device

	dialler := &scriptDialler{
		opt: d.opt, log: d.log, systemd: d.systemd, onStdio: d.onStdio,
		chat: builtinChat{name: d.name + ".bin"}, recording: d.recording, trace: d.tap.AddDialogue,
		deviceWait: func() (wait time.Duration) {
			d.loop.do(func() { wait = d.recovery.deviceWait() })
			return wait
		},
		awaitingDevice: func(err error) {
			d.loop.do(func() {
				d.journal.awaitsDevice(err)
				d.started()
			})
		},
	}
	d.dialler = dialler
	d.atExit(dialler.chat.remove)
	if d.opt.Modem.IsCellular() {
		d.modem = newModem(d, dialler)
		d.dialler = d.modem.dialler
	}
	d.serveStatus()
	d.keepHistory()

	runner := hooks.NewRunner(d.log, hookPatience)
	d.atExit(func() { d.loop.await(func() { runner.Close(d.opt.ChildTimeout) }) })
	d.scripts = newScripts(d.opt, runner, d.name, d.unit)
	d.ranBadHook = d.scripts.owesGoodHook()
}

func describeOptions(opt *options.Options, log *logging.Log) {
	if opt.Dump {
		for _, line := range dump(opt) {
			log.Info(line)
		}
	}
	for _, note := range opt.Notes {
		log.Info(note)
	}
	for _, warning := range opt.Warnings {
		log.Warn(warning)
	}
}

func (d *daemon) openFiles() {
	file := d.appendTo("lqm-log", d.opt.QualityLog, 0o644)
	d.journal.keepIn(file, func(n int) { d.log.Warnf("lqm-log: %d events came too fast and were left out", n) })
	d.atExit(d.journal.events.Flush)
	d.recording = d.appendTo("record", d.opt.Line.Record, 0o600)
}

// appendTo returns nil if the option was not given.
func (d *daemon) appendTo(option, path string, perm fs.FileMode) *spool.Spool {
	if path == "" {
		return nil
	}
	file, err := spool.OpenFile(path, perm)
	file.IsText = option == "lqm-log"
	if err != nil {
		d.log.Warn(unwritable(option, err))
	}
	s := spool.New(file, func(err error, dropped int) {
		if err != nil {
			d.log.Warnf("%s: %v; the link goes on, but entries are lost until %s can be written", option, err, path)
		} else {
			d.log.Warnf("%s: writing again; %d entries were lost", option, dropped)
		}
	})
	d.atExit(s.Close)
	return s
}

func (d *daemon) createInterface() (*tun.Interface, error) {
	wanted := d.opt.Unit
	if n, err := strconv.Atoi(strings.TrimPrefix(d.opt.Interface, "ppp")); err == nil && d.opt.Interface == tun.UnitName(n) {
		wanted = n
	}
	d.unit = tun.ClaimUnit(wanted)
	iface, err := tun.Create(cmp.Or(d.opt.Interface, tun.UnitName(d.unit)))
	if err == nil && d.opt.Unit >= 0 && d.unit != wanted {
		d.log.Warnf("Couldn't allocate PPP unit %d as it is already in use", wanted)
	}
	switch {
	case errors.Is(err, fs.ErrPermission):
		return nil, failure{exitNotRoot, err}
	case errors.Is(err, tun.ErrUnavailable):
		return nil, failure{exitNoKernel, err}
	case err != nil:
		return nil, err
	}
	d.atExit(func() { _ = iface.Close() })
	return iface, nil
}

// fitAddresses settles what depends on the interface.
func fitAddresses(config *pppd.Config, iface *tun.Interface, unit int, log *logging.Log) {
	config.IPCP.StandIn = placeholder(64, unit)
	if c := &config.IPV6CP; c.Enabled && !config.IPCP.Disabled && !iface.HasIPv6() {
		c.Enabled = false
		if !c.Optional {
			log.Warn("IPv6 is off: the kernel lacks it, or net.ipv6.conf.default.disable_ipv6 is set")
		}
	}
}

// serveStatus may fail: the link matters more.
func (d *daemon) serveStatus() {
	if s, err := server.Listen(d.name, d.served()); err != nil {
		d.log.Warnf("pppq status will not show this link: %v; set PPPQ_RUN to a folder that can be written", err)
	} else {
		d.server = s
		d.atExit(func() {
			d.tap.Close()
			d.loop.await(s.Close) // its clients may be waiting for the loop
		})
	}
}
