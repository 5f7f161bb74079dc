package fsm

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
)

// bench is a Machine with all around it. It notes each action that can be seen
// from outside, under the RFC's name.
type bench struct {
	*Machine
	now     time.Time
	actions []string
	request Packet // our last
}

const goodOption, badOption, echoReply = 1, 2, 10

func (b *bench) Reset()                {}
func (b *bench) Accept([]Option)       {}
func (b *bench) Reject([]Option) error { return nil }
func (b *bench) Nak([]Option) error    { return nil }

// Request changes with each Nak, as one that changes nothing is asked again later.
func (b *bench) Request() []Option {
	return []Option{{Type: goodOption, Data: []byte{byte(b.round.refusalsTaken)}}}
}

func (b *bench) Judge(request []Option) (nak, reject []Option) {
	return slices.DeleteFunc(request, func(o Option) bool { return o.Type == goodOption }), nil
}

type benchLayer struct{ *bench }

func (b benchLayer) Up()       { b.actions = append(b.actions, "tlu") }
func (b benchLayer) Down()     { b.actions = append(b.actions, "tld") }
func (b benchLayer) Finished() { b.actions = append(b.actions, "tlf") }

func (b benchLayer) Send(p Packet) time.Duration {
	if p.Code == ConfigureRequest {
		b.request = p
	}
	b.actions = append(b.actions, map[Code]string{
		ConfigureRequest: "scr", ConfigureAck: "sca", ConfigureNak: "scn",
		TerminateRequest: "str", TerminateAck: "sta", CodeReject: "scj", echoReply: "ser",
	}[p.Code])
	return 0
}

// cause brings about an event as a caller or a peer would.
func (b *bench) cause(event string) {
	receive := func(c Code, data ...byte) { b.Receive(b.now, Packet{Code: c, ID: b.request.ID, Data: data}) }
	expire := func(restarts int) {
		b.restarts, b.now = restarts, b.now.Add(time.Hour)
		b.Tick(b.now)
	}
	map[string]func(){
		"Up": func() { b.Up(b.now) }, "Down": func() { b.Down(b.now) },
		"Open": func() { b.Open(b.now) }, "Close": func() { b.Close(b.now, "") },
		"TO+": func() { expire(1) }, "TO-": func() { expire(0) },
		"RCR+": func() { receive(ConfigureRequest, goodOption, 2) }, "RCR-": func() { receive(ConfigureRequest, badOption, 2) },
		"RCA": func() { receive(ConfigureAck, b.request.Data...) }, "RCN": func() { receive(ConfigureNak, goodOption, 2) },
		"RTR": func() { receive(TerminateRequest) }, "RTA": func() { receive(TerminateAck) },
		"RUC":  func() { receive(99) },
		"RXJ+": func() { receive(CodeReject, 99) }, "RXJ-": func() { receive(CodeReject, byte(ConfigureRequest)) },
		"RXR": func() { b.ReceiveEcho(b.now, Packet{Code: echoReply}) },
	}[event]()
}

// ways lead from Initial to each state.
var ways = [...]string{
	Initial: "", Starting: "Open", Closed: "Up", Stopped: "Up Open TO-", Closing: "Up Open Close",
	Stopping: "Up Open RCA RCR+ RXJ-", RequestSent: "Up Open", AckReceived: "Up Open RCA",
	AckSent: "Up Open RCR+", Opened: "Up Open RCA RCR+",
}

// TestEveryCellIsObeyed checks the whole Machine, and not only its table.
func TestEveryCellIsObeyed(t *testing.T) {
	limits := Limits{Restart: time.Second, MaxConfigure: 10, MaxTerminate: 5, MaxFailure: 5}
	for _, row := range rfcTable(t) {
		for state, want := range row.cells {
			b := &bench{now: time.Unix(1e9, 0)}
			b.Machine = New(Config{Options: b, Layer: benchLayer{b}, Limits: limits})
			for event := range strings.FieldsSeq(ways[state]) {
				b.cause(event)
			}
			if b.State() != State(state) {
				t.Fatalf("%q leads to %v", ways[state], b.State())
			}
			const marker = 3 // a count that neither irc nor zrc leaves
			b.actions, b.restarts = nil, marker
			b.cause(row.event)

			// A request has one answer. A second is a copy, and is discarded (§5.2).
			if second := (row.event == "RCA" || row.event == "RCN") && strings.Contains(ways[state], "RCA") && State(state) >= RequestSent; second || want == "-" {
				want = fmt.Sprint(state)
			}
			switch timeout := strings.HasPrefix(row.event, "TO"); {
			case b.restarts > marker:
				b.actions = append(b.actions, "irc")
			case b.restarts == 0 && !timeout:
				b.actions = append(b.actions, "zrc")
			}
			// Each new negotiation gets a full count, also where the RFC forgets it.
			if State(state) == Opened && b.State().negotiating() {
				want = strings.Replace(want, "tld,", "tld,irc,", 1)
			}
			want = strings.TrimPrefix(strings.TrimPrefix(want, "tls"), "/") // the caller starts the lower layer
			if i := slices.IndexFunc(b.actions, func(a string) bool { return a == "irc" || a == "zrc" }); i > 0 {
				b.actions = slices.Insert(b.actions[:i], slices.Index(b.actions, "tld")+1, b.actions[i]) // in the RFC's place
			}
			if got := cellText(b.actions, b.State()); got != want {
				t.Errorf("%s in %v gives %s, want %s", row.event, State(state), got, want)
			}
			if running := !b.Deadline().IsZero(); running != (Closing <= b.State() && b.State() <= AckSent) {
				t.Errorf("after %s in %v, the Restart timer's running is %v", row.event, State(state), running)
			}
		}
	}
}
