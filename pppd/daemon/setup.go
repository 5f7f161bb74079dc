//go:build linux

package daemon

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"pppq/internal/server"
	"pppq/pppd"
	"pppq/pppd/daemon/internal/hooks"
	"pppq/pppd/daemon/internal/pidfile"
	"pppq/pppd/daemon/internal/spool"
	"pppq/pppd/daemon/internal/tun"
)

// hookPatience is how long a hook may hold back the next one.
const hookPatience = 10 * time.Second

func (d *daemon) setUp(plugins []Plugin) error {
	// The working directory changes on detaching.
	if dir := os.Getenv("PPPQ_RUN"); dir != "" {
		dir, _ = filepath.Abs(dir)
		_ = os.Setenv("PPPQ_RUN", dir)
	}
	d.describeOptions()
	if err := d.install(plugins); err != nil {
		return err
	}
	if err := d.openFiles(); err != nil {
		return err
	}
	setUpOurSide := d.setUpInterface
	if d.opt.Shim {
		setUpOurSide = d.setUpShim
	}
	if err := setUpOurSide(); err != nil {
		return err
	}
	d.journal.name(d.name, d.opt.Line.Device)
	d.serveStatus()
	d.chat.name = d.name + ".bin"
	d.atExit(d.chat.remove)

	runner := hooks.NewRunner(d.log, hookPatience)
	d.atExit(func() { runner.Close(d.opt.ChildTimeout) })
	d.scripts = newScripts(d.opt, runner, d.name)
	d.network = newNetwork(d.opt, d.log, d.tun, d.scripts)
	d.config.Log, d.config.OnRecord = d.log.Logger, d.record
	if d.opt.Shim {
		return nil
	}
	return d.startNetwork()
}

func (d *daemon) setUpInterface() error {
	d.supervise()
	if err := d.createInterface(); err != nil {
		return err
	}
	d.name = d.tun.Name()
	d.setUpAddresses()
	d.writePIDFiles()
	return d.setUpAuth()
}

func (d *daemon) startNetwork() error {
	d.atExit(d.network.close)
	d.iface, d.traffic = pppd.NewInterface(d.network), d.network.traffic
	go d.traffic.forward(d.tun, d.iface, d.network.lost)
	if d.config.Demand {
		if err := d.network.standBy(d.config.IPCP); err != nil {
			return err
		}
	}
	if !d.opt.UpNotify {
		d.systemd.notify("READY=1")
	}
	return nil
}

func (d *daemon) describeOptions() {
	if d.opt.Dump {
		for _, line := range dump(d.opt) {
			d.log.Info(line)
		}
	}
	for _, note := range d.opt.Notes {
		d.log.Info(note)
	}
	for _, warning := range d.opt.Warnings {
		d.log.Warn(warning)
	}
}

func (d *daemon) openFiles() error {
	file, err := d.appendTo("lqm-log", d.opt.QualityLog, 0o644)
	if err != nil {
		return err
	}
	d.journal.keepIn(file, func(n int) { d.log.Warnf("lqm-log: %d events came too fast and were left out", n) })
	d.atExit(d.journal.events.Flush)
	d.recording, err = d.appendTo("record", d.opt.Line.Record, 0o600)
	return err
}

// appendTo returns nil if the option was not given.
func (d *daemon) appendTo(option, path string, perm fs.FileMode) (*spool.Spool, error) {
	if path == "" {
		return nil, nil
	}
	file, err := spool.OpenFile(path, perm)
	if err != nil {
		return nil, failf(exitOptions, "%s: %w; check the folder and its permissions", option, err)
	}
	s := spool.New(file, func(err error, dropped int) {
		if err != nil {
			d.log.Warnf("%s: %v; the link goes on, but entries are lost until %s can be written", option, err, path)
		} else {
			d.log.Warnf("%s: writing again; %d entries were lost", option, dropped)
		}
	})
	d.atExit(s.Close)
	return s, nil
}

func (d *daemon) createInterface() (err error) {
	const firstFree = "ppp%d"
	switch o := d.opt; {
	case o.Interface != "":
		d.tun, err = tun.Create(o.Interface)
	case o.Unit >= 0:
		if d.tun, err = tun.Create("ppp" + strconv.Itoa(o.Unit)); errors.Is(err, tun.ErrNameTaken) {
			d.log.Warnf("Couldn't allocate PPP unit %d as it is already in use", o.Unit)
			d.tun, err = tun.Create(firstFree)
		}
	default:
		d.tun, err = tun.Create(firstFree)
	}
	switch {
	case errors.Is(err, fs.ErrPermission):
		return failure{exitNotRoot, err}
	case errors.Is(err, tun.ErrUnavailable):
		return failure{exitNoKernel, err}
	case err != nil:
		return err
	}
	d.atExit(func() { _ = d.tun.Close() })
	return nil
}

// setUpAddresses settles what depends on the interface.
func (d *daemon) setUpAddresses() {
	d.config.IPCP.StandIn = placeholder(64, d.tun.Name())
	if c := &d.config.IPV6CP; c.Enabled && !d.config.IPCP.Disabled && !d.tun.HasIPv6() {
		if c.Enabled = false; !c.Optional {
			d.log.Warn("IPv6 is off: the kernel lacks it, or net.ipv6.conf.default.disable_ipv6 is set")
		}
	}
}

// serveStatus may fail, as may writePIDFiles: the link matters more than they do.
func (d *daemon) serveStatus() {
	if s, err := server.Listen(d.name, d.served()); err != nil {
		d.log.Warnf("pppq status will not show this link: %v; set PPPQ_RUN to a folder that can be written", err)
	} else {
		d.server = s
		d.atExit(func() { d.tap.Close(); s.Close() })
	}
}

func (d *daemon) writePIDFiles() {
	write := func(file string, lines ...string) {
		if remove, err := pidfile.Write(filepath.Join(runDir("/var/run"), file), lines...); err != nil {
			d.log.Warnf("Failed to create pid file: %v", err)
		} else {
			d.atExit(remove)
		}
	}
	write(d.name + ".pid")
	if d.opt.LinkName != "" {
		write("ppp-"+d.opt.LinkName+".pid", d.name)
	}
}
