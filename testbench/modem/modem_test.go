package modem_test

import (
	"encoding/hex"
	"io"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"pppq/testbench/line"
	"pppq/testbench/modem"
)

// host is the other end of a module's port.
type host struct {
	t *testing.T
	*modem.Module
	port  io.Writer
	mu    sync.Mutex
	heard []byte
}

func (h *host) Write(p []byte) (int, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.heard = append(h.heard, p...)
	return len(p), nil
}

func run(t *testing.T, cfg modem.Config, script func(*host)) {
	synctest.Test(t, func(t *testing.T) {
		cable := line.New(line.Config{})
		defer cable.Close()
		h := &host{t: t, Module: modem.New(cfg), port: cable.A()}
		go func() { _ = h.Serve(cable.B()) }()
		go func() { _, _ = io.Copy(h, cable.A()) }()
		script(h)
	})
}

// exchange sends, waits two seconds, and checks all that came meanwhile.
func (h *host) exchange(send, want string) {
	h.t.Helper()
	_, _ = io.WriteString(h.port, send)
	time.Sleep(2 * time.Second)
	h.mu.Lock()
	defer h.mu.Unlock()
	if string(h.heard) != want {
		h.t.Errorf("after %q:\n got %q\nwant %q", send, h.heard, want)
	}
	h.heard = nil
}

func (h *host) frames(send, want string) {
	h.t.Helper()
	octets := func(s string) string {
		b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
		if err != nil {
			h.t.Fatal(err)
		}
		return string(b)
	}
	h.exchange(octets(send), octets(want))
}

const ok = "\r\nOK\r\n"

func TestCallEscapeAndHangUp(t *testing.T) {
	echo := func(c *modem.Call) { _, _ = io.Copy(c, c) }
	run(t, modem.Config{APN: "internet", Answer: echo}, func(h *host) {
		h.exchange("ATE0\r", "ATE0\r"+ok)
		h.exchange("ATD*99#\r", "\r\nNO CARRIER\r\n")
		h.exchange(`AT+CGDCONT=1,"IP","internet";+CSQ`+"\r", "\r\n+CSQ: 20,99\r\n"+ok)
		h.exchange("ATD*99#\r", "\r\nCONNECT 150000000\r\n")
		h.exchange("a+++", "a+++")
		h.exchange("+++", "+++"+ok)
		h.exchange("ATO\r", "\r\nCONNECT 150000000\r\n")
		h.HangUp()
		h.exchange("", "\r\nNO CARRIER\r\n")
		h.exchange("ATV0+NONE\r", "4\r")
	})
}

func TestThreeWrongPINsBlockTheSIM(t *testing.T) {
	run(t, modem.Config{PIN: "1234"}, func(h *host) {
		h.exchange("ATE0+CMEE=1;+CPIN?\r", "ATE0+CMEE=1;+CPIN?\r\r\n+CPIN: SIM PIN\r\n"+ok)
		for range 3 {
			h.exchange("AT+CPIN=\"0000\"\r", "\r\n+CME ERROR: 16\r\n")
		}
		h.exchange("AT+CPIN=\"1234\"\r", "\r\n+CME ERROR: 12\r\n")
	})
}

func TestHangAndReboot(t *testing.T) {
	run(t, modem.Config{BootTime: 3 * time.Second, SearchTime: 4 * time.Second}, func(h *host) {
		h.Change(func(s *modem.State) { s.Fault = modem.Hangs })
		h.exchange("AT\r", "")
		h.Reboot()
		h.exchange("AT\r", "")
		h.exchange("", "\r\nRDY\r\n\r\n+CPIN: READY\r\n")
		h.exchange("ATE0+CEREG=1;+CEREG?\r", "ATE0+CEREG=1;+CEREG?\r\r\n+CEREG: 1,2\r\n"+ok)
		h.exchange("", "\r\n+CEREG: 1\r\n")
	})
}

// The frames from the module are those of a SIM300, posted to linux-serial in 2011.
func TestMultiplexerSpeaksAsASIM300(t *testing.T) {
	run(t, modem.Config{Quirks: []modem.Quirk{modem.BreakOctet}}, func(h *host) {
		h.exchange("AT+CMUX=0\r", "AT+CMUX=0\r"+ok)
		h.frames("F9 03 3F 01 1C F9", "F9 03 73 01 D7 F9")
		h.frames("F9 0B 3F 01 59 F9", "F9 0B 73 01 92 F9 F9 01 EF 0B E3 07 0B 0D 01 79 F9")
		h.Announce("OK")
		h.frames("F9 03 EF 0B E1 07 0B 0D 01 18 F9", "F9 09 EF 0D 0D 0A 4F 4B 0D 0A D8 F9")
		h.frames("F9 0B 53 01 B8 F9", "F9 0B 73 01 92 F9 F9 09 EF 05 7E 7E D6 F9")
		h.exchange("AT\r", "")
		h.frames("F9 03 EF 05 C3 01 F2 F9", "F9 01 EF 05 C1 01 93 F9")
		h.exchange("AT\r", "AT\r"+ok)
	})
}
