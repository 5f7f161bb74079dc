//go:build linux

package daemon

import (
	"cmp"
	"path/filepath"

	"pppq/pppd"
	"pppq/pppd/daemon/internal/transport"
)

// setUpShim takes the place of setUpInterface below a stock pppd, which is on our
// standard input and output, and keeps the interface, routes and pid files.
func (d *daemon) setUpShim() (err error) {
	l := d.opt.Line
	d.name = cmp.Or(d.opt.Interface, "shim-"+filepath.Base(cmp.Or(l.Device, l.Socket, "pty")))
	if d.above, err = transport.OpenStdio(); err != nil {
		return err
	}
	d.atExit(d.above.Close)
	return nil
}

// newLink makes a link of our own, or one that relays pppd's.
func (c *call) newLink() (*pppd.Link, error) {
	if c.opt.Shim {
		return pppd.NewShim(c.line.Lend(), c.above.Lend(), c.config)
	}
	return pppd.NewLink(c.line.Lend(), c.iface, c.config)
}
