package control

import (
	"context"

	"pppq/internal/socket"
)

// Modem is what a cellular module last said of itself. Its text is the module's
// own, with anything unprintable escaped.
type Modem struct {
	// SIM is the answer to AT+CPIN?, such as "READY" or "SIM PIN", or the words of
	// its error, such as "SIM not inserted".
	SIM *string `json:"sim"`
	// Registration is for packet service: "home", "roaming", "searching", "denied"
	// or "not registered".
	Registration *string `json:"registration"`
	Operator     *string `json:"operator"`
	// Technology is "GSM", "EDGE", "UMTS", "HSPA", "LTE", "NB-IoT", "NR" or "LTE+NR".
	Technology *string  `json:"technology"`
	SignalDBm  *int     `json:"signal_dbm"`
	RSRPDBm    *int     `json:"rsrp_dbm"`
	RSRQDB     *float64 `json:"rsrq_db"`
	SINRDB     *float64 `json:"sinr_db"`
	// Age is how long ago these were read. Without cmux or at-port, they are from
	// before the dial.
	Age *float64 `json:"age"`
	// Error is why the module could not be dialled or read, until it can.
	Error *string `json:"error"`
}

// ATReply is a modem's answer to one command.
type ATReply struct {
	Lines []string `json:"lines"`
	// Result is the last line, such as "OK" or "ERROR".
	Result string `json:"result"`
}

// AT sends one command to the link's modem, which needs the option cmux or
// at-port. The daemon waits up to three minutes for the result.
func (d *Daemon) AT(ctx context.Context, command string) (ATReply, error) {
	if err := socket.CheckArgument(command); err != nil {
		return ATReply{}, err
	}
	s, r, err := begin(ctx, d.path, socket.AT+" "+socket.Command(command))
	if err == nil {
		_ = s.close()
	}
	return r.AT, err
}

// HangUp ends the call, as SIGHUP does. It does not wait for that. With persist the
// daemon calls again after its holdoff, and otherwise it exits.
func (d *Daemon) HangUp(ctx context.Context) error {
	_, err := exchange(ctx, d.path, socket.HangUp)
	return err
}
