//go:build !linux || portable

package serialio

import (
	"errors"
	"fmt"
	"runtime"

	"go.bug.st/serial"
)

func list() ([]PortInfo, error) {
	if runtime.GOOS == "linux" { // where the library opens each port to see if it is real
		return nil, errors.ErrUnsupported
	}
	paths, err := serial.GetPortsList()
	if err != nil {
		return nil, fmt.Errorf("list the serial ports: %w", err)
	}
	ports := make([]PortInfo, len(paths))
	for i, path := range paths {
		ports[i].Path = path
	}
	return ports, nil
}

func users(string) []User { return nil }

func (d *device) errorCounts() (ErrorCounts, error) { return ErrorCounts{}, errors.ErrUnsupported }
