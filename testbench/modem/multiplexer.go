package modem

import (
	"bytes"
	"slices"
	"time"
)

// The basic option of 3GPP TS 27.010.
const (
	flag = 0xf9

	sabm, ua, dm, disc, uih = 0x2f, 0x63, 0x0f, 0x43, 0xef
	pollFinal               = 0x10

	// commandBit is C/R, in an address and in the type of a control message.
	commandBit = 0x02

	messageMSC, messageClose, messageTest = 0xe1, 0xc1, 0x21
	messageFlowOn, messageFlowOff         = 0xa1, 0x61
	messageNotSupported                   = 0x11

	signalStop, signalRTR, signalCarrier = 0x02, 0x08, 0x80
	signalsReady                         = 0x0d

	defaultFrameSize, usualFrameSize, largestFrameSize = 31, 127, 1509

	// lastChannel is the highest DLCI that opens.
	lastChannel = 4
	// slowStart is the deafness of SlowCMUX.
	slowStart = 700 * time.Millisecond
	// longFrameExcess is how far LongFrames exceeds N1.
	longFrameExcess = 64
)

// multiplexer is the responder's side of a multiplexed port.
type multiplexer struct {
	port      *port
	frameSize int // N1
	deafUntil time.Time
	started   bool // DLCI 0 is open
	stopped   bool // by FCoff
	channels  [lastChannel + 1]*terminal
	pending   []byte
}

func checksum(header []byte) byte {
	crc := byte(0xff)
	for _, b := range header {
		for bit := range 8 {
			if (crc^b>>bit)&1 == 1 {
				crc = crc>>1 ^ 0xe0
			} else {
				crc >>= 1
			}
		}
	}
	return ^crc
}

// receive returns what follows a frame that ended the multiplexer.
func (x *multiplexer) receive(data []byte) (rest []byte) {
	if time.Now().Before(x.deafUntil) {
		return nil
	}
	x.pending = append(x.pending, data...)
	for x.port.mux == x {
		if !x.takeFrame() {
			return nil
		}
	}
	return x.pending[1:] // after the closing flag
}

// takeFrame consumes a frame, or the flag of a damaged one. It returns false if
// it needs more input.
func (x *multiplexer) takeFrame() bool {
	const shortestFrame = 6
	start := bytes.IndexByte(x.pending, flag)
	if start < 0 {
		x.pending = nil
		return false
	}
	x.pending = x.pending[start:]
	b := x.pending
	if len(b) < shortestFrame {
		return false
	}
	headerEnd, length := 4, int(b[3]>>1)
	if b[3]&1 == 0 {
		headerEnd, length = 5, length|int(b[4])<<7
	}
	end := headerEnd + length
	plausible := b[1] != flag && length <= x.frameSize
	if plausible && len(b) < end+2 {
		return false
	}
	if !plausible || b[end] != checksum(b[1:headerEnd]) || b[end+1] != flag {
		x.pending = b[1:]
		return true
	}
	x.pending = b[end+1:]
	x.obey(int(b[1]>>2), b[1]&commandBit != 0, b[2]&^pollFinal, b[headerEnd:end])
	return true
}

func (x *multiplexer) obey(channel int, isCommand bool, kind byte, info []byte) {
	m := x.port.module
	open := channel == 0 && x.started || channel <= lastChannel && x.channels[channel] != nil
	switch {
	case kind == sabm && (channel == 0 || x.started && channel <= lastChannel):
		x.open(channel)
	case kind == ua || kind == dm:
	case !open:
		x.sendFrame(channel, commandBit, dm|pollFinal, nil)
	case kind == disc:
		x.sendFrame(channel, commandBit, ua|pollFinal, nil)
		x.close(channel)
	case kind != uih || !isCommand && m.has(StrictCR):
	case channel == 0:
		x.obeyMessage(info)
	default:
		for t := x.channels[channel]; len(info) > 0 && x.port.mux == x; {
			info = t.receive(info)
		}
	}
}

func (x *multiplexer) open(channel int) {
	m := x.port.module
	answer := byte(ua)
	if m.has(SABMForUA) {
		answer = sabm
	}
	x.sendFrame(channel, commandBit, answer|pollFinal, nil)
	if channel == 0 {
		x.started = true
		return
	}
	if x.channels[channel] != nil {
		return
	}
	t := newTerminal(x.port, channel)
	t.stopped = m.has(NeedsRTR)
	if m.has(SlowCMUX) {
		t.deafUntil = time.Now().Add(slowStart)
	}
	x.channels[channel] = t
	x.sendStatus(channel, false)
}

func (x *multiplexer) close(channel int) {
	m := x.port.module
	if channel == 0 {
		x.port.leaveMultiplexer()
		return
	}
	if m.call != nil && m.call.terminal == x.channels[channel] {
		m.endCall()
	}
	x.channels[channel] = nil
	if m.has(BreakOctet) {
		x.sendFrame(channel, 0, uih, []byte("~~"))
	}
}

func (x *multiplexer) obeyMessage(message []byte) {
	m := x.port.module
	if len(message) == 0 || message[0]&commandBit == 0 {
		return
	}
	kind, value := message[0]&^commandBit, slices.Clone(message[min(2, len(message)):])
	switch {
	case kind == messageClose && m.has(LongLengths):
		x.port.send([]byte{flag, uih, uih, 0x05, messageClose, 0x01, 0xf2, flag})
		x.port.leaveMultiplexer()
		return
	case kind == messageClose:
		defer x.port.leaveMultiplexer()
	case kind == messageMSC && len(value) >= 2:
		if channel := int(value[0] >> 2); channel <= lastChannel && x.channels[channel] != nil {
			x.channels[channel].stopped = value[1]&signalStop != 0 || m.has(NeedsRTR) && value[1]&signalRTR == 0
		}
		if m.has(NeedsRTR) {
			value[1] = 0x0c
		}
	case kind == messageFlowOn || kind == messageFlowOff:
		x.stopped = kind == messageFlowOff
	case kind != messageTest:
		kind, value = messageNotSupported, message[:1]
	}
	x.sendMessage(kind, value)
	for _, t := range x.channels {
		if t != nil {
			x.sendData(t, nil)
		}
	}
}

func (x *multiplexer) sendStatus(channel int, carrier bool) {
	m := x.port.module
	value := []byte{byte(channel)<<2 | 3, signalsReady}
	if carrier {
		value[1] |= signalCarrier
	}
	if m.has(BreakOctet) {
		value = append(value, 0x01)
	}
	if !m.has(NeedsRTR) {
		x.sendMessage(messageMSC|commandBit, value)
	}
}

func (x *multiplexer) sendMessage(kind byte, value []byte) {
	x.sendFrame(0, 0, uih, append([]byte{kind, byte(len(value))<<1 | 1}, value...))
}

// sendData sends what a channel has held back, and then data.
func (x *multiplexer) sendData(t *terminal, data []byte) {
	if len(t.held) < maxBacklog {
		t.held = append(t.held, data...)
	}
	if t.stopped || x.stopped {
		return
	}
	size := x.frameSize
	if x.port.module.has(LongFrames) {
		size += longFrameExcess
	}
	for piece := range slices.Chunk(t.held, size) {
		x.sendFrame(t.channel, 0, uih, piece)
	}
	t.held = t.held[:0]
}

func (x *multiplexer) sendFrame(channel int, commandResponse, control byte, info []byte) {
	m := x.port.module
	if control == uih && m.has(PollBit) {
		control |= pollFinal
	}
	header := []byte{byte(channel)<<2 | commandResponse | 1, control, byte(len(info))<<1 | 1}
	if len(info) > 127 || m.has(LongLengths) {
		header = append(header[:2], byte(len(info))<<1, byte(len(info)>>7))
	}
	x.port.send(slices.Concat([]byte{flag}, header, info, []byte{checksum(header), flag}))
}
