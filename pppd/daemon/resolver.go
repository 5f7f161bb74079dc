//go:build linux

package daemon

import (
	"bytes"
	"net/netip"
	"os"
	"path/filepath"

	"pppq/internal/socket"
)

// usePeerDNS leaves the peer's name servers where hooks expect them. The
// machine's own resolver is theirs to change.
func (n *network) usePeerDNS(servers []netip.Addr) {
	n.scripts.set(variables{"USEPEERDNS": "1"})
	if n.opt.NoResolvConf {
		return
	}
	var text []byte
	for _, server := range servers {
		text = append(text, "nameserver "+server.String()+"\n"...)
	}
	// In place, as the file is often a link to somewhere that can be written.
	write := func(dir string) (string, error) {
		path := filepath.Join(dir, "resolv.conf")
		// A peer may renegotiate without end, and flash wears out.
		if old, err := os.ReadFile(path); err == nil && bytes.Equal(old, text) {
			return path, nil
		}
		err := os.WriteFile(path, text, 0o644)
		if err == nil {
			_ = os.Chmod(path, 0o644) // every user resolves names, whatever our umask
		}
		return path, err
	}
	if _, err := write(n.opt.Etc); err != nil {
		if path, again := write(socket.Dirs()[0]); again == nil {
			n.log.Warnf("Failed to create resolv.conf (%v); the name servers are in %s", err, path)
		} else {
			n.log.Warnf("Failed to create resolv.conf (%v); hooks still get DNS1 and DNS2", err)
		}
	}
}
