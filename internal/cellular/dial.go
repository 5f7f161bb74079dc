package cellular

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"pppq/internal/at"
)

const (
	// RegistrationTime is how long one call waits for the network.
	RegistrationTime = 90 * time.Second
	// denialTime is how long a denial must last: a roaming SIM is often turned away
	// by one network on its way to the next.
	denialTime = 10 * time.Second
	// dialTime is the wait for CONNECT. With the probe that follows, a module that
	// dies at the dial fails the call within 30 s.
	dialTime = 25 * time.Second
)

// PDPType is the kind of packet that a context carries (TS 27.007 §10.1.1).
type PDPType string

// The types.
const (
	IPv4      PDPType = "IP"
	IPv6      PDPType = "IPV6"
	DualStack PDPType = "IPV4V6"
)

// CheckAPN accepts what can be an access point name (TS 23.003 §9.1), and so is
// safe inside a command. The empty name leaves the choice to the network.
func CheckAPN(name string) error {
	const longest = 100
	unfit := func(r rune) bool {
		return (r < 'a' || r > 'z') && (r < 'A' || r > 'Z') && (r < '0' || r > '9') && !strings.ContainsRune(".-_", r)
	}
	if len(name) > longest || strings.ContainsFunc(name, unfit) {
		return errors.New("want the carrier's access point name: up to 100 letters, digits, dots and hyphens")
	}
	return nil
}

// SetContext defines context 1. Call it before AwaitNetwork too, as an LTE
// module attaches with that context's name.
func (m *Modem) SetContext(ctx context.Context, apn string, kind PDPType) error {
	r, err := m.ask(ctx, fmt.Sprintf(`AT+CGDCONT=1,"%s","%s"`, kind, apn))
	if err != nil || r.OK() {
		return err
	}
	if kind == DualStack {
		return m.SetContext(ctx, apn, IPv4)
	}
	// Some modules refuse to define a context that is active.
	present, err := m.ask(ctx, "AT+CGDCONT?")
	isOurs := func(v at.Values) bool {
		name := strings.ToLower(v.Text(2))
		return v.Text(0) == "1" && (apn == "" || name == strings.ToLower(apn) || strings.HasPrefix(name, strings.ToLower(apn)+".mnc"))
	}
	if err != nil || slices.ContainsFunc(present.Values("+CGDCONT"), isOurs) {
		return err
	}
	return &Failure{APN, fmt.Sprintf("The modem does not take the access point name %q", apn), r.Said(), "check the name with the carrier"}
}

// AwaitNetwork waits for packet registration, for at most limit.
func (m *Modem) AwaitNetwork(ctx context.Context, limit time.Duration) (Reading, error) {
	began := time.Now()
	for undenied := began; ; {
		r, err := m.Read(ctx)
		if err != nil {
			return r, err
		}
		if r.Registration != Refused {
			undenied = time.Now()
		}
		switch {
		case !r.Registration.Lost(): // if the module cannot tell, the dial will
			return r, nil
		case r.SIM == simPIN:
			return r, &Failure{Rebooting, "The modem restarted while it looked for a network", "+CPIN: " + r.SIM, "check that its supply can give its peak current"}
		case time.Since(undenied) >= denialTime || time.Since(began) >= limit:
			return r, r.whyUnregistered()
		}
		if err := sleep(ctx, pollTime); err != nil {
			return r, err
		}
	}
}

func (r Reading) whyUnregistered() *Failure {
	switch {
	case r.Registration == Refused:
		return &Failure{Denied, "The network denied registration", r.RegistrationLine, "ask the carrier whether the SIM is active, and allowed data and roaming"}
	case r.RSSI == nil && r.RSRP == nil:
		return &Failure{NoSignal, "The modem has no signal, and is not registered", r.RegistrationLine, "check the antenna and the coverage"}
	}
	return &Failure{Unregistered, "The modem is not registered with a network", r.RegistrationLine, "check the antenna, the coverage, and the bands that the modem may use"}
}

// dialCommands start PPP on context 1. Nordic's modules have only AT+CGDATA.
var dialCommands = []string{"ATD*99#", `AT+CGDATA="PPP",1`, "AT+CGDATA"}

// Dial returns nil once the line is in data mode.
func (m *Modem) Dial(ctx context.Context) error {
	// The last host may have escaped from a call, and left it up.
	if _, err := m.ask(ctx, "ATH"); err != nil {
		return err
	}
	var first at.Reply
	for i, command := range dialCommands {
		r, err := m.Commands.Do(ctx, command, dialTime)
		switch {
		case errors.Is(err, at.ErrSilent):
			return m.abortDial(ctx, command)
		case err != nil || r.Connected():
			return err
		case i == 0 || r.Result != at.Error:
			first = r
		}
		if r.Result != at.Error {
			break
		}
	}
	return m.whyRefused(ctx, first)
}

// abortDial tells a slow network from a dead module. Any character aborts a dial
// (V.250 §5.6.1).
func (m *Modem) abortDial(ctx context.Context, command string) error {
	if _, err := m.Commands.Do(ctx, "AT", 2*probeTime); errors.Is(err, at.ErrSilent) {
		return silence(command)
	} else if err != nil {
		return err
	}
	return &Failure{Cause: DialRefused, Text: fmt.Sprintf("The network did not connect the call within %v", dialTime), Advice: "check the signal and the access point name"}
}

func (m *Modem) whyRefused(ctx context.Context, r at.Reply) error {
	said := r.Said()
	if report, err := m.Commands.Do(ctx, "AT+CEER", probeTime); err == nil && report.Last("+CEER").Text(0) != "" {
		said += ", and +CEER: " + strings.Join(report.Last("+CEER"), ",")
	}
	switch lower := strings.ToLower(said); {
	case strings.Contains(lower, "authentication"):
		return &Failure{Credentials, "The network refused the call's credentials", said, "check user and password with the carrier"}
	case strings.Contains(lower, "apn") || strings.Contains(lower, "not subscribed"):
		return &Failure{APN, "The network refused the access point name (APN)", said, "check the name with the carrier"}
	}
	return &Failure{DialRefused, "The data call was refused", said, "check the access point name (APN) and the data plan"}
}

// Explain asks why somebody else's dial has failed. It changes nothing, and returns
// nil unless the far end is a cellular module that knows a reason.
func (m *Modem) Explain(ctx context.Context) *Failure {
	sim, err := m.Commands.Do(ctx, "AT+CPIN?", probeTime)
	if errors.Is(err, at.ErrSilent) {
		return silence("AT+CPIN? either")
	} else if err != nil || simState(sim) == "" {
		return nil
	}
	r, err := m.Read(ctx)
	if failure := whyUnusable(sim); failure != nil {
		return failure
	} else if err == nil && r.Registration.Lost() {
		return r.whyUnregistered()
	}
	return nil
}
