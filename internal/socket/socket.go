// Package socket holds what a daemon's control socket and its clients agree on:
// where it lies, and the words of an exchange.
package socket

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"time"
	"unicode"
)

const (
	// PrivateSuffix names a socket's twin, to which only root and the daemon's own
	// user can connect. Other users cannot crowd them out of that one.
	PrivateSuffix = ".own"
	// TraceSuffix ends the name of the traces that a daemon saves.
	TraceSuffix = ".traces.json"
	// Timeout bounds each exchange, so that neither side can hold up the other.
	Timeout = 5 * time.Second
)

// A Command is the line that a client sends.
type Command string

// The commands. All but the first two are orders.
const (
	Status   Command = "status"
	History  Command = "history"
	Redial   Command = "redial"
	DebugOn  Command = "debug on"
	DebugOff Command = "debug off"
	Traces   Command = "traces"
	Capture  Command = "capture"
	Borrow   Command = "borrow"
	HangUp   Command = "hangup"
	Reload   Command = "reload"
	// AT is followed by a space and the modem's command.
	AT Command = "at"
)

// CheckArgument refuses what could not follow a command on its line, or could
// hold a second command for a modem.
func CheckArgument(text string) error {
	if text == "" || strings.ContainsFunc(text, unicode.IsControl) {
		return errors.New("want one command on one line, such as AT+CSQ")
	}
	return nil
}

// An Outcome is the part of a reply that says whether the command was taken.
type Outcome struct {
	OK     bool   `json:"ok,omitempty"`
	Error  string `json:"error,omitempty"`
	Denied bool   `json:"denied,omitempty"`
}

// A HistoryReply is followed by the bytes of a history's file.
type HistoryReply struct {
	Outcome
	PID int `json:"pid"`
}

// Dirs lists the folders that may hold sockets, the preferred one first.
func Dirs() []string {
	if dir := os.Getenv("PPPQ_RUN"); dir != "" {
		return []string{dir}
	}
	all := []string{"/run/pppq"}
	if !isInMemory("/run") && isInMemory("/var/run") { // as on older OpenWrt, where / is flash
		all = []string{"/var/run/pppq", "/run/pppq"}
	}
	if dir := os.Getenv("XDG_RUNTIME_DIR"); dir != "" {
		all = append(all, filepath.Join(dir, "pppq"))
	}
	return all
}

// NewName returns a file name for a link's socket. It is random, as interface
// names and process IDs both repeat across namespaces.
func NewName(iface string) string { return fmt.Sprintf("%s-%08x.sock", iface, rand.Uint32()) }

// In lists the sockets in dir: ours alone, as $PPPQ_RUN may be shared with other programs.
func In(dir string) ([]string, error) {
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	var paths []string
	for _, e := range entries {
		if ours, _ := filepath.Match("*-????????.sock", e.Name()); ours && e.Type()&fs.ModeSocket != 0 {
			paths = append(paths, filepath.Join(dir, e.Name()))
		}
	}
	return paths, err
}

// Dial connects to the socket at path, by its private twin if it may.
func Dial(ctx context.Context, path string) (net.Conn, error) {
	dial := func(address string) (net.Conn, error) { return new(net.Dialer).DialContext(ctx, "unix", address) }
	if conn, err := WithAddress(path+PrivateSuffix, dial); err == nil {
		return conn, nil
	}
	return WithAddress(path, dial)
}

// WithAddress calls use with an address for the socket at path. An address holds
// only about 100 bytes, so on Linux a longer path goes by its folder's descriptor.
func WithAddress[T any](path string, use func(address string) (T, error)) (T, error) {
	if len(path) > 100 && runtime.GOOS == "linux" {
		if dir, err := os.Open(filepath.Dir(path)); err == nil {
			defer dir.Close()
			path = fmt.Sprintf("/proc/self/fd/%d/%s", dir.Fd(), filepath.Base(path))
		}
	}
	return use(path)
}
