package control

import (
	"context"

	"pppq/internal/socket"
)

// Reload names the options that had changed when a daemon read them again.
type Reload struct {
	// Applied are in effect now. NextCall wait for the next call, and Restart for a
	// new daemon.
	Applied  []string `json:"applied"`
	NextCall []string `json:"next_call"`
	Restart  []string `json:"restart"`
	// Warnings are about what is probably a mistake in the options.
	Warnings []string `json:"warnings"`
}

// Reload has the daemon read its options again. After an error nothing has changed.
func (d *Daemon) Reload(ctx context.Context) (Reload, error) {
	s, r, err := begin(ctx, d.path, socket.Reload)
	if err == nil {
		_ = s.close()
	}
	return r.Reload, err
}
