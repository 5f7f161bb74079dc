package serialio

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// The bytes here are spelt out from RFC 854 and RFC 2217.
const (
	clientOffer  = "\xff\xfb\x00\xff\xfd\x00\xff\xfb\x03\xff\xfd\x03\xff\xfb\x2c"
	serverAgrees = "\xff\xfd\x00\xff\xfb\x00\xff\xfd\x03\xff\xfb\x03\xff\xfd\x2c"
	baud65535    = "\x00\x00\xff\xff\xff\xff" // two of its octets need escaping
)

func sub(bodies ...string) (s string) {
	for _, body := range bodies {
		s += "\xff\xfa\x2c" + body + "\xff\xf0"
	}
	return s
}

// mockServer is the far end of a pipe, played line by line.
type mockServer struct {
	t *testing.T
	net.Conn
}

func (m mockServer) hears(want string) {
	m.t.Helper()
	got := make([]byte, len(want))
	_ = m.SetReadDeadline(time.Now().Add(time.Minute))
	if _, err := io.ReadFull(m, got); err != nil || string(got) != want {
		m.t.Errorf("the server heard % x (%v), want % x", got, err, want)
	}
}

func (m mockServer) hearsNothing() {
	m.t.Helper()
	_ = m.SetReadDeadline(time.Now().Add(time.Minute))
	if n, _ := m.Read(make([]byte, 99)); n > 0 {
		m.t.Errorf("the server heard %d octets too many", n)
	}
}

// says sends each octet in a segment of its own.
func (m mockServer) says(s string) {
	for i := range len(s) {
		_, _ = m.Write([]byte{s[i]}) // the client may have given up
	}
	synctest.Wait()
}

// dialMock starts to dial. The function that it returns waits for the outcome.
func dialMock(ctx context.Context, t *testing.T, cfg Config) (mockServer, func() (*Server, error)) {
	near, far := net.Pipe()
	var s *Server
	done := make(chan error, 1)
	go func() {
		var err error
		s, err = newServer(ctx, "rfc2217://mock:1", near, cfg)
		done <- err
	}()
	m := mockServer{t, far}
	m.hears(clientOffer)
	return m, func() (*Server, error) { err := <-done; return s, err }
}

func withServer(t *testing.T, test func(*testing.T, *Server, mockServer)) {
	synctest.Test(t, func(t *testing.T) {
		m, outcome := dialMock(t.Context(), t, Config{Speed: 65535, Flow: FlowHardware, Modem: true})
		m.says(serverAgrees)
		m.hears(sub("\x01" + baud65535))
		m.says(sub("\x65" + baud65535))
		m.hears(sub("\x02\x08", "\x03\x01", "\x04\x01", "\x05\x03", "\x05\x08", "\x0b\xff\xff"))
		s, err := outcome()
		if err != nil || s.Rate() != 65535 {
			t.Fatalf("dial: %v", err)
		}
		defer s.Close()
		test(t, s, m)
	})
}

func wantErr(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Errorf("got error %v, want %v", got, want)
	}
}

func TestServerEscapes(t *testing.T) {
	withServer(t, func(t *testing.T, s *Server, m mockServer) {
		_, err := s.Write([]byte("~\xff\x03\r\x00\xff\xff"))
		wantErr(t, err, nil)
		m.hears("~\xff\xff\x03\r\x00\xff\xff\xff\xff")

		m.says("a\xff\xff\xff\xf1\xf0\r\x00" + sub("\x64"+strings.Repeat("name\xff\xff", 99)) + "\xff\xfb\x01b")
		m.hears("\xff\xfe\x01") // DONT ECHO
		m.says(serverAgrees + "\xff\xfc\x01")
		m.hearsNothing()
		m.Close()
		if got, err := io.ReadAll(s); string(got) != "a\xff\xf0\r\x00b" || err != nil {
			t.Errorf("read %q, %v", got, err)
		}
	})
}

func TestServerControls(t *testing.T) {
	withServer(t, func(t *testing.T, s *Server, m mockServer) {
		m.says("stale")
		wantErr(t, errors.Join(s.SetDTR(false), s.Break(time.Second), s.Flush()), nil)
		m.hears(sub("\x05\x09", "\x05\x05", "\x05\x06", "\x0c\x03"))
		wantErr(t, s.SetReadDeadline(time.Now().Add(time.Second)), nil)
		_, err := s.Read(make([]byte, 1))
		wantErr(t, err, os.ErrDeadlineExceeded)

		_, _ = s.Write([]byte("bye"))
		go s.Close()
		m.hears("bye" + sub("\x05\x09"))
		time.Sleep(time.Minute)
	})
}

func TestServerCarrier(t *testing.T) {
	withServer(t, func(t *testing.T, s *Server, m mockServer) {
		_, err := s.Carrier()
		wantErr(t, err, errors.ErrUnsupported)
		wantErr(t, s.SetModem(false), nil)
		m.says(sub("\x6b\x88", "\x6b\x08"))
		wantErr(t, s.SetModem(true), nil)
		m.says(sub("\x6b\x10", "\x6b\xb8"))
		if got, _ := s.Lines(); got != (Lines{DCD: true, DSR: true, CTS: true}) {
			t.Errorf("lines are %+v", got)
		}
		m.says("NO CARRIER" + sub("\x6b\x38") + "later")
		if got, err := io.ReadAll(s); string(got) != "NO CARRIER" || err != nil {
			t.Errorf("read %q, %v", got, err)
		}
	})
}

func TestServerSuspends(t *testing.T) {
	withServer(t, func(t *testing.T, s *Server, m mockServer) {
		data := []byte(strings.Repeat("x", 9999))
		m.says(sub("\x6c"))
		wantErr(t, s.SetWriteDeadline(time.Now().Add(time.Second)), nil)
		n, err := s.Write(data)
		wantErr(t, err, os.ErrDeadlineExceeded)
		m.hearsNothing()
		m.says(sub("\x6d"))
		m.hears(string(data[:n]))
		m.hearsNothing()

		m.says(sub("\x6c"))
		wantErr(t, s.SetDeadline(time.Time{}), nil)
		woken := make(chan error, 2)
		go func() { _, err := s.Write(data); woken <- err }()
		go func() { _, err := s.Read(make([]byte, 1)); woken <- err }()
		synctest.Wait()
		s.Close()
		wantErr(t, <-woken, os.ErrClosed)
		wantErr(t, <-woken, os.ErrClosed)
	})
}

func TestServerRefusals(t *testing.T) {
	for want, play := range map[string]func(m mockServer, cancel func()){
		"does not speak RFC 2217":   func(m mockServer, _ func()) { m.says("\xff\xfe\x2c") },
		"raw TCP socket":            func(mockServer, func()) {},
		"binary mode":               func(m mockServer, _ func()) { m.says("\xff\xfe\x00\xff\xfd\x2c") },
		`saying "Port in use\x1b"`:  func(m mockServer, _ func()) { m.says("Port in use\x1b\r\n"); m.Close() },
		"did not confirm the speed": func(m mockServer, _ func()) { m.says(serverAgrees) },
		"set 9600 baud, not 115200": func(m mockServer, _ func()) { m.says(serverAgrees); m.says(sub("\x65\x00\x00\x25\x80")) },
		"context canceled":          func(_ mockServer, cancel func()) { cancel() },
	} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			m, outcome := dialMock(ctx, t, Config{Speed: 115200})
			play(m, cancel)
			if _, err := outcome(); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %s", err, want)
			}
		})
	}
}

func TestServerNames(t *testing.T) {
	for _, name := range []string{"rfc2217://", "rfc2217://host", "rfc2217://:1", "rfc2217://host:", "/dev/null"} {
		if _, err := DialServer(t.Context(), name, Config{}); err == nil || !strings.Contains(err.Error(), "HOST:PORT") {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestServersFirstNoticeIsTheLossOfCarrier(t *testing.T) {
	withServer(t, func(t *testing.T, s *Server, m mockServer) {
		wantErr(t, s.SetModem(true), nil)
		m.says("last" + sub("\x6b\x38") + "later")
		if got, err := io.ReadAll(s); string(got) != "last" || err != nil {
			t.Errorf("read %q, %v", got, err)
		}
	})
}
