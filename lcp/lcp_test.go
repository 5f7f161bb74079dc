package lcp

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"pppq/lcp/fsm"
)

// dialogue plays the peer, in hexadecimal. MMMMMMMM is our Magic-Number, and a
// dot in what is expected matches any digit.
type dialogue struct {
	*Protocol
	t      *testing.T
	now    time.Time
	said   []string
	events []string
}

type layer struct{ *dialogue }

func (l layer) Send(p fsm.Packet) time.Duration {
	l.said = append(l.said, hex.EncodeToString(p.Append(nil)))
	return 0
}
func (l layer) Up()                       { l.note("up") }
func (l layer) Down()                     { l.note("down") }
func (l layer) Finished()                 { l.note("finished") }
func (l layer) Looped()                   { l.note("looped") }
func (l layer) ProtocolRejected(p uint16) { l.note(fmt.Sprintf("rejected-%x", p)) }
func (l layer) EchoReplied(uint8, []byte) { l.note("reply") }
func (d *dialogue) note(event string)     { d.events = append(d.events, event) }
func (d *dialogue) expand(s string) string {
	return strings.NewReplacer(" ", "", "MMMMMMMM", fmt.Sprintf("%08x", d.Ours().Magic)).Replace(s)
}

func start(t *testing.T, change func(*Config)) *dialogue {
	cfg := Config{
		MRU: 1500, Period: 5 * time.Second,
		Limits: fsm.Limits{Restart: 3 * time.Second, MaxTerminate: 2, MaxConfigure: 10, MaxFailure: 5},
	}
	if change != nil {
		change(&cfg)
	}
	d := &dialogue{t: t, now: time.Unix(1, 0)}
	d.Protocol = New(cfg, layer{d})
	d.Open(d.now)
	d.Up(d.now)
	return d
}

// say sends the code, identifier and data given, with the Length filled in.
func (d *dialogue) say(s string) {
	d.t.Helper()
	b, err := hex.DecodeString(d.expand(s))
	if err != nil {
		d.t.Fatal(err)
	}
	d.said = nil
	d.Receive(d.now, fsm.Packet{Code: fsm.Code(b[0]), ID: b[1], Data: b[2:]})
}

func (d *dialogue) expect(packets ...string) {
	d.t.Helper()
	got, want := strings.Join(d.said, "|"), d.expand(strings.Join(packets, "|"))
	match := len(got) == len(want)
	for i := 0; match && i < len(got); i++ {
		match = want[i] == '.' || want[i] == got[i]
	}
	if !match {
		d.t.Errorf("said %s\nwant %s", got, want)
	}
}

func (d *dialogue) expectEvents(want string) {
	d.t.Helper()
	if got := strings.Join(d.events, " "); got != want {
		d.t.Errorf("events are %q, want %q", got, want)
	}
}

func (d *dialogue) timeout() {
	d.said, d.now = nil, d.Deadline()
	d.Tick(d.now)
}

const ourOptions = "0206 00000000 0408 c025 000001f4 0506 MMMMMMMM 0702 0802"

func opened(t *testing.T) *dialogue {
	d := start(t, nil)
	d.expect("01 01 001c" + ourOptions)
	// FreeBSD's request.
	const theirs = "0802 0702 0206 00000000 0104 05dc 0506 a00a7529 0408 c025 00000064"
	d.say("01 01" + theirs)
	d.expect("02 01 0020" + theirs)
	d.say("02 01" + ourOptions)
	return d
}

func TestOpening(t *testing.T) {
	d := opened(t)
	d.expectEvents("up")
	if want := (Options{MRU: 1500, LQR: true, Period: time.Second, Magic: 0xa00a7529, PFC: true, ACFC: true}); d.Theirs() != want {
		t.Errorf("their options are %+v", d.Theirs())
	}
}

func TestJudgingThePeersOptions(t *testing.T) {
	for name, c := range map[string]struct {
		change          func(*Config)
		request, answer string
	}{
		"unknown option":       {nil, "0d03 06 0702", "04 07 0007 0d03 06"},
		"reject before nak":    {nil, "0104 0001 1102", "04 07 0006 1102"},
		"tiny MRU":             {nil, "0104 0001", "03 07 0008 0104 0080"},
		"wrong length":         {nil, "0103 05", "03 07 0008 0104 05dc"},
		"zero magic":           {nil, "0506 00000000", "03 07 000a 0506 ........"},
		"our magic":            {nil, "0506 MMMMMMMM", "03 07 000a 0506 ........"},
		"no credentials":       {nil, "0304 c023", "04 07 0008 0304 c023"},
		"another method":       {func(c *Config) { c.Offer = []Auth{{0xc223, 5}} }, "0304 c227", "03 07 0009 0305 c223 05"},
		"another quality":      {nil, "0404 c029", "03 07 000c 0408 c025 000001f4"},
		"period too short":     {nil, "0408 c025 00000009", "03 07 000c 0408 c025 0000000a"},
		"zero against a timer": {nil, "0408 c025 00000000", "02 07 000c 0408 c025 00000000"},
		"zero against zero":    {func(c *Config) { c.Period = 0 }, "0408 c025 00000000", "03 07 000c 0408 c025 000001f4"},
		"nolqr":                {func(c *Config) { c.NoLQR = true }, "0408 c025 00000064", "04 07 000c 0408 c025 00000064"},
	} {
		t.Run(name, func(t *testing.T) {
			d := start(t, c.change)
			d.say("01 07" + c.request)
			d.expect(c.answer)
		})
	}
}

func TestTakingThePeersAnswers(t *testing.T) {
	d := start(t, nil)
	d.say("03 01 0206 000a0000 0408 c025 00000064 0104 0240")
	d.expect("01 02 0020 0104 0240 0206 000a0000 0408 c025 00000064 0506 MMMMMMMM 0702 0802")
	d.say("04 01 0702") // out of sequence
	d.say("04 02 0d02") // never asked for
	d.say("02 02 0702") // not what was asked
	if d.expect(); d.State() != fsm.RequestSent {
		t.Errorf("the state is %v", d.State())
	}
	d.say("04 02 0408 c025 00000064 0702")
	d.expect("01 03 0016 0104 0240 0206 000a0000 0506 MMMMMMMM 0802")
}

func TestNaksBecomeRejectsAndThenADispute(t *testing.T) {
	d := start(t, nil)
	for range 5 {
		d.say("01 07 0104 0001")
		d.expect("03 07 0008 0104 0080")
	}
	for d.State() == fsm.RequestSent {
		if d.say("01 07 0104 0001"); d.said[0] != "0407000801040001" {
			t.Fatalf("said %v", d.said)
		}
	}
	if dispute := (*fsm.DisputeError)(nil); !errors.As(d.Err(), &dispute) || dispute.Options[0].Type != optMRU {
		t.Errorf("stopped with %v", d.Err())
	}
}

func TestUnansweredRequests(t *testing.T) {
	for _, passive := range []bool{false, true} {
		d := start(t, func(c *Config) { c.Passive = passive })
		for range 9 {
			d.timeout()
			d.expect("01 .. 001c" + ourOptions)
		}
		d.timeout()
		if d.expect(); d.now.Unix() != 31 || !d.Deadline().IsZero() || !errors.Is(d.Err(), fsm.ErrUnanswered) {
			t.Errorf("stopped at %d s with %v", d.now.Unix(), d.Err())
		}
		d.expectEvents(map[bool]string{false: "finished"}[passive])
		d.say("01 07")
		d.expect("01 .. 001c"+ourOptions, "02 07 0004")
	}
}

func TestSilentNeverSpeaksFirst(t *testing.T) {
	d := start(t, func(c *Config) { c.Silent = true })
	d.expect()
	d.say("01 07")
	d.expect("01 01 001c"+ourOptions, "02 07 0004")
}

func TestAPeerThatOnlyAcknowledgesIsGivenUp(t *testing.T) {
	d := start(t, nil)
	for id := 1; id < 50 && d.State() != fsm.Stopped; id++ {
		d.say(fmt.Sprintf("02 %02x", id) + ourOptions)
		d.timeout()
	}
	if !errors.Is(d.Err(), fsm.ErrNoRequest) {
		t.Errorf("%v, with %v", d.State(), d.Err())
	}
}

func TestMaintenance(t *testing.T) {
	d := opened(t)
	d.say("09 05 a00a7529 cafe")
	d.expect("0a 05 000a MMMMMMMM cafe")
	d.say("0b 06 a00a7529")
	d.expect()
	d.say("09 07 MMMMMMMM")
	d.expect()
	d.say("0c 08 beef")
	d.expect("07 02 000a 0c080006beef")
	d.say("07 09 09010004") // it may do without Echo
	d.say("08 0a c025 00")
	d.say("0a 0b a00a7529")
	d.RejectProtocol(0x80fd, []byte{1, 1, 0, 4})
	d.expect("08 03 000a 80fd 01010004")
	d.expectEvents("up looped rejected-c025 reply")

	d.say("07 0c 01010004") // but not without Configure-Request
	if d.expect("05 04 0004"); !errors.Is(d.Err(), fsm.ErrRejected) {
		t.Errorf("got %v", d.Err())
	}
	d.say("09 0d a00a7529")
	d.expect()
}

func TestRenegotiation(t *testing.T) {
	d := opened(t)
	d.say("01 02 0104 0240")
	d.expect("01 02 001c"+ourOptions, "02 02 0008 0104 0240")
	d.say("02 02" + ourOptions)
	if d.expectEvents("up down up"); d.Theirs() != (Options{MRU: 576, ACCM: 0xffffffff}) {
		t.Errorf("their options are %+v", d.Theirs())
	}
}

func TestTermination(t *testing.T) {
	d := opened(t)
	d.say("05 09 1b5b324a")
	d.expect("06 09 0004")
	d.expectEvents("up down")
	d.timeout()
	if d.expectEvents("up down finished"); d.Err().Error() != `terminated by peer (\x1b[2J)` {
		t.Errorf("got %v", d.Err())
	}

	d = opened(t)
	d.Close(d.now, "bye")
	d.timeout()
	d.expect("05 03 0007 627965")
	d.timeout()
	d.expectEvents("up down finished")
}

func TestReportTimer(t *testing.T) {
	none, zero := Options{}, Options{LQR: true}
	one, three := Options{LQR: true, Period: time.Second}, Options{LQR: true, Period: 3 * time.Second}
	for _, c := range []struct {
		ours, theirs Options
		want         time.Duration
	}{
		{one, three, 3 * time.Second}, {zero, three, 3 * time.Second}, {none, three, 3 * time.Second},
		{one, zero, 0}, {one, none, time.Second}, {none, zero, 5 * time.Second}, {zero, none, 5 * time.Second},
	} {
		if got, ok := ReportTimer(c.ours, c.theirs); got != c.want || !ok {
			t.Errorf("%+v: got %v", c, got)
		}
	}
	if _, ok := ReportTimer(none, none); ok {
		t.Error("reports though neither end asked")
	}
}
