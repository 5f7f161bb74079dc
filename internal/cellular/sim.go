package cellular

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"pppq/internal/at"
)

const (
	// simTime is how long a SIM may be busy after a boot or its PIN.
	simTime = 15 * time.Second
	// absentTime is how long "no SIM" is doubted, as a booting module says it too.
	absentTime = 3 * time.Second
	pollTime   = time.Second

	// UnknownTries stands for the PIN tries of a module that does not tell them.
	UnknownTries = -1
)

// A PINKeeper holds the SIM's PIN, and remembers what became of it.
type PINKeeper interface {
	// Take returns the PIN, having noted that it is about to be sent, or says why
	// it must not be.
	Take(triesLeft int) (pin string, err error)
	// Settle is told whether the SIM refused it. It is not called if that is unknown.
	Settle(refused bool)
}

// CheckSIM returns nil once the SIM is ready. It enters the PIN at most once, and
// only if keeper is not nil.
func (m *Modem) CheckSIM(ctx context.Context, keeper PINKeeper) error {
	r, err := m.awaitSIM(ctx, "")
	if err == nil && simState(r) == simPIN && keeper != nil {
		if err = m.unlock(ctx, keeper); err == nil {
			r, err = m.awaitSIM(ctx, simPIN)
		}
		if simState(r) == simReady {
			keeper.Settle(false)
		}
	}
	if err != nil {
		return err
	}
	if failure := whyUnusable(r); failure != nil {
		return failure
	}
	return nil
}

// whyUnusable reads the answer to AT+CPIN?.
func whyUnusable(r at.Reply) *Failure {
	said := r.Said()
	if v := r.Last("+CPIN"); v != nil {
		said = "+CPIN: " + v.Text(0)
	}
	switch state := simState(r); {
	case state == simReady || strings.HasSuffix(state, "2"): // PIN2 and PUK2 do not guard data
		return nil
	case state == "" && r.OK(), state == "operation not supported": // it has a SIM built in
		return nil
	case state == simPIN:
		return &Failure{SIMLocked, "The SIM is locked", said, "put its PIN in a file, and name that with pin-file"}
	case state == simPUK:
		return &Failure{SIMBlocked, "The SIM is blocked after wrong PINs", said, "get its PUK from the carrier, and unblock it by hand"}
	case strings.HasPrefix(state, "PH-"):
		return &Failure{SIMLocked, "The modem is locked to another SIM or network", said, "ask its supplier to unlock it"}
	}
	return &Failure{NoSIM, "The modem finds no usable SIM", said, "with the power off, check that the SIM is there and seated"}
}

// awaitSIM asks until the SIM has a state other than stale, or its time is up.
func (m *Modem) awaitSIM(ctx context.Context, stale string) (at.Reply, error) {
	const notSupported, notInserted = 4, 10
	for began := time.Now(); ; {
		r, err := m.ask(ctx, "AT+CPIN?")
		state, limit := simState(r), simTime
		number, _ := r.MobileError()
		if number == notInserted {
			limit = absentTime
		}
		known := r.OK() || state == simPIN || state == simPUK || number == notSupported
		if err != nil || known && (stale == "" || state != stale) || time.Since(began) >= limit {
			if err == nil && m.OnReading != nil && state != simReady {
				m.OnReading(Reading{SIM: state})
			}
			return r, err
		}
		if err := sleep(ctx, pollTime); err != nil {
			return r, err
		}
	}
}

// triesQueries ask how many tries the PIN has left: by TS 27.007 §8.65, and then
// as Quectel, SIMCom, u-blox and Telit do.
var triesQueries = []struct {
	command, name string
	field         int
}{
	{`AT+CPINR="SIM PIN"`, "+CPINR", 1},
	{"AT+CPINR", "+CPINR", 1},
	{`AT+QPINC="SC"`, "+QPINC", 1},
	{"AT+QPINC?", "+QPINC", 1},
	{"AT+SPIC", "+SPIC", 0},
	{"AT+UPINCNT", "+UPINCNT", 0},
	{"AT#PCT", "#PCT", 0},
}

func (m *Modem) triesLeft(ctx context.Context) (int, error) {
	for _, q := range triesQueries {
		r, err := m.ask(ctx, q.command)
		if err != nil {
			return 0, err
		}
		for _, v := range r.Values(q.name) { // there may be lines for the PUK and PIN2 too
			isForPIN := q.field == 0 || v.Text(0) == simPIN || v.Text(0) == "SC"
			if n, ok := v.Int(q.field, 0, 10); ok && isForPIN {
				return n, nil
			}
		}
	}
	return UnknownTries, nil
}

func (m *Modem) unlock(ctx context.Context, keeper PINKeeper) error {
	const simBusy = 14
	tries, err := m.triesLeft(ctx)
	if err != nil {
		return err
	}
	if tries != UnknownTries && tries <= 1 {
		return &Failure{SIMLocked, fmt.Sprintf("The SIM is locked, and its PIN was not sent, as only %d try is left", tries), "+CPIN: " + simPIN,
			"check the PIN, and enter it once by hand, which restores the tries"}
	}
	pin, err := keeper.Take(tries)
	if err != nil {
		return &Failure{SIMLocked, "The SIM is locked, and its PIN was not sent", "+CPIN: " + simPIN, err.Error()}
	}
	r, err := m.Commands.Do(ctx, `AT+CPIN="`+pin+`"`, simTime)
	number, _ := r.MobileError()
	switch {
	case errors.Is(err, at.ErrSilent): // the SIM's state will tell
		return nil
	case err != nil:
		return err
	case r.OK():
		keeper.Settle(false)
		return nil
	case number == simBusy:
		keeper.Settle(false)
		return &Failure{NoSIM, "The SIM was not ready for its PIN", r.Said(), "if this goes on, try another SIM"}
	}
	keeper.Settle(true)
	return &Failure{SIMLocked, "The SIM refused the PIN", r.Said(), "correct the PIN file; this PIN will not be sent again"}
}
