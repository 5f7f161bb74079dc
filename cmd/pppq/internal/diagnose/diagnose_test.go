package diagnose

import (
	"context"
	"encoding/json"
	"io"
	"math/bits"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"
	"time"

	"pppq/cmd/pppq/internal/simport"
	"pppq/pppd"
	"pppq/pppd/control"
	"pppq/testbench/line"
)

var (
	allSpeeds  = []int{1200, 9600, 115200}
	fastSpeeds = []int{9600, 115200}
)

func says(r Result, text string) bool {
	return strings.Contains(strings.Join(r.Evidence, " ")+r.Advice, text)
}

func TestHealthyLinesAreNeverCalledFaulty(t *testing.T) {
	nothingLost := func(r Result, _ int) bool {
		for _, e := range r.Echoes {
			if e.Lost > 0 {
				return false
			}
		}
		return len(r.Echoes) > 0 && r.Peer != nil
	}
	slowModem := both(peer(), line.Settings{Buffer: 4096, Delay: 80 * time.Millisecond})
	for name, c := range map[string]scene{
		"plain":           {far: peer()},
		"waiting":         {far: peer(waits)},
		"satellite":       both(peer(), line.Settings{Delay: 600 * time.Millisecond}),
		"buffered":        slowModem,
		"escapes all":     {far: peer(func(c *pppd.Config) { c.LCP.ACCM = 0xffffffff })},
		"refuses options": {far: peer(func(c *pppd.Config) { c.LCP.NoACCM, c.LCP.NoMagic, c.LCP.NoLQR = true, true, true })},
		"small MRU":       {far: peer(func(c *pppd.Config) { c.LCP.MRU = 128 })},
		"strict": {far: peer(func(c *pppd.Config) {
			c.LCP.LQRPeriod, c.Quality.Action = time.Second, pppd.ActionHangup
			c.Echo = pppd.EchoConfig{Interval: 2 * time.Second, Failure: 3}
		})},
	} {
		t.Run(name, func(t *testing.T) { c.each(t, allSpeeds, OK, nothingLost) })
	}
}

// The peer's timer runs out while our answers are still on their way.
func TestAVerySlowLineIsNotNoisy(t *testing.T) {
	for seed := range uint64(10) {
		if r := (scene{far: peer(func(c *pppd.Config) { c.LCP.NoLQR = true })}).run(t, 300, seed); r.Verdict != OK {
			t.Errorf("seed %d:\n%s", seed, r.Text())
		}
	}
}

// ignoresSpeed is a modem's port, or a pty: the line behind has a speed of its own.
type ignoresSpeed struct{ *simport.Port }

func (ignoresSpeed) Rate() int          { return 115200 }
func (ignoresSpeed) SetSpeed(int) error { return nil }

func TestPortsWhoseSpeedIsNotTheLines(t *testing.T) {
	late := func(t *testing.T, end io.ReadWriteCloser) {
		time.Sleep(8 * time.Second) // into the search of other speeds
		peer()(t, end)
	}
	for _, far := range []farEnd{peer(), late} {
		scene{far: far, wrap: func(p *simport.Port) Line { return ignoresSpeed{p} }}.each(t, []int{2400, 9600, 115200}, OK, nil)
	}
}

func TestDescribesThePeer(t *testing.T) {
	both(peer(), line.Settings{Delay: 50 * time.Millisecond}).each(t, []int{115200}, OK, func(r Result, baud int) bool {
		full := r.Echoes[len(r.Echoes)-1]
		want := 0.1 + 2*1506*10/float64(baud) // and a little for escapes
		return *r.Peer.LQR && r.Peer.Authentication == nil && r.Peer.MRU == 1500 && len(r.Echoes) == 3 &&
			full.Size == 1500 && *full.RoundTrip > want && *full.RoundTrip < want+0.005
	})
	scene{far: peer(func(c *pppd.Config) {
		c.LCP.NoLQR, c.LCP.MRU, c.Auth.Require, c.Auth.Name = true, 576, pppd.AuthCHAP, "server"
		c.Auth.Secrets = func(pppd.AuthMethod) []pppd.Secret {
			return []pppd.Secret{{Client: "*", Server: "*", Password: "secret", Addresses: []pppd.AddressRule{{}}}}
		}
	})}.each(t, fastSpeeds, OK, func(r Result, _ int) bool {
		return !*r.Peer.LQR && *r.Peer.Authentication == "CHAP" && r.Echoes[len(r.Echoes)-1].Size == 576 && says(r, "secret for CHAP")
	})
}

// blocking reads as a daemon's port does.
type blocking struct {
	*simport.Port
	ctx context.Context
}

func (b blocking) Close() error { return nil }

func (b blocking) Read(p []byte) (n int, err error) {
	for n == 0 && b.ctx.Err() == nil {
		_ = b.SetReadDeadline(time.Now().Add(time.Second))
		n, _ = b.Port.Read(p)
	}
	return n, b.ctx.Err()
}

func TestThePeerComesUpAfterwards(t *testing.T) {
	scene{
		far: peer(func(c *pppd.Config) {
			c.IPCP.Local, c.IPCP.Remote = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")
		}),
		after: func(t *testing.T, port *simport.Port) {
			time.Sleep(20 * time.Second)
			ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
			defer cancel()
			var h host
			if runLink(ctx, t, blocking{port, ctx}, &h, pppd.DefaultConfig()); !h.up.Load() {
				t.Error("IP did not come up")
			}
			time.Sleep(time.Second)
		},
	}.each(t, allSpeeds, OK, nil)
}

func TestSilence(t *testing.T) {
	scene{far: nothing}.each(t, allSpeeds, Silent, nil)
	scene{far: peer(), in: line.Settings{Cut: true}}.each(t, allSpeeds, Silent, nil)
}

func TestLoopback(t *testing.T) {
	for _, s := range []line.Settings{{}, {Delay: 500 * time.Millisecond}, {BitErrorRate: 1e-4}} {
		both(plug, s).each(t, allSpeeds, Loopback, nil)
	}
}

func TestOneWay(t *testing.T) {
	scene{far: peer(), out: line.Settings{Cut: true}}.each(t, allSpeeds, OneWay, func(r Result, _ int) bool { return r.Peer != nil })
}

func TestWrongSpeed(t *testing.T) {
	for name, far := range map[string]farEnd{
		"peer": peer(), "waiting peer": peer(waits), "modem": modem(true, "", nil), "getty": getty("\r\nhost login: "),
	} {
		t.Run(name, func(t *testing.T) {
			for given, actual := range map[int][]int{115200: {1200, 9600, 57600, 230400}, 9600: {4800, 19200, 115200, 921600}} {
				scene{far: far, portSpeed: given}.each(t, actual, WrongSpeed, func(r Result, baud int) bool {
					return r.FoundSpeed != nil && *r.FoundSpeed == baud
				})
			}
		})
	}
	t.Run("unusual", func(t *testing.T) {
		scene{far: peer(), portSpeed: 115200}.each(t, []int{76800}, WrongSpeed, func(r Result, _ int) bool { return r.FoundSpeed == nil })
	})
}

func TestModem(t *testing.T) {
	for _, c := range []struct {
		answers      map[string]string
		json, advice string
	}{
		{
			map[string]string{
				"I": "Maker\r\n\x1b[2JM1", "+CPIN?": "+CPIN: READY", "+CSQ": "+CSQ: 20,99", "+CREG?": "+CREG: 0,3",
				"+CEREG?": `+CEREG: 2,5,"1A2B","01",7`, "+COPS?": `+COPS: 0,0,"Net",7`,
			},
			`{"identity":"Maker \\x1b[2JM1","sim":"READY","registration":"roaming","operator":"Net","signal_dbm":-73}`, "is ready",
		},
		{
			map[string]string{"+CPIN?": "+CME ERROR: 10", "+CSQ": "+CSQ: 99,99", "+CREG?": "+CREG: 0,0"},
			`{"identity":null,"sim":"SIM not inserted","registration":"not registered","operator":null,"signal_dbm":null}`, "seated",
		},
		{map[string]string{"+CPIN?": "+CPIN: SIM PIN"}, `"sim":"SIM PIN"`, "pin-file"},
		{map[string]string{"+CPIN?": "+CPIN: READY", "+CREG?": "+CREG: 0,2", "+CSQ": "+CSQ: 9,99"}, `"registration":"searching"`, "antenna"},
		{nil, `"sim":null`, "ATDnumber"},
	} {
		for _, echo := range []bool{true, false} {
			scene{far: modem(echo, "ATD555", c.answers)}.each(t, allSpeeds, ModemCommands, func(r Result, _ int) bool {
				got, _ := json.Marshal(r.Modem)
				return strings.Contains(string(got), c.json) && says(r, c.advice)
			})
		}
	}
}

func TestPrompts(t *testing.T) {
	shell := terminal(true, "", func(t *testing.T, command string) string {
		if command != "" {
			t.Errorf("the shell ran %q", command)
		}
		return "\r\nroot@host:~# "
	})
	for quoted, far := range map[string]farEnd{
		`\x1b]0;title\a\x1b[2Jhost login:`: getty("\r\n\x1b]0;title\a\x1b[2Jhost login: "),
		"Username:":                        getty("\r\nUsername: "),
		"root@host":                        shell,
		"$GPGGA":                           repeats(func() []byte { return []byte("$GPGGA,,,,,,0,00,,,M,,M,,*66\r\n") }),
	} {
		scene{far: far}.each(t, allSpeeds, LoginPrompt, func(r Result, _ int) bool { return says(r, quoted) })
	}
}

func TestSevenBit(t *testing.T) {
	seven := line.Settings{SevenBit: true}
	evenParity := func() []byte {
		text := []byte("\r\nlogin: ")
		for i, c := range text {
			text[i] |= byte(bits.OnesCount8(c)) << 7
		}
		return text
	}
	for _, c := range []scene{both(peer(), seven), {far: peer(waits), in: seven}, both(plug, seven), {far: repeats(evenParity)}} {
		c.each(t, allSpeeds, SevenBit, nil)
	}
}

func TestSwallowedCharacters(t *testing.T) {
	for _, c := range []struct {
		out, in uint32
		noise   float64
		want    string
	}{
		{0xa0000, 0xa0000, 0, "000a0000"},
		{0xa0000, 0, 0, "000a0000"},
		{0, 0xa0001, 0, "000a0001"},
		{1 << 0x1d, 1 << '\r', 0, "20002000"},
		{0xffffffff, 0xffffffff, 0, "ffffffff"},
		{0xa0000, 0xa0000, 1e-5, "000a0000"},
	} {
		scene{
			far: peer(repeatable), out: line.Settings{Swallow: c.out, BitErrorRate: c.noise}, in: line.Settings{Swallow: c.in, BitErrorRate: c.noise},
		}.each(t, []int{19200, 115200}, EatsControls, func(r Result, _ int) bool { return *r.Asyncmap == c.want && says(r, "asyncmap "+c.want) })
	}
	both(peer(repeatable), line.Settings{Swallow: 0xa0000}).each(t, []int{4800, 9600}, EatsControls, func(r Result, _ int) bool { return *r.Asyncmap == "000a0000" })
}

func TestNoise(t *testing.T) {
	near := func(r Result, rate float64) bool {
		return r.BitErrorRate != nil && *r.BitErrorRate > rate/4 && *r.BitErrorRate < rate*4
	}
	for _, c := range []struct {
		rate   float64
		speeds []int
	}{{2e-5, []int{115200}}, {2e-4, []int{38400, 115200}}, {1e-3, fastSpeeds}} {
		both(peer(repeatable), line.Settings{BitErrorRate: c.rate}).each(t, c.speeds, Noisy, func(r Result, _ int) bool {
			return near(r, c.rate)
		})
	}
	scene{far: peer(repeatable), out: line.Settings{BitErrorRate: 2e-4}}.each(t, []int{115200}, Noisy, nil)
	// LCP hardly opens, and all that comes back is intact.
	for _, rate := range []float64{2e-3, 4e-3} {
		scene{far: peer(repeatable), out: line.Settings{BitErrorRate: rate}}.each(t, fastSpeeds, Noisy, func(r Result, _ int) bool {
			return near(r, rate/2) // the mean of both directions
		})
	}
	// Each frame's header is hit, as it may be in the few that a peer sends unasked.
	scene{far: repeats(func() []byte {
		return []byte("~\xfe}#\xc0!}!}\"} }4}\"}&} } } } }%}&1234}'}\"}(}\"xy~")
	})}.each(t, fastSpeeds, Noisy, nil)
	both(peer(repeatable), line.Settings{DropFrame: 0.1}).each(t, []int{115200}, Noisy, nil)
	scene{far: peer(repeatable), in: line.Settings{BitErrorRate: 1e-2}}.each(t, fastSpeeds, Noisy, nil)
	random := rand.NewChaCha8([32]byte{})
	scene{far: repeats(func() []byte {
		p := make([]byte, 50)
		_, _ = random.Read(p)
		return p
	})}.each(t, fastSpeeds, Noisy, nil)
}

func TestFromDaemon(t *testing.T) {
	period := func(fault *control.Fault, damaged uint64) control.Record {
		return control.Record{Kind: control.KindPeriod, Period: &control.Period{Fault: fault, In: control.Direction{Errors: &damaged}}}
	}
	up := func(history ...control.Record) control.Status {
		return control.Status{Phase: control.PhaseNetwork, History: history}
	}
	for i, c := range []struct {
		status control.Status
		want   Verdict
	}{
		{up(period(nil, 0)), OK},
		{up(period(nil, 9), control.Record{Kind: control.KindUp}, period(nil, 0)), OK},
		{up(period(&control.Fault{Direction: "beyond", Kind: "loss"}, 0)), NoLink},
		{up(period(nil, 9), period(nil, 0)), Noisy},
		{up(period(&control.Fault{Direction: "out", Kind: "silence"}, 0)), OneWay},
		{up(period(&control.Fault{Direction: "in", Kind: "silence"}, 0)), Silent},
		{control.Status{Phase: control.PhaseDead, Cause: new("Serial line is looped back")}, Loopback},
		{control.Status{Phase: control.PhaseEstablish, Cause: new("peer said \x1b[2J")}, Busy},
	} {
		if r := FromDaemon(c.status, time.Now()); r.Verdict != c.want || strings.Contains(r.Text(), "\x1b") {
			t.Errorf("case %d: want %s, got %q", i, c.want, r.Text())
		}
	}
}
