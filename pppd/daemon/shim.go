//go:build linux

package daemon

import (
	"cmp"
	"io"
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
func (c *call) newLink(line io.ReadWriteCloser) (*pppd.Link, error) {
	if c.opt.Shim {
		return pppd.NewShim(line, c.above.Lend(), c.config)
	}
	return pppd.NewLink(line, c.iface, c.config)
}
