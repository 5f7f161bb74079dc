package serialio

import (
	"bytes"
	"io"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"pppq/internal/escape"
)

// FuzzServer plays any bytes as a server's. Dialling must end with a port or a
// printable reason, and the port may hand on no more than it was sent.
func FuzzServer(f *testing.F) {
	f.Add([]byte(serverAgrees+sub("\x65"+baud65535, "\x6b\x80")+"~data\xff\xff~"+sub("\x6c", "\x6b\x00")), uint8(3), true)
	f.Add([]byte("Port already in use\x1b[2J\r\n"), uint8(0), false)
	f.Fuzz(func(t *testing.T, said []byte, segment uint8, hangsUp bool) {
		synctest.Test(t, func(t *testing.T) {
			near, far := net.Pipe()
			defer far.Close()
			go func() { _, _ = io.Copy(io.Discard, far) }()
			go func() {
				for rest := said; len(rest) > 0; synctest.Wait() {
					n, err := far.Write(rest[:min(len(rest), int(segment)+1)])
					if rest = rest[n:]; err != nil {
						return
					}
				}
				if hangsUp {
					_ = far.Close()
				}
			}()
			s, err := newServer(t.Context(), "rfc2217://mock:1", near, Config{Modem: true})
			if err != nil {
				if escape.Name(err.Error()) != err.Error() {
					t.Errorf("the error is not plain text: %q", err)
				}
				return
			}
			defer s.Close()
			_ = s.SetDeadline(time.Now().Add(time.Minute))
			_, _ = s.Write(said)
			if got, _ := io.ReadAll(s); len(got) > len(said) || s.Rate() < 0 {
				t.Errorf("read %d octets of %d, at %d baud", len(got), len(said), s.Rate())
			}
		})
	})
}

type telnetLog struct {
	data     []byte
	commands int
}

func (l *telnetLog) onData(c byte)           { l.data = append(l.data, c) }
func (l *telnetLog) onOption(_, _ byte)      { l.commands++ }
func (l *telnetLog) onSubnegotiation([]byte) { l.commands++ }

// FuzzTelnet checks that any data passes whole, and that no stream grows the parser.
func FuzzTelnet(f *testing.F) {
	f.Add([]byte(serverAgrees + sub("\x65"+baud65535) + "\xff\xfa" + string(make([]byte, 99))))
	f.Fuzz(func(t *testing.T, data []byte) {
		var p telnetParser
		var log telnetLog
		for _, c := range appendEscaped(nil, data) {
			p.feed(c, &log)
		}
		if !bytes.Equal(log.data, data) || log.commands > 0 {
			t.Errorf("% x came out as % x and %d commands", data, log.data, log.commands)
		}
		for _, c := range data {
			if p.feed(c, &log); len(p.sub) > maxSubnegotiation {
				t.Fatalf("holds %d octets", len(p.sub))
			}
		}
	})
}
