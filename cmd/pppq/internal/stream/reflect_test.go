package stream

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// crowd is a socket with a packet waiting from each of some sessions.
type crowd struct {
	net.PacketConn
	waiting uint16
}

func (c *crowd) ReadFrom(b []byte) (int, net.Addr, error) {
	if c.waiting == 0 {
		return 0, nil, io.EOF
	}
	clear(b[:44])
	binary.BigEndian.PutUint16(b[14:], c.waiting)
	c.waiting--
	return 44, c.LocalAddr(), nil
}

func (*crowd) WriteTo(b []byte, _ net.Addr) (int, error) { return len(b), nil }
func (*crowd) SetDeadline(time.Time) error               { return nil }
func (*crowd) LocalAddr() net.Addr                       { return &net.UDPAddr{IP: net.IPv4(192, 0, 2, 1), Port: 5000} }

func TestAFullReflectorSaysSoOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log strings.Builder
		totals, _ := Reflector{Log: &log}.Serve(t.Context(), &crowd{waiting: 5000})
		if totals.Sessions != 4096 || totals.Refused != 904 || strings.Count(log.String(), "no room") != 1 || strings.Count(log.String(), "\n") != 3 {
			t.Errorf("%+v, after\n%s", totals, &log)
		}
	})
}

func TestAFullRecordEndsOnAWholeRow(t *testing.T) {
	var rows bytes.Buffer
	totals, err := Reflector{Record: &rows, Log: io.Discard, room: 2000}.Serve(t.Context(), &crowd{waiting: 1000})
	if !errors.Is(err, errRecordFull) || rows.Len() > 2000 || int64(strings.Count(rows.String(), ",0\n")) != totals.Packets-1 || !bytes.HasSuffix(rows.Bytes(), []byte("\n")) {
		t.Errorf("%v after %d packets, with\n%s", err, totals.Packets, &rows)
	}
}
