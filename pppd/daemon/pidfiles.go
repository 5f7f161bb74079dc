//go:build linux

package daemon

import (
	"context"
	"path/filepath"
	"strings"
	"time"

	"pppq/pppd/daemon/internal/logging"
	"pppq/pppd/daemon/internal/pidfile"
)

// writePIDFiles writes the files that pppd does, and returns what removes them. It may
// fail: the link matters more.
func writePIDFiles(events *loop, log *logging.Log, iface, linkName string) (remove func()) {
	removeOwn, removeLinks := keepPIDFile(events, log, iface+".pid"), func() {}
	switch {
	case strings.Contains(linkName, "/"):
		log.Warnf("Failed to create pid file: linkname %s has a / in it", linkName)
	case linkName != "":
		removeLinks = keepPIDFile(events, log, "ppp-"+linkName+".pid", iface)
	}
	return func() {
		removeLinks()
		removeOwn()
	}
}

// keepPIDFile tries again until it succeeds, as the file may be that of a daemon
// that is on its way out.
func keepPIDFile(events *loop, log *logging.Log, file string, lines ...string) func() {
	const retry = 5 * time.Second
	ctx, stop := context.WithCancel(context.Background())
	remove := func() {}
	var write func() error
	write = func() error {
		undo, err := pidfile.Write(filepath.Join(runDir("/var/run"), file), lines...)
		if err == nil {
			remove = undo
		} else {
			events.after(ctx, retry, func() { _ = write() })
		}
		return err
	}
	if err := write(); err != nil {
		log.Warnf("Failed to create pid file: %v", err)
	}
	return func() {
		stop()
		remove()
	}
}
