//go:build linux

package daemon

import (
	"time"

	"github.com/sirupsen/logrus"

	"pppq/pppd/control"
	"pppq/pppd/daemon/internal/rttfile"
)

// roundTripKeeper writes lcp-rtt-file. As a plugin it cannot hold up the link.
func roundTripKeeper(path string, log logrus.FieldLogger) Plugin {
	failing := false
	if path == "" {
		return Plugin{}
	}
	seconds := func(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }
	var lost int64 // since the last entry
	return Plugin{OnRecord: func(r control.Record) {
		if r.Kind == control.KindDown {
			rttfile.MarkDown(path)
		}
		if r.Kind != control.KindPeriod || r.Period.RoundTrip == nil {
			return
		}
		trip := r.Period.RoundTrip
		lost += trip.Lost
		if trip.Delay == nil {
			return
		}
		err := rttfile.Append(path, rttfile.Entry{Time: r.Time, Period: seconds(r.Period.Duration), Delay: seconds(*trip.Delay), Lost: lost})
		if err != nil && !failing {
			log.Warnf("lcp-rtt-file: %v; the link goes on without it until it can be written", err)
		}
		failing, lost = err != nil, 0
	}}
}
