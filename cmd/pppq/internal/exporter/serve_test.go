package exporter

import (
	"context"
	"io"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"pppq/pppd/control"
)

// pipes is a listener in memory.
type pipes struct {
	net.Listener
	conns chan net.Conn
}

func (p pipes) Close() error { close(p.conns); return nil }
func (pipes) Addr() net.Addr { return nil }

func (p pipes) Accept() (net.Conn, error) {
	if conn, ok := <-p.conns; ok {
		return conn, nil
	}
	return nil, net.ErrClosed
}

func (p pipes) dial() net.Conn {
	client, server := net.Pipe()
	p.conns <- server
	return client
}

func (p pipes) get(header string) string {
	conn := p.dial()
	defer conn.Close()
	go io.WriteString(conn, "GET /metrics HTTP/1.0\r\n"+header+"\r\n") //nolint:errcheck // a refusal cuts it short
	answer, _ := io.ReadAll(conn)
	return string(answer)
}

func TestLimits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		listener := pipes{conns: make(chan net.Conn)}
		go func() {
			_ = Serve(t.Context(), listener, func(context.Context) ([]control.Status, error) {
				time.Sleep(time.Second)
				return nil, nil
			}, io.Discard)
		}()
		want := func(header, text string) {
			t.Helper()
			if got := listener.get(header); !strings.Contains(got, text) {
				t.Errorf("want %q in %q", text, got)
			}
			synctest.Wait()
		}
		for range 63 {
			listener.dial()
		}
		want("", "pppq_links 0")
		listener.dial()
		want("", "The limit is 64 clients")
		time.Sleep(11 * time.Second) // which ends those that say nothing
		want("X: "+strings.Repeat("x", 30_000)+"\r\n", " 431 ")

		for range 8 {
			go listener.get("")
		}
		synctest.Wait()
		want("", " 503 ")
		time.Sleep(2 * time.Second)
		want("", "pppq_links 0")
	})
}
