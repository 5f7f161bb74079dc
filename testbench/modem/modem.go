// Package modem emulates a cellular module: the AT commands of ITU-T V.250 and
// 3GPP TS 27.007 that a host needs to dial, the basic multiplexer of TS 27.010,
// and the ways in which real modules fail. It is built from published traces
// and drivers, and has not been compared with a real module.
//
// The module has no PPP of its own: [Config.Answer] is the far end of each call.
// It shares no code with the daemon's AT and multiplexer packages, so that it can
// judge them. Made inside a [testing/synctest] bubble, it runs in virtual time.
package modem

import (
	"cmp"
	"slices"
	"sync"
	"time"
)

// SIM is the state of the card.
type SIM string

// The states of the card.
const (
	SIMReady   SIM = "ready"
	SIMAbsent  SIM = "absent"
	SIMLocked  SIM = "locked"  // it wants its PIN
	SIMBlocked SIM = "blocked" // it wants its PUK
)

// Registration is how the network treats the module while its radio is on and
// its SIM is ready.
type Registration string

// The states of registration.
const (
	Home      Registration = "home"
	Roaming   Registration = "roaming"
	Searching Registration = "searching"
	Denied    Registration = "denied"
	// PacketDenied is registered for voice, and denied for data.
	PacketDenied Registration = "packet-denied"
)

// Fault is a failure of the module's firmware. Each needs a stronger remedy
// than the one before, and [Module.Reboot] ends any of them.
type Fault string

// The faults.
const (
	NoFault Fault = ""
	// RefusesCalls answers each dial with NO CARRIER until the radio is turned off.
	RefusesCalls Fault = "refuses-calls"
	// FindsNoNetwork searches until the module is reset by AT+CFUN=1,1.
	FindsNoNetwork Fault = "finds-no-network"
	// Hangs hears and says nothing.
	Hangs Fault = "hangs"
)

// State is what can change while the module runs. In [Config], a field left at
// zero stands for a healthy module.
type State struct {
	SIM SIM
	// PINTries is how many wrong PINs it takes to block the SIM.
	PINTries     int
	RadioOff     bool
	Registration Registration
	// SignalDBm is the received signal strength. Below -113 there is none.
	SignalDBm int
	Fault     Fault
}

// Config describes a module. The zero value is a healthy one whose calls are silent.
type Config struct {
	State State
	// PIN, if set, locks the SIM at the start and after each reboot.
	PIN string
	// APN, if set, is the only access point name with which a dial succeeds.
	APN string
	// Answer is the far end of a call, and runs in a goroutine of its own. The
	// module says NO CARRIER when it returns.
	Answer func(*Call)
	Quirks []Quirk
	// Replies holds the reply to whole command lines, such as "AT+CSQ", in place
	// of the module's own. Lines are parted by "\n", and "" is silence.
	Replies map[string]string
	// OnCommand is told each command line. It must not call the module.
	OnCommand func(line string)
	// Online and Multiplexed start the first port as a host that died would
	// leave it: in a call, or with channels 1 and 2 open.
	Online, Multiplexed bool
	// BootTime is how long the module is deaf after a reboot, and SearchTime how
	// long it then takes to register.
	BootTime, SearchTime time.Duration
	// GuardTime is the silence that must stand around +++. 0 gives one second.
	GuardTime time.Duration
}

const (
	fullPINTries     = 3
	defaultSignalDBm = -73
	weakestSignalDBm = -113
)

// Module is a running module. Its methods may be called from any goroutine.
type Module struct {
	cfg Config

	mu      sync.Mutex
	changed sync.Cond // a queue grew or shrank, or something ended
	state   State
	ports   []*port
	served  bool // a port has been attached
	call    *Call
	apn     string
	lastEnd string // why the last call failed, for AT+CEER

	boots       int
	booting     bool
	searchUntil time.Time
	announced   int // the last registration status that was reported unasked
}

// New powers a module up. It has no port until [Module.Serve] gives it one.
func New(cfg Config) *Module {
	cfg.GuardTime = cmp.Or(cfg.GuardTime, time.Second)
	m := &Module{cfg: cfg, state: cfg.State}
	m.changed.L = &m.mu
	if cfg.PIN != "" {
		m.state.SIM = cmp.Or(m.state.SIM, SIMLocked)
	}
	m.state.SIM = cmp.Or(m.state.SIM, SIMReady)
	m.state.PINTries = cmp.Or(m.state.PINTries, fullPINTries)
	m.state.Registration = cmp.Or(m.state.Registration, Home)
	m.state.SignalDBm = cmp.Or(m.state.SignalDBm, defaultSignalDBm)
	m.announced = m.packetStatus()
	return m
}

// State returns the present state.
func (m *Module) State() State {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.state
}

// Change edits the state. A call outlives the loss of the network, as PPP ends
// inside the module; see [Module.Registered]. It ends with the radio or the SIM.
func (m *Module) Change(edit func(*State)) {
	m.locked(func() {
		edit(&m.state)
		m.settle()
	})
}

// Registered reports whether packets can reach the network. While they cannot,
// a far end should go on with PPP and drop IP.
func (m *Module) Registered() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.registered()
}

// HangUp ends the call, if there is one, with NO CARRIER.
func (m *Module) HangUp() { m.locked(m.dropCall) }

// Reboot restarts the module, as a dip in its supply or a power switch does.
// The call and the multiplexer end without a word, and then it says RDY.
func (m *Module) Reboot() { m.locked(m.reboot) }

// Announce sends an unsolicited line on each port and channel that is not in a call.
func (m *Module) Announce(line string) { m.locked(func() { m.announce(line) }) }

func (m *Module) locked(f func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	f()
	m.changed.Broadcast()
}

// after runs f under the lock, unless the module reboots first.
func (m *Module) after(d time.Duration, f func()) {
	boots := m.boots
	time.AfterFunc(d, func() {
		m.locked(func() {
			if m.boots == boots {
				f()
			}
		})
	})
}

func (m *Module) has(q Quirk) bool { return slices.Contains(m.cfg.Quirks, q) }

func (m *Module) deaf() bool { return m.booting || m.state.Fault == Hangs }

func (m *Module) reboot() {
	m.endCall()
	m.boots++
	m.booting, m.apn = true, ""
	m.state.Fault, m.state.RadioOff = NoFault, false
	if m.cfg.PIN != "" && m.state.SIM == SIMReady {
		m.state.SIM = SIMLocked
	}
	for _, p := range m.ports {
		p.leaveMultiplexer()
	}
	m.after(m.cfg.BootTime, func() {
		m.booting = false
		m.announce("RDY")
		if word := simWords[m.state.SIM]; word != "" {
			m.announce("+CPIN: " + word)
		}
		m.search()
	})
}

// search starts the wait for the network.
func (m *Module) search() {
	m.searchUntil = time.Now().Add(m.cfg.SearchTime)
	m.settle()
	m.after(m.cfg.SearchTime, m.settle)
}

// settle draws the consequences of a change of state.
func (m *Module) settle() {
	if m.state.RadioOff && m.state.Fault == RefusesCalls {
		m.state.Fault = NoFault
	}
	if m.state.RadioOff || m.state.SIM != SIMReady {
		m.dropCall()
	}
	if m.packetStatus() == m.announced {
		return
	}
	m.announced = m.packetStatus()
	for _, t := range m.terminals() {
		t.reportRegistration()
	}
}

// The values of <stat> in TS 27.007 §7.2.
const (
	statIdle      = 0
	statHome      = 1
	statSearching = 2
	statDenied    = 3
	statRoaming   = 5
)

func (m *Module) packetStatus() int {
	s := m.state
	switch {
	case s.RadioOff || s.SIM != SIMReady || m.booting:
		return statIdle
	case s.Fault == FindsNoNetwork || s.SignalDBm < weakestSignalDBm || time.Now().Before(m.searchUntil):
		return statSearching
	case s.Registration == Home:
		return statHome
	case s.Registration == Roaming:
		return statRoaming
	case s.Registration == Denied || s.Registration == PacketDenied:
		return statDenied
	}
	return statSearching
}

func (m *Module) registered() bool {
	return m.packetStatus() == statHome || m.packetStatus() == statRoaming
}

func (m *Module) terminals() (all []*terminal) {
	for _, p := range m.ports {
		if p.mux == nil {
			all = append(all, p.plain)
			continue
		}
		for _, t := range p.mux.channels {
			if t != nil {
				all = append(all, t)
			}
		}
	}
	return all
}

func (m *Module) announce(line string) {
	for _, t := range m.terminals() {
		if !t.online {
			t.say(line)
		}
	}
}
