//go:build linux

package daemon

import (
	"cmp"
	"errors"
	"io"
	"path/filepath"

	"pppq/lqm"
	"pppq/pppd"
	"pppq/pppd/daemon/internal/transport"
)

// stockPppd is the host side of a shim: a pppd on our standard input and output.
// It keeps the interface, the routes and the pid files, so little is left to us.
type stockPppd struct{ line *transport.Line }

func (d *daemon) setUpShim() error {
	l := d.opt.Line
	d.name = cmp.Or(d.opt.Interface, "shim-"+filepath.Base(cmp.Or(l.Device, l.Socket, "pty")))
	line, err := transport.OpenStdio()
	if err != nil {
		return err
	}
	d.atExit(line.Close)
	d.startServices()
	d.host = stockPppd{line}
	return nil
}

func (p stockPppd) newLink(line io.ReadWriteCloser, cfg pppd.Config) (*pppd.Link, error) {
	return pppd.NewShim(line, p.line.Lend(), cfg)
}

func (stockPppd) setQuality(pppd.QualityConfig) error { return errors.ErrUnsupported }

func (stockPppd) setRegistered(bool)      {}
func (stockPppd) beginCall(callEvents)    {}
func (stockPppd) endCall() bool           { return false }
func (stockPppd) setVerdict(lqm.Quality)  {}
func (stockPppd) addresses() pppd.Network { return pppd.Network{} }
func (stockPppd) demand() <-chan struct{} { return nil }
func (stockPppd) flush()                  {}
func (stockPppd) isLost() bool            { return false }
