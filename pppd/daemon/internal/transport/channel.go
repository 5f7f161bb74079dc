//go:build linux

package transport

import "pppq/internal/at"

// Over returns a line that is a bare stream.
func Over(s stream, name string) *Line { return &Line{stream: s, name: name} }

// Unrecorded returns the line for a dialogue that may hold a PIN, or for a
// multiplexer, whose frames pppdump could not read.
func (l *Line) Unrecorded() at.Line { return l.stream }

// Channel returns the line of a call on a channel of the multiplexer that runs on
// l. Other users are kept off l until it is closed.
func (l *Line) Channel(s stream) *Line {
	l.setExclusive(true)
	return &Line{Recorder: l.Recorder, stream: s, name: l.name, trunk: l}
}
