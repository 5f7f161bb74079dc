package diagnose

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"pppq/cmd/pppq/internal/simport"
	"pppq/pppd"
	"pppq/testbench/line"
)

// farEnd runs on the other end of the line, until that is closed.
type farEnd func(t *testing.T, end io.ReadWriteCloser)

// scene is a line and what is on it. out is the direction towards the far end.
type scene struct {
	far     farEnd
	out, in line.Settings
	// portSpeed is the speed given to diagnose, if it is not the line's.
	portSpeed int
	wrap      func(*simport.Port) Line
	// after runs on our end of the line, once the diagnosis is over.
	after func(t *testing.T, port *simport.Port)
}

func both(far farEnd, s line.Settings) scene { return scene{far: far, out: s, in: s} }

// each runs check on a diagnosis at each speed, with several seeds.
func (c scene) each(t *testing.T, speeds []int, want Verdict, check func(r Result, baud int) bool) {
	t.Helper()
	seeds := uint64(2)
	if os.Getenv("PPPQ_TEST_LONG") != "" {
		seeds = 6
	}
	for _, baud := range speeds {
		for seed := range seeds {
			if r := c.run(t, baud, seed); r.Verdict != want || check != nil && !check(r, baud) {
				t.Errorf("line at %d baud, seed %d: want %s and its details, got\n%s", baud, seed, want, r.Text())
			}
		}
	}
}

func (c scene) run(t *testing.T, baud int, seed uint64) (r Result) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		c.out.Baud, c.in.Baud = baud, baud
		l := line.New(line.Config{Seed: seed, AtoB: c.out, BtoA: c.in})
		defer time.Sleep(time.Second) // for the far end to see the line close
		defer l.Close()
		go c.far(t, l.B())
		// Join the far end at some point of its cycle, perhaps within a frame.
		time.Sleep(time.Duration(seed) * 710 * time.Millisecond % (3 * time.Second))
		if c.portSpeed == 0 {
			c.portSpeed = baud
		}
		port := simport.New(l.A(), c.portSpeed, baud)
		defer port.Close()
		_ = port.SetReadDeadline(time.Now().Add(time.Duration(seed%2) * 9 * time.Millisecond))
		_, _ = io.Copy(io.Discard, port)

		start := time.Now()
		var ours Line = port
		if c.wrap != nil {
			ours = c.wrap(port)
		}
		var err error
		if r, err = Run(t.Context(), ours, Options{Timeout: DefaultTimeout, Seed: seed}); err != nil {
			t.Fatal(err)
		}
		if took := time.Since(start); took >= DefaultTimeout {
			t.Errorf("took %v of virtual time at %d baud", took, baud)
		}
		if r.Summary == "" || r.Advice == "" || len(r.Evidence) == 0 || strings.ContainsFunc(r.Text(), func(c rune) bool { return c > '~' || c < ' ' && c != '\n' }) {
			t.Errorf("incomplete, or not plain text: %q", r.Text())
		}
		if c.after != nil {
			c.after(t, port)
		}
	})
	return r
}

type host struct{ up atomic.Bool }

func (h *host) Up(pppd.Network) error { h.up.Store(true); return nil }
func (h *host) Down(pppd.Network)     {}
func (h *host) Deliver([]byte) error  { return nil }

func runLink(ctx context.Context, t *testing.T, end io.ReadWriteCloser, h *host, cfg pppd.Config) {
	link, err := pppd.NewLink(end, pppd.NewInterface(h), cfg)
	if err != nil {
		t.Error(err)
		return
	}
	_ = link.Run(ctx)
}

func peer(edits ...func(*pppd.Config)) farEnd {
	return func(t *testing.T, end io.ReadWriteCloser) {
		cfg := pppd.DefaultConfig()
		for _, edit := range edits {
			edit(&cfg)
		}
		runLink(context.Background(), t, end, new(host), cfg)
	}
}

// repeatable keeps the peer's bytes, and so the noise that they meet, the same on each run.
func repeatable(c *pppd.Config) { c.LCP.NoMagic = true }

func waits(c *pppd.Config) { c.LCP.Silent = true }

func nothing(_ *testing.T, end io.ReadWriteCloser) { _, _ = io.Copy(io.Discard, end) }
func plug(_ *testing.T, end io.ReadWriteCloser)    { _, _ = io.Copy(end, end) }

// repeats sends the same each second, and hears nothing.
func repeats(text func() []byte) farEnd {
	return func(t *testing.T, end io.ReadWriteCloser) {
		closed := make(chan struct{})
		go func() { nothing(t, end); close(closed) }()
		for {
			select {
			case <-closed:
				return
			case <-time.After(time.Second):
				_, _ = end.Write(text())
			}
		}
	}
}

// terminal edits lines as a modem or a tty does, and answers each.
func terminal(echo bool, typed string, answer func(t *testing.T, line string) string) farEnd {
	return func(t *testing.T, end io.ReadWriteCloser) {
		for in, text := bufio.NewReader(end), typed; ; {
			c, err := in.ReadByte()
			if err != nil {
				return
			}
			if echo {
				_, _ = end.Write([]byte{c})
			}
			switch c {
			case '\r':
				_, _ = io.WriteString(end, answer(t, text))
				text = ""
			case '\b':
				text = text[:max(len(text)-1, 0)]
			default:
				text += string([]byte{c})
			}
		}
	}
}

// modem fails the test if it is told to do anything but read.
func modem(echo bool, halfTyped string, answers map[string]string) farEnd {
	return terminal(echo, halfTyped, func(t *testing.T, text string) string {
		_, command, found := strings.Cut(text, "AT")
		switch answer, ok := answers[command]; {
		case !found:
			return ""
		case command == "":
			return "\r\nOK\r\n"
		case !slices.Contains([]string{"I", "+CSQ", "+CESQ", "+QCSQ"}, command) && !strings.HasSuffix(command, "?"):
			t.Errorf("the modem was told %q", text)
		case strings.Contains(answer, "ERROR"):
			return "\r\n" + answer + "\r\n"
		case ok:
			return fmt.Sprintf("\r\n%s\r\n\r\nOK\r\n", answer)
		}
		return "\r\nERROR\r\n"
	})
}

func getty(prompt string) farEnd {
	return terminal(true, "", func(_ *testing.T, name string) string {
		if name == "" {
			return prompt
		}
		return "\r\nPassword: "
	})
}
