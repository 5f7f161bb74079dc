package conform

import (
	"bytes"
	"crypto/md5"
	"encoding/binary"
	"io"
	"slices"
	"time"

	"pppq/hdlc"
	"pppq/lcp/fsm"
)

const (
	boardUser, boardPassword = "board", "secret"
	boardRestart             = 3 * time.Second
)

// board is a small PPP that is sound but for one fault, which has the name of
// the check that must find it.
type board struct {
	port   io.ReadWriteCloser
	fault  string
	server bool // it asks for a password

	state
	calls byte
}

// state is what a crash loses.
type state struct {
	lcp, ipcp automaton
	encoder   *hdlc.Encoder
	mru       int
	lastID    byte
	deafUntil time.Time
	timers    map[string]timer

	proving, checking hdlc.Protocol // zero once done
	loggedIn          hdlc.Protocol
	challenge         []byte
	inNetwork         bool
	period            time.Duration
	counts            report // as the next report will have them
	in                [3]uint32
}

type timer struct {
	due time.Time
	do  func()
}

type automaton struct {
	protocol             hdlc.Protocol
	ask, theirs          []fsm.Option
	id                   byte
	ackSent, ackReceived bool
}

func (a *automaton) opened() bool { return a.ackSent && a.ackReceived }

func (b *board) has(fault string) bool { return b.fault == fault }

// pick returns sound, or faulty if the board has the fault.
func pick[T any](b *board, fault string, sound, faulty T) T {
	if b.has(fault) {
		return faulty
	}
	return sound
}

func (b *board) run() {
	input := make(chan []byte, 1000)
	go func() {
		defer close(input)
		for {
			buf := make([]byte, 256)
			n, err := b.port.Read(buf)
			if err != nil {
				return
			}
			input <- buf[:n]
		}
	}()
	b.boot(0)
	for raw, skipToFlag := []byte{}, false; ; {
		name, next := "", timer{time.Now().Add(time.Hour), func() {}}
		for n, t := range b.timers {
			if t.due.Before(next.due) {
				name, next = n, t
			}
		}
		select {
		case <-time.After(time.Until(next.due)):
			delete(b.timers, name)
			next.do()
		case data, open := <-input:
			if !open {
				return
			}
			for _, c := range data {
				switch {
				case skipToFlag:
					skipToFlag = c != flag
				case c != flag:
					raw = append(raw, c)
				case len(raw) > 0:
					b.deframe(raw)
					raw, skipToFlag = nil, b.has("shared-flag")
				}
			}
		}
	}
}

func (b *board) after(name string, d time.Duration, do func()) {
	b.timers[name] = timer{time.Now().Add(d), do}
}

// boot starts afresh after a time.
func (b *board) boot(takes time.Duration) {
	b.state = state{timers: map[string]timer{}, deafUntil: time.Now().Add(takes)}
	b.after("boot", takes, b.startLCP)
}

func (b *board) crash() { b.boot(2 * time.Second) }

func (b *board) magic() []byte { return []byte{0xb0, 0xa2, 0xd0, b.calls} }

func (b *board) startLCP() {
	b.calls++
	b.state = state{timers: map[string]timer{}, lastID: b.lastID, mru: defaultMRU}
	b.encoder = hdlc.NewEncoder(hdlc.Framing{ACCM: hdlc.DefaultACCM})
	b.lcp = automaton{protocol: hdlc.LCP, ask: []fsm.Option{accm(0), {Type: optionMagic, Data: b.magic()}, {Type: optionPFC}, {Type: optionACFC}}}
	if b.server {
		b.lcp.ask = slices.Insert(b.lcp.ask, 0, askCHAP)
	}
	if b.has("request-format") {
		b.lcp.ask = append(b.lcp.ask, accm(0))
	}
	b.request(&b.lcp, b.newID())
}

func (b *board) newID() byte {
	b.lastID++
	return b.lastID
}

func (b *board) request(a *automaton, id byte) {
	a.id, a.ackReceived = id, false
	b.send(a.protocol, fsm.ConfigureRequest, id, join(a.ask...))
	if !b.has("request-repeated") {
		b.after("restart", boardRestart, func() { b.request(a, id) })
	}
}

func (b *board) send(protocol hdlc.Protocol, code fsm.Code, id byte, data []byte) {
	if !b.has("reject-fits-mru") {
		data = data[:min(len(data), b.mru-fsm.HeaderLen)]
	}
	b.transmit(protocol, packet(code, id, data))
}

func (b *board) transmit(protocol hdlc.Protocol, info []byte) {
	raw := b.encoder.Append(nil, protocol, info)
	content := append(header(protocol), info...)
	switch {
	case b.has("flag-in-data"):
		raw = bytes.ReplaceAll(raw, []byte{0x2a, escape, flag ^ escapeBit}, []byte{0x2a, flag})
	case b.has("lcp-header-whole") && has(b.lcp.theirs, optionACFC):
		raw = flagged(stuff(withFCS(content[2:])))
	case b.has("lcp-default-escapes") && includes(b.lcp.theirs, accm(0)),
		b.has("default-accm-sent") && !has(b.lcp.theirs, optionACCM), b.has("accm-obeyed") && has(b.lcp.theirs, optionACCM):
		raw = flagged(stuffIf(withFCS(content), func(c byte) bool { return c == flag || c == escape }))
	case b.has("ip-header-whole") && protocol == hdlc.IPv4:
		raw = flagged(stuff(withFCS(content[3:])))
	}
	b.counts[peerOutPackets]++
	b.counts[peerOutOctets] += uint32(pick(b, "lqr-counts-sent", b.encoder.Octets(protocol, len(info)), len(raw)))
	_, _ = b.port.Write(raw)
}

func (b *board) deframe(raw []byte) {
	if time.Now().Before(b.deafUntil) {
		return
	}
	var content []byte
	escaped := false
	for _, c := range raw {
		switch {
		case c < 0x20 && !b.has("inserted-controls"):
		case escaped:
			content, escaped = append(content, pick(b, "any-escape", c^escapeBit, (c^escapeBit)&0x7f)), false
		case c == escape:
			escaped = true
		default:
			content = append(content, c)
		}
	}
	size := len(content)
	if size < 4 && b.has("short-frames") || size > 2000 && b.has("overlong-frame") {
		b.crash()
	}
	if size < 4 || size > pick(b, "full-size-packet", defaultMRU, 1400)+6 || escaped && !b.has("aborted-frame") ||
		!bytes.Equal(withFCS(content[:size-2]), content) && !b.has("bad-fcs") {
		return
	}
	if b.has("wrong-address") && content[2] == 0xc0 {
		copy(content, addressAndControl)
	}
	protocol, info, ok := hdlc.SplitHeader(content[:size-2])
	if ok && (content[0] == 0xff || !b.has("ip-header-compressed")) {
		b.in[1]++
		b.in[2] += uint32(size + pick(b, "lqr-counts-received", 1, 2))
		b.receive(protocol, info)
	}
}

func (b *board) receive(protocol hdlc.Protocol, info []byte) {
	if len(info) >= fsm.HeaderLen && protocol == hdlc.LCP {
		length := int(binary.BigEndian.Uint16(info[2:]))
		if length > len(info) && b.has("length-beyond-frame") || length < fsm.HeaderLen && b.has("length-below-header") || length < len(info) && b.has("padding") {
			binary.BigEndian.PutUint16(info[2:], uint16(len(info)))
		}
	}
	p, _ := fsm.ParsePacket(info)
	switch {
	case protocol == hdlc.LCP:
		b.receiveLCP(p, info)
	case !b.lcp.opened() && !b.has("other-protocols-before-open"):
	case protocol == hdlc.PAP || protocol == hdlc.CHAP:
		b.receiveAuth(protocol, p)
	case protocol == hdlc.LQR:
		b.receiveReport(info)
	case !b.inNetwork && b.lcp.opened():
	case protocol == hdlc.IPCP && b.inNetwork:
		b.receiveControl(&b.ipcp, p, info)
	case protocol == hdlc.IPv4:
		if b.ipcp.opened() || b.has("ip-before-ipcp") {
			info[ipHeaderLen] = 0
			b.transmit(hdlc.IPv4, info)
		}
	default:
		b.send(hdlc.LCP, 8, pick(b, "protocol-reject-identifier", b.newID(), 1), append(header(protocol)[2:], pick(b, "protocol-reject", info, nil)...))
	}
}

func (b *board) receiveLCP(p fsm.Packet, info []byte) {
	switch {
	case p.Code == 9 && (b.lcp.opened() || b.has("echo-before-open")) && !b.has("echo-reply"):
		b.send(hdlc.LCP, 10, p.ID, append(pick(b, "echo-magic", b.magic(), p.Data[:4]), p.Data[4:]...))
	case p.Code >= 8 && p.Code <= pick[fsm.Code](b, "discard-request", 11, 10):
	case p.Code == fsm.TerminateRequest && b.lcp.opened():
		b.send(hdlc.LCP, fsm.TerminateAck, pick(b, "terminate-ack", p.ID, 0), nil)
		b.boot(boardRestart)
	default:
		b.receiveControl(&b.lcp, p, info)
	}
}

func (b *board) receiveControl(a *automaton, p fsm.Packet, info []byte) {
	isLCP := a == &b.lcp
	options, _ := fsm.ParseOptions(p.Data)
	switch p.Code {
	case 0, fsm.TerminateAck, fsm.CodeReject:
	case fsm.ConfigureRequest:
		b.receiveRequest(a, p)
	case fsm.ConfigureAck:
		if !a.ackReceived && (p.ID == a.id || b.has("ack-wrong-identifier")) && (bytes.Equal(p.Data, join(a.ask...)) || b.has("ack-wrong-options")) {
			a.ackReceived = true
			b.mayOpen(a)
		}
	case fsm.ConfigureNak, fsm.ConfigureReject:
		if p.ID != a.id && !b.has("reject-wrong-identifier") {
			return
		}
		for _, o := range options {
			i := slices.IndexFunc(a.ask, func(ours fsm.Option) bool { return ours.Type == o.Type })
			switch {
			case b.has("reject-obeyed") || b.has("ipcp-opens") && !isLCP:
			case p.Code == fsm.ConfigureNak:
				a.ask[i] = o
			default:
				a.ask = slices.Delete(a.ask, i, i+1)
			}
		}
		b.request(a, pick(b, "request-identifier", b.newID(), a.id))
	case fsm.TerminateRequest:
		a.ackSent, a.ackReceived = false, false
		if !b.has(map[bool]string{true: "terminate-before-open", false: "ipcp-terminate-ack"}[isLCP]) {
			b.send(a.protocol, fsm.TerminateAck, p.ID, nil)
		}
	default:
		if isLCP || !b.has("ipcp-code-reject") {
			b.send(a.protocol, fsm.CodeReject, pick(b, "code-reject-identifier", b.newID(), 1), pick(b, "code-reject", info, p.Data))
		}
	}
}

func (b *board) receiveRequest(a *automaton, p fsm.Packet) {
	options, err := fsm.ParseOptions(p.Data)
	switch {
	case err != nil && p.Data[1] < 2 && b.has("option-length-zero"):
		b.boot(10 * time.Second) // the watchdog ends its endless loop
		return
	case err != nil && !b.has("option-beyond-packet"), b.has("lcp-opens"), len(p.Data) == 0 && b.has("empty-request"):
		return
	case !a.opened() || b.has("renegotiation"):
	case a == &b.lcp:
		b.startLCP()
	default:
		b.request(a, b.newID())
	}

	lists := map[fsm.Code][]fsm.Option{}
	for _, o := range options {
		code, value := b.judge(a, o)
		lists[code] = append(lists[code], value)
	}
	code := fsm.ConfigureAck
	for _, worse := range pick(b, "reject-before-nak", []fsm.Code{fsm.ConfigureNak, fsm.ConfigureReject}, []fsm.Code{fsm.ConfigureReject, fsm.ConfigureNak}) {
		if len(lists[worse]) > 0 {
			code = worse
		}
	}
	reply := lists[code]
	switch {
	case code == fsm.ConfigureReject && b.has("reject-contents"), code == fsm.ConfigureNak && b.has("nak-contents"):
		reply = append(reply, lists[fsm.ConfigureAck]...)
	case code == fsm.ConfigureAck && b.has(map[bool]string{true: "ack-copies-options", false: "ipcp-ack-copies-options"}[a == &b.lcp]):
		slices.SortFunc(reply, func(x, y fsm.Option) int { return int(x.Type) - int(y.Type) })
	}
	b.send(a.protocol, code, pick(b, "reply-identifier", p.ID, p.ID&0x7f), join(reply...))
	a.ackSent, a.theirs = code == fsm.ConfigureAck, options
	b.mayOpen(a)
}

func (b *board) judge(a *automaton, o fsm.Option) (fsm.Code, fsm.Option) {
	isZero := bytes.Equal(o.Data, make([]byte, 4))
	if a == &b.ipcp {
		if o.Type <= optionAddress && (!isZero || b.has("ipcp-zero-address")) || b.has("ipcp-unknown-option") {
			return fsm.ConfigureAck, o
		}
		return fsm.ConfigureReject, o
	}
	switch {
	case o.Type > optionACFC && !b.has("unknown-option"), o.Type == optionMagic && b.has("magic-accepted"):
		return fsm.ConfigureReject, o
	case o.Type != optionMagic:
	case isZero && !b.has("zero-magic"), bytes.Equal(o.Data, b.magic()) && !b.has("looped-magic"), len(o.Data) != 4 && !b.has("option-length-wrong"):
		return fsm.ConfigureNak, fsm.Option{Type: optionMagic, Data: []byte{1, 2, 3, 4}}
	}
	return fsm.ConfigureAck, o
}

func (b *board) mayOpen(a *automaton) {
	if !a.opened() {
		return
	}
	delete(b.timers, "restart")
	if a != &b.lcp {
		return
	}
	framing := hdlc.Framing{ACCM: hdlc.DefaultACCM}
	for _, o := range a.theirs {
		switch o.Type {
		case optionMRU:
			b.mru = int(binary.BigEndian.Uint16(o.Data))
		case optionACCM:
			framing.ACCM = hdlc.ACCM(binary.BigEndian.Uint32(o.Data))
		case optionAuth:
			b.proving = hdlc.Protocol(binary.BigEndian.Uint16(o.Data))
		case optionQuality:
			b.period = time.Duration(binary.BigEndian.Uint32(o.Data[2:])) * centisecond
			b.after("report", b.period, b.sendReport)
		}
	}
	b.encoder = hdlc.NewEncoder(framing)
	if method, asked := find(a.ask, optionAuth); asked {
		b.checking = hdlc.Protocol(binary.BigEndian.Uint16(method))
	}
	if b.checking == hdlc.CHAP {
		b.challenge = []byte{1, 2, 3, pick(b, "chap-challenge-changes", b.calls, 4)}
		b.send(hdlc.CHAP, 1, b.newID(), append(counted(b.challenge), "server"...))
	}
	if b.proving == hdlc.PAP {
		b.sendPassword()
	}
	b.mayEnterNetwork()
}

func (b *board) mayEnterNetwork() {
	if !b.inNetwork && (b.proving == 0 || b.has("network-before-proof")) && (b.checking == 0 || b.has("network-before-login")) {
		b.inNetwork = true
		b.ipcp = automaton{protocol: hdlc.IPCP, ask: []fsm.Option{{Type: optionAddress, Data: make([]byte, 4)}}}
		b.request(&b.ipcp, b.newID())
	}
}

func (b *board) sendPassword() {
	b.send(hdlc.PAP, 1, pick(b, "pap-request-identifier", b.newID(), 1), []byte(pick(b, "pap-request", "\x05board\x06secret", "\x05board\x07secret")))
	if !b.has("pap-request-repeated") {
		b.after("pap", boardRestart, b.sendPassword)
	}
}

func boardHash(id byte, challenge []byte) []byte {
	sum := md5.Sum(append(append([]byte{id}, boardPassword...), challenge...))
	return sum[:]
}

func (b *board) receiveAuth(protocol hdlc.Protocol, p fsm.Packet) {
	value, _, _ := cutCounted(p.Data)
	judge := func(right bool, accept fsm.Code, acceptFault, repeatFault, refuseFault string) {
		switch {
		case b.loggedIn == protocol && b.has(repeatFault):
		case right || b.has(refuseFault):
			b.send(protocol, accept, pick(b, acceptFault, p.ID, p.ID+1), []byte{0})
			b.checking, b.loggedIn = 0, protocol
		default:
			b.send(protocol, accept+1, p.ID, []byte{0})
			b.boot(time.Second)
		}
	}
	switch {
	case protocol == hdlc.PAP && p.Code == 1:
		judge(string(p.Data) == "\x05board\x06secret", 2, "pap-ack", "pap-ack-repeated", "pap-nak")
	case protocol == hdlc.CHAP && p.Code == 2:
		judge(bytes.Equal(value, boardHash(p.ID, b.challenge)), 3, "chap-success", "chap-success-repeated", "chap-failure")
	case protocol == hdlc.CHAP && p.Code == 1 && (b.proving != 0 || !b.has("chap-rechallenge")):
		value = pick(b, "chap-response-value", value, value[:min(len(value), 16)])
		b.send(protocol, 2, p.ID, append(counted(boardHash(p.ID, value)), pick(b, "chap-response", boardUser, "")...))
	case protocol == hdlc.CHAP && p.Code == 3:
		b.proving = 0
	}
	if b.lcp.opened() {
		b.mayEnterNetwork()
	}
}

func (b *board) sendReport() {
	b.counts[magicNumber] = pick(b, "lqr-magic", binary.BigEndian.Uint32(b.magic()), 0)
	b.counts[peerOutLQRs]++
	r := b.counts
	r[peerOutPackets]++
	r[peerOutOctets] += 55 // RFC 1333 §2.3, with a whole header
	info, _ := binary.Append(nil, binary.BigEndian, r)
	b.transmit(hdlc.LQR, info)
	b.after("report", pick(b, "lqr-period", b.period, 10*b.period), b.sendReport)
}

func (b *board) receiveReport(info []byte) {
	var r report
	_, _ = binary.Decode(info, binary.BigEndian, &r)
	b.in[0]++
	copy(b.counts[lastOutLQRs:], r[peerOutLQRs:])
	b.counts[peerInLQRs], b.counts[peerInPackets], b.counts[peerInOctets] = b.in[0], b.in[1], b.in[2]
}
