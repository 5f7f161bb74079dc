package diagnose

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"time"

	"pppq/hdlc"
	"pppq/lcp"
	"pppq/lcp/fsm"
)

const (
	magicLen  = 4
	maxMRU    = 1500
	frameRoom = 100 // octets on the wire that hold any Configure packet
	// slack is what an answer may take beyond its usual time, before the next packet goes.
	slack = 100 * time.Millisecond
)

// talk is just enough LCP to question a peer. Package lcp would not do: this
// agrees to whatever is asked, authentication included, and then goes no
// further than echoes, which are answered in any phase (RFC 1661 §3.5).
type talk struct {
	wire    *wire
	decoder *hdlc.Decoder
	nextID  uint8
	random  *rand.Rand

	// The first request only asks whether the peer speaks LQR. The link opens
	// without, or the peer would miss our reports and might hang up.
	ours      lcp.Options
	asked     map[uint8]time.Time // requests for ours, by Identifier
	waiting   *fsm.Packet         // the peer's request, until the first is answered
	theirs    lcp.Options
	gotAck    bool
	sentAck   bool
	ackLeft   time.Time
	epoch     int           // counts the peer's requests
	roundTrip time.Duration // of the first request that was answered

	requests int
	answered bool
	// Once the peer is known to listen: the requests that await an answer, the
	// fate of the others, and all our packets that it has missed.
	listening  bool
	pending    []request
	exchanges  []trial
	missed     int
	looped     bool
	live       bool // the peer's frames are not only left over
	terminated bool
	offer      []fsm.Option // nil until the peer's first request
	speaksLQR  *bool

	good, damaged int
	codeRejects   int
	// chatter is the latest text that came among the frames.
	chatter      string
	chatterLines int
	arrivals     []trial
	onTrial      bool // frames are being damaged on purpose, and are not counted
	// onFrame sees each frame, damaged or not, and onReply each Echo-Reply.
	onFrame func(hdlc.Frame)
	onReply func(id uint8)
}

// request is a Configure-Request that has been sent.
type request struct {
	id   uint8
	wire int // octets
	left time.Time
}

func newTalk(w *wire, random *rand.Rand) *talk {
	t := &talk{
		wire: w, random: random, decoder: hdlc.NewDecoder(maxMRU), nextID: uint8(random.Uint32()),
		ours: lcp.Defaults(), theirs: lcp.Defaults(), asked: map[uint8]time.Time{},
	}
	t.ours.LQR, t.ours.Period = true, time.Minute
	for t.ours.Magic == 0 || !plain(binary.BigEndian.AppendUint32(nil, t.ours.Magic)) {
		t.ours.Magic = random.Uint32()
	}
	return t
}

// plain reports whether p has nothing that a path might swallow, and no letter
// A, with which every modem command begins. "A/" alone could redial.
func plain(p []byte) bool {
	return !slices.ContainsFunc(p, func(c byte) bool { return c&0x5f == 'A' || slices.Contains(suspects, c) })
}

// frame encodes an LCP packet with every suspect character escaped, but for raw.
func frame(p fsm.Packet, raw []byte) []byte {
	var f hdlc.Framing
	for _, c := range suspects {
		switch {
		case slices.Contains(raw, c):
		case c < ' ':
			f.ACCM |= 1 << c
		default:
			f.Escape = append(f.Escape, c)
		}
	}
	return hdlc.NewEncoder(f).Append(nil, hdlc.LCP, p.Append(nil))
}

func (t *talk) send(code fsm.Code, id uint8, data []byte) {
	t.wire.send(frame(fsm.Packet{Code: code, ID: id, Data: data}, nil))
}

func (t *talk) id() uint8 {
	t.nextID++
	return t.nextID
}

func (t *talk) open() bool { return t.gotAck && t.sentAck }

// patience is how long the answer to a small packet may take.
func (t *talk) patience() time.Duration {
	return replyTime + max(2*t.roundTrip, t.wire.lineTime(frameRoom))
}

// overdue counts the requests whose answer has had time to come.
func (t *talk) overdue() (n int) {
	for _, r := range t.pending {
		if time.Since(r.left) > t.patience() {
			n++
		}
	}
	return n
}

// leave puts the peer back at the start of negotiation, with a fresh count of
// retries (RFC 1661 §4.1). A Terminate-Request would make most peers exit.
func (t *talk) leave() {
	if t.sentAck && !t.terminated {
		t.ours.ACCM = uint32(hdlc.DefaultACCM)
		t.request()
	}
}

func (t *talk) receive(p []byte) {
	for {
		f, rest, ok := t.decoder.Next(p)
		if !ok {
			return
		}
		p = rest
		t.noteChatter(f)
		if t.onFrame != nil {
			t.onFrame(f)
		}
		switch {
		case f.Kind == hdlc.Good:
			if pkt, err := fsm.ParsePacket(f.Info); err == nil && f.Protocol == hdlc.LCP {
				t.handle(pkt)
			}
			if !t.looped {
				t.good++
				t.arrivals = append(t.arrivals, trial{bits: 8 * f.Wire})
			}
		case t.onTrial:
		// What comes before the first good frame may be the end of one, or text.
		case f.Kind.IsError() && (t.good > 0 || bytes.HasPrefix(f.Data, []byte{0xff, 0x03})):
			t.damaged++
			t.arrivals = append(t.arrivals, trial{bits: 8 * f.Wire, failed: true})
		}
	}
}

func (t *talk) handle(p fsm.Packet) {
	switch p.Code {
	case fsm.ConfigureRequest:
		t.takeRequest(p)
	case fsm.ConfigureAck, fsm.ConfigureNak, fsm.ConfigureReject:
		t.takeAnswer(p)
	case fsm.TerminateRequest:
		if t.answered {
			t.terminated, t.gotAck = true, false
			t.send(fsm.TerminateAck, p.ID, nil)
		}
	case fsm.TerminateAck: // the answer of a peer whose LCP is closed
		if _, ok := t.asked[p.ID]; ok {
			t.answered, t.pending = true, nil
		}
	case fsm.CodeReject:
		t.codeRejects++
	case lcp.EchoRequest:
		if t.open() && len(p.Data) >= magicLen {
			t.send(lcp.EchoReply, p.ID, t.withMagic(nil)) // its padding would crowd our own tests
		}
	case lcp.EchoReply:
		if t.onReply != nil {
			t.onReply(p.ID)
		}
	}
}

func (t *talk) withMagic(data []byte) []byte {
	return append(binary.BigEndian.AppendUint32(nil, t.ours.Magic), data...)
}
