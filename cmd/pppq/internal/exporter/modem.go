package exporter

import "pppq/pppd/control"

func (m series) recovery(s control.Status) {
	for cause, n := range s.FailedCalls {
		m.with("cause", cause).counter("failed_calls", "Calls that ended in failure since the daemon started.", number(&n))
	}
	for step, n := range s.RecoverySteps {
		m.with("step", step).counter("recovery_steps", "Remedies taken since the daemon started.", number(&n))
	}
}

func (m series) modem(modem *control.Modem) {
	if modem == nil {
		return
	}
	label := func(text *string) string {
		if text == nil {
			return ""
		}
		return *text
	}
	registration := label(modem.Registration)
	m.with("sim", label(modem.SIM)).with("registration", registration).
		with("operator", label(modem.Operator)).with("technology", label(modem.Technology)).
		gauge("modem_info", "What the cellular module says of itself, as labels.", flag(true))
	if registration != "" {
		m.gauge("modem_registered", "Whether the module has packet service, at home or roaming.", flag(registration == "home" || registration == "roaming"))
	}
	m.gauge("modem_signal_dbm", "The received signal strength (RSSI).", number(modem.SignalDBm))
	m.gauge("modem_rsrp_dbm", "The power of the cell's reference signal.", number(modem.RSRPDBm))
	m.gauge("modem_rsrq_db", "The quality of the cell's reference signal.", modem.RSRQDB)
	m.gauge("modem_sinr_db", "The ratio of signal to interference and noise.", modem.SINRDB)
	m.gauge("modem_reading_age_seconds", "How long ago the module's figures were read.", modem.Age)
	m.gauge("modem_error", "Whether the module could not be dialled or read.", flag(modem.Error != nil))
}
