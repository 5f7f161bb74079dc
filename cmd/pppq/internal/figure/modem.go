package figure

import (
	"fmt"
	"strings"

	"pppq/pppd/control"
)

// Network writes where a module is registered, or else what state its SIM is in.
func Network(m *control.Modem) string {
	var parts []string
	if m.SIM != nil && *m.SIM != "READY" {
		parts = append(parts, *m.SIM)
	}
	for _, part := range []*string{m.Registration, m.Operator, m.Technology} {
		if part != nil {
			parts = append(parts, *part)
		}
	}
	if parts == nil {
		return Dash
	}
	return strings.Join(parts, ", ")
}

// Signal writes those of a module's signal figures that are known. It takes nil.
func Signal(m *control.Modem) string {
	if m == nil {
		return Dash
	}
	var parts []string
	if m.SignalDBm != nil {
		parts = append(parts, fmt.Sprintf("%d dBm", *m.SignalDBm))
	}
	if m.RSRPDBm != nil {
		parts = append(parts, fmt.Sprintf("RSRP %d dBm", *m.RSRPDBm))
	}
	if m.RSRQDB != nil {
		parts = append(parts, fmt.Sprintf("RSRQ %g dB", *m.RSRQDB))
	}
	if m.SINRDB != nil {
		parts = append(parts, fmt.Sprintf("SINR %g dB", *m.SINRDB))
	}
	if parts == nil {
		return Dash
	}
	return strings.Join(parts, ", ")
}
