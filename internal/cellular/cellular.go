// Package cellular reads and dials a cellular module with the commands of 3GPP
// TS 27.007. The daemon and the toolbox share it, so that they name each failure alike.
package cellular

import (
	"context"
	"errors"
	"time"

	"pppq/internal/at"
)

// Cause names a kind of failure, for metrics and for the choice of a remedy.
type Cause string

// The causes.
const (
	Silent       Cause = "modem-silent"
	Rebooting    Cause = "modem-rebooting"
	NoSIM        Cause = "no-sim"
	SIMLocked    Cause = "sim-locked"
	SIMBlocked   Cause = "sim-blocked"
	RadioOff     Cause = "radio-off"
	NoSignal     Cause = "no-signal"
	Unregistered Cause = "not-registered"
	Denied       Cause = "registration-denied"
	APN          Cause = "apn"
	Credentials  Cause = "credentials"
	DialRefused  Cause = "dial-refused"
)

// A Failure is a step that the module could not take.
type Failure struct {
	Cause Cause
	Text  string // in our words
	Said  string // in the module's, if it had any
	// Advice is the next step.
	Advice string
}

func (f *Failure) Error() string {
	text := f.Text
	if f.Said != "" {
		text += " (the modem said " + f.Said + ")"
	}
	return text + "; " + f.Advice
}

func silence(when string) *Failure {
	return &Failure{Cause: Silent, Text: "The modem did not answer " + when, Advice: "check its power, the port, the speed and the flow control"}
}

const (
	// queryTime is the wait for a command that does not involve the network.
	queryTime = 4 * time.Second
	// radioTime is the wait for AT+CFUN, for which vendors allow up to 15 s.
	radioTime = 15 * time.Second
)

// A Modem is a module that takes commands. It is for one goroutine at a time.
type Modem struct {
	Commands at.Commander
	// OnReading, if set, is told each reading, also those taken while dialling.
	OnReading func(Reading)

	signalQuery int // the index in signalQueries that last had an answer
}

// ask runs a command that may safely be repeated, as it is if no answer comes.
func (m *Modem) ask(ctx context.Context, command string) (at.Reply, error) {
	r, err := m.Commands.Do(ctx, command, queryTime)
	if errors.Is(err, at.ErrSilent) {
		return m.tell(ctx, command, queryTime)
	}
	return r, err
}

// tell runs a command once.
func (m *Modem) tell(ctx context.Context, command string, timeout time.Duration) (at.Reply, error) {
	r, err := m.Commands.Do(ctx, command, timeout)
	if errors.Is(err, at.ErrSilent) {
		return r, silence(command)
	}
	return r, err
}

// Configure asks for results in words, errors with their numbers, and no echo.
// None of that is needed, so a refusal is no failure.
func (m *Modem) Configure(ctx context.Context) error {
	r, err := m.ask(ctx, "ATE0")
	if err == nil && r.Numeric {
		_, err = m.ask(ctx, "ATV1")
	}
	if err == nil {
		_, err = m.ask(ctx, "AT+CMEE=1")
	}
	return err
}

// ReportRegistration asks the module to announce each change of registration.
func (m *Modem) ReportRegistration(ctx context.Context) error {
	for _, name := range packetDomains {
		if _, err := m.ask(ctx, "AT"+name+"=1"); err != nil {
			return err
		}
	}
	return nil
}

// CycleRadio turns the radio off and on, so that the module attaches afresh.
func (m *Modem) CycleRadio(ctx context.Context) error {
	const timeOff = 2 * time.Second // for the network to see the detach
	r, err := m.tell(ctx, "AT+CFUN=4", radioTime)
	if err == nil && !r.OK() {
		_, err = m.tell(ctx, "AT+CFUN=0", radioTime)
	}
	if err != nil {
		return err
	}
	_ = sleep(ctx, timeOff)
	if ctx.Err() != nil { // even so, the radio must not be left off
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(context.WithoutCancel(ctx), time.Second)
		defer cancel()
	}
	return m.TurnRadioOn(ctx)
}

// TurnRadioOn does nothing if the radio is on, or the module cannot tell.
func (m *Modem) TurnRadioOn(ctx context.Context) error {
	r, err := m.ask(ctx, "AT+CFUN?")
	if level := r.Last("+CFUN").Text(0); err != nil || level == "" || level == "1" {
		return err
	}
	r, err = m.tell(ctx, "AT+CFUN=1", radioTime)
	if err == nil && !r.OK() {
		return &Failure{RadioOff, "The modem's radio is off, and does not turn on", r.Said(), "check its W_DISABLE pin or flight-mode switch"}
	}
	return err
}

// Reset restarts the module. It may do so before it has answered.
func (m *Modem) Reset(ctx context.Context) error {
	r, err := m.Commands.Do(ctx, "AT+CFUN=1,1", queryTime)
	if err == nil && !r.OK() {
		return errors.New("the modem answered AT+CFUN=1,1 with " + r.Said())
	}
	return nil
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
