package control

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"pppq/hdlc"
	"pppq/internal/socket"
)

// Frame is a frame as it crossed the line, or a damaged one, or text between
// frames. Any secret in it has been overwritten with asterisks.
type Frame struct {
	Time     time.Time `json:"time"`
	Outbound bool      `json:"outbound"`
	Kind     hdlc.Kind `json:"kind"`
	// Protocol and Octets, the count of RFC 1333 §2.3, are set for a good frame.
	Protocol hdlc.Protocol `json:"protocol"`
	Octets   int           `json:"octets"`
	// Data is a good frame's Information field, and the bytes of any other. A
	// Trace may keep only the start: Length is that of the whole.
	Data   []byte `json:"data"`
	Length int    `json:"length"`
	// Missed counts the frames just before this one that a live capture was too
	// slow for.
	Missed int `json:"missed,omitempty"`
}

// Trace is the last frames before a call failed or quality turned bad.
type Trace struct {
	Time      time.Time `json:"time"`
	Interface string    `json:"interface"`
	Device    string    `json:"device"`
	// Cause is empty in a trace that leads up to the present.
	Cause  string  `json:"cause"`
	Frames []Frame `json:"frames"`
}

// LeftTraces returns the traces that daemons have saved of their failures, oldest
// first. name is an interface or a device, or empty for all.
func LeftTraces(name string) ([]Trace, error) {
	var files [][]Trace
	var fault error
	// The first release left them beside the sockets.
	dirs := slices.Concat(socket.StateDirs(), socket.Dirs())
	slices.Sort(dirs)
	for _, dir := range slices.Compact(dirs) {
		entries, _ := os.ReadDir(dir)
		for _, e := range entries {
			if !strings.HasSuffix(e.Name(), socket.TraceSuffix) || !e.Type().IsRegular() {
				continue
			}
			var traces []Trace
			data, err := os.ReadFile(filepath.Join(dir, e.Name()))
			if err == nil {
				err = json.Unmarshal(data, &traces)
			}
			if errors.Is(err, fs.ErrPermission) {
				fault = fmt.Errorf("%w; run this as root, or as the daemon's user", err)
			} else if err != nil {
				fault = fmt.Errorf("%s: %w", e.Name(), err)
			}
			traces = slices.DeleteFunc(traces, func(t Trace) bool {
				return name != "" && name != t.Interface && !sameDevice(name, t.Device)
			})
			if len(traces) > 0 {
				files = append(files, traces)
			}
		}
	}
	if len(files) == 0 {
		return nil, fault
	}
	// Each daemon's stay in their order, which a step of the clock would upset.
	slices.SortFunc(files, func(a, b []Trace) int { return a[len(a)-1].Time.Compare(b[len(b)-1].Time) })
	return slices.Concat(files...), nil
}
