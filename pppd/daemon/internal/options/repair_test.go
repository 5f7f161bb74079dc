package options

import (
	"strings"
	"testing"

	"pppq/pppd"
)

func TestRepair(t *testing.T) {
	for args, want := range map[string]pppd.RepairMode{"": pppd.RepairAccept, "norepair repair": pppd.RepairAsk, "repair norepair": pppd.RepairRefuse} {
		equal(t, args, mustRead(t, nil, args).Link.Repair, want)
	}
	o := mustRead(t, nil, "/dev/ttyUSB0 rs485")
	equal(t, "rs485", o.Link.HalfDuplex && o.Line.Port.RS485, true)

	for args, want := range map[string]string{
		"half-duplex norepair":       "remove norepair",
		"repair nolqr":               "remove nolqr",
		"rs485 pty cat":              "use half-duplex",
		"/dev/ttyUSB0 rs485 crtscts": "remove crtscts",
	} {
		if _, err := read(t, nil, args); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", args, err, want)
		}
	}
}
