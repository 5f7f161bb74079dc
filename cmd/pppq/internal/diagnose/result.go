package diagnose

import (
	"fmt"
	"time"
)

// Verdict is what is on a line.
type Verdict string

// The verdicts.
const (
	OK            Verdict = "ok"
	Silent        Verdict = "silent"
	Loopback      Verdict = "loopback"
	WrongSpeed    Verdict = "wrong-speed"
	ModemCommands Verdict = "modem-commands"
	LoginPrompt   Verdict = "login-prompt"
	SevenBit      Verdict = "seven-bit"
	EatsControls  Verdict = "eats-control-characters"
	OneWay        Verdict = "one-way"
	Noisy         Verdict = "noisy"
	Busy          Verdict = "busy"
	// NoLink is a sound line over which a call still fails.
	NoLink Verdict = "no-link"
)

var exitStatuses = map[Verdict]int{
	OK: 0, Silent: 10, Loopback: 11, WrongSpeed: 12, ModemCommands: 13, LoginPrompt: 14,
	SevenBit: 15, EatsControls: 16, OneWay: 17, Noisy: 18, Busy: 19, NoLink: 20,
}

// ExitStatus is how a script learns the verdict.
func (v Verdict) ExitStatus() int { return exitStatuses[v] }

// Result is a diagnosis. Its JSON keys are a contract, and what was not found
// out is null. Text from the line is escaped to printable ASCII.
type Result struct {
	Device   string    `json:"device"`
	Time     time.Time `json:"time"`
	Speed    *int      `json:"speed"`
	Verdict  Verdict   `json:"verdict"`
	Fault    *Fault    `json:"fault"`
	Summary  string    `json:"summary"`
	Evidence []string  `json:"evidence"`
	Advice   string    `json:"advice"`

	FoundSpeed   *int        `json:"found_speed"`
	Asyncmap     *string     `json:"asyncmap"`
	BitErrorRate *float64    `json:"bit_error_rate"`
	Peer         *Peer       `json:"peer"`
	Echoes       []Echoes    `json:"echoes"`
	Modem        *Modem      `json:"modem"`
	Holder       *Holder     `json:"holder"`
	ModemLines   *ModemLines `json:"modem_lines"`
	UART         *UART       `json:"uart"`
}

// Peer is what a PPP peer asked for in its first Configure-Request.
type Peer struct {
	Options  []string `json:"options"`
	MRU      int      `json:"mru"`
	Asyncmap string   `json:"asyncmap"`
	// Authentication is the method by which it wants us to prove who we are.
	Authentication *string `json:"authentication"`
	LQR            *bool   `json:"lqr"`
}

// Echoes is the fate of the Echo-Requests of one size.
type Echoes struct {
	Size int `json:"size"`
	Sent int `json:"sent"`
	Lost int `json:"lost"`
	// RoundTrip is the median, in seconds.
	RoundTrip *float64 `json:"round_trip"`
}

// Modem is what a modem in command mode says of itself.
type Modem struct {
	Identity     *string `json:"identity"`
	SIM          *string `json:"sim"`
	Registration *string `json:"registration"`
	Operator     *string `json:"operator"`
	Signal       *int    `json:"signal_dbm"`
}

// Holder is the process that holds the port.
type Holder struct {
	PID     *int    `json:"pid"`
	Command *string `json:"command"`
	// Interface is set if the process is pppqd.
	Interface *string `json:"interface"`
}

// ModemLines is the state of the lines that the far end drives.
type ModemLines struct {
	CTS bool `json:"cts"`
	DSR bool `json:"dsr"`
	DCD bool `json:"dcd"`
	RI  bool `json:"ri"`
}

// UART is what the port's driver counted during the diagnosis.
type UART struct {
	Overruns      int `json:"overruns"`
	FramingErrors int `json:"framing_errors"`
	ParityErrors  int `json:"parity_errors"`
	Breaks        int `json:"breaks"`
}

func (r *Result) note(format string, args ...any) {
	r.Evidence = append(r.Evidence, fmt.Sprintf(format, args...))
}

func (r *Result) conclude(v Verdict, summary, advice string) {
	r.Verdict, r.Fault, r.Summary, r.Advice = v, nil, summary, advice
}
