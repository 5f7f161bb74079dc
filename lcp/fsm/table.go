package fsm

// State is a state of the automaton, numbered as in RFC 1661 §4.1.
type State uint8

// The states of RFC 1661 §4.2.
const (
	Initial State = iota
	Starting
	Closed
	Stopped
	Closing
	Stopping
	RequestSent
	AckReceived
	AckSent
	Opened
)

var stateNames = [...]string{
	"Initial", "Starting", "Closed", "Stopped", "Closing", "Stopping", "Req-Sent", "Ack-Rcvd", "Ack-Sent", "Opened",
}

func (s State) String() string { return stateNames[s] }

func (s State) negotiating() bool { return RequestSent <= s && s <= AckSent }
func (s State) timed() bool       { return Closing <= s && s <= AckSent }

// event is an event of RFC 1661 §4.3.
type event uint8

const (
	up       event = iota // lower layer is Up
	down                  // lower layer is Down
	open                  // administrative Open
	shut                  // administrative Close
	toPlus                // Timeout with counter > 0
	toMinus               // Timeout with counter expired
	rcrPlus               // Receive-Configure-Request (good)
	rcrMinus              // Receive-Configure-Request (bad)
	rca                   // Receive-Configure-Ack
	rcn                   // Receive-Configure-Nak/Rej
	rtr                   // Receive-Terminate-Request
	rta                   // Receive-Terminate-Ack
	ruc                   // Receive-Unknown-Code
	rxjPlus               // Receive-Code-Reject or Protocol-Reject (permitted)
	rxjMinus              // Receive-Code-Reject or Protocol-Reject (catastrophic)
	rxr                   // Receive-Echo-Request, Echo-Reply or Discard-Request
)

// action is a set of the actions of RFC 1661 §4.4. They run in this order.
type action uint16

const (
	tld action = 1 << iota // This-Layer-Down
	tls                    // This-Layer-Started
	irc                    // Initialize-Restart-Count
	zrc                    // Zero-Restart-Count
	scr                    // Send-Configure-Request
	str                    // Send-Terminate-Request
	sca                    // Send-Configure-Ack
	scn                    // Send-Configure-Nak/Rej
	sta                    // Send-Terminate-Ack
	scj                    // Send-Code-Reject
	ser                    // Send-Echo-Reply
	tlu                    // This-Layer-Up
	tlf                    // This-Layer-Finished
)

type cell struct {
	do   action
	next State
}

// no marks an event that cannot happen in a state. It is ignored.
var no = cell{next: Opened + 1}

// table is RFC 1661 §4.1. As there, each row is split in two: states 0 to 5,
// then 6 to 9.
var table = [...][Opened + 1]cell{
	up: {{0, 2}, {irc | scr, 6}, no, no, no, no,
		no, no, no, no},
	down: {no, no, {0, 0}, {tls, 1}, {0, 0}, {0, 1},
		{0, 1}, {0, 1}, {0, 1}, {tld, 1}},
	open: {{tls, 1}, {0, 1}, {irc | scr, 6}, {0, 3}, {0, 5}, {0, 5},
		{0, 6}, {0, 7}, {0, 8}, {0, 9}},
	shut: {{0, 0}, {tlf, 0}, {0, 2}, {0, 2}, {0, 4}, {0, 4},
		{irc | str, 4}, {irc | str, 4}, {irc | str, 4}, {tld | irc | str, 4}},

	toPlus: {no, no, no, no, {str, 4}, {str, 5},
		{scr, 6}, {scr, 6}, {scr, 8}, no},
	toMinus: {no, no, no, no, {tlf, 2}, {tlf, 3},
		{tlf, 3}, {tlf, 3}, {tlf, 3}, no},

	rcrPlus: {no, no, {sta, 2}, {irc | scr | sca, 8}, {0, 4}, {0, 5},
		{sca, 8}, {sca | tlu, 9}, {sca, 8}, {tld | scr | sca, 8}},
	rcrMinus: {no, no, {sta, 2}, {irc | scr | scn, 6}, {0, 4}, {0, 5},
		{scn, 6}, {scn, 7}, {scn, 6}, {tld | scr | scn, 6}},
	rca: {no, no, {sta, 2}, {sta, 3}, {0, 4}, {0, 5},
		{irc, 7}, {scr, 6}, {irc | tlu, 9}, {tld | scr, 6}},
	rcn: {no, no, {sta, 2}, {sta, 3}, {0, 4}, {0, 5},
		{irc | scr, 6}, {scr, 6}, {irc | scr, 8}, {tld | scr, 6}},

	rtr: {no, no, {sta, 2}, {sta, 3}, {sta, 4}, {sta, 5},
		{sta, 6}, {sta, 6}, {sta, 6}, {tld | zrc | sta, 5}},
	rta: {no, no, {0, 2}, {0, 3}, {tlf, 2}, {tlf, 3},
		{0, 6}, {0, 6}, {0, 8}, {tld | scr, 6}},

	ruc: {no, no, {scj, 2}, {scj, 3}, {scj, 4}, {scj, 5},
		{scj, 6}, {scj, 7}, {scj, 8}, {scj, 9}},
	rxjPlus: {no, no, {0, 2}, {0, 3}, {0, 4}, {0, 5},
		{0, 6}, {0, 6}, {0, 8}, {0, 9}},
	rxjMinus: {no, no, {tlf, 2}, {tlf, 3}, {tlf, 2}, {tlf, 3},
		{tlf, 3}, {tlf, 3}, {tlf, 3}, {tld | irc | str, 5}},

	rxr: {no, no, {0, 2}, {0, 3}, {0, 4}, {0, 5},
		{0, 6}, {0, 7}, {0, 8}, {ser, 9}},
}
