// Package control holds the status of a link, and the Unix socket through which
// a daemon serves it and takes orders. A client sends one line with a command, and gets one line
// of JSON.
package control

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"time"
)

const (
	systemDir     = "/run/pppq"
	socketSuffix  = ".sock"
	socketPattern = "*-????????" + socketSuffix
	// timeout bounds each exchange, so that neither side can hold up the other.
	timeout = 5 * time.Second
)

// The commands. All but the first are orders.
const (
	statusCommand   = "status"
	redialCommand   = "redial"
	debugOnCommand  = "debug on"
	debugOffCommand = "debug off"
	tracesCommand   = "traces"
	captureCommand  = "capture"
	borrowCommand   = "borrow"
)

// A reply is a daemon's first line.
type reply struct {
	Status *Status `json:"status,omitempty"`
	OK     bool    `json:"ok,omitempty"`
	Traces []Trace `json:"traces,omitempty"`
	Error  string  `json:"error,omitempty"`
	Denied bool    `json:"denied,omitempty"`
}

// dirs lists the folders that may hold sockets, the preferred one first.
func dirs() []string {
	if dir := os.Getenv("PPPQ_RUN"); dir != "" {
		return []string{dir}
	}
	all := []string{systemDir}
	if dir := os.Getenv("XDG_RUNTIME_DIR"); dir != "" {
		all = append(all, filepath.Join(dir, "pppq"))
	}
	return all
}

// withAddress calls use with an address for the socket at path. An address holds
// only about 100 bytes, so on Linux a longer path goes by its folder's descriptor.
func withAddress[T any](path string, use func(address string) (T, error)) (T, error) {
	if len(path) > 100 && runtime.GOOS == "linux" {
		if dir, err := os.Open(filepath.Dir(path)); err == nil {
			defer dir.Close()
			path = fmt.Sprintf("/proc/self/fd/%d/%s", dir.Fd(), filepath.Base(path))
		}
	}
	return use(path)
}
