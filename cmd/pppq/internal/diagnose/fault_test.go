package diagnose

import (
	"bytes"
	"io"
	"math/bits"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"pppq/hdlc"
	"pppq/pppd/control"
	"pppq/testbench/line"
	emulated "pppq/testbench/modem"
)

func is(want Fault, words string) func(Result, int) bool {
	return func(r Result, _ int) bool { return r.Fault != nil && *r.Fault == want && says(r, words) }
}

// module fails the test if it is told to do anything but read.
func module(cfg emulated.Config) farEnd {
	return func(t *testing.T, end io.ReadWriteCloser) {
		cfg := cfg
		cfg.OnCommand = func(command string) {
			if !slices.Contains([]string{"AT", "ATI", "AT+CSQ", "AT+CESQ", "AT+QCSQ"}, command) && !strings.HasSuffix(command, "?") {
				t.Errorf("the modem was told %q", command)
			}
		}
		_ = emulated.New(cfg).Serve(end)
	}
}

func TestFaultsOfAModem(t *testing.T) {
	for want, cfg := range map[Fault]emulated.Config{
		NoSIM:              {State: emulated.State{SIM: emulated.SIMAbsent}},
		SIMLocked:          {PIN: "1234"},
		SIMBlocked:         {State: emulated.State{SIM: emulated.SIMBlocked}},
		RadioOff:           {State: emulated.State{RadioOff: true}},
		NoSignal:           {State: emulated.State{SignalDBm: -120, Registration: emulated.Searching}},
		RegistrationDenied: {State: emulated.State{Registration: emulated.PacketDenied}},
		Multiplexed:        {Multiplexed: true},
	} {
		for _, quirk := range []emulated.Quirk{emulated.Quectel, emulated.NumericResults, emulated.Chatty} {
			cfg.Quirks = []emulated.Quirk{quirk}
			scene{far: module(cfg)}.each(t, fastSpeeds, ModemCommands, func(r Result, baud int) bool {
				return is(want, "")(r, baud) && !strings.Contains(r.Advice, "connect script")
			})
		}
	}
	scene{far: module(emulated.Config{})}.each(t, allSpeeds, ModemCommands, func(r Result, _ int) bool { return r.Fault == nil && says(r, "is ready") })
}

// every writes to the line at intervals, until the far end has gone.
func every(interval time.Duration, text string, far farEnd) farEnd {
	return func(t *testing.T, end io.ReadWriteCloser) {
		gone := make(chan struct{})
		go func() { far(t, end); close(gone) }()
		for {
			select {
			case <-gone:
				return
			case <-time.After(interval):
				_, _ = io.WriteString(end, text)
			}
		}
	}
}

func TestARebootingModem(t *testing.T) {
	for _, far := range []farEnd{
		every(3*time.Second, "\r\nRDY\r\n\r\nUNDER-VOLTAGE POWER DOWN\r\n", nothing),
		every(5*time.Second, "\x00\r\nRDY\r\n", nothing),
		every(time.Second, "\r\nRDY\r\n", module(emulated.Config{})),
	} {
		scene{far: far}.each(t, fastSpeeds, ModemCommands, is(ModemRebooting, "supply"))
	}
}

func TestTextOfOtherKinds(t *testing.T) {
	const kernel = "[ 1234.567890] usb 1-1: new high-speed USB device number 2\r\n"
	scene{far: every(700*time.Millisecond, kernel, peer())}.each(t, fastSpeeds, Noisy, is(Console, "new high-speed USB"))
	scene{far: every(2*time.Second, "eth0: link is down, retrying\n", peer())}.each(t, fastSpeeds, Noisy, is(Console, "link is down"))
	scene{far: every(time.Second, kernel, nothing)}.each(t, fastSpeeds, LoginPrompt, is(Console, "USB"))
	scene{far: every(time.Second, "$GNRMC,,V,,,,,,,,,,N*4D\r\n", nothing)}.each(t, allSpeeds, LoginPrompt, is(WrongPort, "NMEA"))
}

// altered changes what a far end reads or writes.
type altered struct {
	io.ReadWriteCloser
	write   func([]byte) []byte
	arrived chan []byte
	unread  []byte
}

// alter filters the octets as they arrive, however late the far end reads them.
func alter(end io.ReadWriteCloser, read, write func([]byte) []byte) *altered {
	a := &altered{ReadWriteCloser: end, write: write, arrived: make(chan []byte, 1<<14)}
	go func() {
		defer close(a.arrived)
		for p := make([]byte, 4096); ; {
			n, err := end.Read(p)
			if err != nil {
				return
			}
			a.arrived <- bytes.Clone(read(p[:n]))
		}
	}()
	return a
}

func (a *altered) Read(p []byte) (int, error) {
	for len(a.unread) == 0 || len(a.arrived) > 0 {
		more, open := <-a.arrived
		if !open {
			return 0, io.EOF
		}
		a.unread = append(a.unread, more...)
	}
	n := copy(p, a.unread)
	a.unread = a.unread[n:]
	return n, nil
}

func (a *altered) Write(p []byte) (int, error) {
	_, err := a.ReadWriteCloser.Write(a.write(p))
	return len(p), err
}

func same(p []byte) []byte { return p }

// behind makes its filters anew for each run.
func behind(read, write func() func([]byte) []byte, far farEnd) farEnd {
	return func(t *testing.T, end io.ReadWriteCloser) {
		filters := [2]func([]byte) []byte{same, same}
		for i, newFilter := range []func() func([]byte) []byte{read, write} {
			if newFilter != nil {
				filters[i] = newFilter()
			}
		}
		far(t, alter(end, filters[0], filters[1]))
	}
}

func replacing(old, with string) func() func([]byte) []byte {
	return func() func([]byte) []byte {
		return func(p []byte) []byte { return bytes.ReplaceAll(p, []byte(old), []byte(with)) }
	}
}

func TestTelnet(t *testing.T) {
	doubles := replacing("\xff", "\xff\xff")
	scene{far: behind(nil, doubles, peer())}.each(t, []int{9600}, Noisy, is(Telnet, "came twice"))
	scene{far: behind(replacing("\xff", ""), doubles, peer())}.each(t, []int{9600}, Noisy, is(Telnet, "came twice"))
	scene{far: behind(doubles, nil, peer())}.each(t, []int{9600}, OneWay, is(Telnet, "without the byte"))
	scene{far: every(4*time.Second, "\xff\xfb\x01\xff\xfb\x03\xff\xfd\x00", nothing)}.each(t, []int{9600}, Noisy, is(Telnet, "negotiation"))
}

// buffer loses what comes after so many octets with no pause.
func buffer(room int) func() func([]byte) []byte {
	return func() func([]byte) []byte {
		var last time.Time
		held := 0
		return func(p []byte) []byte {
			if time.Since(last) > 20*time.Millisecond {
				held = 0
			}
			last = time.Now()
			p = p[:min(len(p), room-held)]
			held += len(p)
			return p
		}
	}
}

// framesOver loses each frame of more than so many octets, if it is of this LCP code or that is zero.
func framesOver(size int, code byte) func() func([]byte) []byte {
	return func() func([]byte) []byte {
		decoder := hdlc.NewDecoder(2000)
		var raw []byte
		return func(p []byte) (passed []byte) {
			for {
				f, rest, ok := decoder.Next(p)
				raw = append(raw, p[:len(p)-len(rest)]...)
				if !ok {
					return passed
				}
				if len(f.Info) <= size || code != 0 && f.Info[0] != code {
					passed = append(passed, raw...)
				}
				p, raw = rest, []byte{0x7e}
			}
		}
	}
}

func TestALimitOnSize(t *testing.T) {
	const echoRequest = 9
	latency := line.Settings{Delay: 15 * time.Millisecond}
	for _, far := range []farEnd{behind(buffer(512), nil, peer()), behind(buffer(128), nil, peer()), behind(framesOver(1000, 0), nil, peer())} {
		both(far, latency).each(t, []int{19200, 115200}, Noisy, is(FlowControl, "RTS/CTS"))
	}
	both(behind(nil, buffer(512), peer()), latency).each(t, []int{115200}, Noisy, is(FlowControl, "RTS/CTS"))
	// Some peers ignore large echoes on a perfect line.
	scene{far: behind(framesOver(1000, echoRequest), nil, peer())}.each(t, fastSpeeds, OK, func(r Result, _ int) bool {
		return r.Fault == nil && says(r, "ignore large echoes")
	})
}

func TestDropouts(t *testing.T) {
	for _, c := range [][2]time.Duration{{2 * time.Second, 7 * time.Second}, {time.Second, 4 * time.Second}} {
		dead := func() func([]byte) []byte {
			began := time.Now()
			return func(p []byte) []byte {
				if time.Since(began)%c[1] >= c[1]-c[0] {
					return nil
				}
				return p
			}
		}
		scene{far: behind(dead, dead, peer())}.each(t, []int{38400, 115200}, Noisy, func(r Result, baud int) bool {
			return is(Dropouts, "spell")(r, baud) && r.BitErrorRate == nil
		})
	}
}

func TestHighSpeeds(t *testing.T) {
	scene{far: peer(), portSpeed: 115200}.each(t, []int{1000000, 3000000, 4000000}, WrongSpeed, func(r Result, baud int) bool {
		return r.FoundSpeed != nil && *r.FoundSpeed == baud
	})
}

func TestTheDaemonsCauseIsTheAnswer(t *testing.T) {
	const cause = "PAP authentication failed: the peer said \"Login incorrect\"; check the secret"
	redialling := control.Status{Phase: control.PhaseEstablish, Cause: new(cause), History: []control.Record{
		{Kind: control.KindDown, Text: cause, Failure: "credentials"}, {Kind: control.KindUp},
	}}
	for _, phase := range []control.Phase{control.PhaseDead, control.PhaseEstablish, control.PhaseAuthenticate} {
		redialling.Phase = phase
		if r := FromDaemon(redialling, time.Now()); !is(Credentials, "Login incorrect")(r, 0) {
			t.Errorf("%s:\n%s", phase, r.Text())
		}
	}
	borrowed := scene{far: peer()}.run(t, 115200, 0)
	borrowed.AddDaemon(redialling)
	if !is(Credentials, "Login incorrect")(borrowed, 0) || borrowed.Verdict.ExitStatus() == 0 {
		t.Error(borrowed.Text())
	}
}

func TestDiagnoseAgreesWithStatus(t *testing.T) {
	periodFaults := []*control.Fault{nil}
	for _, direction := range []string{"in", "out", "both", "round-trip", "beyond", "host"} {
		for _, kind := range []string{"silence", "damage", "congestion", "loss", "overflow", "decompression", "repeats", "unregistered", "unusable"} {
			periodFaults = append(periodFaults, &control.Fault{Direction: direction, Kind: kind})
		}
	}
	for _, fault := range periodFaults {
		for _, quality := range []control.Quality{control.QualityGood, control.QualityBad} {
			for _, overdue := range []int{0, 23} {
				r := FromDaemon(control.Status{
					Phase: control.PhaseNetwork, Quality: quality, Ping: &control.RoundTrip{Sent: 1, Overdue: overdue},
					History: []control.Record{{Kind: control.KindPeriod, Period: &control.Period{Fault: fault}}},
				}, time.Now())
				if (r.Verdict == OK) != (quality == control.QualityGood && overdue == 0) {
					t.Errorf("quality %s, %d overdue, %+v:\n%s", quality, overdue, fault, r.Text())
				}
			}
		}
	}
}

// withParity is what a UART at 8N1 reads from a far end at 8E1. It takes the parity
// bit for the stop bit, and drops the octets in which that is low.
func withParity() func([]byte) []byte {
	return func(p []byte) []byte {
		return slices.DeleteFunc(bytes.Clone(p), func(c byte) bool { return bits.OnesCount8(c)%2 == 0 })
	}
}

// hearsItself is two-wire RS-485, on which all that we send also comes back.
func hearsItself(far farEnd) farEnd {
	return func(t *testing.T, end io.ReadWriteCloser) {
		far(t, alter(end, func(p []byte) []byte {
			_, _ = end.Write(p)
			return p
		}, same))
	}
}

func TestFurtherFaults(t *testing.T) {
	const slipPing = "\xc0\x45\x00\x00\x1c\x00\x01\x00\x00\x40\x01\x66\xde\x0a\x00\x00\x01\x0a\x00\x00\x02\x08\x00\xf7\xff\x00\x00\x00\x00\xc0"
	const bootLoop = "[    0.000000] Linux version 6.1.0\r\n[    2.104233] Kernel panic - not syncing: VFS: Unable to mount root fs\r\n"
	uBoot := terminal(true, "", func(*testing.T, string) string { return "\r\n=> " })
	for name, c := range map[string]struct {
		far     farEnd
		verdict Verdict
		words   string
	}{
		"8E1":             {behind(withParity, withParity, peer()), WrongSpeed, "parity"},
		"Modbus RTU":      {every(500*time.Millisecond, "\x01\x03\x00\x00\x00\x0a\xc5\xcd", nothing), WrongSpeed, "another protocol"},
		"U-Boot":          {uBoot, LoginPrompt, "=>"},
		"two-wire RS-485": {hearsItself(peer()), Loopback, "half-duplex"},
		"numeric results": {module(emulated.Config{Quirks: []emulated.Quirk{emulated.NumericResults}}), ModemCommands, "is ready"},
		"LF to CR LF":     {behind(nil, replacing("\n", "\r\n"), peer()), EatsControls, "asyncmap 00000400"},
		"break":           {every(10*time.Millisecond, "\x00", nothing), WrongSpeed, "short to ground"},
		"boot loop":       {every(4*time.Second, bootLoop, nothing), LoginPrompt, "Kernel panic"},
		"only CME ERROR":  {terminal(false, "", func(*testing.T, string) string { return "\r\n+CME ERROR: 10\r\n" }), ModemCommands, "seated"},
		"SLIP":            {every(time.Second, slipPing, nothing), WrongSpeed, "another protocol"},
	} {
		t.Run(name, func(t *testing.T) {
			scene{far: c.far}.each(t, []int{115200}, c.verdict, func(r Result, _ int) bool { return says(r, c.words) })
		})
	}
}

func TestNoiseIsSeldomTakenForAnotherFault(t *testing.T) {
	seeds := uint64(1)
	if os.Getenv("PPPQ_TEST_LONG") != "" {
		seeds = 20
	}
	var runs, wrong int
	for _, rate := range []float64{3e-5, 1e-4, 3e-4, 1e-3} {
		noise := line.Settings{BitErrorRate: rate}
		for _, c := range []scene{both(peer(repeatable), noise), {far: peer(repeatable), out: noise}} {
			for _, baud := range []int{9600, 38400, 115200} {
				for seed := range seeds {
					runs++
					if r := c.run(t, baud, seed); r.Fault != nil {
						wrong++
						t.Logf("%g at %d baud, seed %d: %s", rate, baud, seed, *r.Fault)
					}
				}
			}
		}
	}
	if wrong*20 > runs {
		t.Errorf("%d of %d runs", wrong, runs)
	}
}
