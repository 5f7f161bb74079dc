// Package diagnose finds out what is at the far end of a serial line, and what
// stands in the way of PPP. It goes from the gentlest step to the boldest, and
// stops at the first that explains the line:
//
//  1. listen;
//  2. erase a half-typed dial command and press Return, for a login prompt;
//  3. say AT, for a modem, which is then asked read-only questions;
//  4. send LCP Configure-Requests, and measure a peer that answers;
//  5. send two frames that a modem in multiplexer mode must answer;
//  6. try steps 2 to 4 at the other common speeds.
//
// It leaves a peer with a new Configure-Request, as a Terminate-Request would
// make most peers exit.
//
// Given a Call, it goes on from a sound line: dial, authenticate, get an address, ping.
package diagnose

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"strings"
	"time"

	"pppq/cmd/pppq/internal/figure"
)

// DefaultTimeout is the time within which a diagnosis ends.
const DefaultTimeout = 20 * time.Second

// Options adjust a diagnosis.
type Options struct {
	// Timeout bounds it, and the longer steps each get a share.
	Timeout time.Duration
	// Seed fixes the Magic-Number and the data of echoes.
	Seed uint64
	// Call, if not nil, has a sound line tested as far as a ping. Timeout does not bound that.
	Call *Call
	// Progress is told of each step.
	Progress func(step string)
}

const (
	listenTime = 1500 * time.Millisecond
	// staleTime is how long input may be left over from before the port was opened.
	staleTime = 200 * time.Millisecond
	replyTime = 600 * time.Millisecond
)

// When each step must end, as a share of the timeout.
const (
	byFirstAnswer = 0.32
	byOneWay      = 0.60
	byFirstEchoes = 0.25
	byInbound     = 0.70
	byControls    = 0.85
	bySweep       = 0.86
	byEnd         = 0.93 // the rest is for closing the port
)

const attention = "AT\r"

// emptyLine erases before it presses Return, lest that run a dial command which
// a killed script left half typed.
var emptyLine = strings.Repeat("\b", 40) + "\r"

// session is one diagnosis.
type session struct {
	wire
	Result
	options Options
	start   time.Time
	heard   heard
	talk    *talk
	random  *rand.Rand
}

// Run diagnoses line at its present speed, which it may leave changed.
func Run(ctx context.Context, line Line, o Options) (Result, error) {
	s := &session{options: o, start: time.Now(), random: rand.New(rand.NewPCG(o.Seed, 0))}
	s.wire = wire{ctx: ctx, line: line, end: s.by(byEnd), receive: func(p []byte) {
		s.heard.add(p)
		s.talk.receive(p)
	}}
	s.Speed = figure.Known(line.Rate())
	s.forget()
	before := readCounts(line)

	s.probe()
	if !s.explain() && !s.multiplexed() {
		s.sweep()
	}
	if o.Call != nil && s.err == nil {
		s.goOn(o.Call)
	}

	switch {
	case ctx.Err() != nil:
		return Result{}, errors.New("interrupted before a verdict")
	case errors.Is(s.err, io.EOF):
		return Result{}, errors.New("the port hung up; check that the adapter is still plugged in, and try again")
	case s.err != nil:
		return Result{}, s.err
	}
	if s.stalled {
		s.note("The port stopped taking output, so some probes never left.")
	}
	s.notePort(line, before)
	return s.Result, nil
}

func (s *session) by(share float64) time.Time {
	return s.start.Add(time.Duration(share * float64(s.options.Timeout)))
}

func (s *session) step(name string) {
	if s.options.Progress != nil && s.before(s.end) {
		s.options.Progress(name)
	}
}

// forget starts afresh, as at a new speed.
func (s *session) forget() { s.heard, s.talk = heard{}, newTalk(&s.wire, s.random) }

func (s *session) speaksPPP() bool { return s.talk.good > 0 || s.heard.headers() > 0 }

func (s *session) speaksText() bool {
	return s.talk.good == 0 && (s.heard.modem() || s.heard.login() || s.heard.parityText())
}

func (s *session) recognised() bool {
	return s.speaksPPP() || s.speaksText() || s.heard.sevenBitFrames()
}

// probe goes on until something answers in a way that it knows.
func (s *session) probe() {
	s.step("Listening")
	s.await(staleTime, never)
	stale, staleDamaged := s.talk.good, s.talk.damaged
	s.await(listenTime-staleTime, s.recognised)
	if !s.recognised() {
		s.step("Looking for a prompt or a modem")
		s.say(emptyLine)
		if !s.recognised() && s.heard.shell() {
			return // it would run whatever we sent next
		}
	}
	if !s.recognised() {
		s.say(attention)
	}

	if !s.settled() {
		s.step("Looking for a PPP peer")
	}
	s.callPeer(s.by(byFirstAnswer))
	if s.speaksPPP() {
		s.callPeer(s.by(byOneWay))
	}
	s.talk.live = s.talk.good > stale || s.talk.damaged >= staleDamaged+noiseEvents
}

func (s *session) settled() bool {
	return s.talk.answered || s.talk.looped || s.speaksText() || s.heard.sevenBitFrames()
}

func (s *session) callPeer(deadline time.Time) {
	for !s.settled() && s.before(deadline) {
		s.talk.request()
		s.await(s.talk.patience(), s.settled)
	}
}

func (s *session) say(text string) {
	s.send([]byte(text))
	s.await(replyTime+s.lineTime(2*len(text)), s.recognised)
}

// explain gives the verdict, if what has come at this speed allows one.
func (s *session) explain() bool {
	t, h := s.talk, &s.heard
	switch {
	case t.looped && s.await(t.patience(), func() bool { return t.answered || t.offer != nil }):
		s.describePeer()
		s.note("Our own Configure-Request came back, and so did the frames of a peer.")
		s.conclude(Loopback, "A peer is there, but this end also hears itself, as on two-wire RS-485.",
			"Run pppqd with the half-duplex option at both ends. Or turn off the adapter's echo, and diagnose again.")
	case t.answered:
		s.examinePeer()
	case t.good == 0 && h.telnet():
		s.explainTelnet()
	case t.good == 0 && h.modem():
		s.examineModem()
	case t.good == 0 && (h.login() || h.shell()):
		s.await(staleTime, never) // for the rest of the prompt
		s.note("It said %s.", quote(h.words()))
		s.conclude(LoginPrompt, "The far end shows a prompt, and is not running PPP.",
			"Log in and start PPP with a connect script, such as: connect \"chat '' '' ogin: NAME word: PASSWORD\". "+
				"Or, at the far end, stop the getty or console on this port and run PPP there.")
	case t.looped:
		s.note("Our own Configure-Request came back, with our Magic-Number.")
		s.note("Nothing answered AT or showed a prompt.")
		s.conclude(Loopback, "The line sends back whatever is sent.",
			"Remove the loopback plug, or end the loop test in the modem or converter. Otherwise look for a short between "+
				"transmit and receive, a two-wire RS-485 adapter, or a far port that echoes because no program has set it up. "+
				"While the loop is there, \"pppq bert\" can test the line up to it.")
	case t.good == 0 && (h.sevenBitFrames() || h.parityText()):
		s.explainSevenBit()
	case t.chatterLines >= noiseEvents:
		s.explainConsole()
	case t.live && t.damaged < noiseEvents && s.needsEscapedFF():
		s.note("The peer ignored all our requests, until we sent one without the byte 0xff.")
		s.blame(OneWay, Telnet)
	case t.live && t.damaged < noiseEvents:
		s.describePeer()
		s.note("%s came intact, but none answered our %s.", figure.Plural(t.good, "frame"), figure.Plural(t.requests, "Configure-Request"))
		s.conclude(OneWay, "We hear the peer, but it does not hear us.",
			"Check the wire from this end's transmit pin to the far end's receive pin, and any converter or radio on the way. "+
				"Then run \"pppq diagnose\" at the far end: it will tell whether our frames arrive damaged or not at all.")
	case t.live || t.good == 0 && h.headers() > 0:
		s.describePeer()
		s.note("PPP frames arrive at this speed, but none answered our %s.", figure.Plural(t.requests, "Configure-Request"))
		s.explainNoise(t.arrivals)
	case t.good > 0:
		s.note("%s waited in the port when it was opened, and no more came.", figure.Plural(t.good, "PPP frame"))
		s.conclude(Silent, "A peer was here, but has stopped.",
			"Start PPP again at the far end. With the options passive and persist it waits for this end.")
	case h.text() || h.boots() > 0:
		s.explainText()
	default:
		return false
	}
	return true
}

func (s *session) explainSevenBit() {
	if n := s.heard.strippedHeaders(); n > 0 {
		s.note("%s came with the eighth bit of each byte lost or replaced, and none came intact.", figure.Plural(n, "PPP frame"))
	} else {
		s.note("Without the eighth bit of each byte, what came reads %s.", quote(string(sevenBits(s.heard.last))))
	}
	s.conclude(SevenBit, "The path carries only seven bits of each byte.",
		"Set 8 data bits and no parity (8N1) at the far end, and in each modem or terminal server on the way. "+
			"No PPP option makes up for the missing bit.")
}
