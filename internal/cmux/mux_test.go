package cmux

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"testing/synctest"
	"time"
)

type idleLine struct{ io.ReadWriter }

func (idleLine) SetReadDeadline(time.Time) error  { return nil }
func (idleLine) SetWriteDeadline(time.Time) error { return nil }

// modem is a test's end of the line.
type modem struct {
	t *testing.T
	net.Conn
}

func (m modem) says(frames string) {
	_, _ = m.Write(octets(frames))
	synctest.Wait()
}

func (m modem) hears(frames string) {
	m.t.Helper()
	_ = m.SetReadDeadline(time.Now().Add(300 * time.Millisecond))
	if got, _ := io.ReadAll(m); !bytes.Equal(got, octets(frames)) {
		m.t.Fatalf("the modem heard % X, want %s", got, frames)
	}
}

// withSIM300 opens channel 2 with the frames of a real SIM300.
func withSIM300(t *testing.T, test func(modem, *Mux, *Channel)) {
	synctest.Test(t, func(t *testing.T) {
		ours, theirs := net.Pipe()
		defer ours.Close()
		far := modem{t, theirs}
		var mux *Mux
		opened := make(chan *Channel)
		go func() {
			mux, _ = Start(t.Context(), ours, 127, nil)
			c, _ := mux.Open(t.Context(), 2)
			opened <- c
		}()
		far.hears("F9 03 3F 01 1C F9")
		far.says("F9 03 73 01 D7 F9")
		far.hears("F9 0B 3F 01 59 F9")
		far.says("F9 0B 73 01 92 F9")
		far.hears("F9 03 EF 09 E3 05 0B 8D FB F9")
		far.says("F9 01 EF 0B E3 07 0B 0D 01 79 F9 F9 03 EF 09 E1 05 0B 0D FB F9")
		far.hears("F9 03 EF 0B E1 07 0B 0D 01 18 F9")
		c := <-opened
		test(far, mux, c)
	})
}

func TestACallEndsWithItsCarrier(t *testing.T) {
	withSIM300(t, func(far modem, _ *Mux, c *Channel) {
		c.HeedCarrier()
		far.says("F9 09 EF 17 0D 0A 43 4F 4E 4E 45 43 54 0D 0A 29 F9 F9 01 EF 0B E3 07 0B 8D 01 79 F9")
		far.says("F9 01 EF 0B E3 07 0B 0D 01 79 F9")
		if got, err := io.ReadAll(c); string(got) != "\r\nCONNECT\r\n" || err != nil {
			far.t.Errorf("read %q (%v)", got, err)
		}
	})
}

func TestFlowControlHoldsData(t *testing.T) {
	for _, c := range []struct{ stop, stopped, start, started string }{
		{"F9 01 FF 05 63 01 86 F9", "F9 03 EF 05 61 01 F2 F9", "F9 01 FF 05 A3 01 86 F9", "F9 03 EF 05 A1 01 F2 F9"},
		{"F9 01 EF 09 E3 05 0B 8F 9A F9", "F9 03 EF 09 E1 05 0B 8F FB F9", "F9 01 EF 09 E3 05 0B 8D 9A F9", "F9 03 EF 09 E1 05 0B 8D FB F9"},
	} {
		withSIM300(t, func(far modem, _ *Mux, channel *Channel) {
			far.says(c.stop)
			_ = channel.SetWriteDeadline(time.Now().Add(time.Second))
			if _, err := channel.Write([]byte("~~")); !errors.Is(err, os.ErrDeadlineExceeded) {
				far.t.Errorf("a stopped write gave %v", err)
			}
			far.hears(c.stopped)
			far.says(c.start)
			far.hears(c.started)
			_ = channel.SetWriteDeadline(time.Time{})
			if _, err := channel.Write([]byte("~~")); err != nil {
				far.t.Errorf("a write gave %v", err)
			}
		})
	}
}

func TestALostLengthHoldsNothingBackForLong(t *testing.T) {
	withSIM300(t, func(far modem, _ *Mux, c *Channel) {
		far.says("F9 09 EF 7F 41 42 F9 F9 09 EF 0D 0D 0A 4F 4B 0D 0A D8 F9")
		_ = c.SetReadDeadline(time.Now().Add(time.Second))
		if got, _ := io.ReadAll(c); string(got) != "\r\nOK\r\n" {
			far.t.Errorf("read %q", got)
		}
	})
}

func TestDMClosesAChannel(t *testing.T) {
	withSIM300(t, func(far modem, _ *Mux, c *Channel) {
		far.says("F9 0B 1F 01 73 F9")
		if _, err := c.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
			far.t.Errorf("got %v, want EOF", err)
		}
	})
}
