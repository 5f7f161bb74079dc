//go:build linux

package daemon

import "pppq/pppd/daemon/internal/route"

func (d *daemon) setUpAuth() error {
	if required := d.opt.Auth.Required; required != nil && *required || required == nil && route.HaveDefault() {
		return failf(exitFatal, "The remote system is required to authenticate itself, which this version cannot ask of it; add noauth if the peer is trusted")
	}
	return nil
}
