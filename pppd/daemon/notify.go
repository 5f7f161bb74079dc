//go:build linux

package daemon

import (
	"context"
	"os"

	systemd "github.com/coreos/go-systemd/v22/daemon"

	"pppq/internal/escape"
	"pppq/pppd/daemon/internal/spool"
)

// A supervisor is systemd, if it started us (sd_notify(3)). Like any watcher it
// is behind a buffer.
type supervisor struct{ out *spool.Spool }

type notifySocket struct{}

func (notifySocket) Write(state []byte) (int, error) {
	_, err := systemd.SdNotify(false, string(state))
	return len(state), err
}

func (s supervisor) notify(state string) {
	if s.out != nil {
		s.out.Put([]byte(state))
	}
}

// status may quote the peer, and a line break from it would start a new command.
func (s supervisor) status(text string) { s.notify("STATUS=" + escape.Text(text)) }

// supervise reassures the watchdog for as long as the link answers for its status.
func (d *daemon) supervise() {
	if os.Getenv("NOTIFY_SOCKET") == "" {
		return
	}
	d.systemd.out = spool.New(notifySocket{}, func(error, int) {})
	d.atExit(d.systemd.out.Close)
	limit, _ := systemd.SdWatchdogEnabled(false)
	if limit <= 0 {
		return
	}
	d.loop.spawn(func(ctx context.Context) {
		for pause(ctx, limit/3) {
			d.status()
			d.systemd.notify("WATCHDOG=1")
		}
	})
}
