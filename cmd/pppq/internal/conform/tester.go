package conform

import (
	"context"
	"fmt"
	"io"
	"runtime"
	"slices"
	"strings"
	"time"

	"pppq/hdlc"
	"pppq/lcp/fsm"
)

const (
	// maxHeard bounds the frames that are kept for a check to look at.
	maxHeard = 64
	// maxListed is the most frames that a failure lists, each way.
	maxListed = 4
	// timerLimit is how long a check waits for one of the far end's timers. The
	// RFCs suggest 3 s, and lwIP takes 6.
	timerLimit = 10 * time.Second
)

// tester is what a check runs on. As with [testing.T], a method that fails or
// skips the check does not return.
type tester struct {
	Config
	wire *wire
	link

	result Check
	sent   []string // by the check itself
	heard  []frame  // and not yet taken
	lastID uint8
	// repeatedPAP is two successive Authenticate-Requests, which take a timer to get.
	repeatedPAP []frame
	// refusedMethods has the one that it would not ask us for, which may cost a call to learn.
	refusedMethods []fsm.Option
}

func newTester(ctx context.Context, port io.ReadWriteCloser, config Config) *tester {
	t := &tester{Config: config, wire: newWire(ctx, port, config.Speed)}
	t.lcp.protocol, t.ipcp.protocol = hdlc.LCP, hdlc.IPCP
	return t
}

// try runs f to its end, or until it fails or skips.
func (t *tester) try(f func(*tester)) Check {
	t.result, t.sent, t.restarted = Check{Result: Pass}, nil, false
	done := make(chan struct{})
	go func() {
		defer close(done)
		f(t)
	}()
	<-done
	return t.result
}

// fail ends the check. got is a frame, or words.
func fail[Got frame | string](t *tester, expected string, got Got) {
	text := fmt.Sprint(got)
	if t.restarted {
		text += "; it started LCP again, as after a crash"
	}
	t.result = Check{Result: Fail, Sent: slices.Compact(t.sent), Expected: &expected, Got: &text}
	runtime.Goexit()
}

func (t *tester) skip(reason string) {
	t.result = Check{Result: Skipped, Reason: &reason}
	runtime.Goexit()
}

// newID returns an Identifier that needs no escaping.
func (t *tester) newID() uint8 {
	const first, count = 0x21, 0x58
	t.lastID = (t.lastID + 1) % count
	return first + t.lastID
}

// write sends bytes that are not the point of the check.
func (t *tester) write(raw []byte, text string) {
	if t.Trace != nil {
		t.Trace("sent " + text)
	}
	t.wire.write(raw)
}

// sendRaw sends bytes, and notes text for the report of a failure.
func (t *tester) sendRaw(raw []byte, text string) {
	t.sent = append(t.sent[max(len(t.sent)-maxListed+1, 0):], text)
	t.write(raw, text)
}

func (t *tester) sendFrame(protocol hdlc.Protocol, info []byte) {
	raw := encode(protocol, info)
	t.sendRaw(flagged(raw), decode(raw).String())
}

// send sends a control packet, and returns its Identifier.
func (t *tester) send(protocol hdlc.Protocol, code fsm.Code, id uint8, data []byte) uint8 {
	t.sendFrame(protocol, packet(code, id, data))
	return id
}

// tell is send for a packet that is not the point of the check.
func (t *tester) tell(protocol hdlc.Protocol, code fsm.Code, id uint8, data []byte) uint8 {
	raw := encode(protocol, packet(code, id, data))
	t.write(flagged(raw), decode(raw).String())
	return id
}

func packet(code fsm.Code, id uint8, data []byte) []byte {
	return fsm.Packet{Code: code, ID: id, Data: data}.Append(nil)
}

// match picks frames.
type match func(frame) bool

// is matches a control protocol's packets with any of the codes.
func is(protocol hdlc.Protocol, codes ...fsm.Code) match {
	return func(f frame) bool { return f.Protocol == protocol && slices.Contains(codes, f.Code) }
}

func carries(protocol hdlc.Protocol) match {
	return func(f frame) bool { return f.Protocol == protocol }
}

func (m match) withID(id uint8) match { return func(f frame) bool { return m(f) && f.ID == id } }

func (m match) or(other match) match { return func(f frame) bool { return m(f) || other(f) } }

func configureReply(protocol hdlc.Protocol) match {
	return is(protocol, fsm.ConfigureAck, fsm.ConfigureNak, fsm.ConfigureReject)
}

// take removes the first frame that matches from those heard so far.
func (t *tester) take(wanted match) (frame, bool) {
	i := slices.IndexFunc(t.heard, wanted)
	if i < 0 {
		return frame{}, false
	}
	f := t.heard[i]
	t.heard = slices.Delete(t.heard, i, i+1)
	return f, true
}

// await is take, but listens for up to wait.
func (t *tester) await(wanted match, wait time.Duration) (frame, bool) {
	for deadline := t.wire.deadline(wait); ; {
		if f, ok := t.take(wanted); ok {
			return f, true
		}
		f, ok := t.wire.next(deadline)
		if t.wire.err != nil {
			t.skip(t.wire.err.Error())
		}
		if !ok {
			return frame{}, false
		}
		if t.Trace != nil {
			t.Trace("rcvd " + f.String())
		}
		t.heard = append(t.heard[max(len(t.heard)-maxHeard+1, 0):], f)
		t.follow(f)
	}
}

// expect fails the check unless a frame matches in time.
func (t *tester) expect(expected string, wanted match) frame {
	return t.expectWithin(t.Timeout, expected, wanted)
}

func (t *tester) expectWithin(wait time.Duration, expected string, wanted match) frame {
	f, ok := t.await(wanted, wait)
	if !ok {
		fail(t, expected, t.instead(wait))
	}
	return f
}

// instead describes what came in place of a frame that was expected.
func (t *tester) instead(wait time.Duration) string {
	var texts []string
	for _, f := range t.heard[max(len(t.heard)-maxListed, 0):] {
		texts = append(texts, f.String())
	}
	if len(texts) == 0 {
		return fmt.Sprintf("nothing in %v", wait)
	}
	return fmt.Sprintf("in %v, only %s", wait, strings.Join(texts, "; "))
}

// forbid fails the check if a frame that was heard matches.
func (t *tester) forbid(expected string, unwanted match) {
	if f, ok := t.take(unwanted); ok {
		fail(t, expected, f)
	}
}
