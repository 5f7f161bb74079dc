//go:build linux

package daemon

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"pppq/internal/cellular"
	"pppq/lqm"
	"pppq/pppd"
	"pppq/pppd/control"
	"pppq/pppd/daemon/internal/hooks"
	"pppq/pppd/daemon/internal/logging"
	"pppq/pppd/daemon/internal/options"
	"pppq/pppd/daemon/internal/transport"
	"pppq/testbench/line"
	emulated "pppq/testbench/modem"
)

// These tests run the daemon's loop of calls against the emulated module, in
// virtual time. Only the ports, the kernel and the reset script are stood in for.

// A site is a module, wired to the two ports of a gateway.
type site struct {
	*emulated.Module
	t        *testing.T
	dir      string
	ports    [2]net.Conn
	cable    *line.Line // of the first port
	commands syncBuffer
	log      syncBuffer
	d        *daemon
	host     *testHost
	exited   chan exitStatus
}

type syncBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *syncBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *syncBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

// uart is a port that stays wired to the module when it is closed.
type uart struct{ net.Conn }

func (uart) Close() error { return nil }

// testHost is an IP stack that counts what it is sent, or sends it back.
type testHost struct {
	iface    *pppd.Interface
	loop     *loop
	reflects func() bool
	arrived  atomic.Int64
	call     callEvents
	wasUp    bool
}

func (h *testHost) Up(pppd.Network) error {
	if h.loop != nil {
		h.loop.do(func() { h.wasUp = true })
	}
	return nil
}

func (h *testHost) Deliver(packet []byte) error {
	h.arrived.Add(1)
	if h.reflects != nil && h.reflects() {
		h.iface.Send(packet)
	}
	return nil
}

func (h *testHost) newLink(line io.ReadWriteCloser, cfg pppd.Config) (*pppd.Link, error) {
	return pppd.NewLink(line, h.iface, cfg)
}

func (h *testHost) setQuality(c pppd.QualityConfig) error { return h.iface.SetQuality(c) }

func (h *testHost) setRegistered(is bool)       { h.iface.SetRegistered(is) }
func (*testHost) Down(pppd.Network)             {}
func (h *testHost) beginCall(events callEvents) { h.call, h.wasUp = events, false }
func (h *testHost) endCall() bool               { return h.wasUp }
func (*testHost) setVerdict(lqm.Quality)        {}
func (*testHost) addresses() pppd.Network       { return pppd.Network{} }
func (*testHost) demand() <-chan struct{}       { return nil }
func (*testHost) flush()                        {}
func (*testHost) isLost() bool                  { return false }

func atSite(t *testing.T, cfg emulated.Config, test func(*site)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		s := &site{t: t, dir: t.TempDir()}
		cfg.OnCommand = func(line string) { fmt.Fprintln(&s.commands, line) }
		cfg.Answer = func(call *emulated.Call) {
			network := &testHost{reflects: s.Registered}
			network.iface = pppd.NewInterface(network)
			ppp := pppd.DefaultConfig()
			ppp.LCP.NoLQR, ppp.LCP.Silent, ppp.Echo.Forbidden = true, true, true
			ppp.IPCP.Local, ppp.IPCP.Remote = netip.MustParseAddr("100.64.0.1"), netip.MustParseAddr("100.64.0.7")
			if link, err := pppd.NewLink(call, network.iface, ppp); err == nil {
				_ = link.Run(context.Background())
			}
		}
		s.Module = emulated.New(cfg)
		for i := range s.ports {
			ours, theirs := net.Pipe()
			defer ours.Close()
			s.ports[i] = ours
			cable := line.New(line.Config{})
			defer cable.Close()
			s.cable = cmp.Or(s.cable, cable)
			go func() { _, _ = io.Copy(cable.A(), theirs) }()
			go func() { _, _ = io.Copy(theirs, cable.A()) }()
			go func() { _ = s.Serve(cable.B()) }()
			synctest.Wait()
		}
		defer func() {
			s.stop()
			if log := s.log.String(); t.Failed() {
				t.Log(log[max(0, len(log)-3000):])
			}
		}()
		test(s)
	})
}

func (s *site) start(words string) {
	s.t.Helper()
	o, err := options.Read(strings.Fields("/dev/null noipv6 "+strings.ReplaceAll(words, "DIR", s.dir)), options.Sources{Etc: s.dir})
	if err != nil {
		s.t.Fatal(err)
	}
	d := &daemon{opt: o, log: logging.New(logging.Config{Output: &s.log, Debug: o.Debug}), config: o.Link, loop: newLoop(), name: "ppp0"}
	s.d, s.host, s.exited = d, &testHost{loop: d.loop}, make(chan exitStatus, 1)
	s.host.iface = pppd.NewInterface(s.host)
	d.stages.loop, d.recovery, d.host = d.loop, newRecovery(d), s.host
	d.config.Log = d.log.Logger
	d.config.OnRecord = func(r control.Record) { d.loop.do(func() { d.record(r) }) }
	runner := hooks.NewRunner(d.log, hookPatience)
	d.scripts = newScripts(o, runner, d.name, 0)
	d.modem = newModem(d, &scriptDialler{opt: o, log: d.log})
	d.dialler = d.modem.dialler
	open := func(port net.Conn) (*transport.Line, error) {
		return transport.Over(uart{port}, "the module"), port.SetDeadline(time.Time{})
	}
	d.modem.dialler.openPort = func(context.Context) (*transport.Line, error) { return open(s.ports[0]) }
	d.modem.dialler.openATPort = func() (*transport.Line, error) { return open(s.ports[1]) }
	d.recovery.runScript = func(cellular.Cause) <-chan struct{} {
		s.Reboot()
		ended := make(chan struct{})
		close(ended)
		return ended
	}
	go func() {
		status := d.keepCalling()
		d.loop.await(d.dialler.rest)
		runner.Close(time.Second)
		d.loop.close()
		d.log.Close()
		s.exited <- status
	}()
}

func (s *site) stop() {
	if s.d != nil {
		s.d.loop.do(func() { s.d.handleSignal(syscall.SIGTERM) })
		s.wait()
	}
}

func (s *site) wait() exitStatus {
	s.d = nil
	return <-s.exited
}

// carries reports whether a packet gets to the network and back within limit.
func (s *site) carries(limit time.Duration) bool {
	packet := append([]byte{0x45, 0, 0, 220, 0, 0, 0, 0, 64, 253, 0, 0, 100, 64, 0, 7, 198, 18, 0, 1}, bytes.Repeat([]byte{0xf9}, 200)...)
	synctest.Wait()
	for before, began := s.host.arrived.Load(), time.Now(); time.Since(began) < limit; {
		s.host.iface.Send(packet)
		time.Sleep(time.Second)
		if s.host.arrived.Load() > before {
			return true
		}
	}
	return false
}

func (s *site) wantTraffic(limit time.Duration, when string) {
	s.t.Helper()
	if !s.carries(limit) {
		s.t.Fatalf("no traffic within %v %s", limit, when)
	}
}

func (s *site) sent(command string) int { return strings.Count(s.commands.String(), command) }

func (s *site) write(name, text string) {
	if err := os.WriteFile(filepath.Join(s.dir, name), []byte(text), 0o600); err != nil {
		s.t.Fatal(err)
	}
}

var modes = []string{"", "cmux", "at-port /dev/at"}

func TestCellularFindsTheModuleInAnyState(t *testing.T) {
	for _, mode := range modes {
		for name, cfg := range map[string]emulated.Config{
			"in a call":              {Online: true},
			"in a call, deaf to +++": {Online: true, Quirks: []emulated.Quirk{emulated.NoEscape}},
			"multiplexed":            {Multiplexed: true},
			"in a multiplexed call":  {Multiplexed: true, Online: true},
			"with its radio off":     {State: emulated.State{RadioOff: true}, SearchTime: 5 * time.Second},
			"booting":                {BootTime: 15 * time.Second, SearchTime: 5 * time.Second},
			"at an SMS prompt":       {},
			"in half a frame":        {Multiplexed: true},
		} {
			atSite(t, cfg, func(s *site) {
				switch name {
				case "booting":
					s.Reboot()
				case "at an SMS prompt":
					fmt.Fprint(s.ports[0], "AT+CMGS=\"1\"\r")
				case "in half a frame":
					fmt.Fprint(s.ports[0], "\xf9\x0b\xef\xff")
				case "in a call, deaf to +++":
					s.openLCP()
				}
				s.start("apn internet " + mode)
				s.wantTraffic(30*time.Second, "of a module "+name+", with "+mode)
			})
		}
	}
}

// openLCP negotiates with the far end of a call, and then dies without a word.
func (s *site) openLCP() {
	host := &testHost{}
	link, _ := pppd.NewLink(s.mortalPort(time.Second), pppd.NewInterface(host), pppd.DefaultConfig())
	_ = link.Run(context.Background())
}

func (s *site) mortalPort(life time.Duration) io.ReadWriteCloser {
	_ = s.ports[0].SetDeadline(time.Now().Add(life))
	return uart{s.ports[0]}
}

func TestCellularCopesWithEachQuirk(t *testing.T) {
	for _, quirk := range emulated.Quirks() {
		atSite(t, emulated.Config{APN: "internet", Quirks: []emulated.Quirk{quirk}}, func(s *site) {
			s.start("apn internet cmux persist")
			s.wantTraffic(20*time.Second, "with "+string(quirk))
			s.HangUp()
			s.wantTraffic(30*time.Second, "of a hang-up, with "+string(quirk))
			s.Change(func(state *emulated.State) { state.SignalDBm = -91 })
			time.Sleep(12 * time.Second)

			m := s.d.status().Modem
			got := fmt.Sprint(*m.SIM, *m.Registration, *m.Operator, *m.Technology, *m.SignalDBm, *m.RSRPDBm, s.sent("AT+CMUX=0,0,,127"), m.Error)
			want := fmt.Sprint("READY", "home", "Test Network", "LTE", -91, -119, 1, nil)
			if quirk == emulated.NoCMUX || quirk == emulated.FalseCMUX { // the call goes on, unwatched
				want = fmt.Sprint("READY", "home", "Test Network", "LTE", -73, -101, 2, nil)
			}
			if got != want {
				s.t.Errorf("%s: got %s, want %s", quirk, got, want)
			}
		})
	}
}

func TestCellularNamesEachFailure(t *testing.T) {
	for _, c := range []struct {
		state  emulated.State
		cause  cellular.Cause
		says   string
		within time.Duration
	}{
		{emulated.State{Fault: emulated.Hangs}, cellular.Silent, "did not answer", 30 * time.Second},
		{emulated.State{SIM: emulated.SIMAbsent}, cellular.NoSIM, "+CME ERROR: 10 (SIM not inserted)", 10 * time.Second},
		{emulated.State{SIM: emulated.SIMLocked}, cellular.SIMLocked, "+CPIN: SIM PIN", 10 * time.Second},
		{emulated.State{SIM: emulated.SIMBlocked}, cellular.SIMBlocked, "+CPIN: SIM PUK", 10 * time.Second},
		{emulated.State{Registration: emulated.PacketDenied}, cellular.Denied, "+CEREG: ", 20 * time.Second},
		{emulated.State{Registration: emulated.Searching}, cellular.Unregistered, "+CEREG: ", 100 * time.Second},
		{emulated.State{SignalDBm: -130}, cellular.NoSignal, "antenna", 100 * time.Second},
		{emulated.State{}, cellular.APN, "NO CARRIER, and +CEER: Missing or unknown APN", 10 * time.Second},
		{emulated.State{Fault: emulated.RefusesCalls}, cellular.DialRefused, "Insufficient resources", 10 * time.Second},
	} {
		for _, mode := range modes {
			atSite(t, emulated.Config{State: c.state, APN: "another"}, func(s *site) {
				began := time.Now()
				s.start("apn internet " + mode)
				d := s.d
				status := s.wait()
				end := d.journal.history[len(d.journal.history)-1]
				if status != exitConnect || end.Failure != string(c.cause) || !strings.Contains(end.Text, c.says) || time.Since(began) > c.within {
					s.t.Errorf("%s with %q: status %d after %v: %+v", c.cause, mode, status, time.Since(began), end)
				}
			})
		}
	}
}

func TestARefusedPINIsNeverSentAgain(t *testing.T) {
	for _, vendor := range []emulated.Quirk{"", emulated.Quectel, emulated.SIMCom} {
		atSite(t, emulated.Config{PIN: "7391", Quirks: []emulated.Quirk{vendor}}, func(s *site) {
			run := func(pin string, wantSent int) {
				s.t.Helper()
				s.write("pin", pin)
				s.start("apn internet persist debug pin-file DIR/pin")
				time.Sleep(time.Minute)
				if s.sent("AT+CPIN=") != wantSent || s.sent("AT+CFUN=") != 0 {
					s.t.Fatalf("with %q: %d PINs were sent, want %d, and no remedy", pin, s.sent("AT+CPIN="), wantSent)
				}
				s.stop()
			}
			run("4826\n", 1)
			run("4826\n", 1)
			run("4827\n", 2)
			run("7391\n", 2) // the right one, but only one try is left
			s.Change(func(state *emulated.State) { state.PINTries = 2 })
			run("7391\n", 3)
			s.Reboot()
			run("\ufeff7391 # the gateway's SIM\r\n", 4)
			if log := s.log.String(); strings.Contains(log, "7391") || strings.Contains(log, "4826") || !strings.Contains(log, "AT+CPIN=<hidden>") {
				s.t.Error("the log shows a PIN, or not that one was sent")
			}
		})
	}
}

func TestAMultiplexedModuleIsMissedSoon(t *testing.T) {
	for _, c := range []struct {
		fault  func(*site)
		cause  cellular.Cause
		within time.Duration
	}{
		{(*site).Reboot, cellular.Rebooting, 6 * time.Second},
		{func(s *site) { s.Change(func(state *emulated.State) { state.Fault = emulated.Hangs }) }, cellular.Silent, 38 * time.Second},
	} {
		atSite(t, emulated.Config{BootTime: time.Second}, func(s *site) {
			s.start("apn internet cmux persist")
			s.wantTraffic(10*time.Second, "of the start")
			c.fault(s)
			time.Sleep(c.within)
			if status := s.d.status(); status.FailedCalls[string(c.cause)] != 1 {
				s.t.Errorf("%v after %s the failed calls are %v", c.within, c.cause, status.FailedCalls)
			}
		})
	}
}

func TestNoiseIsNotTakenForAFaultOfTheModule(t *testing.T) {
	atSite(t, emulated.Config{}, func(s *site) {
		s.start("apn internet cmux persist")
		s.wantTraffic(10*time.Second, "of the start")
		noisy := line.Settings{Baud: 19200, BitErrorRate: 1e-4, DropByte: 1e-4}
		s.cable.Set(line.AtoB, noisy)
		s.cable.Set(line.BtoA, noisy)
		// Each packet holds what a module says as it restarts.
		packet := append([]byte{0x45, 0, 0, 76, 0, 0, 0, 0, 64, 253, 0, 0, 100, 64, 0, 7, 198, 18, 0, 1}, strings.Repeat("\r\nRDY\r\n", 8)...)
		const packets = 3000
		for range packets {
			s.host.iface.Send(packet)
			time.Sleep(100 * time.Millisecond)
		}
		status := s.d.status()
		s.t.Logf("%d of %d packets came back; %d readings", s.host.arrived.Load(), packets, s.sent("AT+CSQ"))
		if s.sent("ATD") != 1 || strings.Contains(s.log.String(), "registration") || s.host.arrived.Load() < packets*3/4 {
			s.t.Errorf("%d calls; the failures are %v", s.sent("ATD"), status.FailedCalls)
		}
	})
}

func TestTheDaemonComesBackFromEveryFault(t *testing.T) {
	set := func(edit func(*emulated.State)) func(*site) { return func(s *site) { s.Change(edit) } }
	// What is the network's or the SIM's doing passes by itself. The rest is ours to mend.
	passing := func(edit func(*emulated.State)) func(*site) {
		return func(s *site) {
			s.Change(edit)
			time.Sleep(4 * time.Minute)
			s.Change(func(state *emulated.State) {
				state.Registration, state.SignalDBm = emulated.Roaming, -80
				if state.SIM == emulated.SIMAbsent {
					state.SIM = emulated.SIMLocked
				}
			})
		}
	}
	faults := []struct {
		name  string
		apply func(*site)
	}{
		{"a hang-up", (*site).HangUp},
		{"a reboot", (*site).Reboot},
		{"a hang", set(func(s *emulated.State) { s.Fault = emulated.Hangs })},
		{"the radio turning off", set(func(s *emulated.State) { s.RadioOff = true })},
		{"a stuck search", set(func(s *emulated.State) { s.Fault = emulated.FindsNoNetwork })},
		{"refused calls", func(s *site) {
			s.Change(func(state *emulated.State) { state.Fault = emulated.RefusesCalls })
			s.HangUp()
		}},
		{"a loose SIM", passing(func(s *emulated.State) { s.SIM = emulated.SIMAbsent })},
		{"a denial", passing(func(s *emulated.State) { s.Registration = emulated.Denied })},
		{"a tunnel", passing(func(s *emulated.State) { s.SignalDBm = -130 })},
	}
	seeds := 3
	if os.Getenv("PPPQ_TEST_LONG") == "1" {
		seeds = 60
	}
	longest := map[string]time.Duration{}
	for seed := range seeds {
		random := rand.New(rand.NewPCG(uint64(seed), 0))
		quirks := slices.DeleteFunc(emulated.Quirks(), func(emulated.Quirk) bool { return random.IntN(8) > 0 })
		cfg := emulated.Config{PIN: "7391", Quirks: quirks, BootTime: time.Duration(random.IntN(25)) * time.Second, SearchTime: time.Duration(random.IntN(40)) * time.Second}
		atSite(t, cfg, func(s *site) {
			mode := modes[seed%len(modes)]
			s.write("pin", "7391")
			s.start("apn internet persist pin-file DIR/pin modem-reset-script /bin/false " + mode)
			s.wantTraffic(time.Minute, "of the start")
			for _, i := range random.Perm(len(faults)) {
				fault := faults[i]
				if s.d.modem.dialler.watching() == nil && fault.name == "a stuck search" {
					continue // without a command channel, only lqm-ping could tell
				}
				time.Sleep(time.Duration(random.IntN(60_000)) * time.Millisecond)
				fault.apply(s)
				began := time.Now()
				s.wantTraffic(20*time.Minute, fmt.Sprintf("of %s (seed %d, %q, %s)", fault.name, seed, mode, quirks))
				longest[fault.name] = max(longest[fault.name], time.Since(began))
			}
		})
	}
	t.Logf("the longest recoveries in %d runs: %v", seeds, longest)
}
