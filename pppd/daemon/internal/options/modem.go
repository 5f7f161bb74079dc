package options

import (
	"errors"
	"slices"
	"time"

	"pppq/internal/cellular"
	"pppq/pppd/daemon/internal/ladder"
	"pppq/serialio"
)

// ModemReset is the hook of modem-reset-script. It has no default path.
const ModemReset Hook = "modem-reset"

// Modem is what the daemon does with a cellular module.
type Modem struct {
	// APN is nil unless the daemon dials by itself.
	APN           *string
	PINFile       string
	CMUX          bool
	ATPort, ATPty string
	ResetAfter    int
}

// IsCellular reports whether the daemon itself sends the module commands.
func (m Modem) IsCellular() bool { return m.APN != nil || m.PINFile != "" || m.IsWatched() }

// IsWatched reports whether the module can be reached during a call.
func (m Modem) IsWatched() bool { return m.CMUX || m.ATPort != "" }

// Dials reports whether something must be dialled before PPP can start.
func (o *Options) Dials() bool { return o.Line.Connect != "" || o.Modem.APN != nil }

// Recovers reports whether failed calls climb the ladder of remedies.
func (o *Options) Recovers() bool { return o.Modem.IsCellular() || o.Scripts[ModemReset] != "" }

var modemOptions = []*option{
	opt("apn NAME", `Dial a cellular module with this access point name, and no connect script. "" leaves the name to the network. `+
		"The defaults become 115200, noauth, holdoff 5, maxfail 0 and ipcp-max-failure 30.",
		func(o *Options, name string) error {
			o.Modem.APN = &name
			return cellular.CheckAPN(name)
		}),
	opt("pin-file FILE", "Unlock the SIM with the PIN in this file. A PIN that was refused is not sent again until the file changes.",
		toPath(func(o *Options, path string) { o.Modem.PINFile = path })),
	opt("cmux", "Share the port between PPP and AT commands (3GPP 27.010), to read signal and registration during a call.",
		do(func(o *Options) { o.Modem.CMUX = true })),
	opt("at-port DEVICE", "Do the same through the module's second AT port.", func(o *Options, word string) error {
		if word == "" || serialio.IsServer(word) {
			return errors.New("want a serial port, such as /dev/ttyUSB3")
		}
		o.Modem.ATPort = o.Path(devicePath(word))
		return nil
	}),
	opt("at-pty PATH", "With cmux or at-port, make PATH a port on which another program can send AT commands.",
		toPath(func(o *Options, path string) { o.Modem.ATPty = path })),
	opt("modem-reset-script PATH", "A program that resets the modem, as by its power switch. It is the last remedy when calls keep failing.",
		toPath(func(o *Options, path string) { o.Scripts[ModemReset] = path })),
	opt("modem-reset-after N", "The failed calls before each next remedy: radio off and on, reset, the script. 0 only redials. Default 3.",
		to(count, func(o *Options) *int { return &o.Modem.ResetAfter })),
}

func (o *Options) given(name string) bool {
	return slices.ContainsFunc(o.settings, func(s setting) bool { return s.name == name })
}

func (o *Options) settleModem() error {
	m := &o.Modem
	switch {
	case m.APN != nil && o.Line.Connect != "":
		return errors.New("apn and connect each dial the modem; give only one, and put any commands of your own in init")
	case m.CMUX && m.ATPort != "":
		return errors.New("cmux and at-port do the same job; use at-port if the module has a second port, and cmux if not")
	case m.ATPty != "" && !m.IsWatched():
		return errors.New("at-pty needs a way to the modem during a call; add cmux or at-port")
	case m.ATPort != "" && m.ATPort == o.Line.Device:
		return errors.New("at-port names the port that carries the call; name the module's other AT port, or use cmux")
	case m.CMUX && o.Line.Port.Flow == serialio.FlowSoftware:
		return errors.New("cmux sends every octet unescaped, XON and XOFF too; replace xonxoff with crtscts or nocrtscts")
	}
	if !o.given("modem-reset-after") {
		m.ResetAfter = ladder.DefaultRun
	} else if !o.Recovers() {
		o.Warnings = append(o.Warnings, "modem-reset-after does nothing without apn, cmux, at-port or modem-reset-script")
	}
	if o.Scripts[ModemReset] != "" && !o.Persist {
		o.Warnings = append(o.Warnings, "modem-reset-script does nothing without persist")
	}
	if o.Recovers() && !o.given("maxfail") {
		o.MaxFail = 0 // the ladder backs off, and giving up would need a site visit
	}
	if m.APN != nil {
		o.takeCellularDefaults()
	}
	return nil
}

func (o *Options) takeCellularDefaults() {
	const (
		usualSpeed = 115200
		holdoff    = 5 * time.Second
		// Modules answer IPCP with Naks while they wait for the network.
		ipcpMaxFailure = 30
	)
	if o.Line.Device != "" && o.Line.Port.Speed == 0 {
		o.Line.Port.Speed = usualSpeed
	}
	if !o.given("holdoff") {
		o.Holdoff = holdoff
	}
	if !o.given("ipcp-max-failure") {
		o.Link.IPCP.Limits.MaxFailure = ipcpMaxFailure
	}
	o.Auth.Chosen = true // no module proves its name
}
