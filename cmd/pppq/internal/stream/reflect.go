package stream

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"time"

	"golang.org/x/time/rate"

	"pppq/cmd/pppq/internal/figure"
	"pppq/cmd/pppq/internal/record"
	"pppq/lqm/stamp"
)

// maxRecord holds the longest stream, and keeps a stranger from filling the disk.
const maxRecord = 1 << 30

var errRecordFull = errors.New("the record has reached its limit of 1 GiB, and is whole so far; start again with a new --record, or with none")

// Reflector answers streams for the toolbox.
type Reflector struct {
	Key []byte
	// Record may be nil. Log is told of sessions and troubles, at a limited rate.
	Record, Log io.Writer

	room int // for the record, unless 0
}

// Totals is what a Reflector did. Its JSON keys are a contract.
type Totals struct {
	Sessions int64 `json:"sessions"`
	Packets  int64 `json:"packets"`
	// Refused counts the packets whose session found no room.
	Refused     int64  `json:"refused"`
	SocketDrops *int64 `json:"socket_drops"`
}

// Text gives the totals in a line.
func (t Totals) Text() string {
	return fmt.Sprintf("Answered %s in %s. Refused: %s. Dropped by our socket: %s\n",
		figure.Plural(t.Packets, "packet"), figure.Plural(t.Sessions, "session"), figure.Grouped(t.Refused), figure.OrDash(t.SocketDrops))
}

func (t *Totals) add(p stamp.Reflection) {
	t.Packets++
	if p.Number == 0 {
		t.Sessions++
	}
	if p.Drops != nil {
		t.SocketDrops = cmp.Or(t.SocketDrops, new(int64))
		*t.SocketDrops += *p.Drops
	}
}

// Serve answers until ctx ends. A record with holes would show loss that never
// was, so a failure to write it ends the work.
func (r Reflector) Serve(ctx context.Context, conn net.PacketConn) (totals Totals, err error) {
	var rows *record.ReflectorLog
	if r.Record != nil {
		if rows, err = record.NewReflectorLog(&capped{r.Record, cmp.Or(r.room, maxRecord)}, time.Now()); err != nil {
			return totals, err
		}
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	logf := func(limit *rate.Sometimes, format string, args ...any) {
		limit.Do(func() { fmt.Fprintln(r.Log, time.Now().Format(time.DateTime), fmt.Sprintf(format, args...)) })
	}
	news, refusals, steps := &rate.Sometimes{Interval: time.Second}, &rate.Sometimes{Interval: time.Minute}, &rate.Sometimes{Interval: time.Minute}
	var (
		recordErr error
		previous  time.Time
	)
	reflector := stamp.Reflector{Key: r.Key}
	reflector.OnFull = func(from netip.AddrPort) {
		totals.Refused++
		logf(refusals, "no room for a session from %v until another has been quiet for a minute; --key-file keeps strangers out", from)
	}
	reflector.OnPacket = func(p stamp.Reflection) {
		totals.add(p)
		if p.Number == 0 {
			logf(news, "session %d from %v", p.SSID, p.From)
		}
		// One difference is by the wall clock, and the other by the monotonic one.
		if step := p.Reflected.Round(0).Sub(previous) - p.Reflected.Sub(previous); !previous.IsZero() && step.Abs() > time.Second {
			logf(steps, "this host's clock was set by %v; a session that spans that has no one-way delays", step.Round(time.Second))
		}
		previous = p.Reflected
		if rows != nil {
			recordErr = rows.Add(p)
			if recordErr != nil {
				stop()
			}
		}
	}
	fmt.Fprintf(r.Log, "Reflecting on %v; Ctrl-C stops.\n", conn.LocalAddr())
	err = reflector.Serve(ctx, conn)
	return totals, errors.Join(err, recordErr)
}

// capped takes each write whole or not at all, until its room is used up.
type capped struct {
	w    io.Writer
	room int
}

func (c *capped) Write(p []byte) (int, error) {
	c.room -= len(p)
	if c.room < 0 {
		return 0, errRecordFull
	}
	return c.w.Write(p)
}
