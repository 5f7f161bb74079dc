package modem

// Quirk is a habit of some real modules.
type Quirk string

// Habits of the command interpreter.
const (
	// SplitReplies sends each character by itself, and in its own frame (SIM300).
	SplitReplies Quirk = "split-replies"
	// NumericResults starts as after ATV0, with 0 for OK.
	NumericResults Quirk = "numeric-results"
	// OddSpaces puts a space after each comma, and two after CONNECT (SARA-R4).
	OddSpaces Quirk = "odd-spaces"
	// Chatty puts unsolicited lines into each reply.
	Chatty Quirk = "chatty"
	// NoEscape ignores +++.
	NoEscape Quirk = "no-escape"
	// DialsByCGDATA refuses ATD, and takes AT+CGDATA (nRF91).
	DialsByCGDATA Quirk = "dials-by-cgdata"
	// Quectel has AT+QCSQ and AT+QPINC in place of AT+CESQ and AT+CPINR.
	Quectel Quirk = "quectel"
	// SIMCom has AT+CPSI and AT+SPIC in place of AT+CESQ and AT+CPINR.
	SIMCom Quirk = "simcom"
)

// Habits of the multiplexer.
const (
	// NoCMUX refuses AT+CMUX (SIM7000).
	NoCMUX Quirk = "no-cmux"
	// FalseCMUX says OK to AT+CMUX, and stays in command mode (SIM7670G).
	FalseCMUX Quirk = "false-cmux"
	// BareCMUX takes only AT+CMUX=0, with no further parameter.
	BareCMUX Quirk = "bare-cmux"
	// SlowCMUX is deaf for a moment after AT+CMUX, and on each new channel (BG96, SARA-R52).
	SlowCMUX Quirk = "slow-cmux"
	// StrictCR ignores the host's data unless its C/R bit is set (Telit ME910).
	StrictCR Quirk = "strict-cr"
	// NeedsRTR holds a channel's output until an MSC sets RTR. It answers each MSC
	// with the signals 0C, and sends none of its own (Telit UC864).
	NeedsRTR Quirk = "needs-rtr"
	// BreakOctet adds a break octet to its MSC, and sends data on a channel after
	// it is closed (SIM300).
	BreakOctet Quirk = "break-octet"
	// LongLengths gives every length in two octets, and garbles its answer to
	// close-down (A76xx).
	LongLengths Quirk = "long-lengths"
	// SABMForUA answers SABM with SABM (Cavli C16QS).
	SABMForUA Quirk = "sabm-for-ua"
	// LongFrames sends up to 64 octets more than N1 in a frame (BG95).
	LongFrames Quirk = "long-frames"
	// PollBit sets P/F in its UIH frames.
	PollBit Quirk = "poll-bit"
	// QuietHangUp ends a multiplexed call by dropping DV alone, with no NO CARRIER.
	QuietHangUp Quirk = "quiet-hang-up"
)

// Quirks lists every quirk.
func Quirks() []Quirk {
	return []Quirk{
		SplitReplies, NumericResults, OddSpaces, Chatty, NoEscape, DialsByCGDATA, Quectel, SIMCom,
		NoCMUX, FalseCMUX, BareCMUX, SlowCMUX, StrictCR, NeedsRTR, BreakOctet, LongLengths, SABMForUA,
		LongFrames, PollBit, QuietHangUp,
	}
}
