package conform

import (
	"bufio"
	"bytes"
	"context"
	"encoding/xml"
	"errors"
	"io"
	"math/rand/v2"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"pppq/hdlc"
	"pppq/lcp/fsm"
	"pppq/pppd"
	"pppq/testbench/line"
)

var (
	ourAddress   = netip.MustParseAddr("10.0.2.2")
	theirAddress = netip.MustParseAddr("10.0.2.15")
	usual        = Config{Speed: 115200, Local: ourAddress, Remote: theirAddress, User: boardUser, Password: boardPassword}
)

// against runs the checks in virtual time, with farEnd at the end of a simulated line.
func against(t *testing.T, config Config, farEnd func(port io.ReadWriteCloser)) (report Report) {
	synctest.Test(t, func(t *testing.T) {
		settings := line.Settings{Baud: config.Speed, Buffer: 4096}
		cable := line.New(line.Config{AtoB: settings, BtoA: settings, Grain: 20 * time.Millisecond})
		done := make(chan struct{})
		go func() {
			defer close(done)
			farEnd(cable.B())
		}()
		var err error
		if report, err = Run(t.Context(), cable.A(), config); err != nil {
			t.Error(err)
		}
		_ = cable.Close()
		<-done
	})
	return report
}

func boardWith(fault string, server bool) func(io.ReadWriteCloser) {
	return func(port io.ReadWriteCloser) { (&board{port: port, fault: fault, server: server}).run() }
}

// text leaves out the checks that passed cleanly.
func text(r Report) string {
	var text strings.Builder
	for _, c := range r.Checks {
		if c.Result != Pass || c.Warning != nil {
			text.WriteString(c.Text())
		}
	}
	return text.String() + r.Summary()
}

func failures(r Report) (names []string) {
	for _, c := range r.Checks {
		if c.Result == Fail {
			names = append(names, c.Name)
		}
	}
	return names
}

func TestSoundBoardPassesEveryCheck(t *testing.T) {
	for _, speed := range []int{115200, 9600} {
		config := usual
		config.Speed = speed
		report := against(t, config, boardWith("", true))
		if report.Passed != len(checks) || report.Warnings != 0 || speed == 115200 && report.Duration > 45 {
			t.Errorf("at %d baud:\n%s", speed, text(report))
		}
	}
}

func TestEachCheckFindsItsFault(t *testing.T) {
	for _, c := range checks {
		config := usual
		config.Only = regexp.MustCompile("^" + c.name + "$")
		asksForPassword := slices.ContainsFunc(slices.Concat(serverChecks, finalChecks), func(s check) bool { return s.name == c.name })
		got := against(t, config, boardWith(c.name, asksForPassword)).Checks[0]
		want := map[level]Result{must: Fail, should: Pass}[c.level]
		if got.Result != want || got.Expected == nil || got.Got == nil || (got.Warning != nil) != (c.level == should) {
			t.Errorf("with its fault planted:\n%s", got.Text())
		}
	}
}

// A fault must not be blamed on other checks, nor a crash end the run.
func TestOneFaultIsOneFailure(t *testing.T) {
	for _, fault := range []string{"short-frames", "option-length-zero", "echo-reply", "echo-before-open", "request-repeated", "chap-failure"} {
		report := against(t, usual, boardWith(fault, true))
		if !slices.Equal(failures(report), []string{fault}) || report.Incomplete != nil || report.OK() {
			t.Errorf("with the fault %s:\n%s", fault, text(report))
		}
	}
}

// The smallest stacks acknowledge anything, and send one request of their own.
func TestPeerThatAcknowledgesAnything(t *testing.T) {
	report := against(t, usual, func(port io.ReadWriteCloser) {
		asked := map[hdlc.Protocol]bool{}
		for lines := bufio.NewReader(port); ; {
			raw, err := lines.ReadBytes(flag)
			if err != nil {
				return
			}
			f := decode(raw[:len(raw)-1])
			if f.Code != fsm.ConfigureRequest {
				continue
			}
			_, _ = port.Write(flagged(encode(f.Protocol, packet(fsm.ConfigureAck, f.ID, f.body()))))
			if !asked[f.Protocol] {
				asked[f.Protocol] = true
				_, _ = port.Write(flagged(encode(f.Protocol, packet(fsm.ConfigureRequest, 1, nil))))
			}
		}
	})
	want := []string{
		"echo-reply", "code-reject", "protocol-reject", "renegotiation", "unknown-option", "reject-contents",
		"reject-before-nak", "zero-magic", "ipcp-unknown-option", "ipcp-terminate-ack", "terminate-ack",
	}
	if !slices.Equal(failures(report), want) || report.Incomplete != nil || report.Duration > 45 {
		t.Error(text(report))
	}
}

// pingHost answers pings, as far as the checks can tell.
type pingHost struct{ iface *pppd.Interface }

func (*pingHost) Up(pppd.Network) error { return nil }
func (*pingHost) Down(pppd.Network)     {}

func (h *pingHost) Deliver(packet []byte) error {
	reply := slices.Clone(packet)
	reply[ipHeaderLen] = 0
	h.iface.Send(reply)
	return nil
}

// keptOpen lets a port outlive a link.
type keptOpen struct {
	io.Reader
	io.Writer
	io.Closer
}

func TestOurOwnLinkPassesEveryCheck(t *testing.T) {
	// With one method, the checks of the other are skipped.
	for methods, skipped := range map[pppd.AuthMethod]int{pppd.AuthPAP | pppd.AuthCHAP: 0, pppd.AuthCHAP: 3, pppd.AuthPAP: 4} {
		report := againstOurOwnLink(t, methods)
		if report.Passed != len(checks)-skipped || !report.OK() || report.Warnings != 0 || report.Duration > 45 {
			t.Error(text(report))
		}
	}
}

func againstOurOwnLink(t *testing.T, methods pppd.AuthMethod) Report {
	config := pppd.DefaultConfig()
	config.IPCP.Local, config.IPCP.Remote = theirAddress, ourAddress
	config.Auth.Require, config.Auth.Name, config.Auth.User = methods, "server", boardUser
	config.Auth.Secrets = func(pppd.AuthMethod) []pppd.Secret {
		return []pppd.Secret{{Client: boardUser, Server: "*", Password: boardPassword, Addresses: []pppd.AddressRule{{Prefix: netip.PrefixFrom(ourAddress, 32)}}}}
	}
	return against(t, usual, func(port io.ReadWriteCloser) {
		for ended := false; !ended; {
			reader, writer := io.Pipe()
			fed := make(chan error)
			go func() {
				_, err := io.Copy(writer, port)
				_ = writer.Close()
				fed <- err
			}()
			host := new(pingHost)
			host.iface = pppd.NewInterface(host)
			link, err := pppd.NewLink(keptOpen{reader, port, reader}, host.iface, config)
			if err != nil {
				t.Error(err)
				return
			}
			cause := link.Run(context.Background())
			ended = <-fed == nil || cause.Reason == pppd.ReasonHangup
		}
	})
}

func TestFarEndsThatAreNoPPP(t *testing.T) {
	repeat := func(next func() []byte) func(io.ReadWriteCloser) {
		return func(port io.ReadWriteCloser) {
			for err := error(nil); err == nil; {
				_, err = port.Write(next())
			}
		}
	}
	noise := rand.NewChaCha8([32]byte{})
	for want, farEnd := range map[string]func(io.ReadWriteCloser){
		"nothing in 12s": func(io.ReadWriteCloser) {},
		"ATE0":           repeat(func() []byte { time.Sleep(time.Second); return []byte("ATE0\r") }),
		"looped":         func(port io.ReadWriteCloser) { _, _ = io.Copy(port, port) },
		"only": repeat(func() []byte {
			block := make([]byte, 500)
			_, _ = noise.Read(block)
			return block
		}),
	} {
		report := against(t, usual, farEnd)
		if !slices.Equal(failures(report), []string{"lcp-opens"}) || report.Passed != 0 || !strings.Contains(*report.Checks[0].Got, want) {
			t.Errorf("want %q in:\n%.1000s", want, text(report))
		}
	}
}

// dying is a port whose board stops for good after some writes.
type dying struct {
	io.ReadWriteCloser
	writes int
}

func (d *dying) Write(p []byte) (int, error) {
	if d.writes == 0 {
		return len(p), nil
	}
	d.writes--
	return d.ReadWriteCloser.Write(p)
}

func TestLostBoardIsNoCleanRun(t *testing.T) {
	report := against(t, usual, func(port io.ReadWriteCloser) { boardWith("", false)(&dying{port, 30}) })
	if report.OK() || report.Incomplete == nil || len(report.Checks) != len(checks) || report.Duration > 20 {
		t.Fatal(text(report))
	}

	var document bytes.Buffer
	var suite struct {
		Tests   int        `xml:"tests,attr"`
		Errors  []struct{} `xml:"testcase>error"`
		Skipped []struct{} `xml:"testcase>skipped"`
	}
	if err := errors.Join(report.WriteJUnit(&document), xml.Unmarshal(document.Bytes(), &suite)); err != nil {
		t.Fatal(err)
	}
	if suite.Tests != len(checks)+1 || len(suite.Errors) != 1 || len(suite.Skipped) != report.Skipped {
		t.Errorf("the JUnit report is %s", &document)
	}
}

func TestPasswordIsNeverShown(t *testing.T) {
	var all strings.Builder
	config := usual
	config.Only, config.Trace = regexp.MustCompile("pap"), func(text string) { all.WriteString(text) }
	for _, fault := range []string{"pap-request", "pap-nak"} {
		all.WriteString(text(against(t, config, boardWith(fault, true))))
	}
	if shown := all.String(); strings.Contains(shown, boardPassword[:5]) || !strings.Contains(shown, "FAIL") {
		t.Error(shown)
	}
}
