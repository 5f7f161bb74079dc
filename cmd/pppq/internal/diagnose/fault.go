package diagnose

// A Fault is finer than a Verdict, and has its own headline and next step.
type Fault string

// The faults.
const (
	NoSIM              Fault = "no-sim"
	SIMLocked          Fault = "sim-locked"
	SIMBlocked         Fault = "sim-blocked"
	RadioOff           Fault = "radio-off"
	NoSignal           Fault = "no-signal"
	RegistrationDenied Fault = "registration-denied"
	ModemRebooting     Fault = "modem-rebooting"
	Multiplexed        Fault = "multiplexed"
	APN                Fault = "apn"
	Credentials        Fault = "credentials"
	NoAddress          Fault = "no-address"
	NoRoute            Fault = "no-route"
	FlowControl        Fault = "flow-control"
	Dropouts           Fault = "dropouts"
	Console            Fault = "console"
	Telnet             Fault = "telnet"
	WrongPort          Fault = "wrong-port"
)

var faults = map[Fault]struct{ headline, nextStep string }{
	NoSIM: {"The modem finds no SIM that it can use.", "With the power off, check that the SIM is there, seated and the right way round. Then diagnose again."},
	SIMLocked: {
		"The SIM is locked, and wants its PIN.",
		"Turn the PIN off in a phone, or give pppqd the options apn and pin-file, which never send a refused PIN again. " +
			"Three wrong tries block the SIM, so do not let a script send it.",
	},
	SIMBlocked: {
		"The SIM is blocked after wrong PINs.",
		"First correct or remove whatever sends the PIN. Then get the PUK from the operator, and unblock the SIM in a phone.",
	},
	RadioOff: {"The modem's radio is turned off.", "Send it AT+CFUN=1, as pppqd's apn option does. If it stays off, check its W_DISABLE pin or flight-mode switch."},
	NoSignal: {"The modem has no signal.", "Check the antenna, its cable and its connector, and try it outside the cabinet. Then give it a minute, and diagnose again."},
	RegistrationDenied: {
		"The network refuses this SIM for data.",
		"Ask the operator whether it is active, and allowed data and roaming. On LTE a wrong APN can also cause this.",
	},
	ModemRebooting: {
		"The modem keeps restarting.",
		"Check its power supply. A module draws up to 2 A in bursts, which a weak supply, a long USB cable or a hub cannot give.",
	},
	Multiplexed: {
		"The modem was left in multiplexer mode (CMUX), and ignores plain commands.",
		"Stop the program that multiplexes it, and reset the modem. pppqd's apn option brings it back by itself.",
	},
	APN:         {"The network refuses the data call, most likely for its access point name (APN).", "Check the APN with the operator, and that the SIM has a data plan."},
	Credentials: {"The line works, but the peer does not accept our credentials.", "Check the user name and the password with whoever runs the far end."},
	NoAddress: {
		"The line works, but the two ends did not agree on IP addresses.",
		"Have the peer assign this end an address, or give pppqd both as LOCAL:REMOTE. With a cellular modem, check the APN and the data plan.",
	},
	NoRoute: {
		"The link is up, but nothing answers beyond it.",
		"The serial line is not the cause. Check that the host answers pings, and the routes and firewall behind the peer. " +
			"With a cellular modem, check the signal, the APN and the data plan.",
	},
	FlowControl: {
		"Long bursts lose their ends: a buffer on the way overflows.",
		"Turn on RTS/CTS flow control at both ends (crtscts), and check that the cable has those wires. " +
			"If it cannot have them, lower the speed, or set \"mtu 256 mru 256\" and a line-rate.",
	},
	Dropouts: {
		"The line goes dead for a while, and is clean in between.",
		"This is not noise. Look for a loose connector, a radio that fades, or a converter that restarts or loses power. " +
			"Watch \"pppq top\" while you move the cables.",
	},
	Console: {
		"The far end prints its console's messages on this line.",
		"Move its console to another port: take console= for this one off its kernel's command line, and stop any getty there. " +
			"Meanwhile \"dmesg -n 1\" quiets it.",
	},
	Telnet: {
		"A serial server on the way speaks Telnet, and alters the byte 0xff.",
		"Set the server's port to raw TCP, or name it to pppq and pppqd as rfc2217://HOST:PORT.",
	},
	WrongPort: {
		"This port carries something other than PPP or a modem's commands.",
		"Try the other ports that \"pppq diagnose\" lists. A cellular module has several, of which only one or two take AT commands.",
	},
}

// blame concludes with a fault.
func (r *Result) blame(v Verdict, f Fault) {
	r.conclude(v, faults[f].headline, faults[f].nextStep)
	r.Fault = &f
}
